"""A plan for a fleet of any size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Ints
from ..fleets.sessions import Sessions
from .groups import MOST_GROUPS, Groups, distinct
from .meter_costs import MeterCosts
from .periods import Periods
from .planner import Limits, Objective, plan
from .problem import Plan


def plan_fleet(
    periods: Periods,
    sessions: Sessions,
    station: Ints,
    objective: Objective,
    limits: Limits | None = None,
    *,
    meters: Sequence[MeterCosts] = (),
    start_kw: Floats | None = None,
    rounds: int = 15,
    tolerance: float = 1e-9,
) -> tuple[Groups, Plan]:
    """The sessions' groups, and their `plan`.

    Groups that span stations can be finer, so a large fleet is split by station only if it would break a limit.
    No group spans meters.
    """
    if meters:
        places, place = distinct(np.array([station, *(own.meter for own in meters)]))
        groups = Groups.of(periods, sessions, place)
        group_station, *group_meters = places[:, groups.needs.station]
        needs = replace(groups.needs, station=group_station)
        meters = [replace(own, meter=meter) for own, meter in zip(meters, group_meters, strict=True)]
        found = plan(needs, objective, limits, meters=meters, start_kw=start_kw, rounds=rounds, tolerance=tolerance)
        return groups, found
    if limits is None or len(sessions) > MOST_GROUPS:
        groups = Groups.of(periods, sessions, np.zeros_like(station))
        found = plan(groups.needs, objective, start_kw=start_kw, rounds=rounds, tolerance=tolerance)
        if limits is None or limits.hold(groups.added_up(found.kwh / periods.hours, station, limits.stations)):
            return groups, found
    groups = Groups.of(periods, sessions, station)
    return groups, plan(groups.needs, objective, limits, start_kw=start_kw, rounds=rounds, tolerance=tolerance)
