"""The market for regulation up, regulation down and spinning reserve, cleared as each interval starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...core.arrays import Bools, Floats, block_means
from ...core.clock import Clock
from ...core.daily import over_the_day
from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.reading.request import FileFormat, Request
from ...core.recording import Recording
from ...core.settings import InputPath, Settings, as_list, find_path
from ..readers.averaging import warn_of_averaging
from ..readers.series import read_service_prices
from .signals import mean_discharge_kw, regulation_signal, reserve_calls

SERVICES = ("regulation_up", "regulation_down", "spinning_reserve")
DIRECTION = np.array([-1.0, 1.0, -1.0])
"""How a call of each service moves the load."""
PENALTY = "undelivered_penalty"
_Prices = tuple[Annotated[float, Field(ge=0)], ...] | None


class AncillarySettings(Settings):
    prices: InputPath | None = Field(None, examples=["ancillary.zip"])
    """Recorded prices of the three services: ERCOT's or NYISO's files, or a table with a column named for each."""
    prices_format: FileFormat | None = None
    """What those files leave in doubt: the keys of [a file format](data.md#file-formats)."""
    location: str | None = Field(None, examples=["N.Y.C."])
    """The location to take from them, if they have several."""
    regulation_up_price: _Prices = Field(None, min_length=1, examples=[[7.6]])
    """Instead, a price per MW and hour, or a list that is spread evenly over the day from midnight. The market buys
    only those services that have a price."""
    regulation_down_price: _Prices = Field(None, min_length=1, examples=[[5.7]])
    """The same for regulation down."""
    spinning_reserve_price: _Prices = Field(None, min_length=1, examples=[[11.1]])
    """The same for spinning reserve."""
    regulation_depth_mw: float | None = Field(None, gt=0, examples=[800])
    """Each regulation price falls in a line to 0 as all offers rise to this. Default: prices do not fall."""
    reserve_depth_mw: float | None = Field(None, gt=0, examples=[2300])
    """The same for spinning reserve."""
    signal: Annotated[str, BeforeValidator(lambda path, info: find_path(path, info, ["synthetic"]))] = "synthetic"
    """The regulation signal: "synthetic", or a table of times and values from -1 to 1, where 1 is all the way up."""
    regulation_minutes: int = Field(15, ge=1, le=1440)
    """Regulation is held only as far as a battery could follow a full call for so long (assumed)."""
    reserve_calls_per_day: float = Field(0.2, ge=0, le=100)
    """How often spinning reserve is called, on average (assumed)."""
    reserve_call_minutes: int = Field(15, ge=1, le=1440)
    """How long each call lasts (assumed). Reserve is held only as far as a battery could answer a whole call."""
    penalty_per_mwh: float = Field(200.0, ge=0)
    """Paid on energy that is called and not delivered (assumed)."""

    _one_price_or_many = field_validator(*(f"{service}_price" for service in SERVICES), mode="before")(as_list)

    @model_validator(mode="after")
    def _recorded_or_stated(self) -> Self:
        if self.prices is not None and any(self.stated):
            raise InputError("give prices, a file, or the services' own prices, not both.")
        return self

    @property
    def stated(self) -> list[tuple[float, ...] | None]:
        return [getattr(self, f"{service}_price") for service in SERVICES]

    @property
    def is_bought(self) -> Bools:
        """Per service."""
        return np.array([self.prices is not None or bool(prices) for prices in self.stated])

    @property
    def is_on(self) -> bool:
        return bool(self.is_bought.any())


@dataclass(frozen=True)
class Offer:
    """Capacity for the market interval that is starting, in kW on the feeder. It is sold at the clearing price."""

    regulation_up_kw: float = 0.0
    regulation_down_kw: float = 0.0
    spinning_reserve_kw: float = 0.0


class AncillaryMarket:
    """Arrays are per step, then per aggregator if they have three axes, then per service."""

    def __init__(
        self,
        settings: AncillarySettings,
        clock: Clock,
        interval_steps: int,
        aggregators: int,
        seed: int,
        notes: Notes,
    ) -> None:
        self._settings, self._interval_steps, self._hours = settings, interval_steps, clock.step_hours
        per_step = _prices(settings, clock, interval_steps, notes)
        self.base_price = block_means(per_step, interval_steps).repeat(interval_steps, axis=1).T
        """With no offers, over the clock's horizon."""
        with located("ancillary.signal"):
            self._signal = regulation_signal(settings.signal, clock, seed, notes)
        minutes_left = reserve_calls(settings.reserve_calls_per_day, settings.reserve_call_minutes, clock, seed)
        self._call_minutes_left = minutes_left.reshape(clock.steps, -1)
        """Per step and minute of it."""
        self.called_share = np.vstack([self._signal.called_shares(clock), (self._call_minutes_left > 0).mean(axis=1)]).T
        reserve_share = 1 - (1 - settings.reserve_calls_per_day / 1440) ** settings.reserve_call_minutes
        self.expected_share = np.array([*self._signal.expected_shares, reserve_share])
        self.price = np.zeros((clock.steps, len(SERVICES)))
        self.sold_mw, self.held_mw, self.denied_mw = np.zeros((3, clock.steps, aggregators, len(SERVICES)))
        self.undelivered_mw = np.zeros((clock.steps, aggregators))

    def clear(self, step: int, offered_mw: Floats) -> None:
        """Buy the offers for the interval that starts at this step, up to the market's depth, pro rata."""
        settings, interval = self._settings, slice(step, step + self._interval_steps)
        depths = (settings.regulation_depth_mw, settings.regulation_depth_mw, settings.reserve_depth_mw)
        filled = offered_mw.sum(axis=0) / [depth_mw or np.inf for depth_mw in depths]
        self.sold_mw[interval] = offered_mw * settings.is_bought / np.maximum(filled, 1.0)
        self.price[interval] = self.base_price[step] * np.maximum(1 - filled, 0.0)

    def backing_hours(self, step: int) -> tuple[float, Floats]:
        """How long a battery must be able to give regulation, and, per minute of the step, reserve.

        That is a whole call. While one that began before this step lasts, it is what was left of that.
        """
        minutes_left = self._call_minutes_left[step]
        goes_on = (minutes_left > 0) & (minutes_left + np.arange(len(minutes_left)) == minutes_left[0])
        reserve_minutes = np.where(goes_on, minutes_left[0], self._settings.reserve_call_minutes)
        return self._settings.regulation_minutes / 60, reserve_minutes / 60

    def discharge_kw(self, step: int, operating_kw: Floats, held_kw: Floats) -> Floats:
        """Per vehicle: its mean discharge in this step, following the calls at their own resolution."""
        is_called = self._call_minutes_left[step] > 0
        minutes = len(is_called)
        edges_s = np.asarray(60 * (step * minutes + np.arange(minutes + 1)), float)
        signal, seconds, minute = self._signal.pieces(edges_s)
        weights, in_call = seconds / seconds.sum(), is_called[minute]
        up_kw, down_kw, reserve_kw = held_kw.T
        kw = mean_discharge_kw(operating_kw, up_kw, down_kw, signal, weights * ~in_call)
        if in_call.any():
            kw += mean_discharge_kw(operating_kw - reserve_kw, up_kw, down_kw, signal, weights * in_call)
        return kw

    def settle(self, step: int, aggregator: int, missed_mw: float) -> dict[str, float]:
        """Pay for the capacity that was held. `missed_mw` is how far its load then strayed from its answer."""
        held_mw, shares = self.held_mw[step, aggregator], self.called_share[step]
        called_mw = self.sold_mw[step, aggregator] @ shares
        undelivered_mw = min(max(called_mw - held_mw @ shares + missed_mw, 0.0), called_mw)
        self.undelivered_mw[step, aggregator] = undelivered_mw
        paid = dict(zip(SERVICES, -held_mw * self.price[step] * self._hours, strict=True))
        return paid | {PENALTY: undelivered_mw * self._settings.penalty_per_mwh * self._hours}


def _prices(settings: AncillarySettings, clock: Clock, interval_steps: int, notes: Notes) -> Floats:
    """Per service and step of the horizon."""
    if settings.prices is None:
        recordings = [_by_the_minute(*own, clock) for own in zip(SERVICES, settings.stated, strict=True)]
        per_step = [recording.held(clock) for recording in recordings]
    else:
        request = Request.of("ancillary.prices_format", settings.prices_format, settings.location, clock.zone)
        with located("ancillary.prices"):
            recordings = read_service_prices(Path(settings.prices), request, notes)
            per_step = [recording.held(clock) for recording in recordings]
    for recording in recordings:
        warn_of_averaging(recording, clock, interval_steps * clock.step_s, "market.interval_minutes", notes)
    return np.array(per_step)


def _by_the_minute(service: str, prices: tuple[float, ...] | None, clock: Clock) -> Recording:
    minutes = pd.date_range(clock.time[0], periods=clock.horizon_steps * clock.step_s // 60, freq="min")
    return Recording(f"ancillary.{service}_price", clock.start_s, 60, over_the_day(prices or (0.0,), minutes, 1 / 60))
