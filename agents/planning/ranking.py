"""Charging by rank: each vehicle takes the steps that it prefers most, until it is full (Wu 2012, §IV).

A *preference* is a number per step. Lower is better, infinity is never, and equal steps share evenly. With
prices as the preference, this is the least-cost schedule of Wu's LP (1) to (4). Needs are measured in *slots*:
steps at full power, of which the last may be a fraction.
"""

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of

_CELLS_AT_ONCE = 2_000_000


def ordinal(values: Floats) -> Floats:
    """A preference that ranks the values from 0 and gives ties to the earliest step."""
    return np.argsort(np.argsort(values, kind="stable")).astype(float)


def dense(values: Floats) -> Floats:
    """A preference that ranks the values from 0 and keeps their ties."""
    return np.unique(values, return_inverse=True)[1].astype(float)


def _standing(preference: Floats, arrival: Ints, departure: Ints) -> tuple[Bools, Ints, Ints]:
    """Per stay and step: may it charge then, how many of its steps are better, and how many are no worse."""
    order = preference.argsort(kind="stable")
    ranked, steps = preference[order], np.arange(len(preference))
    is_usable = (steps >= arrival[:, None]) & (steps < departure[:, None]) & np.isfinite(preference)
    counted = np.zeros((len(arrival), len(preference) + 1), np.int64)
    is_usable.take(order, 1).cumsum(axis=1, out=counted[:, 1:])
    better = counted.take(ranked.searchsorted(preference, side="left"), 1)
    no_worse = counted.take(ranked.searchsorted(preference, side="right"), 1)
    return is_usable, better, no_worse


def vehicle_kw(preference: Floats, arrival: Ints, departure: Ints, slots: Floats, max_kw: Floats) -> Floats:
    """Each vehicle's schedule, per step."""
    is_usable, better, no_worse = _standing(preference, arrival, departure)
    schedule: Floats = share_of(slots[:, None] - better, (no_worse - better) * 1.0) * is_usable * max_kw[:, None]
    return schedule


def fleet_kw(preference: Floats, arrival: Ints, departure: Ints, slots: Floats, max_kw: Floats) -> Floats:
    """The sum of the vehicles' schedules: Wu's Algorithm 1, which ranks once for all who share a stay."""
    steps = len(preference)
    stays, stay_of = np.unique(arrival * (steps + 1) + departure, return_inverse=True)
    total_kw = np.zeros(steps)
    at_once = max(_CELLS_AT_ONCE // (steps + 1), 1)
    for first in range(0, len(stays), at_once):
        own = stays[first : first + at_once]
        rows = (stay_of >= first) & (stay_of < first + at_once)
        taken = energy_in_best(stay_of[rows] - first, np.minimum(slots[rows], steps), max_kw[rows], len(own), steps)
        is_usable, better, no_worse = _standing(preference, own // (steps + 1), own % (steps + 1))
        tied_kw = np.take_along_axis(taken, no_worse, axis=1) - np.take_along_axis(taken, better, axis=1)
        total_kw += (tied_kw / np.maximum(no_worse - better, 1) * is_usable).sum(axis=0)
    return total_kw


def energy_in_best(stay: Ints, slots: Floats, max_kw: Floats, stays: int, steps: int) -> Floats:
    """Per stay and m from 0: the kW·steps that its vehicles take in their m best steps."""
    whole = slots.astype(np.int64)

    def tally(kw: Floats) -> Floats:
        return np.bincount(stay * (steps + 1) + whole, kw, stays * (steps + 1)).reshape(stays, -1).astype(float)

    still_charging_kw = np.cumsum(tally(max_kw)[:, :0:-1], axis=1)[:, ::-1]
    in_mth_kw = still_charging_kw + tally(max_kw * (slots - whole))[:, :-1]
    return np.column_stack([np.zeros(stays), np.cumsum(in_mth_kw, axis=1)])


def first_step_share(preferences: Floats, group: Ints, steps_left: Ints, slots: Floats) -> Floats:
    """The share of full power that each vehicle draws now, if it ranks the rest of its stay afresh.

    `preferences` has a row for each group of vehicles, and starts at this step. Ranking afresh in every step
    follows the first plan for as long as that is delivered, and makes up a cut in the next-best steps.
    """
    groups, steps = preferences.shape
    this = preferences[:, :1]
    cell = group * steps + np.minimum(steps_left, steps) - 1

    def within_stay(holds: Bools) -> Floats:
        return np.asarray(holds.cumsum(axis=1, dtype=np.int32).take(cell), float)

    beyond_better = slots - within_stay(preferences < this)
    is_tied, is_allowed = preferences == this, np.isfinite(this)
    if np.count_nonzero(is_tied) == np.count_nonzero(is_allowed) == groups:  # as usual, it ties only with itself
        return np.asarray(np.minimum(np.maximum(beyond_better, 0.0), 1.0))
    return share_of(beyond_better, within_stay(is_tied & is_allowed))
