"""Least own cost, knowing that its load moves the price."""

from ...market.bids import FixedBid
from ..interface.views import Day, Now
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..scheduling.planning import Planning
from ..scheduling.price_costs import day_ahead_cost


class PriceMaker(Planning):
    """Buy the plan that costs least at the day-ahead prices that it brings about, and follow that purchase."""

    def bid(self, day: Day) -> FixedBid:
        periods = self.day_periods(day, by_step=False)
        found = self.plan_day(day, periods, day_ahead_cost(day, periods, *self.others(day)))
        return FixedBid(periods.per_step(found.total_kw)[: len(day.time)])

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        return self.following(now, periods)
