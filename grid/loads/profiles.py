"""A feeder's own load through time, and what is forecast of it.

Load is held as a few *levels* in each step, which wirings spread over the terminals. With the system's shape there is
one level, a share of nominal load. With households there is one for each load, in kW.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import Clock
from ...core.daily import DAY_MINUTES, minute_of_day
from ..network import Network
from ..wiring import Wiring

HISTORY_DAYS = 7
"""How far back a forecast looks."""
_SMOOTHING_MINUTES = 60  # to either side


class Forecast(NamedTuple):
    levels: Floats
    """Per step of the outlook, and level."""
    error: float
    """The standard deviation of its error in the feeder's total, as a share of that."""


class Profiles(Protocol):
    @property
    def kw(self) -> Wiring: ...

    @property
    def kvar(self) -> Wiring: ...

    @property
    def outcome(self) -> Floats:
        """Per step, for the whole run at least, and level."""

    def forecast(self, gate: int, outlook: slice) -> Forecast:
        """For these steps, as it is made at the gate, which is no later than the first."""


class SystemProfile:
    """Every load has the shape of system load, and its forecast. Those are given as shares of the system's peak."""

    def __init__(self, network: Network, outcome: Floats, forecast: Floats, error: float) -> None:
        self.kw = Wiring.of_one(network.load_kw)
        self.kvar = Wiring.of_one(network.load_kvar)
        self.outcome = outcome[:, None]
        self._forecast = forecast[:, None]
        self._error = error

    def forecast(self, gate: int, outlook: slice) -> Forecast:
        return Forecast(self._forecast[outlook], self._error)


@dataclass(frozen=True, eq=False)
class LoadProfiles:
    """Loads with shapes of their own. Each is forecast as its mean day of the week before, smoothed over two hours."""

    kw: Wiring
    kvar: Wiring
    levels: Floats
    """Per step of `steps_with_history`, and level. Before the run they may be NaN."""
    clock: Clock

    @property
    def outcome(self) -> Floats:
        return self.levels[-self.clock.steps :]

    @property
    def has_history(self) -> bool:
        """Whether a day is known before the run. Until one is, the run's own first days stand in."""
        return len(self._known(0)) >= self.clock.steps_per_day

    def forecast(self, gate: int, outlook: slice) -> Forecast:
        clock = self.clock
        if len(steps := self._known(gate)) < clock.steps_per_day:
            steps = np.arange(min(clock.steps, HISTORY_DAYS * clock.steps_per_day))
        past = self.levels[steps - clock.steps]
        slot = self._slot(clock.time_at(steps))
        mean_day = _smoothed_day(past, slot, clock.step_s // 60)
        expected_kw = (mean_day @ self.kw.totals)[slot]
        error = np.std(past @ self.kw.totals - expected_kw) / (np.abs(expected_kw).mean() or np.inf)
        return Forecast(mean_day[self._slot(clock.horizon_time[outlook])], float(error))

    def _known(self, gate: int) -> Ints:
        """The steps of the week before it that have values."""
        steps = np.arange(gate - HISTORY_DAYS * self.clock.steps_per_day, gate)
        return np.asarray(steps[np.isfinite(self.levels[steps - self.clock.steps]).all(axis=1)])

    def _slot(self, time: pd.DatetimeIndex) -> Ints:
        return minute_of_day(time) * 60 // self.clock.step_s


def _smoothed_day(values: Floats, slot: Ints, step_minutes: int) -> Floats:
    """For each step of the day: the mean of the rows around that time of day, under a triangular window."""
    from scipy.ndimage import convolve1d

    counted = np.zeros((DAY_MINUTES // step_minutes, values.shape[1] + 1))
    np.add.at(counted, slot, np.column_stack([values, np.ones(len(values))]))
    reach = _SMOOTHING_MINUTES // step_minutes
    window = np.maximum(reach - np.abs(np.arange(-reach, reach + 1)), 1e-3)  # its ends bridge a skipped hour
    counted = convolve1d(counted, window, axis=0, mode="wrap")
    seen = np.flatnonzero(counted[:, -1])
    nearest = seen[np.searchsorted(seen, np.arange(len(counted)), side="right") - 1]
    return np.asarray(counted[nearest, :-1] / counted[nearest, -1:])


def steps_with_history(clock: Clock) -> Ints:
    """Those of the run, and of the week before it."""
    return np.arange(-HISTORY_DAYS * clock.steps_per_day, clock.steps)


def clock_minutes(clock: Clock, steps: Ints) -> Ints:
    """Per step and minute of it: the minutes from 1970, as the local clock shows them."""
    instants_s = clock.start_s + steps[:, None] * clock.step_s + np.arange(0, clock.step_s, 60)
    local = pd.to_datetime(instants_s.ravel(), unit="s", utc=True).tz_convert(clock.pandas_zone).tz_localize(None)
    return np.asarray(local.to_numpy("datetime64[m]").astype(np.int64).reshape(instants_s.shape))


def step_means(minutes: Ints, of_day: Callable[[int], Floats], columns: int) -> Floats:
    """Per step, given its `minutes`: the mean of values that `of_day` gives per minute of each day from 1970."""
    step_minutes = minutes.shape[1]
    day, minute = np.divmod(minutes.ravel(), DAY_MINUTES)
    means = np.zeros((len(minutes), columns))
    order = np.argsort(day, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(day[order])) + 1):
        steps, first = np.unique(own // step_minutes, return_index=True)
        means[steps] += np.add.reduceat(of_day(int(day[own[0]]))[minute[own]], first) / step_minutes
    return means
