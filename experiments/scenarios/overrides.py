"""Changing a scenario's tables by dotted keys, as `--set` does."""

import tomllib
from collections.abc import Mapping
from typing import Any

from ...agents.settings import AggregatorSettings, named_rules
from ...agents.strategies.registry import BUILT_IN, STRATEGIES
from ...core.errors import InputError, located, unknown
from ...core.plugins import split_file_class, takes_option

LISTS_OF_TABLES = {"aggregators": "name", "rules": "name", "stations": "bus", "renewables": "bus"}
"""The key by which each one's tables are told apart."""
REPLACES = {
    "sessions": ("vehicles", "travel", "habits", "habits_scope"),
    "vehicles": ("sessions", "sessions_start", "sessions_format", "infer_chargers"),
    "habits": ("sessions", "sessions_start", "sessions_format", "infer_chargers"),
    "retail_price": ("retail_margin",),
    "retail_margin": ("retail_price",),
}
"""Giving an aggregator one of two alternatives removes the other, as TOML has no way to unset a key."""


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML, or else text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(f'--set: "{assignment}" is not KEY=VALUE, as in feeder.enforce=false.')
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text


def apply_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    changed: dict[str, Any] = _copied(tables)
    for key, value in overrides.items():
        with located(key):
            table, rest = _owner(changed, key)
            *parents, last = rest.split(".")
            if key.startswith("aggregators.") and not parents:
                for other in REPLACES.get(last, ()):
                    table.pop(other, None)
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    raise InputError(f'"{parent}" is a value, and has no keys of its own.')
            table[last] = _copied(value)
    return changed


def value_at(tables: dict[str, Any], key: str) -> Any:
    """What a dotted key holds; None if it is not set."""
    try:
        value, rest = _owner(tables, key)
        for part in rest.split("."):
            value = value[part]
    except (InputError, LookupError, TypeError):
        return None
    return value


def drop_foreign_options(
    aggregator: AggregatorSettings, before: str, overrides: Mapping[str, Any]
) -> AggregatorSettings:
    """When an override changes the strategy from `before`, drop the options that were for another strategy."""
    key = f"aggregators.{aggregator.name}"
    if f"{key}.strategy" not in overrides or f"{key}.options" in overrides or not aggregator.options:
        return aggregator
    with located(f"{key}.strategy"):
        strategy = STRATEGIES.find(aggregator.strategy)
    options = {
        option: value
        for option, value in aggregator.options.items()
        if f"{key}.options.{option}" in overrides or not is_foreign_option(option, strategy, before)
    }
    return aggregator.model_copy(update={"options": options})


def is_foreign_option(option: str, strategy: type, before: str) -> bool:
    """Whether it was for the strategy `before`. One that no strategy takes is a slip, which must stay to be refused."""
    if takes_option(strategy, option):
        return False
    return bool(split_file_class(before)) or any(takes_option(STRATEGIES.find(name), option) for name in BUILT_IN)


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list | tuple) else value


def _owner(tables: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The table that a key starts in, and the rest of the key."""
    head, _, rest = key.partition(".")
    if head not in LISTS_OF_TABLES or not rest:
        return tables, key
    items = tables.setdefault(head, [])
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{head} must be a list of tables, each under [[{head}]].")
    if head == "rules":
        items[:] = named_rules(items)
    label = LISTS_OF_TABLES[head]
    by_label = {str(item.get(label)): item for item in items}
    for name in sorted(by_label, key=len, reverse=True):  # a name may hold dots
        if rest.startswith(f"{name}."):
            return by_label[name], rest.removeprefix(f"{name}.")
    name, _, rest = rest.partition(".")
    if not rest:
        raise InputError(f"needs a {label} and then a key: {head}.{label.upper()}.KEY.")
    if label == "name":
        raise unknown(head.removesuffix("s"), name, by_label)
    items.append({"bus": name})
    return items[-1], rest
