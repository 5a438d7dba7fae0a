"""A plan for a fleet of any size."""

import numpy as np

from ...core.arrays import Floats, Ints
from ..fleets.sessions import Sessions
from .groups import MOST_GROUPS, Groups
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
    start_kw: Floats | None = None,
    rounds: int = 15,
    tolerance: float = 1e-9,
) -> tuple[Groups, Plan]:
    """The sessions' groups, and their `plan`.

    Groups that span stations can be finer, so a large fleet is split by station only if it would break a limit.
    """
    if limits is None or len(sessions) > MOST_GROUPS:
        groups = Groups.of(periods, sessions, np.zeros_like(station))
        found = plan(groups.needs, objective, start_kw=start_kw, rounds=rounds, tolerance=tolerance)
        if limits is None or limits.hold(groups.added_up(found.kwh / periods.hours, station, limits.stations)):
            return groups, found
    groups = Groups.of(periods, sessions, station)
    return groups, plan(groups.needs, objective, limits, start_kw=start_kw, rounds=rounds, tolerance=tolerance)
