"""The two markets' prices as a planner expects them, from what a strategy can see."""

from ...core.arrays import Floats, block_means, lagged
from ..interface.views import Day
from ..planning.curve_cost import CurveCost
from ..planning.periods import Periods


def day_ahead_cost(day: Day, periods: Periods, mw_per_kw: float, rivals_mw: Floats) -> CurveCost:
    """What the planned load pays day-ahead. Today's periods must be the market's intervals."""
    size = day.interval_steps
    price = _without_ramps(day, day.outlook_price[::size], block_means(day.outlook_net_mw, size), size).repeat(size)
    return _at_load(day, periods, mw_per_kw, price, day.outlook_net_mw + rivals_mw, None)


def real_time_cost(
    day: Day, periods: Periods, mw_per_kw: float, load_mw: Floats, previous_mw: float | None
) -> CurveCost:
    """What the planned load pays in real time, on top of `load_mw`."""
    price = _without_ramps(day, day.outlook_real_time_price, day.outlook_net_mw, 1)
    return _at_load(day, periods, mw_per_kw, price, load_mw, previous_mw)


def _without_ramps(day: Day, price: Floats, load_mw: Floats, steps: int) -> Floats:
    return price - day.price_curve.ramp_price(load_mw, lagged(load_mw, None), steps * day.step_hours)


def _at_load(
    day: Day, periods: Periods, mw_per_kw: float, price: Floats, load_mw: Floats, previous_mw: float | None
) -> CurveCost:
    """`price` is per step at the forecast load; move it along the curve to `load_mw`."""
    curve, mean_mw = day.price_curve, periods.mean(load_mw)
    moved = periods.mean(price) + curve.steady_price(mean_mw) - curve.steady_price(periods.mean(day.outlook_net_mw))
    return CurveCost(curve, periods.hours, mw_per_kw, mean_mw, moved, previous_mw)
