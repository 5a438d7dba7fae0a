"""Lines by the names that papers give them, such as "8-21", and ratings for them from the scenario."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, BeforeValidator

from ...core.errors import InputError, located

OTHERS = "others"
ENDS = re.compile(r"\(?(\d{1,7})\s*(?:[-–—→]|->|to|,(?=\s*\d+\)))\s*(\d{1,7})\)?")
Ratings = tuple[tuple[str, float], ...]
"""Amperes, by the name of a line or for the `OTHERS`."""


def line_name(name: str) -> str:
    if not (ends := ENDS.fullmatch(name.strip())):
        raise InputError(f'"{name}" is no line. Name one by its two buses, as in "8-21".')
    return f"{int(ends[1])}-{int(ends[2])}"


LineName = Annotated[str, AfterValidator(line_name)]


def _by_line_name(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    named: dict[tuple[str, ...], str] = {}
    for name in map(str, given):
        ends = (name,) if name == OTHERS else tuple(sorted(line_name(name).split("-")))
        if named.setdefault(ends, name) != name:
            raise InputError(f'"{named[ends]}" and "{name}" are the same line.')
    return {name if name == OTHERS else line_name(str(name)): amperes for name, amperes in given.items()}


def _above_zero(given: float | dict[str, float]) -> float | dict[str, float]:
    for _, amperes in ratings_of(given):
        if amperes <= 0:
            raise InputError(f"a rating must be above 0 A; got {amperes:g}.")
    return given


LineRatings = Annotated[float | dict[str, float], BeforeValidator(_by_line_name), AfterValidator(_above_zero)]


def is_named(lines: pd.DataFrame, name: str) -> pd.Series:
    """Which lines join its two buses, in either direction."""
    one, other = map(int, name.split("-"))
    joins = ((lines.from_bus == one) & (lines.to_bus == other)) | ((lines.from_bus == other) & (lines.to_bus == one))
    if not joins.any():
        raise InputError(f"no line joins buses {one} and {other}.")
    return joins


def ratings_of(given: float | Mapping[str, float] | None) -> Ratings:
    if given is None:
        return ()
    return tuple(given.items()) if isinstance(given, Mapping) else ((OTHERS, given),)


def rated(net: Any, ratings: Ratings) -> Any:
    """The same network, with these in place of its lines' `max_i_ka`."""
    by_name = dict(ratings)
    if OTHERS in by_name:
        net.line["max_i_ka"] = by_name.pop(OTHERS) / 1e3
    for name, amperes in by_name.items():
        with located("feeder.line_rating_a"):
            net.line.loc[is_named(net.line, name), "max_i_ka"] = amperes / 1e3
    return net
