"""The runs of a comparison or a study."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...core.errors import InputError
from .batch import Batch, Case
from .keeping import Keep
from .parallel.execution import Execution
from .store import RunStore

Tables = dict[str, pd.DataFrame]
_MOST_NOTES = 8
_UNFINISHED = ".fleetbid-runs"


@dataclass
class _Setting:
    execution: Execution
    folder: Path | None = None
    has_failures: bool = False


_setting: ContextVar[_Setting] = ContextVar("setting")


class ShardDone(BaseException):
    """Ends a comparison or study that has done its share of the runs, and cannot go on without the others."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = runs


@contextmanager
def executing(execution: Execution, folder: Path | None = None) -> Iterator[None]:
    """Say how `run_cases` works inside. Runs wait in `folder` until none has failed, so that a command resumes."""
    token = _setting.set(setting := _Setting(execution, folder))
    try:
        yield
    finally:
        _setting.reset(token)
    if folder and not setting.has_failures:
        shutil.rmtree(folder / _UNFINISHED, ignore_errors=True)


def run_cases(cases: Sequence[Case], *, keep: Keep | None = None, progress: bool = False) -> Tables:
    """The table `runs`, and `profiles`: the rows that `keep` takes from each run's results, under its labels.

    Bad settings stop it before the first run. A run that fails later becomes a `failed` row.
    """
    setting = _setting.get(_Setting(Execution()))
    execution, folder = setting.execution, setting.folder
    with tempfile.TemporaryDirectory() as scratch:
        batch = Batch(cases, RunStore(folder or Path(scratch), _UNFINISHED), execution, keep)
        batch.complete(progress=progress)
        runs, kept = batch.runs().drop(columns="run"), list(batch.profiles())
    setting.has_failures |= bool((runs.status == "failed").any())
    if folder is None:
        runs["repeat"] = None
    if execution.shard is not None:
        raise ShardDone(runs)
    if not (runs.status == "ok").any():
        raise InputError(f"every run failed. The first: {runs.error[0]}")
    return {"runs": runs, "profiles": pd.concat(kept, ignore_index=True) if kept else pd.DataFrame()}


def batch_notes(runs: pd.DataFrame) -> list[str]:
    """The runs' failures and warnings, each once."""
    failures = [f"A run failed: {error}" for error in runs.error.dropna().unique()]
    notes = [*failures, *dict.fromkeys(line for lines in runs.warnings for line in lines.splitlines())]
    more = [f"And {len(notes) - _MOST_NOTES} more: see runs.parquet."] if len(notes) > _MOST_NOTES else []
    return notes[:_MOST_NOTES] + more
