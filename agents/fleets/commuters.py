"""Synthetic fleets: each vehicle comes home once a day, needing what it used on the road."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import Clock, clock_seconds
from ...core.cores import blocks, on_all_cores
from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.streams import stream
from .packed_sessions import PackedSessions, Trips, by_arrival, pack
from .reading.survey import read_survey
from .sessions import AT_WORK, CUT_SHORT, RESUMED, Numerals, Sessions, dealt_by_feeder, shuffled_spread
from .settings import FleetSettings, TravelSettings
from .sites import Sites

_UNPLANNED_WITHIN_HOURS = 6
_DAYS_BEFORE = 2  # whoever came home this long before the start may still be there
_DRAWN_AT_ONCE = 100_000  # vehicles × days, so that the work stays in the processor's cache
_NEVER_SDS = 8  # fewer than one normal draw in 10¹⁵ lies further out


class Commuters:
    def __init__(self, settings: FleetSettings, sites: Sites, clock: Clock, seed: int, notes: Notes) -> None:
        self._settings, self._clock, self._seed = settings, clock, seed
        count, travel = settings.vehicles or 0, settings.travel
        self._count = count
        self._feeders = sites.feeders
        self.vehicle_ids = Numerals(count * sites.feeders)
        self.feeder = np.arange(sites.feeders).repeat(count)
        self._bus = sites.assign(count, stream(seed, settings.name, "buses"))
        self._max_kw = dealt_chargers(settings, sites.feeders, seed)
        self._survey = surveyed_days(travel, notes)
        self._works, self._work_bus = np.zeros(len(self._bus), bool), self._bus
        if travel.work_charging_share:
            rng, self._work_bus = stream(seed, settings.name, "work"), self._bus.copy()
            for own in np.arange(len(self._bus)).reshape(sites.feeders, count):
                self._works[own] = rng.permutation(count) < round(travel.work_charging_share * count)
                if travel.work_buses:
                    with located("travel"):
                        self._work_bus[own] = rng.permutation(
                            Sites(sites.network, travel.work_buses, 1).assign(count, rng)
                        )
        purposes = ["trips", "forecast"] if settings.foresight == "forecast" else ["trips"]
        is_large = len(self.feeder) * len(clock.days) > _DRAWN_AT_ONCE
        drawn = on_all_cores(self._draw, purposes) if is_large else [self._draw(purpose) for purpose in purposes]
        stated = self._unpacked(*drawn[0])
        self.sessions = with_unplanned_trips(stated, settings, self.feeder, clock, seed)
        self.unseen = stated[:0]
        self._forecast = drawn[-1]
        self._forecast_purpose = purposes[-1]
        self._forecast_days_on = 0

    def expected(self, steps: slice) -> Sessions:
        """Another draw for the same vehicles. Those at home when the run starts are seen, not forecast."""
        if steps.stop > self._clock.steps + self._forecast_days_on * self._clock.steps_per_day:
            self._forecast_days_on = math.ceil((steps.stop - self._clock.steps) / self._clock.steps_per_day)
            self._forecast = self._draw(self._forecast_purpose, self._forecast_days_on)
        vehicle, packed = self._forecast
        rows = slice(*packed.arrival.searchsorted(np.array([steps.start, steps.stop], packed.arrival.dtype)))
        return self._unpacked(vehicle[rows], packed.rows(rows))

    def _unpacked(self, vehicle: np.ndarray, packed: PackedSessions) -> Sessions:
        vehicle = vehicle.astype(np.int64)
        bus = self._bus.take(vehicle)
        onward_kwh = np.zeros(len(vehicle))
        at_work = np.flatnonzero(packed.flags & AT_WORK)
        bus[at_work] = self._work_bus[vehicle[at_work]]
        onward_kwh[at_work] = packed.energy_kwh[at_work]
        return Sessions(
            vehicle=vehicle,
            bus=bus,
            arrival=packed.arrival.astype(np.int64),
            departure=packed.departure.astype(np.int64),
            stated_departure=packed.stated_departure.astype(np.int64),
            energy_kwh=packed.energy_kwh,
            max_kw=self._max_kw.take(vehicle),
            flags=packed.flags,
            onward_kwh=onward_kwh,
        )

    def _days(self, home: Floats, away: Floats, miles: Floats) -> tuple[Floats, Floats, Floats]:
        """From standard normal draws: the hours of coming home and of leaving again, from one midnight, and miles."""
        travel, survey = self._settings.travel, self._survey
        if survey is None:
            return (
                travel.home_hour_mean + travel.home_hour_sd * home,
                travel.mean_leaving_hour + travel.away_hour_sd * away,
                np.exp(travel.log_miles_mean + travel.log_miles_sd * miles),
            )
        from scipy.special import ndtr

        rows = np.searchsorted(survey.weight.cumsum().to_numpy()[:-1] / survey.weight.sum(), ndtr(home), side="right")
        return survey.home_hour.to_numpy()[rows], 24 + survey.away_hour.to_numpy()[rows], survey.miles.to_numpy()[rows]

    def _draw(self, purpose: str, days_on: int = 0) -> tuple[np.ndarray, PackedSessions]:
        """Every calendar day has its own stream, so a longer run, a warm-up or more feeders change no trip.

        `days_on` are drawn past the run's end.
        """
        days, has_work = self._days_that_count(days_on), self._works.any()
        steps = self._clock.steps + days_on * self._clock.steps_per_day
        flags = np.tile(np.array([AT_WORK, 0] if has_work else [0], np.int8), len(days))
        drawn = PackedSessions.empty(len(flags), len(self.feeder))
        for own, draws in self._normals(purpose, days):
            trips = self._trips(own, draws, days)
            pack(self._with_work(own, trips) if has_work else trips, flags, steps, drawn, own.start)
        return by_arrival(drawn, self._feeders)

    def _days_that_count(self, days_on: int) -> Ints:
        """Those whose trips can touch the run, counted from its first."""
        clock, travel = self._clock, self._settings.travel
        days = np.arange(-_DAYS_BEFORE, len(clock.days) + days_on + 2)
        if self._survey is not None or travel.work_charging_share:
            return days
        leaving_sd = travel.away_hour_sd + self._settings.departure_error_minutes / 60
        home_hours = _NEVER_SDS * travel.home_hour_sd
        earliest = travel.home_hour_mean - home_hours
        latest = max(travel.home_hour_mean + home_hours, travel.mean_leaving_hour + _NEVER_SDS * leaving_sd)
        first_hour = clock.start.hour - 1  # with an hour to spare at each end, as clocks may change
        last_hour = clock.start.hour + clock.start.minute / 60 + 24 * (len(clock.days) + days_on) + 1
        return days[(24 * days + latest >= first_hour) & (24 * days + earliest <= last_hour)]

    def _normals(self, purpose: str, days: Ints) -> Iterator[tuple[slice, Floats]]:
        """A few vehicles at a time, and their standard normal draws: per day, feeder, quantity and vehicle on it."""
        count, at_once = self._count, _DRAWN_AT_ONCE // len(days) + 1
        since_start = (days - self._clock.warm_up_days).tolist()
        streams = [stream(self._seed, self._settings.name, purpose, day) for day in since_start]
        for feeders in blocks(self._feeders, max(at_once // max(count, 1), 1)):  # several whole, or one in parts
            draws = np.empty((len(days), feeders.stop - feeders.start, 4, count))
            for rng, of_day in zip(streams, draws, strict=True):
                rng.standard_normal(out=of_day)
            for some in blocks(count, at_once):
                yield (
                    slice(feeders.start * count + some.start, (feeders.stop - 1) * count + some.stop),
                    draws[..., some],
                )

    def _trips(self, own: slice, draws: Floats, days: Ints) -> Trips:
        clock, travel = self._clock, self._settings.travel
        shape = (len(days), own.stop - own.start)
        *normals, error = np.moveaxis(draws, 2, 0)
        home_hour, away_hour, miles = (values.reshape(shape) for values in self._days(*normals))
        midnight_s = clock_seconds(clock.start.replace(hour=0, minute=0)) + 86400 * days[:, None]

        def position(hour: Floats) -> Floats:
            return clock.place((midnight_s + 3600 * hour).ravel()).reshape(hour.shape)

        arrives, states = position(home_hour), position(away_hour)
        leaves = states + (error * (self._settings.departure_error_minutes * 60 / clock.step_s)).reshape(shape)
        for day in range(len(days)):  # the tails of the distributions must not put a vehicle in two stays at once
            if day:
                arrives[day] = np.maximum(arrives[day], leaves[day - 1])
            leaves[day] = np.maximum(leaves[day], arrives[day])
        return Trips(arrives, leaves, states, miles * travel.consumption(self._max_kw[own]) / travel.efficiency)

    def _with_work(self, own: slice, home: Trips) -> Trips:
        """Put a stay at work before each of these vehicles' at home. Where there is none, it comes after the run."""
        trip_steps = self._settings.travel.trip_hours / self._clock.step_hours
        starts, ends = np.roll(home.leaves, 1, axis=0) + trip_steps, home.arrives - trip_steps
        is_made = self._works[own] & (starts < ends)
        work = Trips(np.where(is_made, starts, np.inf), ends, ends, np.where(is_made, home.kwh / 2, 0.0))
        pairs = zip(work, home._replace(kwh=home.kwh - work.kwh), strict=True)
        return Trips(*(np.stack(pair, axis=1).reshape(-1, ends.shape[1]) for pair in pairs))


def dealt_chargers(settings: FleetSettings, feeders: int, seed: int) -> Floats:
    """Each vehicle's kW. Each feeder gets the kinds in their exact shares."""
    travel = settings.travel
    shares = np.array(travel.charger_shares or [1.0] * len(travel.chargers_kw))
    kinds = shuffled_spread(settings.vehicles or 0, shares, stream(seed, settings.name, "chargers"), feeders)
    return np.asarray(np.array(travel.chargers_kw)[kinds])


def with_unplanned_trips(stated: Sessions, settings: FleetSettings, feeder: Ints, clock: Clock, seed: int) -> Sessions:
    """Split some stays in two. The first part still states the departure that was planned.

    Those under way as the run starts stay whole: their first hours, in which such trips fall, are past.
    `feeder` is per vehicle.
    """
    travel, hours = settings.travel, clock.step_hours
    if not travel.unplanned_trip_share:
        return stated
    draws = stream(seed, settings.name, "unplanned").random((len(stated), 2))
    chance, when = dealt_by_feeder(draws, feeder[stated.vehicle]).T
    away = math.ceil(travel.unplanned_trip_hours / hours)
    latest = np.minimum(stated.departure - away - 1, stated.arrival + math.ceil(_UNPLANNED_WITHIN_HOURS / hours))
    is_broken = (chance < travel.unplanned_trip_share) & (latest > stated.arrival) & (stated.arrival > 0)
    leaves = stated.arrival + 1 + (when * (latest - stated.arrival)).astype(np.int64)
    trip_kwh = travel.unplanned_trip_miles * travel.consumption(stated.max_kw) / travel.efficiency
    before = replace(
        stated, departure=np.where(is_broken, leaves, stated.departure), flags=stated.flags | CUT_SHORT * is_broken
    )
    after = replace(
        stated, arrival=leaves + away, energy_kwh=trip_kwh + 0 * stated.max_kw, flags=stated.flags | RESUMED
    )
    return Sessions.joined([before, after[is_broken & (after.arrival <= clock.steps)]]).by_arrival()


def surveyed_days(travel: TravelSettings, notes: Notes) -> pd.DataFrame | None:
    if travel.survey is None:
        return None
    with located("travel.survey"):
        days = read_survey(Path(travel.survey), Request(), notes)
        if travel.survey_days != "all":
            days = days[days.weekend == (travel.survey_days == "weekends")]
        if not days.weight.any():
            raise InputError(f"{travel.survey}: has no vehicle that was driven on {travel.survey_days}.")
    return days
