"""The part of carried energy that stations' limits no longer let through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...agents.fleets.carried import Carried
from ...agents.fleets.sessions import CUT_SHORT, Sessions
from ...agents.fleets.stations import Stations
from ...core.arrays import Floats, Ints, share_of, sums

_ROUNDING_KWH = 1e-6


def within_stations(carried: Sequence[Carried], stations: Stations, step_hours: float) -> list[Carried]:
    """Per aggregator, with that part moved from its sessions to their shortfall. The limits are the scenario's."""
    if np.isinf(stations.listed_limit_kw).all():
        return list(carried)
    sessions = Sessions.joined([own.sessions for own in carried])
    fleets = (load.fleet for load in stations.loads)
    station = np.concatenate([stations.of(own.sessions, fleet) for own, fleet in zip(carried, fleets, strict=True)])
    station = stations.site[station]
    is_crowded = sums(station, sessions.max_kw, stations.count) > stations.listed_limit_kw
    # A driver who leaves on an unplanned trip does not want the whole need.
    rows = is_crowded[station] & (sessions.flags & CUT_SHORT == 0)
    lost_kwh = np.zeros(len(sessions))
    lost_kwh[rows] = _excess_kwh(sessions[rows], station[rows], stations.listed_limit_kw, step_hours)
    ends = np.cumsum([len(own.sessions) for own in carried])
    return [_without(own, kwh) for own, kwh in zip(carried, np.split(lost_kwh, ends[:-1]), strict=True)]


def _excess_kwh(sessions: Sessions, station: Ints, limit_kw: Floats, step_hours: float) -> Floats:
    """Per session: its share of the least shortfall at its station, if all are plugged in now.

    That is the most by which the energy that cannot wait past some departure exceeds what the station gives by then.
    """

    def due_kwh(step: Ints | int) -> Floats:
        later_kwh = sessions.max_kw * np.maximum(sessions.departure - step, 0) * step_hours
        return np.asarray(np.maximum(sessions.energy_kwh - later_kwh, 0.0))

    excess_kwh, worst_step = np.zeros(len(limit_kw)), np.zeros(len(limit_kw), np.int64)
    for step in np.unique(sessions.departure).tolist():
        over_kwh = sums(station, due_kwh(step), len(limit_kw)) - limit_kw * step * step_hours
        is_worse = over_kwh > excess_kwh + _ROUNDING_KWH
        excess_kwh[is_worse] = over_kwh[is_worse]
        worst_step[is_worse] = step
    kwh = due_kwh(worst_step[station])
    return kwh * share_of(excess_kwh, sums(station, kwh, len(limit_kw)))[station]


def _without(carried: Carried, lost_kwh: Floats) -> Carried:
    total_kwh, has_batteries = float(lost_kwh.sum()), carried.later_kw > 0
    return replace(
        carried,
        sessions=replace(carried.sessions, energy_kwh=carried.sessions.energy_kwh - lost_kwh),
        doomed_kwh=carried.doomed_kwh + total_kwh,
        later_kwh=carried.later_kwh + total_kwh * has_batteries,
    )
