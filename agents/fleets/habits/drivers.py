"""Synthetic fleets whose drivers do not plug in every day, and their forecast."""

from dataclasses import replace

import numpy as np

from ....core.arrays import Floats, Ints, Records
from ....core.clock import Clock, clock_seconds
from ....core.compiled import kernel
from ....core.daily import DAY_S
from ....core.errors import located
from ....core.notes import Notes
from ....core.streams import stream
from ..commuters import dealt_chargers, surveyed_days, with_unplanned_trips
from ..packs import dealt_capacity_kwh
from ..sessions import EARLY, ROUNDING_STEPS, Numerals, Sessions, in_turns, shuffled_spread
from ..settings import FleetSettings
from ..sites import Sites
from .daily_tables import drivers_of, fitted_tables, settling_days, travel_tables
from .parameters import Habits
from .walk import Window, fresh_starts, uniforms, walk

_OVERSTAY_DAYS = 7  # drawn past the end, as a late departure must not overlap the next arrival
_LONG_DAY = 0.9  # drivers keep enough in a battery for this share of their days (assumed)
_LARGE_BACKLOG_SESSIONS = 1.0  # a vehicle (assumed); Trondheim's drivers carry about a tenth of that
_LEAST_TO_JUDGE = 30  # vehicles; among fewer, one long trip can make a backlog


class HabitualDrivers:
    """A driver's history starts some days before `time.start`, whatever the warm-up, so that it is then settled."""

    def __init__(self, settings: FleetSettings, sites: Sites, clock: Clock, seed: int, notes: Notes) -> None:
        self._settings = settings
        self._clock = clock
        self._seed = seed
        count = settings.vehicles or 0
        self.vehicle_ids = Numerals(count * sites.feeders)
        self.feeder = np.arange(sites.feeders).repeat(count)
        self._bus = sites.assign(count, stream(seed, settings.name, "buses"))
        self._midnight_s = clock_seconds(clock.counted_start.replace(hour=0, minute=0))
        self._start_s = clock_seconds(clock.start) - self._midnight_s

        with located("habits"):
            habits = None if settings.habits is None else Habits.read(settings.habits)
        weekday = clock.counted_start.weekday()
        if habits and settings.habits_scope == "all":
            self._tables = fitted_tables(habits, weekday)
            _warn_of_unused_keys(settings, notes)
        else:
            self._tables = travel_tables(settings.travel, surveyed_days(settings.travel, notes), habits, weekday)
        self._drivers = self._dealt_drivers(habits, sites.feeders)
        self._vehicle = self._drivers["vehicle"].copy()
        self._max_kw = self._drivers["max_kw"].copy()

        self._history = self._drawn_history()
        self._first_rows = np.append(0, np.bincount(self._history["driver"]).cumsum())
        sessions = self._sessions(self._history, slice(0, clock.steps), self._true_leaving_s())
        is_unseen = np.bincount(sessions.vehicle, minlength=len(self.feeder))[self._vehicle] == 0
        unseen = self._vehicle[is_unseen]
        self.unseen = Sessions.of_no_length(unseen, self._bus[unseen], self._max_kw[is_unseen])
        self.sessions = with_unplanned_trips(sessions, settings, self.feeder, clock, seed)
        self._warn_of_backlog(notes)

    def expected(self, steps: slice) -> Sessions:
        """Another walk from each vehicle's last plug-in, given that it has not plugged in since.

        The aggregator knows each driver's kind, and what they stated and lacked then. It knows no trip since.
        """
        known_s = self._clock_s(steps.start - 1)
        last = _last_rows(self._history["arrives_s"], self._first_rows, known_s)
        until_s = np.full(len(last), self._clock_s(steps.stop) + 3600)
        window = self._window(known_s)._replace(quiet_until_s=known_s, keeps_last_before=False)
        key = self._key("forecast", steps.start - self._clock.counted.start)
        coming = walk(self._tables, self._drivers, self._history.take(last), until_s, window, key)
        return self._sessions(coming, steps, None)

    def _dealt_drivers(self, habits: Habits | None, feeders: int) -> Records:
        """In the order in which the feeders take turns. Each feeder has the kinds in their exact shares."""
        settings, travel, count = self._settings, self._settings.travel, self._settings.vehicles or 0
        kind = np.zeros(count * feeders, np.int64)
        is_fitted = habits is not None and settings.habits_scope == "all"
        if habits:
            chargers = np.array([len(own.chargers_kw) for own in habits.kinds])
            shares = np.repeat([own.share for own in habits.kinds] / chargers, chargers)
            pair = shuffled_spread(count, shares, stream(self._seed, settings.name, "kinds"), feeders)
            kind = np.arange(len(chargers)).repeat(chargers)[pair]
        if habits and is_fitted and not travel.has_own_chargers:
            max_kw = np.concatenate([own.chargers_kw for own in habits.kinds])[pair]
        else:
            max_kw = dealt_chargers(settings, feeders, self._seed)

        item, feeder = in_turns(count, feeders)
        vehicle = feeder * count + item
        drivers = drivers_of(habits, kind[vehicle], vehicle, max_kw[vehicle])
        if not is_fitted:
            drivers["use_kwh"] = travel.consumption(drivers["max_kw"]) / travel.efficiency
            drivers["further_rate"] = 0.0
        if battery := settings.battery:
            capacity_kwh = dealt_capacity_kwh(settings, battery, self.feeder, self._seed)[vehicle]
            usable_kwh = capacity_kwh * (battery.target_soc - battery.min_soc) / travel.efficiency
            drivers["most_lack_kwh"] = usable_kwh - drivers["use_kwh"] * np.quantile(self._tables.use, _LONG_DAY)
        return drivers

    def _drawn_history(self) -> Records:
        """Each driver's last plug-in before the run, and then those in it."""
        clock, drivers, tables = self._clock, self._drivers, self._tables
        even_odds_days = np.zeros(drivers["kind"].max(initial=0) + 1)
        even_odds_days[drivers["kind"]] = drivers["even_odds_kwh"] / self._least_use_kwh()
        days = settling_days(tables, even_odds_days)[drivers["kind"]]
        # Drivers start on different days, or those who plug in at regular gaps would stay in step.
        first_day = -days - (days * self._uniforms("first days", self._vehicle, 0 * days)).astype(np.int64)
        until_s = self._clock_s(clock.steps) + 3600
        until_s += DAY_S * _OVERSTAY_DAYS * (self._settings.departure_error_minutes > 0)
        window, key = self._window(self._clock_s(-1)), self._key("trips")
        history = walk(tables, drivers, fresh_starts(first_day), np.full(len(days), until_s), window, key)

        is_late = first_day * DAY_S > window.keep_from_s
        if not is_late.any():
            return history
        # A warm-up that reaches back further gets a walk of its own, up to there.
        starts = fresh_starts(first_day - clock.warm_up_days)[is_late]
        earlier = walk(tables, drivers, starts, first_day[is_late] * DAY_S, window, key)
        earlier["leaves_s"] = np.minimum(earlier["leaves_s"], first_day[earlier["driver"]] * DAY_S)
        history = np.concatenate([earlier, history])
        return history.take(history["driver"].argsort(kind="stable"))

    def _least_use_kwh(self) -> Floats | float:
        """Per driver, and the same for all of one kind."""
        travel = self._settings.travel
        if self._tables.stay_s.size:
            return self._drivers["use_kwh"]
        return min(travel.charger_kwh_per_mile or [travel.kwh_per_mile]) / travel.efficiency

    def _true_leaving_s(self) -> Ints | None:
        """Per row of the history. None if all leave when they said."""
        from scipy.special import ndtri

        if not (error_s := 60 * self._settings.departure_error_minutes):
            return None
        driver, arrives_s = self._history["driver"], self._history["arrives_s"].astype(np.int64)
        normal = ndtri(self._uniforms("departures", self._vehicle[driver], arrives_s))
        leaves_s = np.maximum(self._history["leaves_s"] + np.rint(error_s * normal).astype(np.int64), arrives_s)
        comes_back = np.flatnonzero(np.diff(driver) == 0)
        leaves_s[comes_back] = np.minimum(leaves_s[comes_back], arrives_s[comes_back + 1])
        return np.asarray(leaves_s)

    def _sessions(self, plug_ins: Records, steps: slice, leaves_s: Ints | None) -> Sessions:
        """Both ends are rounded up, so that stays keep their mean length at any step.

        A session that is under way as the run starts is taken to have charged at full power until then.
        """
        arrives = self._position(plug_ins["arrives_s"])
        arrival = _rounded_up(arrives)
        stated = _rounded_up(self._position(plug_ins["leaves_s"]))
        departure = stated if leaves_s is None else _rounded_up(self._position(leaves_s))
        is_under_way = (departure > 0) & (steps.start == 0)
        is_kept = ((arrival >= steps.start) | is_under_way) & (arrival < steps.stop) & ~np.isnan(plug_ins["kwh"])
        rows = np.flatnonzero(is_kept)
        in_run = np.maximum(arrival[rows], 0)
        rows = rows[in_run.astype(np.min_scalar_type(steps.stop)).argsort(kind="stable")]

        driver, arrival = plug_ins["driver"][rows], arrival[rows]
        vehicle, max_kw = self._vehicle[driver], self._max_kw[driver]
        kwh = np.maximum(plug_ins["kwh"][rows] + max_kw * np.minimum(arrival, 0) * self._clock.step_hours, 0.0)
        arrival = np.maximum(arrival, 0)
        sessions = Sessions.at_home(vehicle, self._bus[vehicle], arrival, departure[rows], kwh, max_kw)
        flags = (EARLY * (arrives[rows] < arrival - ROUNDING_STEPS)).astype(np.int8)
        return replace(sessions, stated_departure=np.maximum(stated[rows], arrival), flags=flags)

    def _warn_of_backlog(self, notes: Notes) -> None:
        last = self._history.take(self._first_rows[1:] - 1)
        usual_kwh = _LARGE_BACKLOG_SESSIONS * np.nansum(self._history["kwh"]) / max(len(self._history), 1)
        causes = {
            "lack_kwh": "Its chargers are too slow for its drivers' stays. Raise travel.chargers_kw.",
            "unplaced_kwh": "Its drivers' stays are too short for the steps. Lower time.step_minutes.",
        }
        for column, cause in causes.items():
            if last[column].sum() > usual_kwh * max(len(last), _LEAST_TO_JUDGE):
                notes.warn(
                    f"{self._settings.name} charges less than its vehicles use: they leave their last session lacking "
                    f"{last[column].mean():,.0f} kWh on average. {cause}"
                )

    def _window(self, keep_from_s: int) -> Window:
        return Window(keep_from_s, self._clock.step_s, self._start_s)

    def _clock_s(self, step: int) -> int:
        """The time at which a step starts."""
        return clock_seconds(self._clock.time_at(np.array([step]))[0].tz_localize(None)) - self._midnight_s

    def _position(self, time_s: Ints) -> Floats:
        return self._clock.place(time_s.astype(np.int64) + self._midnight_s)

    def _key(self, *purpose: str | int) -> int:
        return int(stream(self._seed, self._settings.name, *purpose).integers(2**63))

    def _uniforms(self, purpose: str, vehicle: Ints, number: Ints) -> Floats:
        return uniforms(np.uint64(self._key(purpose)), vehicle, number)


def _rounded_up(steps: Floats) -> Ints:
    return np.ceil(steps - ROUNDING_STEPS).astype(np.int64)


def _warn_of_unused_keys(settings: FleetSettings, notes: Notes) -> None:
    """Other values are refused. A table that lists every key was written out by fleetbid, and not chosen."""
    travel = settings.travel
    if set(travel.model_dump(exclude_none=True)) <= travel.model_fields_set:
        return
    for key in sorted(travel.model_fields_set & travel.DAYS_KEYS - {"idle_day_share"}):  # its 0 only turns it off
        notes.warn(
            f"aggregators.{settings.name}.travel.{key} is not used, as habits give times and energy. To use it, set "
            'habits_scope = "readiness".'
        )
    if "chargers_kw" in travel.model_fields_set and not travel.has_own_chargers:
        notes.warn(
            f"aggregators.{settings.name}.travel.chargers_kw is at its default, so the habits' chargers are used. "
            "To use these, set travel.charger_shares = [1, 1, 1]."
        )


@kernel
def _last_rows(arrives_s: Ints, first_rows: Ints, time_s: int) -> Ints:
    """Each driver's last row up to this time, or else their first."""
    rows = first_rows[:-1].copy()
    for driver in range(len(rows)):
        after = first_rows[driver + 1]
        while after - rows[driver] > 1:
            middle = (rows[driver] + after) // 2
            if arrives_s[middle] <= time_s:
                rows[driver] = middle
            else:
                after = middle
    return rows
