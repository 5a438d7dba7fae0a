"""Charging by rank: each vehicle takes the steps that it prefers most, until it is full (Wu 2012, §IV).

A *preference* is a number per step. Lower is better, infinity is never, and equal steps share evenly. With
prices as the preference, this is the least-cost schedule of Wu's LP (1) to (4). Needs are measured in *slots*:
steps at full power, of which the last may be a fraction.
"""

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of
from ...core.compiled import checked_kernel, inlined


def ordinal(values: Floats) -> Floats:
    """A preference that ranks the values from 0 and gives ties to the earliest step."""
    return np.argsort(np.argsort(values, kind="stable")).astype(float)


def dense(values: Floats) -> Floats:
    """A preference that ranks the values from 0 and keeps their ties."""
    return np.unique(values, return_inverse=True)[1].astype(float)


@inlined
def steps_between(order: Ints, first: int, stop: int) -> Ints:
    """Those of an order of steps that lie in this range."""
    kept = np.empty(len(order), np.int64)
    count = 0
    for step in order:
        kept[count] = step
        count += first <= step < stop
    return kept[:count]


@inlined
def add_best_steps(
    preference: Floats, order: Ints, arrival: int, departure: int, slots: float, max_kw: float, load_kw: Floats
) -> int:
    """Add one vehicle's schedule to a load. `order` sorts the preference. Gives how far down that order it went."""
    rank = better = 0
    while better < slots and rank < len(order) and preference[order[rank]] < np.inf:
        first, tied = rank, 0
        while rank < len(order) and preference[order[rank]] == preference[order[first]]:
            tied += arrival <= order[rank] < departure
            rank += 1
        for each in range(first, rank if tied else first):
            if arrival <= order[each] < departure:
                load_kw[order[each]] += min(slots - better, tied) / tied * max_kw
        better += tied
    return rank


@checked_kernel
def _add_schedules(
    preference: Floats, order: Ints, arrival: Ints, departure: Ints, slots: Floats, max_kw: Floats, load_kw: Floats
) -> None:
    """To the one row of `load_kw`, or each to a row of its own."""
    for own in range(len(slots)):
        row = load_kw[min(own, len(load_kw) - 1)]
        add_best_steps(preference, order, arrival[own], departure[own], slots[own], max_kw[own], row)


def _schedules_kw(rows: int, preference: Floats, arrival: Ints, departure: Ints, slots: Floats, kw: Floats) -> Floats:
    load_kw = np.zeros((rows, len(preference)))
    _add_schedules(preference, preference.argsort(kind="stable"), arrival, departure, slots, kw, load_kw)
    return load_kw


def vehicle_kw(preference: Floats, arrival: Ints, departure: Ints, slots: Floats, max_kw: Floats) -> Floats:
    """Each vehicle's schedule, per step."""
    return _schedules_kw(len(slots), preference, arrival, departure, slots, max_kw)


def fleet_kw(preference: Floats, arrival: Ints, departure: Ints, slots: Floats, max_kw: Floats) -> Floats:
    """The sum of the vehicles' schedules (Wu's Algorithm 1)."""
    return np.asarray(_schedules_kw(1, preference, arrival, departure, slots, max_kw)[0])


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
