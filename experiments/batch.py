"""Many runs, one row each, and the folder that keeps them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..agents.strategies.registry import create_strategy
from ..core.errors import InputError
from .build import build_model
from .folder import FORMAT_VERSION, read_summary, write_folder
from .provenance import versions
from .results import Results, read_parquet
from .runner import run
from .scenario import Scenario
from .terminal import progress_bar

Case = tuple[Mapping[str, Any], Scenario]
"""The labels that name a run in the tables, and its scenario."""
Tables = dict[str, pd.DataFrame]
_MOST_NOTES = 8


def run_cases(
    cases: Sequence[Case], *, keep: Callable[[Results], pd.DataFrame | None] | None = None, progress: bool = False
) -> Tables:
    """The table `runs`, and `profiles`: the rows that `keep` takes from each run's results, under its labels.

    Bad settings stop it before the first run. A run that fails later becomes a `failed` row.
    """
    build_model(cases[0][1]).release()
    for _, scenario in cases:
        for own in scenario.aggregators:
            create_strategy(own.strategy, own.options, f"aggregators.{own.name}")
    rows: list[dict[str, Any]] = []
    kept = []
    with progress_bar(f"{len(cases)} runs", show=progress) as report_progress:
        for labels, scenario in cases:
            report_progress(len(rows), len(cases))
            named = {**labels, "seed": scenario.seed}
            try:
                results = run(scenario)
            except Exception as error:
                reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                rows.append({**named, "status": "failed", "error": reason, "warnings": ""})
                continue
            seconds, warnings = results.summary["phase_seconds"], "\n".join(results.summary["warnings"])
            timed = {"compute_s": seconds["day_ahead"] + seconds["dispatch"], "warnings": warnings}
            rows.append({**named, "status": "ok", "error": None, **results.metrics, **timed})
            if keep and (profile := keep(results)) is not None:
                kept.append(profile.assign(**named))
        report_progress(len(rows), len(cases))
    runs = pd.DataFrame(rows)
    if not (runs.status == "ok").any():
        raise InputError(f"every run failed. The first: {runs.error[0]}")
    return {"runs": runs, "profiles": pd.concat(kept, ignore_index=True) if kept else pd.DataFrame()}


def batch_notes(runs: pd.DataFrame) -> list[str]:
    """The runs' failures and warnings, each once."""
    failures = [f"A run failed: {error}" for error in runs.error.dropna().unique()]
    notes = [*failures, *dict.fromkeys(line for lines in runs.warnings for line in lines.splitlines())]
    more = [f"And {len(notes) - _MOST_NOTES} more: see runs.parquet."] if len(notes) > _MOST_NOTES else []
    return notes[:_MOST_NOTES] + more


def save_batch(
    folder: Path, tables: Tables, texts: Mapping[str, str], summary: Mapping[str, Any], *, force: bool
) -> None:
    files = {f"{name}.parquet": table.to_parquet(index=False) for name, table in tables.items()}
    files |= {name: text.encode() for name, text in texts.items()}
    write_folder(folder, files, {"format_version": FORMAT_VERSION, **summary, "versions": versions()}, force=force)


def load_batch(folder: Path) -> tuple[Tables, dict[str, Any]]:
    summary = read_summary(folder)
    names = [name.removesuffix(".parquet") for name in summary["files"] if name.endswith(".parquet")]
    return {name: read_parquet(folder / f"{name}.parquet") for name in names}, summary
