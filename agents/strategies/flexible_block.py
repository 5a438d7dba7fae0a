"""Let the market decide when to charge."""

import numpy as np

from ...market.bids import FlexibleBid
from ..interface.views import Day, Now
from ..planning.groups import Groups
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..planning.ranking import ordinal, vehicle_kw
from ..scheduling.needs import expected_sessions, span
from ..scheduling.planning import Planning


class FlexibleBlock(Planning):
    """Bid each expected session, or in a large fleet each group, as a flexible block, and follow what cleared.

    Of a stay that outlasts the day, the block holds the energy that ranking by forecast price puts in today.
    """

    def bid(self, day: Day) -> list[FlexibleBid]:
        groups = Groups.of(self.day_periods(day, by_step=False), expected_sessions(day), np.zeros_like(day.bus))
        steps, kwh, max_kw = np.arange(len(day.time)), groups.needs.energy_kwh.copy(), groups.max_kw
        long = (groups.departure > len(day.time)) & (kwh > 0)
        preference, slots = ordinal(day.outlook_price[: span(day)]), kwh[long] / groups.needs.step_kwh[long]
        ranked_kw = vehicle_kw(preference, groups.arrival[long], groups.departure[long], slots, max_kw[long])
        kwh[long] = ranked_kw[:, steps].sum(axis=1) * day.step_hours
        return [
            FlexibleBid(energy_kwh, kw * ((steps >= arrival) & (steps < departure)))
            for arrival, departure, energy_kwh, kw in zip(groups.arrival, groups.departure, kwh, max_kw, strict=True)
        ]

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        return self.following(now, periods)
