"""The flattest net load."""

from ...core.arrays import Floats
from ...market.bids import FixedBid
from ..interface.views import Day, Now
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..scheduling.expectations import expected_load_mw, expected_wind_mw, is_off_forecast
from ..scheduling.planning import Planning


class ValleyFill(Planning):
    """Minimise the sum of squares of net load."""

    weighs_money = False

    def bid(self, day: Day) -> FixedBid:
        periods = self.day_periods(day, by_step=day.foresight == "perfect")
        found = self.plan_day(day, periods, self._unevenness(day, periods, day.outlook_net_mw))
        return FixedBid(periods.per_step(found.total_kw)[: len(day.time)])

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        return self._unevenness(now.day, periods, expected_load_mw(now) - expected_wind_mw(now))

    def has_news(self, now: Now) -> bool:
        return is_off_forecast(now)

    def _unevenness(self, day: Day, periods: Periods, load_mw: Floats) -> Cost:
        mw_per_kw, rivals_mw = self.others(day)
        return Cost(square=periods.hours, target_kw=-periods.mean(load_mw + rivals_mw) / mw_per_kw)
