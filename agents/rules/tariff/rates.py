"""A tariff's prices, whichever way they were given.

What varies with the local clock is a *timetable*: an array by month, kind of day and minute. The kinds are Monday to
Sunday, and then the same seven when they are holidays.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from ....core.arrays import Bools, Floats, Ints
from ....core.daily import DAY_MINUTES, minute_of_day, over_the_day

SHAPE = (12, 14, DAY_MINUTES)
WORKING_DAYS = range(5)
DAYS_OFF = range(5, 14)
WINDOW_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
Holidays = Literal["norway"] | tuple[date, ...]


class Steps(NamedTuple):
    """A monthly price for each band of demand."""

    from_kw: Floats
    price: Floats
    includes_threshold: bool = True
    """Whether demand that is just at a threshold pays the step above it."""

    def step_of(self, kw: Floats) -> Ints:
        rounded_kw = kw.round(6)
        above = self.from_kw.searchsorted(rounded_kw, side="right" if self.includes_threshold else "left")
        return np.maximum(above - 1, 0)


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """A monthly charge on the mean of a meter's highest daily peaks."""

    name: str
    holds: Bools = field(default_factory=lambda: during())
    """A timetable of when load counts."""
    price_per_kw: float = 0.0
    steps: Steps | None = None
    """In place of a price per kW."""
    days: int = 1
    """How many days' peaks are averaged."""

    def monthly(self, kw: Floats) -> Floats:
        return self.price_per_kw * kw if self.steps is None else self.steps.price[self.steps.step_of(kw)]


@dataclass(frozen=True, eq=False)
class Rates:
    """Prices of energy are timetables, per MWh."""

    energy_price: Floats
    export_price: Floats
    charges: tuple[PeakCharge, ...]
    since: date = date.min
    until: date = date.max
    """The first day on which they no longer hold."""


@dataclass(frozen=True)
class RateBook:
    versions: tuple[Rates, ...]
    """In order of date."""
    window_minutes: int | None = None
    holidays: Holidays = ()
    notes: tuple[str, ...] = ()
    """What a run should say of how its file was read."""


def during(
    months: Iterable[int] = range(12), kinds: Iterable[int] = range(14), minutes: Iterable[int] = range(DAY_MINUTES)
) -> Bools:
    """A timetable that is true at these times. Months count from 0."""
    table = np.zeros(SHAPE, bool)
    table[np.ix_(list(months), list(kinds), list(minutes))] = True
    return table


def every_day(values: Sequence[float]) -> Floats:
    """A timetable of values that are spread evenly over the day from midnight."""
    minutes = pd.date_range("2001-01-01", periods=DAY_MINUTES, freq="min")
    return np.broadcast_to(over_the_day(values, minutes, 1 / 60), SHAPE).copy()


def places(time: pd.DatetimeIndex, holidays: Holidays) -> Ints:
    """Where each time stands in a flattened timetable."""
    clock = time.tz_localize(None)
    dates = _norwegian_holidays(clock.year.unique()) if holidays == "norway" else holidays
    is_holiday = np.isin(clock.to_numpy("datetime64[D]"), np.array(dates, "datetime64[D]"))
    kind = clock.dayofweek.to_numpy() + 7 * is_holiday
    return np.asarray(np.ravel_multi_index((clock.month.to_numpy() - 1, kind, minute_of_day(time)), SHAPE))


def _norwegian_holidays(years: Collection[int]) -> list[date]:
    """New Year, 1 and 17 May and Christmas; Maundy Thursday to Easter Monday, Ascension and Whitsun."""
    fixed = [date(year, *day) for year in years for day in ((1, 1), (5, 1), (5, 17), (12, 25), (12, 26))]
    return fixed + [easter(year) + timedelta(days) for year in years for days in (-3, -2, 0, 1, 39, 49, 50)]
