"""A trial schedule behind shared limits, which tells each vehicle what waiting would cost it.

The periods are filled from the cheapest up. In each, the vehicles that still need energy ask for full power, and those
behind a limit that this would break all lose the same share.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import checked_kernel

_DONE_HOURS = 1e-9


class Stays(NamedTuple):
    """Per vehicle. Steps count as the edges of the periods do."""

    station: Ints
    """Numbered feeder by feeder."""
    arrival: Ints
    departure: Ints
    charging_hours: Floats
    kw: Floats
    """Its mean power while it charges flat out."""


class Prospects(NamedTuple):
    """Periods to come, in which `per_kw @ (each station's kW) ≤ bounds` on every feeder."""

    edges: Ints
    step_hours: float
    price: Floats
    per_kw: Floats
    """Per limit and station of one feeder."""
    bounds: Floats
    """Per period and limit."""
    feeders: int


class Trial(NamedTuple):
    dearest: Floats
    """Per vehicle: the price of the dearest period that it needs; with no time at all, that of the first."""
    lacking_hours: Floats
    """Per vehicle: the charging that does not fit."""
    granted: Floats
    """Per period and station: the share of full power that the limits allow."""


def cheapest_first(stays: Stays, prospects: Prospects) -> Trial:
    granted = np.ones((len(prospects.price), prospects.feeders * prospects.per_kw.shape[1]))
    trial = Trial(np.full(len(stays.kw), prospects.price[0]), stays.charging_hours.copy(), granted)
    order = prospects.price.argsort(kind="stable")
    _fill(*trial, order, *prospects[:-1], stays.station, stays.arrival, stays.departure, stays.kw)
    return trial


@checked_kernel
def _fill(
    dearest: Floats,
    lacking_hours: Floats,
    granted: Floats,
    order: Ints,
    edges: Ints,
    step_hours: float,
    price: Floats,
    per_kw: Floats,
    bounds: Floats,
    station: Ints,
    arrival: Ints,
    departure: Ints,
    kw: Floats,
) -> None:
    limits, stations = per_kw.shape
    hours, asked_kw = np.empty(len(kw)), np.empty(granted.shape[1])
    for period in order:
        first, stop = edges[period], edges[period + 1]
        asked_kw.fill(0.0)
        for row in range(len(kw)):
            hours[row] = max(min(stop, departure[row]) - max(first, arrival[row]), 0) * step_hours
            if hours[row] > 0 and lacking_hours[row] > 0:
                asked_kw[station[row]] += kw[row] * min(hours[row], lacking_hours[row]) / ((stop - first) * step_hours)

        for start in range(0, len(asked_kw), stations):
            for limit in range(limits):
                used = 0.0
                for own in range(stations):
                    used += per_kw[limit, own] * asked_kw[start + own]
                for own in range(stations if used > bounds[period, limit] else 0):
                    if per_kw[limit, own] > 0:
                        granted[period, start + own] = min(granted[period, start + own], bounds[period, limit] / used)

        for row in range(len(kw)):
            if hours[row] > 0 and lacking_hours[row] > 0:
                dearest[row] = price[period]
                lacking = lacking_hours[row] - hours[row] * granted[period, station[row]]
                lacking_hours[row] = lacking if lacking > _DONE_HOURS else 0.0


@checked_kernel
def served_in_turn_kw(kw: Floats, order: Ints, station: Ints, per_kw: Floats, left: Floats) -> Floats:
    """What each vehicle gets of its kW, if they take them in this order. `left` is per feeder and limit, and falls."""
    limits, stations = per_kw.shape
    served_kw = kw.copy()
    for row in order:
        feeder, own = divmod(station[row], stations)
        for limit in range(limits):
            if per_kw[limit, own] > 0:
                served_kw[row] = min(served_kw[row], max(left[feeder, limit], 0.0) / per_kw[limit, own])
        for limit in range(limits):
            left[feeder, limit] -= per_kw[limit, own] * served_kw[row]
    return served_kw
