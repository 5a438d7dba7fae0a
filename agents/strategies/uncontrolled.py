"""Full power from the moment of plugging in."""

import numpy as np

from ...core.arrays import Floats
from ...market.bids import FixedBid
from ..strategy import Strategy
from ..views import Day, Now
from .needs import expected_kw, span


class Uncontrolled(Strategy):
    def bid(self, day: Day) -> FixedBid:
        earliest_first = np.arange(span(day), dtype=float)
        return FixedBid(expected_kw(day, earliest_first)[: len(day.time)])

    def dispatch(self, now: Now) -> Floats:
        return now.max_kw
