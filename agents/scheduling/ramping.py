"""Plans and dispatch within a ramp limit, for the strategies that discharge: rises start early, and falls end late."""

import numpy as np

from ...core.arrays import Floats, Ints, sums
from ..interface.views import Day, Now
from ..planning.problem import RampBounds
from ..planning.within_ramp import within_ramp
from .needs import in_turn, slots_needed

_SHARE_FOR_DEADLINES = 0.5  # of the limit; the rest is for arrivals and calls, which bring needs forward (assumed)


def period_bounds(day: Day, edges: Ints, last_kw: float) -> RampBounds | None:
    """A rise is made in the period before, and a fall in its own, so no period gets less energy than is planned."""
    if day.ramp_limit_kw is None:
        return None
    steps = np.diff(edges)
    from_kw = last_kw * (np.arange(len(steps)) == 0)
    return RampBounds(from_kw - day.ramp_limit_kw * steps, from_kw + day.ramp_limit_kw * np.append(1, steps[:-1]), None)


def led_kw(planned_kw: Floats, limit_kw: float) -> Floats:
    """Per step: the least load that is never under the plan, and never rises by more than the limit."""
    slope_kw = limit_kw * np.arange(len(planned_kw))
    ahead_kw = np.maximum.accumulate((planned_kw - slope_kw)[::-1])[::-1] + slope_kw
    return np.asarray(np.maximum(ahead_kw, planned_kw))


def lagged_kw(planned_kw: Floats, limit_kw: float, last_kw: float) -> Floats:
    """The same for a load that never falls by more than the limit, starting from `last_kw`."""
    return led_kw(np.append(planned_kw[::-1], last_kw), limit_kw)[-2::-1]


def ahead_of_deadlines_kw(now: Now, limit_kw: float, steps: int = 1) -> Floats:
    """For so many steps from this one: the load from which it can still rise to what drivers will later need.

    That is the load if every vehicle charged as late as it can. It is −∞ where none will need any.
    """
    is_needy = now.remaining_kwh > 0
    ends, slots = now.steps_left[is_needy], np.ceil(slots_needed(now)[is_needy]).astype(np.int64)
    each_kw = now.remaining_kwh[is_needy] / (slots * now.step_hours)
    span = max(int(ends.max(initial=0)), steps) + 1
    latest_kw = (sums(np.maximum(ends - slots, 0), each_kw, span) - sums(ends, each_kw, span)).cumsum()
    rise_kw = _SHARE_FOR_DEADLINES * limit_kw
    return led_kw(np.where(latest_kw > 1e-9, latest_kw, -np.inf), rise_kw)[1 : steps + 1] - rise_kw


def ramped_kw(now: Now, kw: Floats, safe_kw: Floats, at_least_kw: float, limit_kw: float) -> Floats:
    """The request, within the ramp limit, and high enough to reach in time what the plan and drivers will need.

    No vehicle is taken under its `safe_kw`. What is added goes first to those with the least time to spare.
    """
    last_kw = now.last_kw - now.last_called_kw
    wanted_kw = min(max(ahead_of_deadlines_kw(now, limit_kw)[0], at_least_kw), last_kw + limit_kw)
    order = np.lexsort((now.steps_left - slots_needed(now), now.remaining_kwh == 0))
    kw = kw + in_turn(np.maximum(now.most_kw - kw, 0.0), np.array([wanted_kw - kw.sum()]), 0 * order, order)
    bounds_kw = last_kw - limit_kw, last_kw + limit_kw
    return within_ramp(kw, now.operating_kw, now.most_kw, np.maximum(safe_kw, 0.0), *bounds_kw, np.minimum(safe_kw, kw))
