"""What wind or sun gives, and what was forecast for it: from files, or from a synthetic model."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.daily import DAY_MINUTES, over_the_day
from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.reading.request import FileFormat, Request
from ...core.recording import Recording
from ...core.settings import ClockTime, InputPath, Settings
from ...core.streams import correlated_noise, stream
from ..readers.series import read_output

# Assumed shares of capacity for the hours from 00:00: wind that peaks at night, and a clear summer day.
_HOURS = np.arange(24) + 0.5
_MEAN_DAY = {
    "wind": 0.35 + 0.12 * np.cos((_HOURS - 2) * np.pi / 12),
    "solar": 0.8 * np.maximum(np.cos((_HOURS - 13) * np.pi / 14), 0.0) ** 1.5,
}
WIND_ERROR_CORRELATION = 0.90  # from one hour to the next, in RTS-GMLC's wind forecasts
_WEATHER_CORRELATION = 0.97  # assumed


class WeatherSettings(Settings):
    mean_day: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = Field(None, min_length=24, max_length=24)
    """For the synthetic model: shares of capacity in the 24 hours from midnight. Default: an assumed day."""
    weather_sd: float = Field(0.3, ge=0, le=2)
    """How far the forecast strays from the mean day, as a share of it (assumed)."""
    forecast_error: float = Field(0.184, ge=0, le=1)
    """Standard deviation of outcome less forecast, as a share of capacity, before both are held between 0 and that.
    For solar it is that at the day's peak."""
    error_band: float | None = Field(None, ge=0, examples=[0.2])
    """Holds the outcome within this share of the forecast (Huang's ω′)."""
    outcome: InputPath | None = Field(None, examples=["wind.csv"])
    """Instead of the synthetic model, a table of recorded output."""
    forecast: InputPath | None = Field(None, examples=["wind-forecast.csv"])
    """The same for its forecast. Default: the outcome is known in advance."""
    location: str | None = Field(None, examples=["309_WIND_1"])
    """The plant to take from those files, or "sum"."""
    recorded_capacity_mw: float | None = Field(None, gt=0, examples=[148.3])
    """The recorded output that stands for full capacity. Default: the highest in the files."""
    files_start: ClockTime | None = Field(None, examples=["2020-07-18 12:00"])
    """The files' time that becomes time.start. Default: they are not shifted."""
    files_format: FileFormat | None = None
    """What they leave in doubt: the keys of [a file format](data.md#file-formats)."""

    @model_validator(mode="after")
    def _files_have_an_outcome(self) -> Self:
        if self.outcome is None and (self.forecast or self.files_start or self.location):
            raise InputError("forecast, location and files_start need outcome, the file of recorded output.")
        return self


class Weather(NamedTuple):
    """Shares of capacity, per step of the clock's horizon."""

    forecast: Floats
    outcome: Floats
    long_run_mean: float


def weather(plant: WeatherSettings, kind: str, key: str, clock: Clock, seed: int, notes: Notes) -> Weather:
    """`key` is where the scenario holds these settings."""
    with located(key):
        return _synthetic(plant, kind, clock, seed) if plant.outcome is None else _recorded(plant, key, clock, notes)


def _synthetic(plant: WeatherSettings, kind: str, clock: Clock, seed: int) -> Weather:
    hours = np.arange(clock.horizon_steps) * clock.step_hours

    def noise(purpose: str, correlation: float) -> Floats:
        hourly = correlated_noise(int(hours[-1]) + 2, correlation, stream(seed, kind, purpose))
        return np.asarray(np.interp(hours, np.arange(len(hourly)), hourly))

    mean_day = plant.mean_day or _MEAN_DAY[kind]
    # Steps within an hour follow a line between the hours' middles, so that output has no stairs.
    line = np.interp((np.arange(DAY_MINUTES) + 0.5) / 60, _HOURS, mean_day, period=24)
    mean = over_the_day(line if clock.step_hours < 1 else mean_day, clock.horizon_time, clock.step_hours)
    forecast = np.clip(mean * (1 + plant.weather_sd * noise("weather", _WEATHER_CORRELATION)), 0.0, 1.0)
    error = plant.forecast_error * noise("error", WIND_ERROR_CORRELATION)
    if kind == "solar":
        error *= mean / (mean.max() or 1.0)
    if plant.error_band is not None:
        error = np.clip(error, -plant.error_band * forecast, plant.error_band * forecast)
    return Weather(forecast, np.clip(forecast + error, 0.0, 1.0), float(np.mean(mean_day)))


def _recorded(plant: WeatherSettings, key: str, clock: Clock, notes: Notes) -> Weather:
    request = Request.of(f"{key}.files_format", plant.files_format, plant.location, clock.zone)
    both = [read_output(Path(str(path)), request, notes) for path in (plant.forecast or plant.outcome, plant.outcome)]
    capacity_mw = plant.recorded_capacity_mw or max(np.nanmax(recording.values) for recording in both)

    def shifted(recording: Recording) -> Recording:
        if plant.files_start is None:
            return recording
        start = datetime.fromisoformat(plant.files_start).replace(tzinfo=recording.zone)
        return replace(recording, start_s=recording.start_s + clock.counted_start_s - int(start.timestamp()))

    forecast, outcome = (np.clip(shifted(recording).smooth(clock) / capacity_mw, 0.0, 1.0) for recording in both)
    for recording in both:
        if (highest_mw := shifted(recording).held(clock)[: clock.steps].max()) > capacity_mw * (1 + 1e-9):
            notes.warn(
                f"{recording.name}: output reaches {highest_mw:,g} MW in the run, and is cut off at {capacity_mw:,g}. "
                f"To keep it, raise {key}.recorded_capacity_mw."
            )
    return Weather(forecast, outcome, float(np.nanmean(np.clip(both[1].values / capacity_mw, 0.0, 1.0))))
