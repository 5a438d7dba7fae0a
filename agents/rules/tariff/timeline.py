"""A tariff laid over a run and the outlook past its end. Times are minutes from the run's first."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints, block_means
from ....core.clock import OUTLOOK_DAYS
from ....core.daily import DAY_MINUTES
from ...interface.rule_views import Run
from .rates import RateBook, Rates, places


@dataclass(frozen=True, eq=False)
class BillingPeriod:
    """A calendar month, or the part of one between the run's start, the warm-up's end and a change of rates."""

    time: pd.Timestamp
    start: int
    windows: range
    rates: Rates
    month_minutes: float
    month_share: float
    """The share of a monthly charge that the run pays for it. Past the run's end, as if the run were repeated."""


class Timeline:
    def __init__(self, book: RateBook, window_minutes: int, run: Run) -> None:
        self.step_minutes = round(60 * run.step_hours)
        self.end = len(run.time) * self.step_minutes
        self.counted_start = run.counted.start * self.step_minutes
        time = pd.date_range(run.time[0], periods=self.end + OUTLOOK_DAYS * DAY_MINUTES, freq="min")
        dates = time.tz_localize(None).to_numpy("datetime64[D]")
        place = places(time, book.holidays)
        since, until = np.array([(rates.since, rates.until) for rates in book.versions], "datetime64[D]").T
        version = np.maximum(since.searchsorted(dates, side="right") - 1, 0)
        is_undated = ((dates < since[0]) | (dates >= until[version]))[self.counted_start : self.end]
        self.undated = dates[self.counted_start : self.end][is_undated]
        """Of each minute that counts and that no rates hold for. It gets the last before it, or else the first."""

        def per_step(timetables: list[Floats]) -> Floats:
            return block_means(np.reshape(timetables, (len(timetables), -1))[version, place], self.step_minutes)

        self.energy_price = per_step([rates.energy_price for rates in book.versions])
        self.export_discount = self.energy_price - per_step([rates.export_price for rates in book.versions])

        on_the_clock = np.flatnonzero(place % window_minutes == 0)
        self.edges: Ints = np.union1d(on_the_clock, [0, self.counted_start, self.end, len(time)])
        """Of the windows in which demand is measured. An end of the run or of its warm-up cuts one short."""
        starts = self.edges[:-1]
        self.place: Ints = place[starts]
        """Per window: where its start stands in a timetable."""
        self.date = dates[starts]
        """Per window."""
        kinds = np.array([self.date.astype("datetime64[M]").astype(int), version[starts], starts >= self.counted_start])
        firsts = [0, *(1 + np.flatnonzero(np.diff(kinds).any(axis=0))), len(starts)]
        self.periods = [
            self._period(time[starts[first]], range(first, stop), book.versions[version[starts[first]]])
            for first, stop in pairwise(firsts)
        ]

    def _period(self, time: pd.Timestamp, windows: range, rates: Rates) -> BillingPeriod:
        month = time.tz_localize(None).to_period("M")
        first, following = (
            own.start_time.tz_localize(time.tz, ambiguous=True, nonexistent="shift_forward")
            for own in (month, month + 1)
        )
        month_minutes = (following - first) / pd.Timedelta(minutes=1)
        start, stop = int(self.edges[windows.start]), int(self.edges[windows.stop])
        minutes = min(stop, self.end) - start if start < self.end else self.end - self.counted_start
        return BillingPeriod(time, start, windows, rates, month_minutes, min(minutes / month_minutes, 1.0))
