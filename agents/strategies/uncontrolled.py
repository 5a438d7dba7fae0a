"""Full power from the moment of plugging in."""

import numpy as np

from ...core.arrays import Floats, sums
from ...market.bids import FixedBid
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..scheduling.needs import expected_kw, expected_slots, span

_ROUNDING = 1e-12


class Uncontrolled(Strategy):
    def bid(self, day: Day) -> FixedBid:
        """Each vehicle switches on as it arrives, and off over two steps, as its last is seldom a whole one."""
        if day.battery.taper_from_soc is not None:
            return FixedBid(expected_kw(day, np.arange(span(day), dtype=float))[: len(day.time)])
        steps, slots = len(day.time), expected_slots(day)
        last, part = day.arrival + slots.astype(np.int64), slots % 1
        switches = ((day.arrival, 1.0), (last, part - 1), (last + 1, -part))
        change_kw = np.sum(
            [sums(np.minimum(at, steps), day.max_kw * share, steps + 1) for at, share in switches], axis=0
        )
        kw = change_kw[:steps].cumsum()
        return FixedBid(np.where(kw > _ROUNDING * day.max_kw.sum(), kw, 0.0))

    def dispatch(self, now: Now) -> Floats:
        return now.max_kw
