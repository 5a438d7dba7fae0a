"""Finished runs on disk, under their keys.

Every file appears by a rename, and one key always stands for one result. So commands that share a folder need no
lock, which many clusters' file systems would not give. A run counts as saved once its JSON file is there.
"""

import errno
import json
import math
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

import pandas as pd

from ..results.folder import SUMMARY, remove_result, replace_file, summary_bytes, write_folder
from ..run_results import read_parquet
from ..scenarios.scenario import Scenario
from ..scenarios.text import to_toml
from .job import Finished


class RunStore:
    def __init__(self, folder: Path, runs: str, *, full_tables: bool = False) -> None:
        """Runs go in the subfolder `runs` of the command's `folder`."""
        self.folder, self.runs, self.full_tables = folder, folder / runs, full_tables

    def has(self, key: str) -> bool:
        return self.row(key) is not None and (not self.full_tables or (self.runs / key / SUMMARY).exists())

    def row(self, key: str) -> dict[str, Any] | None:
        """A run's metrics, compute time and warnings. None if it is not saved, or its file is damaged."""
        try:
            summary = json.loads((self.runs / f"{key}.json").read_bytes())
            metrics = {name: math.nan if value is None else float(value) for name, value in summary["metrics"].items()}
            compute_s = summary["phase_seconds"]["day_ahead"] + summary["phase_seconds"]["dispatch"]
            return {**metrics, "compute_s": compute_s, "warnings": "\n".join(summary["warnings"])}
        except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
            return None

    def profile(self, key: str) -> pd.DataFrame | None:
        path = self.runs / f"{key}.parquet"
        return read_parquet(path) if path.exists() else None

    def save(self, key: str, finished: Finished) -> None:
        self.runs.mkdir(parents=True, exist_ok=True)
        if finished.files and not (self.runs / key / SUMMARY).exists():
            try:
                write_folder(self.runs / key, finished.files, finished.summary, force=True)
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # those mean that another command was first
                    raise
        if finished.profile is not None:
            replace_file(self.runs / f"{key}.parquet", finished.profile)
        replace_file(self.runs / f"{key}.json", summary_bytes(finished.summary, ()))
        self._failed(key).unlink(missing_ok=True)

    def discard(self, key: str) -> None:
        (self.runs / f"{key}.json").unlink(missing_ok=True)
        remove_result(self.runs / key)

    def save_failed(self, key: str, scenario: Scenario) -> str:
        """Keep a failed run's scenario, and return the command that repeats it alone."""
        path = self._failed(key).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, to_toml(scenario, comments=False).encode())
        words = ["fleetbid", "run", str(path), "--out", str(path.with_suffix("")), "--force"]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def _failed(self, key: str) -> Path:
        return self.folder / "failed" / f"{key}.toml"
