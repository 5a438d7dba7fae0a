"""Wind at the market's scale (Valentine 2015, ch. 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.errors import InputError
from ...core.notes import Notes
from ...core.settings import Bus, Settings
from .weather import WeatherSettings, weather


class _Farms(Settings):
    share: float = Field(0.0, ge=0, le=2)
    """System wind's energy as a share of system load, in the long run. One day may have much more or less."""
    policy: Literal["must-take", "curtailable"] = "must-take"
    """With "must-take" all of it is used. With "curtailable" some is spilled where that lowers system cost."""
    node: Bus | None = Field(None, examples=[1])
    """Where it feeds a transmission network. Default: it spreads like the load."""


class WindSettings(WeatherSettings, _Farms):
    """The farms' keys, and then those of their weather."""


@dataclass(frozen=True)
class SystemWind:
    """Per step of the clock's horizon, before any is spilled."""

    settings: WindSettings
    forecast_mw: Floats
    outcome_mw: Floats

    @property
    def is_curtailable(self) -> bool:
        return self.settings.share > 0 and self.settings.policy == "curtailable"


def system_wind(settings: WindSettings, mean_load_mw: float, clock: Clock, seed: int, notes: Notes) -> SystemWind:
    if not settings.share:
        if settings.outcome:
            notes.warn("The wind files are not used, as wind.share is 0.")
        return SystemWind(settings, *np.zeros((2, clock.horizon_steps)))
    shares = weather(settings, "wind", "wind", clock, seed, notes)
    if not shares.long_run_mean:
        raise InputError("wind.mean_day: must not be 0 in every hour.")
    capacity_mw = settings.share * mean_load_mw / shares.long_run_mean
    return SystemWind(settings, shares.forecast * capacity_mw, shares.outcome * capacity_mw)
