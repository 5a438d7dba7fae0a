"""Synthetic fleets: each vehicle comes home once a day, needing what it used on the road."""

import numpy as np

from ..core.arrays import Floats
from ..core.clock import Clock, clock_seconds
from ..core.streams import stream
from .sessions import Sessions, spread
from .settings import AggregatorSettings
from .sites import Sites

_DAYS_BEFORE = 2  # whoever came home this long before the start may still be there


class Commuters:
    def __init__(self, settings: AggregatorSettings, sites: Sites, clock: Clock, seed: int) -> None:
        self._settings, self._clock, self._seed = settings, clock, seed
        count, travel = settings.vehicles or 0, settings.travel
        self.vehicle_ids = np.array([str(number) for number in range(count)], dtype=object)
        self._bus = sites.assign(count, stream(seed, settings.name, "buses"))
        rng = stream(seed, settings.name, "chargers")
        shares = np.array(travel.charger_shares or [1.0] * len(travel.chargers_kw))
        self._max_kw = rng.permutation(np.array(travel.chargers_kw)[spread(count, shares, rng)])
        self.sessions = self._draw("trips")
        self._forecast = self._draw("forecast") if settings.foresight == "forecast" else self.sessions

    def expected(self, day: slice) -> Sessions:
        """Another draw for the same vehicles. Those at home when the run starts are seen, not forecast."""
        return self._forecast.arriving(day)

    def _draw(self, purpose: str) -> Sessions:
        """Every calendar day has its own stream, so a longer run starts with the same trips."""
        clock, travel, count = self._clock, self._settings.travel, len(self.vehicle_ids)
        days = np.arange(-_DAYS_BEFORE, len(clock.days) + 2)
        draws = [stream(self._seed, self._settings.name, purpose, int(day)).standard_normal((4, count)) for day in days]
        home, away, miles, error = np.stack(draws, axis=1)
        midnight_s = clock_seconds(clock.start.replace(hour=0, minute=0)) + 86400 * days[:, None]

        def position(hour: Floats) -> Floats:
            return clock.place((midnight_s + 3600 * hour).ravel()).reshape(hour.shape)

        next_day_hours = 24 if travel.away_hour_mean <= travel.home_hour_mean else 0
        arrives = position(travel.home_hour_mean + travel.home_hour_sd * home)
        states = position(next_day_hours + travel.away_hour_mean + travel.away_hour_sd * away)
        leaves = states + error * self._settings.departure_error_minutes * 60 / clock.step_s
        for day in range(len(days)):  # the tails of the distributions must not put a vehicle in two stays at once
            if day:
                arrives[day] = np.maximum(arrives[day], leaves[day - 1])
            leaves[day] = np.maximum(leaves[day], arrives[day])
        kwh = np.exp(travel.log_miles_mean + travel.log_miles_sd * miles) * travel.kwh_per_mile / travel.efficiency

        is_in_run = ((arrives >= 0) | (leaves >= 1)) & (arrives < clock.steps)
        vehicle = np.nonzero(is_in_run)[1]
        return Sessions.on_steps(
            vehicle,
            self._bus[vehicle],
            arrives[is_in_run],
            leaves[is_in_run],
            states[is_in_run],
            kwh[is_in_run],
            self._max_kw[vehicle],
        )
