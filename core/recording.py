"""A recorded series on an even grid of intervals, and its values over a run's steps."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from .arrays import Floats, Ints, block_means
from .clock import Clock
from .daily import repeated_daily
from .errors import InputError
from .instants import show

_SPLINE_MARGIN_S = 86400
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Recording:
    name: str
    start_s: int
    interval_s: int
    values: Floats
    """The mean over each interval; NaN where nothing was recorded."""
    breaks: Ints | None = None
    """The intervals with which a row of the file starts or ends, if a row may span several."""
    zone: ZoneInfo | None = None
    """The zone to show its times in."""

    @property
    def end_s(self) -> int:
        return self.start_s + len(self.values) * self.interval_s

    def held(self, clock: Clock) -> Floats:
        """The mean over each step of the horizon, with every value held through its interval."""
        steps = self._covered_steps(clock)
        tick_s = math.gcd(self.interval_s, clock.step_s, clock.start_s - self.start_s)
        ticks_s = np.arange(clock.start_s, clock.start_s + steps * clock.step_s, tick_s)
        values = self.values[(ticks_s - self.start_s) // self.interval_s]
        return _extended(block_means(values, clock.step_s // tick_s), clock)

    def smooth(self, clock: Clock) -> Floats:
        """The mean over each step of the horizon, of a smooth curve that keeps every row's mean."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        edges_s = clock.start_s + clock.step_s * np.arange(self._covered_steps(clock) + 1)
        first, stop = self._unbroken_span(clock.start_s)
        first = max(first, (clock.start_s - _SPLINE_MARGIN_S - self.start_s) // self.interval_s)
        stop = min(stop, (edges_s[-1] + _SPLINE_MARGIN_S - self.start_s) // self.interval_s)
        values = self.values[first:stop]
        edges = (edges_s - self.start_s) / self.interval_s - first
        knots = np.arange(len(values) + 1)
        if self.breaks is not None:
            knots = np.unique(np.append(self.breaks - first, [0, len(values)]).clip(0, len(values)))
        if np.isin(edges, knots).all():
            return self.held(clock)

        def slopes(curve: type, level: float) -> Floats:
            # A curve through the running total has the right mean slope over every interval.
            total = curve(knots, np.append(0.0, np.cumsum(values - level))[knots])
            means: Floats = level + np.diff(total(edges)) * self.interval_s / clock.step_s
            return means

        means = slopes(CubicSpline, values[0])
        if means.min() < 0 <= values.min():
            means = slopes(PchipInterpolator, 0.0)  # less smooth, but it cannot swing below zero
        return _extended(means, clock)

    def means(self, edges_s: Ints) -> Floats:
        """The mean between each two of these evenly spaced instants; NaN where a part has no value."""
        starts_s = np.arange(self.start_s, self.end_s, self.interval_s)
        return weighted_means(starts_s, starts_s + self.interval_s, self.values, edges_s)

    def changes_s(self) -> Ints:
        """The instants at which the value changes by more than rounding."""
        is_change = np.abs(np.diff(self.values)) > _ROUNDING * np.abs(self.values[1:])
        return self.start_s + self.interval_s * (np.flatnonzero(is_change) + 1)

    def gaps(self) -> list[str]:
        """The stretches with no values, in words."""
        edges_s = self.start_s + self.interval_s * np.flatnonzero(np.diff(np.isnan(self.values), prepend=0, append=0))
        times = [show(edge_s, self.zone or ZoneInfo("UTC")) for edge_s in edges_s.tolist()]
        return [f"{start} to {end}" for start, end in zip(times[::2], times[1::2], strict=True)]

    def _unbroken_span(self, instant_s: int) -> tuple[int, int]:
        """The first and the end of the gapless run of intervals around an instant."""
        at = (instant_s - self.start_s) // self.interval_s
        gaps = np.flatnonzero(np.isnan(self.values))
        return int(gaps[gaps < at].max(initial=-1)) + 1, int(gaps[gaps >= at].min(initial=len(self.values)))

    def _covered_steps(self, clock: Clock) -> int:
        """How many steps of the horizon have values. All those of the run itself must."""
        run_end_s = clock.start_s + clock.steps * clock.step_s
        run = f"the run needs {show(clock.start_s, clock.zone)} to {show(run_end_s, clock.zone)}"
        keys = "time.start, time.warm_up_days or time.days" if clock.warm_up_days else "time.start or time.days"
        if clock.start_s < self.start_s or run_end_s > self.end_s:
            raise InputError(
                f"{self.name}: does not cover the run. It spans {show(self.start_s, clock.zone)} to "
                f"{show(self.end_s, clock.zone)}, and {run}. Change {keys}, or add data."
            )
        stop = self._unbroken_span(clock.start_s)[1]
        covered_to_s = self.start_s + stop * self.interval_s
        if covered_to_s < run_end_s:
            resumes_s = covered_to_s + int(np.isfinite(self.values[stop:]).argmax()) * self.interval_s
            raise InputError(
                f"{self.name}: does not cover the run. It has a gap from {show(covered_to_s, clock.zone)} to "
                f"{show(resumes_s, clock.zone)}, and {run}. Fill the gap, or change {keys}."
            )
        return min((covered_to_s - clock.start_s) // clock.step_s, clock.horizon_steps)


def _extended(values: Floats, clock: Clock) -> Floats:
    """Forecasts reach past the run. Where the data do not, their last day repeats."""
    latest = slice(max(len(values) - 2 * clock.steps_per_day, 0), len(values))
    time = clock.horizon_time
    return np.append(values, repeated_daily(values[latest], time[latest], time[len(values) :]))


def weighted_means(starts_s: Ints, ends_s: Ints, values: Floats, grid_s: Ints) -> Floats:
    """The time-weighted mean over each cell of the grid; NaN if the rows leave part of it open."""
    if len(grid_s) < 2:
        return np.empty(0)
    cuts_s = np.unique(np.concatenate([starts_s, ends_s, grid_s]).clip(grid_s[0], grid_s[-1]))
    row = np.searchsorted(starts_s, cuts_s[:-1], side="right") - 1
    pieces = np.where(cuts_s[:-1] < ends_s[row], values[row], np.nan)
    weights = np.diff(cuts_s) / (grid_s[1] - grid_s[0])
    means: Floats = np.add.reduceat(pieces * weights, np.searchsorted(cuts_s, grid_s[:-1]))
    return means
