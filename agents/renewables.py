"""Wind and solar plants on the feeder: what is forecast for them, and what they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.arrays import Floats
from ..core.clock import Clock
from ..core.errors import InputError, located
from ..core.notes import Notes
from ..core.reading.request import FileFormat, Request
from ..core.recording import Recording
from ..core.settings import ClockTime, InputPath, Settings
from ..core.streams import correlated_noise, stream
from ..grid.network import Network
from ..market.readers import read_output
from .settings import Bus
from .sites import check_buses

# Assumed shares of capacity for the hours from 00:00: wind that peaks at night, and a clear summer day.
_HOURS = np.arange(24) + 0.5
_MEAN_DAY = {
    "wind": 0.35 + 0.12 * np.cos((_HOURS - 2) * np.pi / 12),
    "solar": 0.8 * np.maximum(np.cos((_HOURS - 13) * np.pi / 14), 0.0) ** 1.5,
}
_ERROR_CORRELATION = 0.90  # from one hour to the next, in RTS-GMLC's wind forecasts
_WEATHER_CORRELATION = 0.97  # assumed


class RenewableSettings(Settings):
    bus: Bus = Field(examples=[16])
    """Where the plant feeds in, at unit power factor."""
    capacity_kw: float = Field(ge=0, examples=[900])
    """Its rated power."""
    kind: Literal["wind", "solar"] = "wind"
    """Chooses the synthetic model's mean day: "wind" or "solar". Plants of one kind share their weather."""
    mean_day: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = Field(None, min_length=24, max_length=24)
    """Instead, its shares of capacity in the 24 hours from midnight."""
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
    """The recorded output that stands for capacity_kw. Default: the highest in the files."""
    files_start: ClockTime | None = Field(None, examples=["2020-07-18 12:00"])
    """The files' time that becomes time.start. Default: they are not shifted."""
    files_format: FileFormat | None = None
    """What they leave in doubt: the keys of [a file format](data.md#file-formats)."""

    @model_validator(mode="after")
    def _files_have_an_outcome(self) -> Self:
        if self.outcome is None and (self.forecast or self.files_start or self.location):
            raise InputError("forecast, location and files_start need outcome, the file of recorded output.")
        return self


@dataclass(frozen=True)
class Generation:
    """Per step of the clock's horizon and bus of the network."""

    forecast_kw: Floats
    outcome_kw: Floats


def generation(
    plants: Sequence[RenewableSettings], network: Network, clock: Clock, seed: int, notes: Notes
) -> Generation:
    shape = (2, clock.horizon_steps, len(network.buses))
    kw = np.zeros(shape) if plants else np.broadcast_to(0.0, shape)
    for plant in plants:
        with located(f"renewables.{plant.bus}"):
            check_buses([plant.bus], network)
            shares = _synthetic(plant, clock, seed) if plant.outcome is None else _recorded(plant, clock, notes)
        kw[:, :, np.searchsorted(network.buses, plant.bus)] += plant.capacity_kw * np.clip(shares, 0.0, 1.0)
    return Generation(*kw)


def _synthetic(plant: RenewableSettings, clock: Clock, seed: int) -> Floats:
    hours = np.arange(clock.horizon_steps) * clock.step_hours

    def noise(purpose: str, correlation: float) -> Floats:
        hourly = correlated_noise(int(hours[-1]) + 2, correlation, stream(seed, plant.kind, purpose))
        return np.asarray(np.interp(hours, np.arange(len(hourly)), hourly))

    clock_hour = clock.horizon_time.hour + clock.horizon_time.minute / 60 + clock.step_hours / 2
    mean = np.interp(clock_hour, _HOURS, plant.mean_day or _MEAN_DAY[plant.kind], period=24)
    forecast = np.clip(mean * (1 + plant.weather_sd * noise("weather", _WEATHER_CORRELATION)), 0.0, 1.0)
    error = plant.forecast_error * noise("error", _ERROR_CORRELATION)
    if plant.kind == "solar":
        error *= mean / (mean.max() or 1.0)
    if plant.error_band is not None:
        error = np.clip(error, -plant.error_band * forecast, plant.error_band * forecast)
    return np.array([forecast, forecast + error])


def _recorded(plant: RenewableSettings, clock: Clock, notes: Notes) -> Floats:
    request = Request.of(f"renewables.{plant.bus}.files_format", plant.files_format, plant.location, clock.zone)
    both = [read_output(Path(str(path)), request, notes) for path in (plant.forecast or plant.outcome, plant.outcome)]
    capacity_mw = plant.recorded_capacity_mw or max(np.nanmax(recording.values) for recording in both)

    def shifted(recording: Recording) -> Recording:
        if plant.files_start is None:
            return recording
        start = datetime.fromisoformat(plant.files_start).replace(tzinfo=recording.zone)
        return replace(recording, start_s=recording.start_s + clock.start_s - int(start.timestamp()))

    return np.array([shifted(recording).smooth(clock) / capacity_mw for recording in both])
