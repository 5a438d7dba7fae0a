"""Doing those of a batch's runs that are not saved yet, and gathering them all into one table."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import pandas as pd

from ...core.errors import located
from ..report.terminal import progress_bar
from ..results.provenance import input_checksums
from ..scenarios.scenario import Scenario
from .job import Finished, Job
from .keeping import Keep, fingerprint, pack
from .keys import run_key
from .parallel.execution import Execution
from .parallel.isolation import Failure
from .parallel.spread import spread
from .store import RunStore
from .validation import Validator

Case = tuple[Mapping[str, Any], Scenario]
"""The labels that name a run in the tables, and its scenario."""
_ROWS_AT_ONCE = 500
_LAST = ("warnings", "repeat", "run")


class Batch:
    """Holds a key for each run and little else: `cases` may make its scenarios on demand, and results are on disk."""

    def __init__(self, cases: Sequence[Case], store: RunStore, execution: Execution, keep: Keep | None = None) -> None:
        self._cases, self._store, self._execution = cases, store, execution
        self._packed_keep = pack(keep)
        self._failures: dict[str, dict[str, str]] = {}
        self.checksums: dict[str, str] = {}
        self.keys: dict[int, str] = {}
        """By the case's number, for those in this shard."""
        kept = fingerprint(keep) if keep else ""
        validator, share = Validator(), execution.share(len(cases))
        for number, (labels, scenario) in enumerate(cases):
            with located(describe(labels)):
                validator.check(scenario)
                if number in share:
                    self.checksums |= (checksums := input_checksums(scenario))
                    self.keys[number] = run_key(scenario, checksums, kept)

    def missing(self, *, again: bool = False) -> list[int]:
        """The cases to run. Of those that are the same run, only one."""
        first = {key: number for number, key in reversed(self.keys.items())}
        return sorted(number for key, number in first.items() if again or not self._store.has(key))

    def complete(self, *, again: bool = False, progress: bool = False) -> None:
        if again:  # first, so that no old result stands in for a run that fails or is not reached
            for key in self.keys.values():
                self._store.discard(key)
        numbers = self.missing()
        if progress and len(numbers) < len(self.keys):
            print(f"{len(self.keys):,} runs, of which {len(numbers):,} are left to do.", file=sys.stderr)
        answers = spread(map(self._job, numbers), len(numbers), self._execution, self._store.folder)
        done, resume = 0, f"Finished runs are saved, and the same command{' without --force' * again} does the rest."
        try:
            with progress_bar("Runs", show=progress and bool(numbers)) as report_progress, closing(answers):
                report_progress(0, len(numbers))
                for number, answer in answers:
                    self._save(number, answer)
                    report_progress(done := done + 1, len(numbers))
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"interrupted after {done:,} of {len(numbers):,} runs. {resume}") from None
        except OSError as error:
            raise OSError(f"{error}\n{resume}") from error

    def runs(self) -> pd.DataFrame:
        numbers = list(self.keys)
        parts = [numbers[first : first + _ROWS_AT_ONCE] for first in range(0, len(numbers), _ROWS_AT_ONCE)]
        frames = [pd.DataFrame(map(self._row, part)).astype({"error": object, "repeat": object}) for part in parts]
        runs = (
            pd.concat(frames, ignore_index=True)
            if frames
            else pd.DataFrame(columns=["seed", "status", "error", *_LAST])
        )
        return runs[[*(column for column in runs if column not in _LAST), *_LAST]]

    def profiles(self) -> Iterator[pd.DataFrame]:
        for number, key in self.keys.items():
            if key not in self._failures and (profile := self._store.profile(key)) is not None:
                yield profile.assign(**self._labels(number))

    def _job(self, number: int) -> tuple[int, Job]:
        scenario = self._cases[number][1]
        # The checksums that went into the key, so that a later edit is noticed and never saved under it.
        paths = input_checksums(scenario)
        checksums = {path: self.checksums.get(path, "") for path in paths}
        return number, Job(scenario, checksums, self._packed_keep, self._store.full_tables)

    def _save(self, number: int, answer: Finished | Failure) -> None:
        key = self.keys[number]
        try:
            if isinstance(answer, Failure):
                repeat = self._store.save_failed(key, self._cases[number][1])
                self._failures[key] = {"status": "failed", "error": answer.reason, "repeat": repeat}
            else:
                self._store.save(key, answer)
        except OSError as error:
            raise OSError(f"{self._store.folder}: cannot be written: {error.strerror}.") from error

    def _labels(self, number: int) -> dict[str, Any]:
        labels, scenario = self._cases[number]
        return {**labels, "seed": scenario.seed}

    def _row(self, number: int) -> dict[str, Any]:
        key = self.keys[number]
        outcome = self._failures.get(key) or self._store.row(key)
        if outcome is None:
            raise OSError(f"{self._store.runs}: saved runs have been removed. The same command does them again.")
        return {
            **self._labels(number),
            "status": "ok",
            "error": None,
            "warnings": "",
            "repeat": None,
            "run": key,
        } | outcome


def describe(labels: Mapping[str, Any]) -> str | None:
    return ", ".join(f"{key} = {value}" for key, value in labels.items()) or None
