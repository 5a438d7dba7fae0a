"""How whole days differ: by their weekday, and by a persistent random level, as of the weather or the price of gas."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.daily import DAY_S
from ...core.settings import Settings
from ...core.streams import dated_noise

MOST_SDS = 2.0
"""A day's random level is held within so many standard deviations, as New York's summer days of 2017 nearly are."""
_MARGIN_DAYS = 8  # a spline forgets its ends within these
_THURSDAY = 3  # the first day of 1970


class DailyLevels(Settings):
    weekdays: tuple[Annotated[float, Field(ge=0.1, le=10)], ...] = Field((1.0,) * 7, min_length=7, max_length=7)
    """A factor for each day of the week, from Monday."""
    sd: float = Field(0.0, ge=0, le=1)
    """Standard deviation of the logarithm of a further, random factor."""
    correlation: float = Field(0.0, ge=0, le=0.99)
    """Of that logarithm, from one day to the next."""

    @property
    def vary(self) -> bool:
        return self.sd > 0 or any(factor != 1 for factor in self.weekdays)


def daily_factors(levels: DailyLevels, clock: Clock, seed: int, name: str) -> Floats:
    """Per step of the horizon. Its logarithm is a smooth curve that keeps each day's mean, so midnight has no ramp."""
    from scipy.interpolate import CubicSpline

    offset = clock.time[clock.counted.start].utcoffset()
    edges_s = clock.start_s + offset.total_seconds() + clock.step_s * np.arange(clock.horizon_steps + 1)
    first = int(edges_s[0] // DAY_S) - _MARGIN_DAYS
    days = np.arange(first, int(edges_s[-1] // DAY_S) + _MARGIN_DAYS)
    noise = dated_noise(first, len(days), levels.correlation, seed, name).clip(-MOST_SDS, MOST_SDS)
    logs = np.log(levels.weekdays)[(days + _THURSDAY) % 7] + levels.sd * noise
    total = CubicSpline(np.arange(len(days) + 1), np.append(0.0, logs.cumsum()))
    return np.asarray(np.exp(np.diff(total(edges_s / DAY_S - first)) * DAY_S / clock.step_s))
