"""A sweep's runs: each listed case, with every combination, at each sampled point, on every seed."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, located, unknown
from ..batch.batch import Case, describe
from ..scenarios.overrides import parse_assignment, value_at
from ..scenarios.scenario import Scenario, StrPath, checked, scenario_tables
from ..scenarios.text import inline
from .settings import MOST_RUNS, Range, SampleSettings, SweepSettings, plain, sweep_settings

CASE = "case"


def sweep_cases(tables: Mapping[str, Any]) -> Sequence[Case]:
    """The runs of a sweep file's tables, for a study."""
    return Design(sweep_settings(tables), Path(), {}, None)


class Design(Sequence[Case]):
    """Makes each scenario when it is asked for, so that a large sweep takes little memory."""

    def __init__(self, settings: SweepSettings, home: Path, overrides: Mapping[str, Any], data: StrPath | None) -> None:
        file = home / Path(settings.scenario).expanduser()
        with located("scenario"):
            self._tables = scenario_tables(file if file.suffix or file.is_file() else settings.scenario, data)
        self._homes, self._data = (file.parent, home), data
        self._fixed = {**settings.set, **overrides}
        self._cases = [{key: value for key, value in case.items() if key != "name"} for case in settings.cases] or [{}]
        self._names = [str(case.get("name", number)) for number, case in enumerate(settings.cases, start=1)]
        self._vary = settings.vary
        self._listed = list(dict.fromkeys(key for case in self._cases for key in case))
        self.sampled = list(settings.sample.ranges) if settings.sample else []
        self.factors = [*([CASE] if settings.cases else []), *self._vary, *self.sampled]
        """The columns that set the variants apart."""
        self._check_keys(settings, overrides)

        seeds = settings.seeds
        self._seeds: Sequence[int | None] = range(1, seeds + 1) if isinstance(seeds, int) else seeds or [None]
        self._shape = (
            len(self._cases),
            *map(len, self._vary.values()),
            settings.sample.count if settings.sample else 1,
        )
        self.variants = math.prod(self._shape)
        if (runs := self.variants * (seeds if isinstance(seeds, int) else len(self._seeds))) > MOST_RUNS:
            raise InputError(f"has {runs:,} runs, and the limit is {MOST_RUNS:,}. Vary less, or use a [sample].")
        self._points: dict[str, list[Any]] = {}
        if settings.sample:
            self._points = self._sample(settings.sample)
        self._variant = lru_cache(maxsize=1)(self._make_variant)
        self._is_text = {key: not _is_plain(self._given(key)) for key in (*self._listed, *self._vary)}

    def __len__(self) -> int:
        return self.variants * len(self._seeds)

    def __iter__(self) -> Iterator[Case]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: int) -> Case:  # type: ignore[override]
        variant, seed = divmod(number, len(self._seeds))
        labels, scenario = self._variant(variant)
        return labels, scenario if self._seeds[seed] is None else scenario.model_copy(
            update={"seed": self._seeds[seed]}
        )

    def _check_keys(self, settings: SweepSettings, overrides: Mapping[str, Any]) -> None:
        for key, count in Counter([*self._listed, *self._vary, *self.sampled, *overrides]).items():
            if count > 1:
                raise InputError(f"{key} is given in more than one of [[cases]], [vary], [sample] and --set. Keep one.")
            if key == "seed" and (settings.seeds or key not in overrides):
                raise InputError("a sweep's seeds are given with seeds = N, or seeds = [...].")
        if len({*self._names}) < len(self._names):
            raise InputError("cases: two have the same name. Each needs its own.")
        for key in settings.heat_map or ():
            if key not in self.factors:
                with located("heat_map"):
                    raise unknown("varied key", key, self.factors)
        if settings.heat_map and settings.heat_map[0] == settings.heat_map[1]:
            raise InputError("heat_map: needs two different keys.")

    def _overrides(self, variant: int) -> tuple[int, dict[str, Any]]:
        case, *choices, point = map(int, np.unravel_index(variant, self._shape))
        chosen = {key: values[choice] for (key, values), choice in zip(self._vary.items(), choices, strict=True)}
        return case, {**self._cases[case], **chosen, **{key: values[point] for key, values in self._points.items()}}

    def _scenario(self, varied: Mapping[str, Any]) -> Scenario:
        fixed = {key: value for key, value in self._fixed.items() if key not in varied}
        with located(describe(varied)):
            return checked(self._tables, fixed | _outermost_first(varied), self._data, *self._homes)

    def _make_variant(self, variant: int) -> Case:
        case, varied = self._overrides(variant)
        scenario = self._scenario(varied)
        labels: dict[str, Any] = {CASE: self._names[case]} if self._names else {}
        for key in (*self._listed, *self._vary, *self.sampled):
            value = varied[key] if key in varied else _value(scenario, key)
            labels[key] = _label(value) if self._is_text.get(key) and value is not None else value
        return labels, scenario

    def _given(self, key: str) -> list[Any]:
        """Every value that a key takes. A case that leaves it out has the scenario's."""
        if key in self._vary:
            return list(self._vary[key])
        first = self._overrides(0)[1]
        rest = {other: value for other, value in first.items() if other not in self._listed}
        return [case[key] if key in case else _value(self._scenario(case | rest), key) for case in self._cases]

    def _sample(self, sample: SampleSettings) -> dict[str, list[Any]]:
        from scipy.stats import qmc

        engine = qmc.Sobol if sample.method == "sobol" else qmc.LatinHypercube
        with warnings.catch_warnings(action="ignore"):  # Sobol warns of any count but a power of two
            shares = engine(len(sample.ranges), rng=sample.seed).random(sample.count)
        # The scenario says which keys hold whole numbers, so that [0, 1] is a range of shares.
        lowest = self._scenario(self._overrides(0)[1] | {key: span.low for key, span in sample.ranges.items()})
        points = {}
        for (key, span), share in zip(sample.ranges.items(), shares.T, strict=True):
            is_whole = type(_value(lowest, key)) is int and (".options." not in key or _is_whole(span))
            low, high = span.low, math.floor(span.high) + 1 if is_whole else span.high
            values = low * (high / low) ** share if span.log else low + (high - low) * share
            points[key] = (np.floor(values).astype(np.int64) if is_whole else values).tolist()
        return points


def as_text(value: Any) -> str:
    """As TOML, or as Python where a script has given what TOML lacks, such as None."""
    try:
        return inline(value)
    except TypeError:
        return repr(value)


def _label(value: Any) -> str:
    """As `--set` would take it: text needs quotes only if it reads as something else."""
    return value if isinstance(value, str) and parse_assignment(f"key={value}")[1] == value else as_text(value)


def _value(scenario: Scenario, key: str) -> Any:
    return value_at(plain(scenario.model_dump(exclude_none=True)), key)


def _outermost_first(varied: Mapping[str, Any]) -> dict[str, Any]:
    """A table that was set after a key inside it would undo that key, and its column would be untrue."""
    return dict(sorted(varied.items(), key=lambda item: -sum(key.startswith(f"{item[0]}.") for key in varied)))


def _is_whole(span: Range) -> bool:
    return isinstance(span.low, int) and isinstance(span.high, int)


def _is_plain(values: Sequence[Any]) -> bool:
    """Whether one column can hold these as they are: all numbers, all truth values, or all text."""
    kinds = {
        float if type(value) is int and abs(value) < 2**53 else type(value) for value in values if value is not None
    }
    return len(kinds) <= 1 and kinds <= {float, bool, str}
