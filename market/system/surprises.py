"""What moves the real-time price beyond load: outages, congestion and scarcity, as one synthetic hourly series.

A Gaussian AR(1) series z becomes sinh(tail · z + skew), which is Johnson's (1949) S_U distribution. That is scaled
to a mean of 0, and to a standard deviation that grows with load.
"""

import math

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.recording import Recording
from ...core.settings import Settings
from ...core.streams import dated_noise

_MARGIN_HOURS = 24


class SurpriseSettings(Settings):
    sd_per_mwh: float = Field(0.0, ge=0, le=1e6)
    """Standard deviation of an hour's surprise, at `at_load_mw`. 0 is none."""
    at_load_mw: float | None = Field(None, gt=0, examples=[20000])
    """Default: the mean of system load."""
    load_exponent: float = Field(0.0, ge=0, le=10)
    """The standard deviation grows as system load to this power."""
    correlation: float = Field(0.0, ge=0, le=0.99)
    """Of the underlying normal series, from one hour to the next."""
    tail: float = Field(1.0, ge=0.01, le=2)
    """Near 0, surprises are normal. Higher values make them mostly small, with rare spikes."""
    skew: float = Field(0.0, ge=-3, le=3)
    """Above 0, spikes go up more than down."""


def surprises(settings: SurpriseSettings, load_mw: Floats, mean_load_mw: float, clock: Clock, seed: int) -> Floats:
    """Per step of the horizon, like `load_mw`. Steps follow a smooth curve, so that no surprise starts on the hour."""
    first = clock.start_s // 3600 - _MARGIN_HOURS
    hours = math.ceil(clock.horizon_steps * clock.step_hours) + 2 * _MARGIN_HOURS
    normal = dated_noise(first, hours, settings.correlation, seed, "price surprises")
    hourly = Recording("surprises", first * 3600, 3600, heavy_tailed(normal, settings.tail, settings.skew))
    size = (np.maximum(load_mw, 0.0) / (settings.at_load_mw or mean_load_mw)) ** settings.load_exponent
    return np.asarray(settings.sd_per_mwh * size * hourly.smooth(clock))


def heavy_tailed(normal: Floats, tail: float, skew: float) -> Floats:
    """From standard normal values, with a mean of 0 and a variance of 1 again."""
    mean = math.exp(tail**2 / 2) * math.sinh(skew)
    return np.asarray((np.sinh(tail * normal + skew) - mean) / math.sqrt(covariance(1.0, tail, skew)))


def covariance(correlation: float, tail: float, skew: float) -> float:
    """Of two values of sinh(tail · z + skew), whose z have this correlation."""
    same_sign = math.cosh(2 * skew) * math.expm1(correlation * tail**2)
    return math.exp(tail**2) * (same_sign - math.expm1(-correlation * tail**2)) / 2
