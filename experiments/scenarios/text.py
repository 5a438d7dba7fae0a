"""A scenario as TOML, with every key in it and each explained by its field's docstring."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from ...agents.fleets.settings import StationSettings
from ...agents.settings import RuleSettings
from .overrides import LISTS_OF_TABLES
from .renewables import RenewableSettings
from .scenario import Scenario

_EXAMPLES = {
    "rules": RuleSettings(rule="ramp-limit", name="ramp-limit", options={"mw_per_minute": 20}),
    "stations": StationSettings(bus=18, limit_kw=150),
    "renewables": RenewableSettings(bus=16, capacity_kw=900),
}


def to_toml(scenario: Scenario, *, comments: bool) -> str:
    """With `comments`, keys that are not set appear too, commented out with an example."""
    lines = list(_table(scenario, "", comments))
    for name, example in _EXAMPLES.items():
        if comments and not getattr(scenario, name):
            table = _table(example, name, comments)
            lines += ["", f"# [[{name}]]", *(line if line.startswith("#") else f"# {line}" for line in table)]
    return "\n".join(lines) + "\n"


def inline(value: Any) -> str:
    """Any TOML value on one line."""
    if isinstance(value, BaseModel):
        return inline(value.model_dump(exclude_none=True))
    if isinstance(value, Mapping):
        pairs = (tomli_w.dumps({key: 0}).removesuffix("0\n") + inline(item) for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")


def _table(settings: BaseModel, name: str, comments: bool) -> Iterator[str]:
    tables: list[tuple[str, str, BaseModel]] = []
    for key, field in type(settings).model_fields.items():
        value, path = getattr(settings, key), f"{name}.{key}".removeprefix(".")
        if isinstance(value, BaseModel):
            if key != "travel" or getattr(settings, "sessions", None) is None or value != type(value)():
                tables.append((f"[{path}]", path, value))
        elif path in LISTS_OF_TABLES:
            tables += [(f"[[{path}]]", path, item) for item in value]
        else:
            if comments:
                yield from (
                    f"# {line}"
                    for line in textwrap.wrap(
                        re.sub(r"\[(.*?)\]\((.*?)\)", r"\1 (docs/\2)", str(field.description)), 98
                    )
                )
            if value is not None:
                yield f"{key} = {inline(value)}"
            elif comments and field.examples:
                yield f"# {key} = {inline(field.examples[0])}"
    for number, (header, path, table) in enumerate(tables):
        is_first_of_kind = number == 0 or tables[number - 1][0] != header
        yield from ("", header)
        yield from _table(table, path, comments and is_first_of_kind)
