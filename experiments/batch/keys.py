"""The key that a run is saved under. Whatever can change its result changes its key."""

import hashlib
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...core.plugins import split_file_class
from ..results.provenance import network_library, versions
from ..scenarios.scenario import Scenario


@cache
def program_version() -> str:
    """fleetbid's version, and a digest of the code that runs use, as people edit that in their clones."""
    sources = sorted(Path(__file__).parents[1].glob("*.py"))
    for package in ("core", "grid", "market", "agents", "experiments.scenarios", "experiments.results"):
        sources += sorted(Path(str(files(f"fleetbid.{package}"))).rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in sources))
    return f"{versions()['fleetbid']}+{digest.hexdigest()[:12]}"


def run_key(scenario: Scenario, checksums: dict[str, str], kept: str = "") -> str:
    """Files count by their content and not by their place, so a project may move to another machine.

    `kept` stands for what is saved beside the metrics.
    """

    def placeless(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: placeless(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(placeless, value))
        if isinstance(value, str) and (in_file := split_file_class(value)) and in_file[0] in checksums:
            return [checksums[in_file[0]], in_file[1]]
        return checksums.get(value, value) if isinstance(value, str) else value

    parts = [
        placeless(scenario.model_dump()),
        list(checksums.values()),
        program_version(),
        network_library(scenario),
        kept,
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:32]
