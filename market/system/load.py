"""System load without vehicles, and the forecast of it that the day-ahead market buys."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.recording import Recording
from ...core.streams import correlated_noise, stream
from ..readers.series import read_load
from .daily_levels import DailyLevels, daily_factors

# New York's mean weekday in 2017, from NYISO's data, for the hours from 00:00.
BUILT_IN_LOADS_MW = {
    "summer": (
        17262, 16393, 15816, 15499, 15541, 16132, 17402, 18979, 20230, 21180, 21962, 22569,
        22986, 23376, 23604, 23786, 23907, 23766, 23176, 22530, 22131, 21560, 20227, 18679,
    ),
    "winter": (
        15589, 15047, 14757, 14684, 14941, 15847, 17520, 18732, 19212, 19483, 19595, 19565,
        19429, 19361, 19306, 19426, 20041, 20951, 21043, 20663, 20075, 19194, 17950, 16666,
    ),
}  # fmt: skip
ERROR_CORRELATION = 0.944  # from one hour to the next, in NYISO's forecasts of 2017
_MARGIN_HOURS = 24


@dataclass(frozen=True)
class SystemLoad:
    """Per step of the clock's horizon."""

    source: str
    base_mw: Floats
    forecast_mw: Floats
    peak_mw: float
    mean_mw: float
    """Like the peak, of the whole file and not of the run."""

    def scaled(self, scale: float) -> "SystemLoad":
        forecast_mw, peak_mw = self.forecast_mw * scale, self.peak_mw * scale
        return SystemLoad(self.source, self.base_mw * scale, forecast_mw, peak_mw, self.mean_mw * scale)


def system_load(
    source: str, request: Request, forecast_error: float, daily: DailyLevels, clock: Clock, seed: int, notes: Notes
) -> SystemLoad:
    first_hour_s = clock.start_s - clock.start.minute * 60 - _MARGIN_HOURS * 3600
    hours = round(clock.horizon_steps * clock.step_hours) + 2 * _MARGIN_HOURS
    if source in BUILT_IN_LOADS_MW:
        if request.location is not None:
            notes.warn("A built-in load has no locations, so system.location is not used.")
        local = pd.to_datetime(first_hour_s + 3600 * np.arange(hours), unit="s", utc=True).tz_convert(clock.pandas_zone)
        recording = Recording(source, first_hour_s, 3600, np.array(BUILT_IN_LOADS_MW[source], float)[local.hour])
        peak_mw, mean_mw = float(max(BUILT_IN_LOADS_MW["summer"])), float(np.mean(BUILT_IN_LOADS_MW[source]))
    else:
        recording = read_load(Path(source), request, notes)
        peak_mw, mean_mw = float(np.nanmax(recording.values)), float(np.nanmean(recording.values))
    base_mw = recording.smooth(clock)
    if daily.vary and source in BUILT_IN_LOADS_MW:
        # Peaks vary more than nights: in New York's summer, about as this exponent has it.
        base_mw = base_mw * daily_factors(daily, clock, seed, "load levels") ** (base_mw / mean_mw)
    elif daily.vary:
        notes.warn("A recorded load differs from day to day by itself, so system.daily is not used.")
    errors = Recording(
        "errors", first_hour_s, 3600, correlated_noise(hours, ERROR_CORRELATION, stream(seed, "load forecast"))
    )
    forecast_mw = base_mw * np.maximum(1 + forecast_error * errors.smooth(clock), 0)
    return SystemLoad(source, base_mw, forecast_mw, peak_mw, mean_mw)
