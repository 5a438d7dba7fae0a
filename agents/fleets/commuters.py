"""Synthetic fleets: each vehicle comes home once a day, needing what it used on the road."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import Clock, clock_seconds
from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.streams import stream
from .reading.survey import read_survey
from .sessions import AT_WORK, CUT_SHORT, RESUMED, Sessions, dealt_by_feeder, in_turns, spread
from .settings import FleetSettings, TravelSettings
from .sites import Sites

_UNPLANNED_WITHIN_HOURS = 6
_DAYS_BEFORE = 2  # whoever came home this long before the start may still be there


class Commuters:
    def __init__(self, settings: FleetSettings, sites: Sites, clock: Clock, seed: int, notes: Notes) -> None:
        self._settings, self._clock, self._seed = settings, clock, seed
        count, travel, feeders = settings.vehicles or 0, settings.travel, range(sites.feeders)
        self._shape = (sites.feeders, 4, count)
        self.vehicle_ids = np.fromiter(map(str, range(count * sites.feeders)), object, count * sites.feeders)
        self.feeder = np.arange(sites.feeders).repeat(count)
        place, feeder = in_turns(count, sites.feeders)
        self._queue = feeder * count + place
        self._bus = sites.assign(count, stream(seed, settings.name, "buses"))
        rng = stream(seed, settings.name, "chargers")
        shares = np.array(travel.charger_shares or [1.0] * len(travel.chargers_kw))
        kinds = np.concatenate([rng.permutation(spread(count, shares, rng)) for _ in feeders])
        self._max_kw = np.array(travel.chargers_kw)[kinds]
        self._survey = _surveyed_days(travel, notes)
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
        stated = self._draw("trips")
        self.sessions = self._with_unplanned_trips(stated) if travel.unplanned_trip_share else stated
        self._forecast = self._draw("forecast") if settings.foresight == "forecast" else stated

    def expected(self, day: slice) -> Sessions:
        """Another draw for the same vehicles. Those at home when the run starts are seen, not forecast."""
        return self._forecast.arriving(day)

    def _days(self, home: Floats, away: Floats, miles: Floats) -> tuple[Floats, Floats, Floats]:
        """From standard normal draws: the hours of coming home and of leaving again, from one midnight, and miles."""
        travel, survey = self._settings.travel, self._survey
        if survey is None:
            next_day_hours = 24 if travel.away_hour_mean <= travel.home_hour_mean else 0
            return (
                travel.home_hour_mean + travel.home_hour_sd * home,
                next_day_hours + travel.away_hour_mean + travel.away_hour_sd * away,
                np.exp(travel.log_miles_mean + travel.log_miles_sd * miles),
            )
        from scipy.special import ndtr

        rows = np.searchsorted(survey.weight.cumsum().to_numpy()[:-1] / survey.weight.sum(), ndtr(home), side="right")
        return survey.home_hour.to_numpy()[rows], 24 + survey.away_hour.to_numpy()[rows], survey.miles.to_numpy()[rows]

    def _draw(self, purpose: str) -> Sessions:
        """Every calendar day has its own stream, so a longer run, a warm-up or more feeders change no trip."""
        clock, travel = self._clock, self._settings.travel
        days = np.arange(-_DAYS_BEFORE, len(clock.days) + 2)
        draws, shape = np.empty((len(days), *self._shape)), (len(days), len(self.vehicle_ids))
        for day, own in zip(days.tolist(), draws, strict=True):
            stream(self._seed, self._settings.name, purpose, day - clock.warm_up_days).standard_normal(out=own)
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
        kwh = miles * travel.consumption(self._max_kw) / travel.efficiency

        stays: list[np.ndarray] = [arrives, leaves, states, kwh, np.broadcast_to(self._bus, kwh.shape), 0 * kwh]
        if self._works.any():
            stays = self._with_work(*stays[:4])
        arrives, leaves, states, kwh, bus, onward_kwh = stays

        is_in_run = ((arrives >= 0) | (leaves >= 1)) & (arrives < clock.steps)
        row, place = np.nonzero(is_in_run.take(self._queue, axis=1))
        vehicle = self._queue.take(place)
        cell = row * len(self._queue) + vehicle
        return Sessions.on_steps(
            vehicle,
            bus.take(cell).astype(np.int64),
            arrives.take(cell),
            leaves.take(cell),
            states.take(cell),
            kwh.take(cell),
            self._max_kw[vehicle],
            AT_WORK * (row % 2 == 0) if self._works.any() else 0,
            onward_kwh.take(cell),
        )

    def _with_work(self, arrives: Floats, leaves: Floats, states: Floats, kwh: Floats) -> list[np.ndarray]:
        """Put a stay at work before each at home. Where there is none, its arrival is never."""
        trip_steps = self._settings.travel.trip_hours / self._clock.step_hours
        starts, ends = np.roll(leaves, 1, axis=0) + trip_steps, arrives - trip_steps
        is_made = self._works & (starts < ends)
        half_kwh, buses = np.where(is_made, kwh / 2, 0.0), np.broadcast_arrays(self._work_bus, self._bus, kwh)
        at_work = (np.where(is_made, starts, np.inf), ends, ends, half_kwh, buses[0], half_kwh)
        at_home = (arrives, leaves, states, kwh - half_kwh, buses[1], 0 * kwh)
        return [np.stack(pair, axis=1).reshape(-1, kwh.shape[1]) for pair in zip(at_work, at_home, strict=True)]

    def _with_unplanned_trips(self, stated: Sessions) -> Sessions:
        """Split some stays in two. The first part still states the departure that was planned.

        Those under way as the run starts stay whole: their first hours, in which such trips fall, are past.
        """
        travel, hours = self._settings.travel, self._clock.step_hours
        draws = stream(self._seed, self._settings.name, "unplanned").random((len(stated), 2))
        chance, when = dealt_by_feeder(draws, self.feeder[stated.vehicle]).T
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
        both = Sessions.joined([before, after[is_broken & (after.arrival <= self._clock.steps)]])
        return both[np.argsort(both.arrival, kind="stable")]


def _surveyed_days(travel: TravelSettings, notes: Notes) -> pd.DataFrame | None:
    if travel.survey is None:
        return None
    with located("travel.survey"):
        days = read_survey(Path(travel.survey), Request(), notes)
        if travel.survey_days != "all":
            days = days[days.weekend == (travel.survey_days == "weekends")]
        if not days.weight.any():
            raise InputError(f"{travel.survey}: has no vehicle that was driven on {travel.survey_days}.")
    return days
