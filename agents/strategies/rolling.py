"""Buy like `price-maker`, and then trade against the purchase as the night unfolds."""

from collections import deque
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.plugins import checked_options
from ..interface.views import Now
from ..planning.periods import Periods
from ..planning.problem import Cost
from ..scheduling.expectations import fading
from ..scheduling.planning import Minutes, Rate, Rivals, known_prices
from ..scheduling.price_news import PriceWatch
from .price_maker import PriceMaker


class Rolling(PriceMaker):
    """Each new plan expects the real-time price to stay as far from the day-ahead price as it typically was
    in the last hour, fading as forecast errors do. Every MWh off the purchase weighs `deviation_per_mwh`, on
    top of the market's own penalty.
    """

    @checked_options
    def __init__(
        self,
        *,
        deviation_per_mwh: Annotated[float, Field(ge=0)] = 1.0,
        feeder_aware: bool = False,
        rivals: Rivals = "alike",
        replan_minutes: Minutes = 60.0,
        learning_rate: Rate = 1.0,
    ) -> None:
        super().__init__(
            feeder_aware=feeder_aware, rivals=rivals, replan_minutes=replan_minutes, learning_rate=learning_rate
        )
        self._deviation_per_mwh = deviation_per_mwh
        self._surprises: deque[float] = deque()
        self._watch = PriceWatch()

    def dispatch(self, now: Now) -> Floats:
        if news := self._watch.news(now):
            self._surprises.append(news.surprise)
        if len(self._surprises) > max(round(1 / (now.day.real_time_steps * now.step_hours)), 1):
            self._surprises.popleft()
        return super().dispatch(now)

    def has_news(self, now: Now) -> bool:
        return True

    def cost_now(self, now: Now, periods: Periods) -> Cost:
        surprise = np.median(self._surprises or 0.0)  # the median, so that one ramp's spike does not count
        weight = self._deviation_per_mwh + now.day.deviation_penalty_per_mwh
        return self.purchase_cost(now, periods, known_prices(now) + surprise * fading(now), weight)
