"""A scenario's tables laid over those of the scenario that it extends."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...agents.settings import FILE_OPTION
from ...agents.strategies.registry import BUILT_IN, STRATEGIES
from ...core.errors import located, unknown
from ...core.plugins import split_file_class
from ...core.settings import Inherited, locate
from .overrides import LISTS_OF_TABLES, REPLACES, is_foreign_option

_MERGED_LISTS = ("aggregators", "stations", "renewables")


def inherited(value: Any, folders: Sequence[Path]) -> Any:
    """The same tables, with every text remembering that a relative path in it starts at these folders."""
    if isinstance(value, Mapping):
        tables = {key: item if key == "options" else inherited(item, folders) for key, item in value.items()}
        if "rule" in value and isinstance(options := value.get("options"), Mapping) and FILE_OPTION in options:
            tables["options"] = {**options, FILE_OPTION: inherited(options[FILE_OPTION], folders)}
        return tables
    if isinstance(value, list):
        return [inherited(item, folders) for item in value]
    return Inherited.of(value, folders) if type(value) is str else value


def laid_over(base: Mapping[str, Any], own: Mapping[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """Both must have their aggregators named. `folders` are where the paths in `own` start."""
    tables = _merged(base, own)
    for key in _MERGED_LISTS:
        if _is_list_of_tables(base.get(key)) and _is_list_of_tables(own.get(key)):
            tables[key] = _merged_lists(key, base[key], own[key], folders)
    return tables


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(item, Mapping) for item in value)


def _merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    tables = dict(base)
    for key, value in own.items():
        are_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        tables[key] = _merged(base[key], value) if are_tables else value
    return tables


def _merged_lists(
    key: str, base: Sequence[Mapping[str, Any]], own: Sequence[Mapping[str, Any]], folders: Sequence[Path]
) -> list[Mapping[str, Any]]:
    """A label that `own` lists twice stays twice, so that it is refused."""
    label, tables = LISTS_OF_TABLES[key], list(base)
    places = {str(table.get(label)): place for place, table in enumerate(base)}
    for table in own:
        if (place := places.pop(str(table.get(label)), None)) is None:
            tables.append(table)
        else:
            with located(f"{key}.{table.get(label)}"):
                kept = _still_valid(base[place], table, folders) if key == "aggregators" else base[place]
            tables[place] = _merged(kept, table)
    return tables


def _still_valid(base: Mapping[str, Any], own: Mapping[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """An aggregator's keys, less those that `own` gives an alternative to, and the options of another strategy."""
    replaced = {other for key in own for other in REPLACES.get(key, ())}
    kept = {key: value for key, value in base.items() if key not in replaced}
    if "strategy" in own and isinstance(options := kept.get("options"), Mapping):
        with located("strategy"):
            strategy = _strategy(str(own["strategy"]), folders)
        before = str(base.get("strategy", ""))
        kept["options"] = {name: one for name, one in options.items() if not is_foreign_option(name, strategy, before)}
    return kept


def _strategy(name: str, folders: Sequence[Path]) -> type:
    if in_file := split_file_class(name):
        return STRATEGIES.find(f"{locate(in_file[0], folders)}:{in_file[1]}")
    if name not in BUILT_IN:
        raise unknown("strategy", name, BUILT_IN)
    return STRATEGIES.find(name)
