"""The limits that rules have announced for each station, as plans take them."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.daily import same_time_of_day
from ..interface.views import Day
from ..planning.planner import Limits

_LEEWAY_KW = 1e-5


def announced_kw(day: Day, limit_kw: Floats | None, edges: Ints) -> tuple[Floats, Floats]:
    """The stations that have such a limit, as rows that pick them; and its lowest in each period between these steps.

    A station and its like on all other feeders count as one. Later days are expected to be like this one.
    """
    if limit_kw is None:
        return np.empty((0, day._grid.stations)), np.empty((len(edges) - 1, 0))
    kw = limit_kw.reshape(len(day.time), day.feeders, -1).sum(axis=1)
    is_limited = np.isfinite(kw).any(axis=0)
    later = same_time_of_day(day.time, day.outlook_time[len(day.time) : edges[-1]])
    steps = np.append(np.arange(len(day.time)), later)[: edges[-1]]
    return np.identity(len(is_limited))[is_limited], np.minimum.reduceat(kw[:, is_limited][steps], edges[:-1])


def with_import_limits(limits: Limits | None, per_kw: Floats, most_kw: Floats) -> Limits | None:
    """These limits, and then those of `announced_kw`."""
    if not len(per_kw):
        return limits
    bounds = np.maximum(most_kw - _LEEWAY_KW, 0.0)
    leeway = np.full(len(per_kw), _LEEWAY_KW)
    if limits is None:
        return Limits(per_kw, lambda kw: bounds, leeway)
    return Limits(
        np.vstack([limits.per_kw, per_kw]),
        lambda kw: np.hstack([limits.bounds(kw), bounds]),
        np.append(limits.leeway, leeway),
    )
