"""pandapower's JSON, read as plain tables.

pandapower's own reader imports the modules that a file names, builds their objects, and opens a path that stands in
place of a table. So it never sees the file.
"""

import json
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from ...core.errors import InputError, located
from .pandapower_tables import assemble, is_kept, is_of_no_effect
from .size_limits import MOST_TABLES, MOST_VALUES, require_at_most, require_size

_MOST_LISTS = 2_000_000
_DECIMAL = re.compile(r"[-+.\de]+")


def network_of_json(text: str, warn: Callable[[str], None]) -> Any:
    entries = _entries(text)
    require_at_most(len(entries), MOST_TABLES, "tables")
    tables, settings = {}, {}
    for name, entry in entries.items():
        if is_of_no_effect(name):
            continue
        if is_kept(name) or _class_of(entry) == "DataFrame":
            with located(f"table {name}"):
                tables[name] = _table(name, entry, is_wanted=is_kept(name))
        else:
            with located(name):
                settings[name] = _plain(entry) if _class_of(entry) else entry
    for name in ("version", "f_hz"):
        if name not in settings:
            raise InputError(f"has no {name}.")
    return assemble(tables, settings, warn)


def series_of_json(text: str) -> dict[str, pd.DataFrame]:
    """The tables under `profiles`, where SimBench keeps its time series."""
    given = _entries(text).get("profiles")
    tables = {}
    for name, entry in given.items() if isinstance(given, dict) and not _class_of(given) else ():
        with located(f"profiles, table {name}"):
            tables[name] = _table(name, entry, is_wanted=True)
    return tables


def _entries(text: str) -> dict[str, Any]:
    with located("cannot be read as pandapower JSON"):
        entries = _parse(text)
        if _class_of(entries) == "pandapowerNet":
            entries = entries.get("_object")
            entries = _parse(entries) if isinstance(entries, str) else entries
        if not isinstance(entries, dict) or _class_of(entries.get("bus")) != "DataFrame":
            raise InputError("it holds no network of pandapower 2 or later.")
    return entries


def _parse(text: str) -> Any:
    """Escapes in the outer text can hide a table's commas, so each text is measured just before it is parsed."""
    require_at_most(text.count(","), MOST_VALUES, "values")
    require_at_most(text.count("[") + text.count("{"), _MOST_LISTS, "lists")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{error.msg}, at line {error.lineno}, column {error.colno}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("it is nested too deeply, or holds a number that is too long.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) != value and entries[key] is not value:
            raise InputError(f'"{key}" has two values.')
    return entries


def _class_of(entry: Any) -> Any:
    return entry.get("_class") if isinstance(entry, dict) else None


def _table(name: str, entry: Any, *, is_wanted: bool) -> pd.DataFrame:
    text = entry.get("_object") if _class_of(entry) == "DataFrame" else None
    if not isinstance(text, str) or not text.lstrip().startswith("{"):
        raise InputError("must be written out in the file. A path or an object in its place is never opened.")
    match _parse(text):
        case {"columns": list(columns), "index": list(index), "data": list(rows)}:
            require_size(name, len(rows), len(columns))
        case _ if not is_wanted:
            return pd.DataFrame(index=[0])
        case _:
            raise InputError("needs columns, index and data, as pandapower.to_json writes them.")
    if not is_wanted:
        return pd.DataFrame(index=range(len(rows)))
    if len(index) != len(rows) or not all(isinstance(row, list) and len(row) == len(columns) for row in rows):
        raise InputError("its rows do not fit its index and columns.")
    columns = [str(column) for column in columns]
    cells = [[_cell(*pair) for pair in zip(columns, row, strict=True)] for row in rows]
    labels = [label if isinstance(label, int | float) else str(label) for label in index]
    return pd.DataFrame(cells, pd.Index(labels, dtype=object), columns, dtype=object)


def _cell(column: str, value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    text = json.dumps(value)
    if column == "geo":
        return text
    if isinstance(value, dict) and _class_of(value):
        return _plain(value)
    if '"_module"' in text:  # it would be written to feeder.json, for pandapower to build
        raise InputError(f"{column} holds a Python object. Only plain values are read.")
    return value


def _plain(entry: dict[str, Any]) -> Any:
    """The value of one of numpy's scalars. Any other object is refused."""
    value, kind = entry.get("_object"), str(entry["_class"])
    if entry.get("_module") == "numpy" and isinstance(value, str | int | float):
        if kind.startswith("bool"):
            return str(value).lower() == "true"
        if kind.startswith(("int", "uint", "float")):
            return _parse(value) if isinstance(value, str) and _DECIMAL.fullmatch(value) else value
    raise InputError(f"holds a Python object, {entry.get('_module')}.{kind}. Only tables and plain values are read.")
