"""One run as it travels to a worker, and what comes back."""

import os
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...core.errors import InputError, listing
from ..results.provenance import input_checksums
from ..run_results import result_files
from ..runner import run
from ..scenarios.scenario import Scenario
from .keys import program_version
from .parallel.isolation import Failure


@dataclass(frozen=True)
class Finished:
    summary: dict[str, Any]
    profile: bytes | None
    """The kept rows, as Parquet."""
    files: dict[str, bytes]
    """The full tables, if they were asked for."""


def _own_import_paths() -> list[str]:
    return [path for path in sys.path if not path.startswith((sys.prefix, sys.base_prefix))]


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    checksums: dict[str, str]
    packed_keep: bytes
    full_tables: bool
    version: str = field(default_factory=program_version)
    folder: str = field(default_factory=os.getcwd)
    import_paths: list[str] = field(default_factory=_own_import_paths)

    def prepare(self) -> None:
        """Let a strategy find on a worker what it would find here. The slowest import is not the run's time."""
        with suppress(OSError):
            os.chdir(self.folder)
        sys.path += [path for path in self.import_paths if path not in sys.path]
        if self.scenario.feeder.network != "none":
            import pandapower  # noqa: F401

    def __call__(self) -> Finished | Failure:
        try:
            return self._run()
        except InputError as error:
            return Failure(str(error))
        except (Exception, SystemExit) as error:
            return Failure(f"{type(error).__name__}: {error}")

    def _run(self) -> Finished:
        if program_version() != self.version:
            raise InputError(f"the worker has fleetbid {program_version()}, and this command {self.version}.")
        self._check_inputs()
        results = run(self.scenario)
        self._check_inputs()
        keep = pickle.loads(self.packed_keep)
        profile = keep(results) if keep else None
        files = result_files(results) if self.full_tables else {}
        return Finished(results.summary, None if profile is None else profile.to_parquet(index=False), files)

    def _check_inputs(self) -> None:
        if changed := {path for path, _ in input_checksums(self.scenario).items() ^ self.checksums.items()}:
            raise InputError(f"{listing(sorted(changed))}: changed after the command began, or differs on the worker.")
