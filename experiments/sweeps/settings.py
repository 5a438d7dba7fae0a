"""The sweep file."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from ...core.errors import InputError, located
from ...core.files import read_text
from ...core.settings import Settings, explain
from ..batch.parallel.execution import ClusterSettings
from ..scenarios.scenario import parse_toml

MOST_RUNS = 1_000_000
_RANGE_KEYS = {"low", "high", "log"}


def plain(value: Any) -> Any:
    """Python's own numbers, lists and text, in place of the arrays, ranges and paths that a script may give."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _dotted(is_value: Callable[[str, Mapping[str, Any]], bool]) -> BeforeValidator:
    """TOML turns a dotted key with no quotes into nested tables. Turn those back, but not a table that is a value."""

    def pairs(given: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in given.items():
            if isinstance(value, Mapping) and value and not is_value(str(key), value):
                yield from pairs(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    return BeforeValidator(lambda table: dict(pairs(table, "")) if isinstance(table, Mapping) else table)


def _is_range(_: str, table: Mapping[str, Any]) -> bool:
    return "low" in table and table.keys() <= _RANGE_KEYS


def _is_whole_table(key: str, _: Mapping[str, Any]) -> bool:
    """A table under a quoted dotted key replaces the scenario's, as with `--set`. An aggregator itself is no value."""
    return "." in key and key.rpartition(".")[0] not in ("aggregators", "stations")


Overrides = Annotated[dict[str, Any], _dotted(_is_whole_table)]


class Range(Settings):
    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and len(given) == 2:
            return {"low": given[0], "high": given[1]}
        if not isinstance(given, Mapping | Range):
            raise InputError("a range is [LOW, HIGH], or { low = LOW, high = HIGH, log = true }.")
        return given

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise InputError("low must be below high, and above 0 on a log scale.")
        return self


class SampleSettings(Settings):
    method: Literal["latin-hypercube", "sobol"] = "latin-hypercube"
    """A "latin-hypercube", or scrambled "sobol" points, which are best in powers of two."""
    count: int = Field(ge=1, le=MOST_RUNS)
    """How many points to draw."""
    seed: int = Field(1, ge=0)
    """Fixes the points."""
    ranges: Annotated[dict[str, Range], _dotted(_is_range)] = Field(min_length=1)
    """For each dotted key, [LOW, HIGH] or { low = LOW, high = HIGH, log = true }."""


class SweepSettings(Settings):
    scenario: str = "default"
    """A scenario file, from the sweep file's folder, or a built-in name."""
    seeds: Any = None
    """N for seeds 1 to N, or a list. Every variant gets the same ones. Default: the scenario's own."""
    time_limit_seconds: float | None = Field(None, gt=0, lt=1e8)
    """A run that takes longer fails. Default: no limit."""
    full_tables: bool = False
    """Keep every run's tables, and not only its metrics."""
    set: Overrides = Field({})
    """Dotted keys that are changed in every run."""
    vary: Annotated[dict[str, Any], _dotted(_is_range)] = Field({})
    """A list of values for each dotted key. Every combination is run."""
    cases: tuple[Overrides, ...] = ()
    """Listed cases, each under [[cases]] with its dotted keys and, if wanted, a name."""
    heat_map: tuple[str, str] | None = None
    """The two keys of the report's heat map. Default: the first two."""
    sample: SampleSettings | None = None
    cluster: ClusterSettings = ClusterSettings()

    @field_validator("seeds")
    @classmethod
    def _a_count_or_a_list(cls, seeds: Any) -> Any:
        if seeds is None or (type(seeds) is int and seeds > 0):
            return seeds
        listed = seeds if isinstance(seeds, list) else []
        if not listed or any(type(seed) is not int or not 0 <= seed < 2**63 for seed in listed):
            raise InputError("give how many, as in 20, or a list of whole numbers from 0, as in [3, 7].")
        if len({*listed}) < len(listed):
            raise InputError("lists a seed twice, which would count one result as two.")
        return listed

    @field_validator("vary")
    @classmethod
    def _lists_of_values(cls, vary: dict[str, Any]) -> dict[str, Any]:
        for key, values in vary.items():
            if not isinstance(values, list) or not values:
                raise InputError(f"{key} needs a list of values, as in [1, 2]. A single value goes under [set].")
            if len({*map(repr, values)}) < len(values):
                raise InputError(f"{key} lists a value twice.")
        return vary


def sweep_settings(tables: Mapping[str, Any]) -> SweepSettings:
    tables = plain(tables)
    if "extends" in tables:
        raise InputError("extends is a key of scenarios. A sweep names its own with scenario, and changes it in [set].")
    try:
        return SweepSettings.model_validate(tables)
    except ValidationError as error:
        raise explain(error, tables) from None


def read_sweep(path: Path) -> SweepSettings:
    text = read_text(path)
    with located(path):
        return sweep_settings(parse_toml(text))
