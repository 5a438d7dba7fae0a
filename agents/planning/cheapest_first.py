"""A trial schedule behind shared limits, which tells each vehicle what waiting would cost it.

The periods are filled from the cheapest up. In each, the vehicles that still need energy ask for full power, and those
behind a limit that this would break all lose the same share.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import checked_kernel

_DONE_HOURS = 1e-9
_NEARLY_MET = 1e-3
_ROUNDS = 12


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
    periods = prospects.edges, prospects.step_hours, prospects.price, prospects.per_kw, prospects.bounds
    vehicles = stays.station, stays.arrival, stays.departure, stays.kw
    _fill(trial.dearest, trial.lacking_hours, granted, order, *periods, *vehicles)
    return trial


@checked_kernel
def _lower(granted: Floats, asked_kw: Floats, per_kw: Floats, bounds: Floats) -> bool:
    """Scale each station's share by the most broken limit that it is behind. Gives whether any was broken."""
    limits, stations = per_kw.shape
    scale, is_broken = np.ones(len(granted)), False
    for start in range(0, len(asked_kw), stations):
        for limit in range(limits):
            used = 0.0
            for own in range(stations):
                used += per_kw[limit, own] * asked_kw[start + own]
            if used > bounds[limit] * (1 + _NEARLY_MET):
                is_broken = True
                for own in range(stations):
                    if per_kw[limit, own] > 0:
                        scale[start + own] = min(scale[start + own], bounds[limit] / used)
    for own in range(len(granted)):
        granted[own] *= scale[own]
    return is_broken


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
    hours, asked_kw = np.empty(len(kw)), np.empty(granted.shape[1])
    for period in order:
        first, stop = edges[period], edges[period + 1]
        for row in range(len(kw)):
            hours[row] = max(min(stop, departure[row]) - max(first, arrival[row]), 0) * step_hours
        for _ in range(_ROUNDS if len(per_kw) else 0):  # a lower share saves less where vehicles would finish anyway
            asked_kw.fill(0.0)
            for row in range(len(kw)):
                drawn_hours = min(hours[row] * granted[period, station[row]], lacking_hours[row])
                asked_kw[station[row]] += kw[row] * drawn_hours / ((stop - first) * step_hours)
            if not _lower(granted[period], asked_kw, per_kw, bounds[period]):
                break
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
