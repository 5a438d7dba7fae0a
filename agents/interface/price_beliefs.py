"""An aggregator's forecast of day-ahead prices: the published one or its own from history, and its noise."""

import pandas as pd

from ...core.arrays import Floats
from ...core.daily import repeated_daily
from ...core.streams import stream
from .settings import ForecastSettings


class PriceBeliefs:
    def __init__(self, settings: ForecastSettings, seed: int, interval_steps: int) -> None:
        self._settings, self._interval_steps = settings, interval_steps
        self._rng = stream(seed, settings.name, "price noise")
        self._remembered: tuple[Floats, pd.DatetimeIndex] | None = None
        """Its forecast at the last gate, before noise, and the times that it was for."""

    def outlook(self, time: pd.DatetimeIndex, published: Floats, last_day: Floats | None) -> Floats:
        """Per step from the gate. `last_day` is the latest day-ahead price at each step's time of day."""
        settings, price = self._settings, published
        if settings.price_forecast != "base-load" and last_day is not None:
            weight = 1.0 if settings.price_forecast == "yesterday" else settings.price_smoothing
            before = last_day if self._remembered is None else repeated_daily(*self._remembered, time)
            price = weight * last_day + (1 - weight) * before
            self._remembered = price, time
        if settings.price_noise_per_mwh:
            noise = self._rng.normal(0, settings.price_noise_per_mwh, len(price) // self._interval_steps)
            price = price + noise.repeat(self._interval_steps)
        return price
