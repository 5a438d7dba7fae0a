"""A network that a scenario names: finding it, and reading it once however many runs use it."""

from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from ...core.errors import InputError
from ...core.notes import Notes
from ...core.remembered import remembered
from ...core.settings import find_path
from ..network import Network
from .names import full_name, has_prefix
from .registry import name_of, read_network


def find_network(source: Any, info: ValidationInfo, built_in: Collection[str]) -> Any:
    """A file as its absolute path, and a library's network as "library:name"."""
    if not isinstance(source, str) or not info.context:
        return find_path(source, info, built_in)
    if has_prefix(source):
        return full_name(source)
    try:
        return find_path(source, info, built_in)
    except InputError:
        if name := full_name(source):
            return name
        raise


def file_of(source: str, built_in: Collection[str] = ("ieee33",)) -> str | None:
    """The network's file, or None if it is built in or goes by a name."""
    return None if source in built_in or has_prefix(source) or name_of(source) else source


def load_network(source: str, notes: Notes, *, as_feeder: bool) -> Network:
    if file_of(source):
        return _from_file(Path(source), as_feeder, notes)
    network, warnings = _by_name(source, as_feeder)
    for warning in warnings:
        notes.warn(warning)
    return network


@remembered
def _from_file(path: Path, as_feeder: bool, notes: Notes) -> Network:
    return read_network(path, notes, as_feeder=as_feeder)


@lru_cache(maxsize=8)
def _by_name(name: str, as_feeder: bool) -> tuple[Network, list[str]]:
    notes = Notes(quiet=True)
    return read_network(name, notes, as_feeder=as_feeder), notes.warnings
