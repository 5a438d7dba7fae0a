"""Full power from the moment of plugging in."""

import numpy as np

from ...core.arrays import Floats, sums
from ...market.bids import FixedBid
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..scheduling.needs import expected_sessions

_ROUNDING = 1e-12


class Uncontrolled(Strategy):
    def bid(self, day: Day) -> FixedBid:
        """Each vehicle switches on as it arrives, and off over two steps, as its last is seldom a whole one."""
        steps, slots = len(day.time), expected_sessions(day).slots(day.step_hours)
        last, part = day.arrival + slots.astype(np.int64), slots % 1
        switches = ((day.arrival, 1.0), (last, part - 1), (last + 1, -part))
        change_kw = np.sum(
            [sums(np.minimum(at, steps), day.max_kw * share, steps + 1) for at, share in switches], axis=0
        )
        kw = change_kw[:steps].cumsum()
        return FixedBid(np.where(kw > _ROUNDING * day.max_kw.sum(), kw, 0.0))

    def dispatch(self, now: Now) -> Floats:
        return now.max_kw
