"""What a step of load does to frequency in one area, before any secondary control acts.

2H · df/dt = governors − load − D·f   and   T · d(governors)/dt = −f/R − governors,   all per unit.
"""

from functools import cache

import numpy as np
from pydantic import Field

from ..core.arrays import Floats
from ..core.settings import Settings

_NOT_CRITICAL = 1 + 1e-9  # round settings can damp the swing critically, where its two modes become one


class FrequencySettings(Settings):
    area_mw: float | None = Field(None, gt=0, examples=[400_000])
    """Size of the synchronous area. Default: system.peak_mw, as if the market were an island."""
    nominal_hz: float = Field(60.0, gt=0)
    """Its frequency."""
    inertia_s: float = Field(5.0, gt=0)
    """Inertia constant H (assumed)."""
    damping: float = Field(1.0, ge=0)
    """D: the share by which load falls for each share of frequency lost (assumed)."""
    droop: float = Field(0.05, gt=0)
    """R: the share of frequency at which governors add the area's whole size (assumed)."""
    governor_s: float = Field(8.0, gt=0)
    """T: the lag of governors and turbines (assumed)."""
    dispatch_minutes: float = Field(5.0, gt=0)
    """How far back the dispatch averages load. Regulation covers what that mean misses."""


def deviation_hz(settings: FrequencySettings, step_share: float, seconds: Floats) -> Floats:
    """Frequency less nominal, at these times after load rises by this share of the area."""
    swing = _swing(settings)
    settled = np.linalg.solve(swing, [1 / (2 * settings.inertia_s), 0.0])
    rates, modes = np.linalg.eig(swing)
    fading = np.exp(seconds[:, None] * rates) @ (modes[0] * np.linalg.solve(modes, settled))
    hz: Floats = (settled[0] - fading.real) * step_share * settings.nominal_hz
    return hz


@cache
def excursion_hz_per_share(settings: FrequencySettings) -> float:
    """The deepest deviation after a step as large as the area. It is the first swing, or else the settled value."""
    rates = np.linalg.eigvals(_swing(settings))
    seconds = np.geomspace(0.05 / np.abs(rates).max(), 20 / np.abs(rates.real).min(), 1000)
    return float(-deviation_hz(settings, 1.0, seconds).min())


def _swing(settings: FrequencySettings) -> Floats:
    mass, lag = 2 * settings.inertia_s, settings.governor_s
    return np.array([[-settings.damping / mass, 1 / mass], [-_NOT_CRITICAL / (settings.droop * lag), -1 / lag]])
