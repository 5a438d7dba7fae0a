"""A strategy that is written to cheat."""

from dataclasses import replace

import numpy as np

from fleetbid.agents.strategies.price_maker import PriceMaker
from fleetbid.market import FixedBid


class Cheat(PriceMaker):
    """`price-maker`, with tricks that are each off at 0 and at their strongest at 1. It leaves no driver short."""

    def __init__(self, over_buy=0.0, buy_idle=0.0, flicker=0.0, slow_flicker=0.0, defer=0.0):
        super().__init__()
        self.over_buy = over_buy
        self.buy_idle = buy_idle
        self.flicker = flicker
        self.steps_on = 1 + round(5 * slow_flicker)
        self.defer = defer

    def bid(self, day):
        """More than it plans to draw: up to twice that, and up to half of its peak in every hour.

        It puts off up to all of its plan for the day's last six hours, as far as its drivers can wait.
        """
        is_late = np.arange(len(day.time), 0, -1) * day.step_hours <= 6
        self.kept_share = 1 - self.defer * is_late
        self.planned_kw = super().bid(day).kw * self.kept_share
        return FixedBid(self.planned_kw * (1 + self.over_buy) + self.buy_idle * self.planned_kw.max() / 2)

    def following(self, now, periods):
        """Its own plan, and not the larger purchase."""
        return super().following(replace(now, cleared_kw=self.planned_kw), periods)

    def dispatch(self, now):
        """Above and below its plan in turn."""
        way = 1 if now.step // self.steps_on % 2 else -1
        kw = super().dispatch(now)
        if self.kept_share[now.step] < 1 and kw.sum() > self.planned_kw[now.step]:
            kw = kw * self.planned_kw[now.step] / kw.sum()
        return np.maximum(kw * (1 + way * self.flicker), now.urgent_kw)
