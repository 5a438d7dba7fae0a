"""Synthetic households: appliances that switch on at random, more often at some hours than at others.

The numbers are rounded from one day of the 55 households of the IEEE European low-voltage test feeder. They know no
seasons or weekends, and no electric heating.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.clock import Clock
from ...core.daily import DAY_MINUTES
from ...core.errors import InputError, listing
from ...core.streams import stream
from .profiles import LoadProfiles, clock_minutes, step_means, steps_with_history
from .table import Loads


class _Appliance(NamedTuple):
    kw: float
    minutes: float
    """The mean of an exponential time."""
    starts_a_day: float
    by_hour: tuple[float, ...]
    """How likely a start is in each hour from midnight, against the others."""


_ANY_HOUR = (1.0,) * 24
_WAKING_HOURS = (0, 0, 0, 0, 0, 0, 2, 7, 6, 4, 2, 3, 1, 1, 3, 4, 10, 11, 11, 10, 11, 9, 2, 0)
_BUSY_HOURS = (0, 0.2, 0, 0.3, 0, 0.3, 2, 7, 8, 11, 7, 7, 6, 3, 5, 8, 8, 6, 11, 7, 6, 6, 6, 2)
_APPLIANCES = (
    _Appliance(0.15, 20, 29.0, _ANY_HOUR),  # fridges and freezers
    _Appliance(0.25, 70, 7.5, _WAKING_HOURS),  # lights and screens
    _Appliance(0.6, 12, 5.0, _BUSY_HOURS),  # motors and small cooking
    _Appliance(2.3, 5, 6.5, _BUSY_HOURS),  # kettles and hobs
    _Appliance(2.3, 55, 0.8, _BUSY_HOURS),  # ovens and dryers
    _Appliance(7.0, 4, 0.7, _BUSY_HOURS),  # electric showers
)
_STANDBY_KW = 0.05
_POWER_SD = 0.2  # of the logarithm, from one start to the next
_ACTIVITY_SD = 0.35  # the same, from one household to the next
_MOST_DRAWN = 300  # households of one load; more have larger appliances instead


def household_profiles(loads: Loads, clock: Clock, seed: int) -> LoadProfiles:
    if not loads.households.any():
        raise InputError("the feeder has no loads to stand for households.")
    if (is_negative := loads.kw.sum(axis=1) < 0).any():
        raise InputError(f"no household has a negative load: {listing(loads.name[is_negative])}. Make it an sgen.")
    count = len(loads.bus)
    kw = household_kw(loads.households, clock_minutes(clock, steps_with_history(clock)), seed)
    return LoadProfiles(*loads.wirings(np.arange(count), count), kw, clock)


def household_kw(households: Ints, minutes: Ints, seed: int) -> Floats:
    """Per step and load of so many households. Each date has its own stream, so the run's steps change no draw."""
    drawn = np.minimum(households, _MOST_DRAWN)
    spread = _ACTIVITY_SD / np.sqrt(np.maximum(households, 1))
    activity = stream(seed, "households").lognormal(-(spread**2) / 2, spread)

    @lru_cache(maxsize=2)
    def starts(day: int) -> _Starts:
        return _draw(drawn * activity, stream(seed, "households", day))

    def of_day(day: int) -> Floats:
        changes_kw = _changes_kw(starts(day - 1), -DAY_MINUTES, len(drawn)) + _changes_kw(starts(day), 0, len(drawn))
        return changes_kw.cumsum(axis=0)

    return step_means(minutes, of_day, len(drawn)) * households / np.maximum(drawn, 1) + _STANDBY_KW * households


class _Starts(NamedTuple):
    """Per use of an appliance. Minutes count from the midnight before it."""

    load: Ints
    on_minute: Ints
    off_minute: Ints
    kw: Floats


def _draw(activity: Floats, rng: np.random.Generator) -> _Starts:
    """One day of loads that are each as active as so many mean households."""
    parts = []
    for one in _APPLIANCES:
        load = np.arange(len(activity)).repeat(rng.poisson(one.starts_a_day * activity))
        shares = np.append(0.0, np.cumsum(one.by_hour)) / sum(one.by_hour)
        on = np.interp(rng.random(len(load)), shares, np.arange(0, DAY_MINUTES + 1, 60))
        off = on + rng.exponential(one.minutes, len(load))
        kw = one.kw * rng.lognormal(-(_POWER_SD**2) / 2, _POWER_SD, len(load))
        parts.append((load, on.astype(np.int64), off.astype(np.int64), kw))
    return _Starts(*map(np.concatenate, zip(*parts, strict=True)))


def _changes_kw(starts: _Starts, shift_minutes: int, loads: int) -> Floats:
    """Per minute of a day and load: by how much these uses change it."""
    minute = np.clip(np.append(starts.on_minute, starts.off_minute) + shift_minutes, 0, DAY_MINUTES)
    cell = minute * loads + np.tile(starts.load, 2)
    changes_kw = np.bincount(cell, np.append(starts.kw, -starts.kw), (DAY_MINUTES + 1) * loads)
    return np.asarray(changes_kw.reshape(-1, loads)[:-1], float)
