"""Fleets replayed from a charging log, and forecast from its earlier days."""

import math
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import Clock, clock_seconds
from ...core.daily import DAY_S
from ...core.errors import InputError, located
from ...core.memory import allowance
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.streams import stream
from .batteries import BatterySettings
from .carried import LARGE_SHARE_OF_A_DAY
from .chargers_seen import inferred_kw
from .logged_batteries import leaving_kwh, logged_capacity_kwh
from .packs import dealt_capacity_kwh
from .reading.log import has_user, read_log
from .sessions import Sessions, dealt_by_feeder, in_turns
from .settings import FleetSettings
from .sites import Sites, check_buses
from .whole_steps import whole_steps

_FAST_CHARGER_KW = 350
_MOST_SESSIONS = 20_000_000
_SESSION_BYTES = 600  # for each feeder that replays it
_ROUNDING_KWH = 1e-6


class LoggedCustomers:
    def __init__(self, settings: FleetSettings, sites: Sites, clock: Clock, seed: int, notes: Notes) -> None:
        self._settings, self._clock, self._notes = settings, clock, notes
        self._feeders = sites.feeders
        path = Path(str(settings.sessions))
        request = Request.of(f"aggregators.{settings.name}.sessions_format", settings.sessions_format, None, None)
        with located("sessions"):
            log = read_log(path, request, notes)
            if settings.sessions_start and not request.zone and (log.arrival_offset_s == 0).all():
                notes.warn(
                    f"{path}: its times are in UTC, and are shifted as if that were the drivers' clock. If it is not, "
                    f"name their zone, as in {request.how('timezone', 'Europe/Amsterdam')}."
                )
            log = self._on_local_clock(log.copy())
            is_in_run = log.arrives.between(0, clock.steps, "left")
            self._check_span(path, log, bool(is_in_run.any()))
        self._warn_of_open_sessions(log)
        log["assumed_kw"] = self._assumed_kw(path, log)
        if settings.battery:
            log["capacity_kwh"] = logged_capacity_kwh(log, settings.travel.efficiency)
        self._log_starts = log.arrives.min()
        log = log[log.arrives.between(-8 * clock.steps_per_day, clock.steps, "left")].copy()
        _check_size(len(log), sites.feeders)

        needed_kw = log.energy_kwh / (log.stay_s / 3600)
        if (too_fast := log.max_kw.isna() & (needed_kw > _FAST_CHARGER_KW)).any():
            notes.warn(
                f"{path}: {too_fast.sum()} session(s) imply chargers of up to {needed_kw[too_fast].max():.0f} kW."
            )
        log["is_power_assumed"] = log.max_kw.isna()
        log["max_kw"] = log.max_kw.fillna(needed_kw.clip(lower=log.assumed_kw))

        # Vehicles seen only before the run serve the forecast, and are numbered after the fleet's own.
        log["id"] = log.user.mask(log.car > 1, log.user + "#" + log.car.astype(str))
        own = sorted(set(log.id[log.arrives >= 0]))
        ids, feeders = pd.Index([*own, *sorted(set(log.id) - set(own))]), np.arange(sites.feeders)
        self.vehicle_ids = np.array([f"{one}@{feeder}" if feeder else one for feeder in feeders for one in own], object)
        self.feeder, counts = feeders.repeat(len(own)), (len(own), len(ids) - len(own))
        # Every feeder replays the whole log.
        row, feeder = in_turns(len(log), sites.feeders)
        number, log = ids.get_indexer(log.id)[row], log.iloc[row].reset_index(drop=True)
        log["vehicle"] = number + np.where(
            number < len(own), feeder * len(own), feeders[-1] * len(own) + feeder * counts[1]
        )
        with located(f"sessions: {path}"):
            check_buses(log.bus.dropna().unique().astype(np.int64), sites.network)
        if log.bus.isna().any():
            # Not keyed by the aggregator's name, so that two who replay one log have equal fleets.
            rng = stream(seed, "log buses")
            dealt = [sites.assign(count, rng).reshape(sites.feeders, count) for count in counts]
            for buses in dealt:  # or each driver would be at much the same bus on every feeder
                buses[1:] = stream(seed, "log buses", "further feeders").permuted(buses[1:], axis=1)
            homes = np.concatenate(dealt, axis=None)
            log["bus"] = log.bus.fillna(pd.Series(homes[log.vehicle], log.index))
        elif settings.buses:
            notes.warn(f"{path} gives each session's bus, so the buses listed for {settings.name} are not used.")
        self.capacity_kwh: Floats | None = None
        """Per vehicle, with a battery table: the log's, or else one of that table's."""
        log["onward_kwh"] = 0.0
        if settings.battery:
            self.capacity_kwh = self._capacities_kwh(log, settings.battery, seed)
            capacity_kwh = self.capacity_kwh[log.vehicle % len(self.feeder)]  # as the fleet has it for forecasts
            log["onward_kwh"] = (
                np.nan_to_num(leaving_kwh(log, capacity_kwh, settings, notes)) / settings.travel.efficiency
            )
        self._log = log

        rows = log[log.arrives >= 0]
        draws = stream(seed, settings.name, "departures").standard_normal(len(rows))
        error = dealt_by_feeder(draws, feeder[rows.index])
        error_steps = error * settings.departure_error_minutes * 60 / clock.step_s
        placed = _on_whole_steps(rows, clock.step_hours)
        self.sessions = _sessions(placed, error_steps)
        self.unseen = self.sessions[:0]
        self._warn_of_long_steps(placed.lost_kwh.to_numpy())

    def expected(self, steps: slice) -> Sessions:
        """The same days a week before, or else the last day again and again, if the log does not reach back a week."""
        clock, log = self._clock, self._log
        days_logged = (steps.start - self._log_starts) / clock.steps_per_day + 0.5  # most of a day counts as one
        days_back = 7 if days_logged >= 7 else 1
        if days_logged < 1:
            self._notes.warn(
                f"{self._settings.name} has no earlier day in its log to forecast from, and buys most of that day "
                'in real time. Start later in the log, or set foresight = "perfect".'
            )
        rows = log[log.arrives.between(steps.start - (days_back + 1) * clock.steps_per_day, steps.start, "left")]
        rows = self._days_later(rows, days_back)
        copies = [rows[rows.arrives > steps.start - 1]]
        hours = (steps.stop - steps.start) * clock.step_hours - 1  # a day may have 25
        while len(copies) * days_back * 24 < hours:
            copies.append(self._days_later(copies[-1], days_back))
        return _sessions(_on_whole_steps(pd.concat(copies), clock.step_hours), 0.0).arriving(steps)

    def _days_later(self, rows: pd.DataFrame, days: int) -> pd.DataFrame:
        arrival_s, departure_s = (rows[end].to_numpy() + days * DAY_S for end in ("arrival_s", "departure_s"))
        place = self._clock.place
        return rows.assign(
            arrival_s=arrival_s, departure_s=departure_s, arrives=place(arrival_s), leaves=place(departure_s)
        )

    def _assumed_kw(self, path: Path, log: pd.DataFrame) -> Floats | float:
        """For the sessions that have no charger power. A user's is judged from the whole log."""
        settings = self._settings
        if not settings.infer_chargers:
            return settings.default_max_kw
        is_named = has_user(log)
        if log.max_kw.notna().all():
            self._notes.warn(f"{path}: gives every session's charger power, so infer_chargers has no effect.")
        elif unnamed := (log.max_kw.isna() & ~is_named).sum():
            self._notes.warn(f"{path}: {unnamed:,} session(s) have no user to judge by, and get default_max_kw.")
        return np.where(is_named, inferred_kw(log), settings.default_max_kw)

    def warn_of_small_batteries(self, capacity_kwh: Floats) -> None:
        """Given each vehicle's capacity, say how much of the log's energy does not fit."""
        settings, battery, sessions = self._settings, self._settings.battery, self.sessions
        if battery is None:
            return
        metered_share = (battery.target_soc - battery.min_soc) / settings.travel.efficiency
        own_share = np.where(sessions.onward_kwh > 0, battery.max_soc / settings.travel.efficiency, metered_share)
        lost_kwh = sessions.energy_kwh - own_share * capacity_kwh[sessions.vehicle]
        if (lost_kwh > _ROUNDING_KWH).any():
            enough_kwh = math.ceil(sessions.energy_kwh.max() / metered_share)
            advice = f"To keep them, set aggregators.{settings.name}.battery.capacity_kwh = {enough_kwh}."
            if self._log.capacity_kwh.notna().any():
                advice = "The sizes are the log's. To keep more, lower battery.min_soc and raise battery.target_soc."
            self._notes.warn(
                f"{self._lost(lost_kwh)} do not fit between the batteries' min_soc and target_soc, and count as "
                f"charged elsewhere. {advice}"
            )

    def _capacities_kwh(self, log: pd.DataFrame, battery: BatterySettings, seed: int) -> Floats:
        capacity_kwh = dealt_capacity_kwh(self._settings, battery, self.feeder, seed)
        known = log[log.capacity_kwh.notna() & (log.vehicle < len(capacity_kwh))]
        capacity_kwh[known.vehicle] = known.capacity_kwh
        if len(known) and battery.capacity_kwh != BatterySettings().capacity_kwh:
            self._notes.warn(
                f"{self._settings.sessions}: tells the size of {known.id.nunique():,} batteries, so aggregators."
                f"{self._settings.name}.battery.capacity_kwh holds only for any others."
            )
        return capacity_kwh

    def _warn_of_open_sessions(self, log: pd.DataFrame) -> None:
        """Of those that are open at the start, and arrived too early to be replayed."""
        clock = self._clock
        left_out = log[(log.arrives < 0) & (log.leaves > clock.counted.start)].sort_values("arrives")
        counted_kwh = log.energy_kwh[log.arrives.between(clock.counted.start, clock.steps, "left")].sum()
        daily_kwh = counted_kwh / (len(clock.days) - clock.warm_up_days)
        is_too_much = left_out.energy_kwh.cumsum() > LARGE_SHARE_OF_A_DAY * daily_kwh
        if is_too_much.any():
            days = clock.warm_up_days + math.ceil(-left_out.arrives[is_too_much].iloc[0] / clock.steps_per_day)
            self._notes.warn(
                f"{self._settings.sessions}: {len(left_out):,} session(s) of {left_out.energy_kwh.sum():,.0f} kWh are "
                "open at the start, and are left out as they arrived before it. The first day lacks their load. "
                f"To bring them in, set time.warm_up_days = {days}."
            )

    def _warn_of_long_steps(self, lost_kwh: Floats) -> None:
        if (lost_kwh > _ROUNDING_KWH).any():
            advice = " Lower time.step_minutes to keep more." if self._clock.step_s > 60 else ""
            self._notes.warn(
                f"{self._lost(lost_kwh)} do not fit in the run's {self._clock.step_s // 60}-minute steps, and count as "
                f"infeasible: a vehicle's sessions share a step, or clocks skip an hour.{advice}"
            )

    def _lost(self, lost_kwh: Floats) -> str:
        """The start of a warning, from an amount for each session on every feeder."""
        total_kwh = np.maximum(lost_kwh, 0.0).sum() / self._feeders
        logged_kwh = self.sessions.energy_kwh.sum() / self._feeders
        return f"{self._settings.sessions}: {total_kwh:,.2f} kWh of the {logged_kwh:,.0f} that the run replays"

    def _on_local_clock(self, log: pd.DataFrame) -> pd.DataFrame:
        """Give the log the run's clock times, and add `arrives` and `leaves`, in steps."""
        clock, start = self._clock, self._settings.sessions_start
        for end, name in (("arrival", "arrives"), ("departure", "leaves")):
            if start is None and log[f"{end}_offset_s"].notna().all():
                instants_s = (log[f"{end}_s"] - log[f"{end}_offset_s"]).to_numpy()
                local = pd.to_datetime(instants_s, unit="s", utc=True).tz_convert(clock.pandas_zone).tz_localize(None)
                log[name], log[f"{end}_s"] = clock.position(instants_s), local.as_unit("s").asi8
            else:
                log[f"{end}_s"] += self._shift_s
                log[name] = clock.place(log[f"{end}_s"].to_numpy())
        return log

    @property
    def _shift_s(self) -> int:
        start = self._settings.sessions_start
        return clock_seconds(self._clock.counted_start) - clock_seconds(datetime.fromisoformat(start)) if start else 0

    def _check_span(self, path: Path, log: pd.DataFrame, any_in_run: bool) -> None:
        clock = self._clock

        def shown(clock_s: float) -> str:
            return f"{pd.Timestamp(int(clock_s) - self._shift_s, unit='s'):%Y-%m-%d %H:%M}"

        start_s = clock_seconds(clock.start)
        spans = (
            f"Its sessions arrive from {shown(log.arrival_s.min())} to {shown(log.arrival_s.max())}, and the run "
            f"replays {shown(start_s)} to {shown(start_s + len(clock.days) * DAY_S)}."
        )
        if not any_in_run:
            raise InputError(f"{path}: does not cover the run. {spans} Set sessions_start to a time in the log.")
        if log.arrives.min() >= clock.days[clock.warm_up_days].stop or log.arrives.max() < clock.days[-1].start:
            self._notes.warn(f"{path}: covers only part of the run. {spans}")


def _check_size(sessions: int, feeders: int) -> None:
    allowed, each_bytes = allowance(), sessions * _SESSION_BYTES
    most, why = _MOST_SESSIONS // sessions, ""
    if feeders * each_bytes > allowed.size:
        most, why = min(most, int(allowed.advised / each_bytes)), f"{allowed.refusal(feeders * each_bytes)} So "
    if feeders > (most := max(most, 1)):
        raise InputError(f"feeder.count: {why}a run can replay these {sessions:,} sessions on up to {most:,} feeders.")


def _on_whole_steps(rows: pd.DataFrame, step_hours: float) -> pd.DataFrame:
    """Give each session the steps that its energy needs, and add `lost_kwh`, which finds no place in them.

    Where those outlast the session, its power is the charger's mean over them, so it can take no more than it could.
    """
    arrives, leaves, max_kw = rows.arrives.to_numpy(), rows.leaves.to_numpy(), rows.max_kw.to_numpy()
    reach_kwh = max_kw * np.maximum(rows.stay_s.to_numpy() / 3600, (leaves - arrives) * step_hours)
    kwh = np.minimum(rows.energy_kwh.to_numpy(), reach_kwh)
    arrival, departure = whole_steps(rows.vehicle.to_numpy(np.int64), arrives, leaves, kwh / (max_kw * step_hours))
    hours = (departure - arrival) * step_hours
    is_longer = max_kw * hours > reach_kwh + _ROUNDING_KWH
    must_rise = rows.is_power_assumed.to_numpy() & (hours > 0) & (max_kw * hours < kwh - _ROUNDING_KWH)
    max_kw = np.divide(np.where(is_longer, reach_kwh, kwh), hours, out=max_kw.copy(), where=is_longer | must_rise)
    # Times that round to these steps anyway are kept, for the stated departure and the flags.
    arrives = np.where(np.ceil(arrives) == arrival, arrives, arrival)
    leaves = np.where(np.floor(leaves) == departure, leaves, departure)
    return rows.assign(arrives=arrives, leaves=leaves, max_kw=max_kw, lost_kwh=kwh - max_kw * hours)


def _sessions(rows: pd.DataFrame, error_steps: Floats | float) -> Sessions:
    """A log records when drivers left, so here it is the stated departure that is off."""
    sessions = Sessions.on_steps(
        rows.vehicle.to_numpy(np.int64),
        rows.bus.to_numpy(np.int64),
        rows.arrives.to_numpy(),
        rows.leaves.to_numpy(),
        rows.leaves.to_numpy() + error_steps,
        rows.energy_kwh.to_numpy(),
        rows.max_kw.to_numpy(),
    )
    return replace(sessions, onward_kwh=rows.onward_kwh.to_numpy()).by_arrival()
