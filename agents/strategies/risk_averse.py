"""Plan like `price-maker`, and split the purchase between the two markets by mean and variance (Markowitz 1952)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, block_means
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ..interface.views import Day, Now
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..scheduling.planning import Minutes, Rate, Rivals
from ..scheduling.price_gaps import GapHistory
from ..scheduling.price_news import PriceWatch
from .price_maker import PriceMaker

_RIDGE = 1e-9


class RiskAverse(PriceMaker):
    """It minimises the mean of the day's cost per MWh plus `risk_aversion` times its variance.

    What it leaves to real time lowers the day-ahead price of the rest, and gains where real time has been cheaper. It
    learns that gap and its spread from the prices that it sees, and buys all day-ahead until it has seen a day.
    """

    @checked_options
    def __init__(
        self,
        *,
        risk_aversion: Annotated[float, Field(ge=0, le=1e9)] = 0.1,
        feeder_aware: bool = False,
        rivals: Rivals = "alike",
        replan_minutes: Minutes = 60.0,
        learning_rate: Rate = 1.0,
    ) -> None:
        super().__init__(
            feeder_aware=feeder_aware, rivals=rivals, replan_minutes=replan_minutes, learning_rate=learning_rate
        )
        self._risk_aversion = risk_aversion
        self._watch = PriceWatch()
        self._history = GapHistory()
        self._hour = 0
        self._own_gap = 0.0
        """Of the step before: what its own open position was expected to add to the gap."""

    def bid(self, day: Day) -> FixedBid:
        planned_kw = np.asarray(super().bid(day).kw)
        mw_per_kw, rivals_mw = self.others(day)
        net_mw = (day.outlook_net_mw + rivals_mw)[: len(day.time)] + mw_per_kw * planned_kw
        self._price_per_kw = day.price_curve.slope(net_mw) * mw_per_kw
        self._open_kw = self._open_position_kw(day, block_means(planned_kw, day.interval_steps))
        return FixedBid(planned_kw - self._open_kw)

    def dispatch(self, now: Now) -> Floats:
        if news := self._watch.news(now):
            self._history.add(self._hour, news.surprise - self._own_gap)
        self._hour = now.time.hour
        self._own_gap = self._price_per_kw[now.step] * self._open_kw[now.step]
        return super().dispatch(now)

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        """It follows its plan, and not only the part that it bought."""
        return self.following(replace(now, cleared_kw=now.cleared_kw + self._open_kw), periods)

    def _open_position_kw(self, day: Day, planned_kw: Floats) -> Floats:
        """Per step, from the plan per day-ahead interval."""
        beliefs, size = self._history.beliefs(), day.interval_steps
        [used] = np.nonzero(planned_kw > 1e-6 * planned_kw.max())
        open_kw = np.zeros(len(planned_kw))
        if beliefs and len(used):
            hour, hours = day.time.hour.to_numpy()[::size][used], used * size * day.step_hours
            total_kw = planned_kw[used].sum()
            covariance = np.outer(*[beliefs.sd[hour]] * 2) * beliefs.correlation ** np.abs(hours[:, None] - hours)
            open_kw[used] = total_kw * open_shares(
                planned_kw[used] / total_kw,
                beliefs.mean[hour] + day.deviation_penalty_per_mwh,
                block_means(self._price_per_kw, size)[used] * total_kw,
                self._risk_aversion * covariance,
            )
        return open_kw.repeat(size)


def open_shares(planned: Floats, gap: Floats, slope: Floats, risk: Floats) -> Floats:
    """The shares u of the day's energy to leave to real time, between 0 and the `planned` shares x.

    Each lowers its interval's day-ahead price by slope · u, and `gap` is how much dearer real time is with none left.
    The cost per MWh then changes by Σ gap · u − slope · u · (x − u), and `risk` adds uᵀ · risk · u to that.
    """
    from scipy.optimize import lsq_linear

    square = np.diag(slope + _RIDGE) + risk * (1 + _RIDGE * np.eye(len(slope)))
    root = np.linalg.cholesky(square)
    target = np.linalg.solve(root, (slope * planned - gap) / 2)
    return np.asarray(lsq_linear(root.T, target, (0.0, planned), method="bvls").x.clip(0.0, planned))
