"""What each real-time interval told, for strategies that respond to it."""

from statistics import fmean
from typing import NamedTuple

from ..interface.views import Now


class PriceNews(NamedTuple):
    """Of one real-time interval."""

    surprise: float
    """How far its real-time price lay above its mean day-ahead price."""
    ramp_price: float
    """Its ramp cost per MWh of forecast load."""


class PriceWatch:
    """Must be shown every step."""

    def __init__(self) -> None:
        self._day_ahead_prices: list[float] = []
        self._loads_mwh: list[float] = []

    def news(self, now: Now) -> PriceNews | None:
        """Of the interval that closed as this step began, if one did."""
        news = None
        if self._loads_mwh and now.step % now.day.real_time_steps == 0:
            load_mwh = fmean(self._loads_mwh)
            news = PriceNews(
                surprise=now.last_price - fmean(self._day_ahead_prices),
                ramp_price=now.last_ramp_cost / load_mwh if load_mwh else 0.0,
            )
            self._day_ahead_prices.clear()
            self._loads_mwh.clear()
        self._day_ahead_prices.append(now.day_ahead_price)
        self._loads_mwh.append(now.day.load_forecast_mw[now.step] * now.step_hours)
        return news
