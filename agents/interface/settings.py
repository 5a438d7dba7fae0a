"""The keys of an aggregator that shape its views."""

from typing import Literal

from pydantic import Field

from ..fleets.settings import FleetSettings


class ForecastSettings(FleetSettings):
    price_forecast: Literal["base-load", "yesterday", "smoothed"] = "base-load"
    """Its forecast of day-ahead prices: the published price of the "base-load", the cleared prices of "yesterday",
    or a "smoothed" history of those. The first day always uses the first."""
    price_smoothing: float = Field(0.3, gt=0, le=1)
    """For "smoothed": the weight of the latest day."""
    price_noise_per_mwh: float = Field(0.0, ge=0)
    """Standard deviation of its own error in each interval's price forecast."""
