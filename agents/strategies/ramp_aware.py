"""Intelligent charging (Valentine 2015, §3.5): the least payment by all load, over both settlements."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, block_means
from ...market.bids import FixedBid
from ..fleets.sessions import Sessions
from ..interface.views import Day, Now
from ..planning.curve_cost import CurveCost
from ..planning.groups import Groups
from ..planning.periods import Periods
from ..planning.planner import plan
from ..planning.problem import Needs
from ..planning.spill import spill_beside_mw
from ..scheduling.expectations import expected_load_mw, expected_wind_mw, is_off_forecast
from ..scheduling.needs import expected_sessions, sessions_ahead
from ..scheduling.planning import Planning
from ..scheduling.price_costs import day_ahead_cost, real_time_cost

_TURNS = 3
_NO_CHANGE_KW = 1e-3


class RampAware(Planning):
    """Day-ahead (eq. 14 to 18) it improves its expected charging and its purchase in turn, and may buy less
    than it needs. In real time (eq. 19 to 21) it plans the charging again, against that purchase.

    Where wind is curtailable, each plan starts from the spill that is best together with its charging (ch. 4).
    """

    def bid(self, day: Day) -> FixedBid:
        periods, bought_kw = self.day_periods(day, by_step=day.foresight == "perfect"), np.zeros(len(day.time))
        spot = self._spot(day, periods, expected_sessions(day), day.outlook_load_mw, day.outlook_system_wind_mw, None)
        for _ in range(_TURNS):
            cost = self._payment(day, periods, spot, day.outlook_load_mw, bought_kw)
            charging_kw = self.plan_day(day, periods, cost).total_kw
            before_kw = bought_kw
            bought_kw = self._purchase_kw(
                day, periods.per_step(charging_kw), periods.per_step(cost.price_at(charging_kw))
            )
            if np.abs(bought_kw - before_kw).max() < _NO_CHANGE_KW:
                break
        return FixedBid(bought_kw)

    def cost_now(self, now: Now, periods: Periods) -> CurveCost:
        load_mw = expected_load_mw(now)
        spot = self._spot(now.day, periods, sessions_ahead(now), load_mw, expected_wind_mw(now), self.last_net_mw(now))
        return self._payment(now.day, periods, spot, load_mw, now.cleared_kw)

    def has_news(self, now: Now) -> bool:
        return is_off_forecast(now)

    def weighs_ramps(self, day: Day) -> bool:
        return any(day.price_curve[3:]) or super().weighs_ramps(day)

    def _spot(
        self,
        day: Day,
        periods: Periods,
        sessions: Sessions,
        load_mw: Floats,
        wind_mw: Floats,
        previous_mw: float | None,
    ) -> CurveCost:
        """The real-time market that its charging will meet."""
        mw_per_kw, rivals_mw = self.others(day)
        cost = real_time_cost(day, periods, mw_per_kw, load_mw - wind_mw + rivals_mw, previous_mw)
        if not day.wind_is_curtailable:
            return cost
        needs = Groups.of(periods, sessions, np.zeros_like(sessions.bus)).needs
        return cost.with_load(spill_beside_mw(needs, replace(cost, curve=day._spill_curve), periods.mean(wind_mw)))

    def _payment(self, day: Day, periods: Periods, spot: CurveCost, load_mw: Floats, bought_kw: Floats) -> CurveCost:
        """The real-time price is paid on all that flows above what all load bought day-ahead."""
        forecast_mw = block_means(day.outlook_load_mw, day.interval_steps).repeat(day.interval_steps)
        exposure_mw = periods.mean(load_mw - forecast_mw) - spot.mw_per_kw * periods.mean(bought_kw)
        return replace(spot, exposure_mw=exposure_mw)

    def _purchase_kw(self, day: Day, charging_kw: Floats, real_time_price: Floats) -> Floats:
        """A MWh bought ahead saves its real-time price, but moves the price that all load pays day-ahead."""
        steps = len(day.time)
        intervals = Periods(np.arange(0, steps + 1, day.interval_steps), day.step_hours)
        cost = day_ahead_cost(day, intervals, *self.others(day))
        paying_mw = cost.load_mw + intervals.mean(day.outlook_system_wind_mw)
        cost = replace(cost, price=cost.price - intervals.mean(real_time_price), exposure_mw=paying_mw)
        # One vehicle stands for the fleet: any amounts under its power limit (eq. 15) and its need (eq. 17).
        expected = replace(expected_sessions(day), max_kw=day.max_kw)
        most_kwh = intervals.needs(expected, np.zeros_like(day.bus)).most_kwh
        need_kwh, first = charging_kw[:steps].sum(keepdims=True) * day.step_hours, np.zeros(1, np.int64)
        fleet = Needs(intervals.hours, most_kwh[None, :], first, np.ones(1), need_kwh, first)
        bought_kw = plan(fleet, cost, optional=True).total_kw
        return intervals.per_step(np.where(bought_kw > _NO_CHANGE_KW, bought_kw, 0.0))
