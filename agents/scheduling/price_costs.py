"""The two markets' prices as a planner expects them, from what a strategy can see."""

from ...core.arrays import Floats, lagged
from ...market.curve import spans
from ...market.intervals import Intervals
from ..interface.views import Day
from ..planning.curve_cost import CurveCost
from ..planning.periods import Periods


def day_ahead_cost(day: Day, periods: Periods, mw_per_kw: float, rivals_mw: Floats) -> CurveCost:
    """What the planned load pays day-ahead. Today's periods must be the market's intervals."""
    price = _without_ramps(day, day.outlook_price, day.interval_steps)
    return _at_load(day, periods, mw_per_kw, price, day.outlook_net_mw + rivals_mw, None)


def real_time_cost(
    day: Day, periods: Periods, mw_per_kw: float, load_mw: Floats, previous_mw: float | None
) -> CurveCost:
    """What the planned load pays in real time, on top of `load_mw`."""
    price = _without_ramps(day, day.outlook_real_time_price, day.real_time_steps)
    return _at_load(day, periods, mw_per_kw, price, load_mw, previous_mw)


def _without_ramps(day: Day, price: Floats, size: int) -> Floats:
    """Over the outlook: the price of a market whose intervals have `size` steps, less its ramp terms."""
    intervals = Intervals([0, len(day.time), len(price)], size, day.step_hours)
    load_mw = intervals.means(day.outlook_net_mw)
    ramp_price = day.price_curve.ramp_price(load_mw, lagged(load_mw, None), spans(intervals.hours))
    return intervals.per_step(intervals.means(price) - ramp_price)


def _at_load(
    day: Day, periods: Periods, mw_per_kw: float, price: Floats, load_mw: Floats, previous_mw: float | None
) -> CurveCost:
    """`price` is per step at the forecast load; move it along the curve to `load_mw`."""
    curve, mean_mw = day.price_curve, periods.mean(load_mw)
    moved = periods.mean(price) + curve.steady_price(mean_mw) - curve.steady_price(periods.mean(day.outlook_net_mw))
    return CurveCost(curve, periods.hours, mw_per_kw, mean_mw, moved, previous_mw)
