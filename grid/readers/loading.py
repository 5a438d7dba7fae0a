"""Which reader serves a network's file or name, and reading it once however many runs use it."""

import copy
import os
from collections.abc import Callable, Collection
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationInfo

from ...core.errors import InputError, listing, located
from ...core.files import read_bytes, read_text
from ...core.notes import Notes
from ...core.remembered import remembered
from ...core.settings import find_path
from ..network import Network, ieee33
from .checks import cautions, checked, steady_caution, unrated
from .libraries import LIBRARIES, full_name, has_prefix, network_by_name
from .line_ratings import Ratings, rated
from .mat_file import mat_fields
from .matlab_script import script_fields
from .matpower_case import Case
from .matpower_network import network_of_case
from .pandapower_excel import is_pandapowers, network_of_workbook
from .pandapower_json import network_of_json
from .size_limits import MOST_BYTES, require_at_most
from .table_network import check_assumed_units, network_of_tables
from .table_settings import TablesFormat, Told


class Format(NamedTuple):
    description: str
    is_text: bool
    read: Callable[[Any, Callable[[str], None]], Any]
    """From a file's text or bytes, and a way to warn, to a pandapower network."""


FORMATS = {
    ".json": Format("pandapower JSON", True, network_of_json),
    ".xlsx": Format("pandapower Excel workbook", False, network_of_workbook),
    ".m": Format("MATPOWER case file", True, lambda text, warn: network_of_case(Case.of(script_fields(text)), warn)),
    ".mat": Format("MATPOWER MAT-file", False, lambda data, warn: network_of_case(Case.of(mat_fields(data)), warn)),
}
TABLES = "tables of lines and loads"
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".zip", ".xlsm", ".xls", ".ods", ".parquet")
_PICKLES = (".p", ".pkl", ".pickle")


def read_network(
    source: str | os.PathLike[str],
    notes: Notes,
    *,
    as_feeder: bool = True,
    told: Told | None = None,
    ratings: Ratings = (),
    with_set_points: bool = True,
) -> Network:
    """The network in a file or folder, or by a name: "ieee33", "pandapower:NAME" or "simbench:CODE".

    The prefix may be left out where no file has that name. `told` is for tables of lines and loads. A run warns of
    set points by itself, as it may replace them with time series.
    """
    source, told = os.fspath(source), told or Told()
    if _is_tables(source):
        if not as_feeder:
            raise InputError(f"{source}: tables of lines and loads describe a feeder, and hold no generators' costs.")
        return read_tables_network((Path(source),), notes, told, ratings)
    _refuse_format(source, told)
    if source == "ieee33" and not ratings:
        return ieee33()

    def warn(message: str) -> None:
        notes.warn(f"{source}: {message}")

    content: str | bytes | None = source if source == "ieee33" else _name_of(source)
    read: Callable[[Any, Callable[[str], None]], Any] = _copy_of_ieee33 if source == "ieee33" else network_by_name
    if content is None:
        path = Path(source)
        kind = _format_of(path)
        content = read_text(path, notes) if kind.is_text else read_bytes(path)
        read = kind.read
    with located(source), np.errstate(all="ignore"):  # what overflows is refused as not finite
        network = checked(rated(read(content, warn), ratings))
        for caution in steady_caution(network) if as_feeder and with_set_points else ():
            warn(caution)
        for caution in cautions(network) if as_feeder else unrated(network):
            warn(caution)
    return network


def read_tables_network(paths: tuple[Path, ...], notes: Notes, told: Told, ratings: Ratings = ()) -> Network:
    """The network in these tables of lines and loads."""
    name = listing(paths)

    def warn(message: str) -> None:
        notes.warn(f"{name}: {message}")

    try:
        with np.errstate(all="ignore"):
            network = checked(rated(network_of_tables(paths, told, notes), ratings))
            check_assumed_units(network, told, warn)
            for caution in cautions(network):
                warn(caution)
    except InputError as error:
        with located(None if str(error).startswith(tuple(map(str, paths))) else name):
            raise
    return network


def _refuse_format(source: str, told: Told) -> None:
    for setting in told.format.model_dump(exclude_defaults=True):
        raise InputError(f"{told.request.how(setting)} is only for {TABLES}, and {source} is not that.")


def _copy_of_ieee33(_name: str, _warn: Callable[[str], None]) -> Any:
    return copy.deepcopy(ieee33().net)


def _is_tables(source: str) -> bool:
    if source == "ieee33" or has_prefix(source) or not os.path.exists(source):  # noqa: PTH110
        return False
    path = Path(source)
    suffix = path.suffix.lower()
    return path.is_dir() or suffix in _TABLES or (suffix == ".xlsx" and not is_pandapowers(path))


def describe_source(source: str | os.PathLike[str]) -> str:
    """What `read_network` takes the source for, such as "MATPOWER case file"."""
    source = os.fspath(source)
    if source == "ieee33":
        return "built-in IEEE 33-bus feeder"
    if _is_tables(source):
        return TABLES
    if name := _name_of(source):
        return LIBRARIES[name.partition(":")[0]]
    return _format_of(Path(source)).description


def _name_of(source: str) -> str | None:
    """The source as "library:name", or None if it stands for a file."""
    is_file = os.path.exists(source) and not has_prefix(source)  # noqa: PTH110  (Path's raises on a long name)
    return None if is_file else full_name(source)


def _format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    with located(path):
        if suffix in _PICKLES:
            raise InputError(
                "is a pickle, and opening one can run any code. If you trust it, load it in pandapower and save it "
                "with pandapower.to_json."
            )
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError("is no file, and no network of pandapower or SimBench.")
        if suffix not in FORMATS:
            kinds = (f"{suffix} ({kind.description})" for suffix, kind in FORMATS.items())
            raise InputError(f"a network file must end in one of: {listing(kinds)}, or .csv or .zip ({TABLES}).")
        require_at_most(path.stat().st_size, MOST_BYTES, "bytes")
    return FORMATS[suffix]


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
    return None if source in built_in or has_prefix(source) or _name_of(source) else source


def load_network(
    source: str, notes: Notes, *, as_feeder: bool, tables: TablesFormat | None = None, ratings: Ratings = ()
) -> Network:
    if file_of(source):
        return _from_file(Path(source), as_feeder, tables, ratings, notes)
    _refuse_format(source, Told(tables or TablesFormat()))
    network, warnings = _by_name(source, as_feeder, ratings)
    for warning in warnings:
        notes.warn(warning)
    return network


@remembered
def _from_file(path: Path, as_feeder: bool, tables: TablesFormat | None, ratings: Ratings, notes: Notes) -> Network:
    told = Told(tables or TablesFormat())
    return read_network(path, notes, as_feeder=as_feeder, told=told, ratings=ratings, with_set_points=False)


@lru_cache(maxsize=8)
def _by_name(name: str, as_feeder: bool, ratings: Ratings) -> tuple[Network, list[str]]:
    notes = Notes(quiet=True)
    return read_network(name, notes, as_feeder=as_feeder, ratings=ratings, with_set_points=False), notes.warnings
