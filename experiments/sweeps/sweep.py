"""A sweep from its file to its folder.

Several commands may share the folder, so its files are replaced one by one, and `runs.parquet` holds all that the
report needs.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import InputError, located
from ..batch.batch import Batch
from ..batch.parallel.execution import Execution
from ..batch.store import RunStore
from ..results.folder import FORMAT_VERSION, SUMMARY, check_free, replace_file, stored_kind, summary_bytes, write_folder
from ..results.provenance import versions
from ..run_results import read_parquet
from ..scenarios.scenario import StrPath
from ..scenarios.text import to_toml
from .design import Design, as_text
from .settings import plain, read_sweep, sweep_settings

_FILES = ("runs.parquet", "report.html")


def sweep(
    file: StrPath | Mapping[str, Any],
    out: StrPath,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    shard: str | None = None,
    time_limit_seconds: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    data: StrPath | None = None,
    force: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Do the runs of a sweep file, or of its tables, that `out` does not hold yet. Returns a row for each run.

    The keywords are the flags of `fleetbid sweep`. A shard returns its own rows, and writes no table or report.
    """
    execution = Execution(workers, scheduler, cluster, shard=shard, time_limit_seconds=time_limit_seconds)
    return Sweep(file, Path(out), execution, overrides or {}, data, force=force).run(progress=progress)


class Sweep:
    """Making one checks every variant and the folder, and writes nothing."""

    def __init__(
        self,
        file: StrPath | Mapping[str, Any],
        out: Path,
        execution: Execution,
        overrides: Mapping[str, Any],
        data: StrPath | None,
        *,
        force: bool,
    ) -> None:
        overrides = plain(overrides)
        self._out, self._force, self._overrides = out, force, overrides
        self._settings = settings = sweep_settings(file) if isinstance(file, Mapping) else read_sweep(Path(file))
        self._execution = replace(
            execution,
            jobs=settings.cluster,
            time_limit_seconds=execution.time_limit_seconds or settings.time_limit_seconds,
        )
        check_free(out, _FILES, force=True)
        if stored_kind(out) not in (None, "sweep"):
            check_free(out, _FILES, force=force)
        with located(None if isinstance(file, Mapping) else file):
            self.design = Design(settings, Path() if isinstance(file, Mapping) else Path(file).parent, overrides, data)
            self.batch = Batch(self.design, RunStore(out, "runs", full_tables=settings.full_tables), self._execution)

    def run(self, *, progress: bool) -> pd.DataFrame:
        summary = {"format_version": FORMAT_VERSION, "kind": "sweep", "versions": versions()}
        if (kind := stored_kind(self._out)) != "sweep":
            if kind is not None:
                write_folder(self._out, {}, summary, force=True)
            self._out.mkdir(parents=True, exist_ok=True)
            self._write(SUMMARY, summary_bytes(summary, _FILES))
        self.batch.complete(again=self._force, progress=progress)
        runs = self.batch.runs()
        if self._execution.shard is None:
            runs.attrs = self._description()
            summary |= {"runs": len(runs), "input_checksums": self.batch.checksums}
            (self._out / "report.html").unlink(missing_ok=True)  # if drawing is cut short, the old one must not stand
            self._write("runs.parquet", runs.to_parquet(index=False))
            self._write(SUMMARY, summary_bytes(summary, _FILES))
            self._write("report.html", _page(runs).encode())
            runs.attrs = {}
        return runs

    def _description(self) -> dict[str, Any]:
        given = self._settings.model_dump(exclude_defaults=True, exclude={"cluster"})
        if self._overrides:
            given["set"] = self._settings.set | self._overrides
        ranges = self._settings.sample.ranges if self._settings.sample else {}
        return {
            "factors": self.design.factors,
            "sampled": self.design.sampled,
            "logarithmic": [key for key, span in ranges.items() if span.log],
            "heat_map": list(self._settings.heat_map or self.design.factors[:2]),
            "sweep": "".join(f"{key} = {as_text(value)}\n" for key, value in given.items()),
            "first_scenario": to_toml(self.design[0][1], comments=False),
        }

    def _write(self, name: str, data: bytes) -> None:
        try:
            replace_file(self._out / name, data)
        except OSError as error:
            raise OSError(
                f"{self._out / name}: cannot be written: {error.strerror}. Saved runs are unharmed."
            ) from error


def saved_sweep_page(folder: Path) -> str:
    if not (folder / "runs.parquet").exists():
        raise InputError(f"{folder}: holds a sweep that is not gathered yet. Run its command again, with no --shard.")
    runs = read_parquet(folder / "runs.parquet")
    if "factors" not in runs.attrs:
        raise InputError(f"{folder}: its runs.parquet was written by another program. Run the sweep's command again.")
    return _page(runs)


def _page(runs: pd.DataFrame) -> str:
    from .report import sweep_report

    return sweep_report(runs)
