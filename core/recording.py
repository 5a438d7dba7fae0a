"""A recorded series on an even grid of intervals, and its values over a run's steps."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, block_means
from .clock import Clock
from .errors import InputError
from .instants import show
from .notes import Notes

_UNEVEN_GRID_S = 300
_LONGEST_FILLED_GAP_S = 3600
_ROWS_OF_A_NEW_LENGTH = 6
_MOST_INTERVALS = 20_000_000
_SPLINE_MARGIN_S = 86400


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
        return _weighted_means(starts_s, starts_s + self.interval_s, self.values, edges_s)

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
        if clock.start_s < self.start_s or run_end_s > self.end_s:
            raise InputError(
                f"{self.name}: does not cover the run. It spans {show(self.start_s, clock.zone)} to "
                f"{show(self.end_s, clock.zone)}, and {run}. Change time.start or time.days, or add data."
            )
        stop = self._unbroken_span(clock.start_s)[1]
        covered_to_s = self.start_s + stop * self.interval_s
        if covered_to_s < run_end_s:
            resumes_s = covered_to_s + int(np.isfinite(self.values[stop:]).argmax()) * self.interval_s
            raise InputError(
                f"{self.name}: does not cover the run. It has a gap from {show(covered_to_s, clock.zone)} to "
                f"{show(resumes_s, clock.zone)}, and {run}. Fill the gap, or change time.start or time.days."
            )
        return min((covered_to_s - clock.start_s) // clock.step_s, clock.horizon_steps)


def _extended(values: Floats, clock: Clock) -> Floats:
    """Forecasts reach past the run. Where the data do not, their last day repeats."""
    return np.append(values, np.resize(values[-clock.steps_per_day :], clock.horizon_steps - len(values)))


def usual_spans_s(stamps_s: Ints, *, stamps_end: bool) -> Floats:
    """The length of interval around each of these rising stamps. It may change, as when a market went to 15 minutes."""
    spacing_s = pd.Series(np.diff(stamps_s))
    in_a_row = spacing_s.groupby((spacing_s != spacing_s.shift()).cumsum()).transform("size")
    settled_s = spacing_s.where((in_a_row >= _ROWS_OF_A_NEW_LENGTH) & (spacing_s <= 3600))
    settled_s = settled_s.bfill().ffill() if stamps_end else settled_s.ffill().bfill()
    spans_s = settled_s.fillna(spacing_s.mode()[0]).to_numpy(float)
    return np.append(spans_s[0], spans_s) if stamps_end else np.append(spans_s, spans_s[-1])


def record(
    name: str,
    stamps_s: Ints,
    values: Floats,
    *,
    stamps_end: bool,
    zone: ZoneInfo,
    notes: Notes,
    lengths_s: Floats | None = None,
) -> Recording:
    """Put two or more values with distinct, rising stamps on an even grid. Uneven stamps give 5-minute means.

    A gap of up to an hour takes the value of the row whose interval borders it, and is reported.
    """
    own_s = (usual_spans_s(stamps_s, stamps_end=stamps_end) if lengths_s is None else lengths_s).astype(np.int64)
    if own_s.max() > 3600:
        raise InputError(f"{name}: most rows are {own_s.max() / 3600:g} hours apart. A value for each hour is needed.")
    spacing_s, usual_s = np.diff(stamps_s), own_s[1:] if stamps_end else own_s[:-1]
    is_gap = spacing_s - usual_s > _LONGEST_FILLED_GAP_S
    if (is_filled := (spacing_s >= 2 * usual_s) & ~is_gap).any():
        notes.warn(
            f"{name}: {is_filled.sum()} gap(s) of up to an hour took the value beside them, "
            f"the first after {show(stamps_s[is_filled.argmax()], zone)}."
        )
    spans_s = np.where(is_gap, usual_s, spacing_s)
    if stamps_end:
        starts_s, ends_s = stamps_s - np.append(own_s[0], spans_s), stamps_s
    else:
        starts_s, ends_s = stamps_s, stamps_s + np.append(spans_s, own_s[-1])

    common_s = int(np.gcd.reduce(np.append(spacing_s, own_s)))
    is_even = common_s == own_s.min() or common_s % _UNEVEN_GRID_S == 0
    interval_s = common_s if is_even else _UNEVEN_GRID_S
    first_s = int(starts_s[0] if is_even else starts_s[0] - starts_s[0] % -interval_s)
    if (ends_s[-1] - first_s) / interval_s > _MOST_INTERVALS:
        raise InputError(f"{name}: spans too long a time, {show(first_s, zone)} to {show(ends_s[-1], zone)}.")
    grid_s = np.arange(first_s, ends_s[-1] + 1, interval_s)
    breaks = np.unique(np.round((np.append(starts_s, ends_s) - first_s) / interval_s).astype(np.int64))
    return Recording(name, first_s, interval_s, _weighted_means(starts_s, ends_s, values, grid_s), breaks, zone)


def _weighted_means(starts_s: Ints, ends_s: Ints, values: Floats, grid_s: Ints) -> Floats:
    """The time-weighted mean over each cell of the grid; NaN if the rows leave part of it open."""
    if len(grid_s) < 2:
        return np.empty(0)
    cuts_s = np.unique(np.concatenate([starts_s, ends_s, grid_s]).clip(grid_s[0], grid_s[-1]))
    row = np.searchsorted(starts_s, cuts_s[:-1], side="right") - 1
    pieces = np.where(cuts_s[:-1] < ends_s[row], values[row], np.nan)
    weights = np.diff(cuts_s) / (grid_s[1] - grid_s[0])
    means: Floats = np.add.reduceat(pieces * weights, np.searchsorted(cuts_s, grid_s[:-1]))
    return means
