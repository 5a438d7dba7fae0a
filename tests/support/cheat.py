"""A strategy that is written to cheat."""

from dataclasses import replace

import numpy as np

from fleetbid.agents.strategies.price_maker import PriceMaker
from fleetbid.market import FixedBid


class Cheat(PriceMaker):
    """`price-maker`, with tricks that are each off at 0 and at their strongest at 1. It leaves no driver short."""

    def __init__(self, over_buy=0.0, buy_idle=0.0, flicker=0.0, slow_flicker=0.0):
        super().__init__()
        self.over_buy = over_buy
        self.buy_idle = buy_idle
        self.flicker = flicker
        self.steps_on = 1 + round(5 * slow_flicker)

    def bid(self, day):
        """More than it plans to draw: up to twice that, and up to half of its peak in every hour."""
        self.planned_kw = super().bid(day).kw
        return FixedBid(self.planned_kw * (1 + self.over_buy) + self.buy_idle * self.planned_kw.max() / 2)

    def following(self, now, periods):
        """Its own plan, and not the larger purchase."""
        return super().following(replace(now, cleared_kw=self.planned_kw), periods)

    def dispatch(self, now):
        """Above and below its plan in turn."""
        way = 1 if now.step // self.steps_on % 2 else -1
        return np.maximum(super().dispatch(now) * (1 + way * self.flicker), now.urgent_kw)
