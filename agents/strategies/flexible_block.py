"""Let the market decide when to charge."""

import numpy as np

from ...market.bids import FlexibleBid
from ..interface.views import Day, Now
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..planning.ranking import ordinal, vehicle_kw
from ..scheduling.needs import expected_sessions, span
from ..scheduling.planning import Planning


class FlexibleBlock(Planning):
    """Bid each expected session as a flexible block, and follow what cleared.

    Of a stay that outlasts the day, the block holds the energy that ranking by forecast price puts in today.
    """

    def bid(self, day: Day) -> list[FlexibleBid]:
        steps, kwh, outlasts = np.arange(len(day.time)), day.energy_kwh.copy(), day.departure > len(day.time)
        sessions = expected_sessions(day)
        long, preference = sessions[outlasts], ordinal(day.outlook_price[: span(day)])
        slots = long.slots(day.step_hours)
        ranked_kw = vehicle_kw(preference, long.arrival, long.departure, slots, long.max_kw)
        kwh[outlasts] = ranked_kw[:, steps].sum(axis=1) * day.step_hours
        return [
            FlexibleBid(energy_kwh, max_kw * ((steps >= arrival) & (steps < departure)))
            for arrival, departure, energy_kwh, max_kw in zip(
                day.arrival, day.departure, kwh, sessions.max_kw, strict=True
            )
        ]

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        return self.following(now, periods)
