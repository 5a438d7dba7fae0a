"""A fleet whose vehicles keep their charge from session to session, and can discharge."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Bools, Floats, Ints, read_only, share_of
from .batteries import Batteries
from .carried import Carried
from .fleet import IDLE_KW, Choices, Fleet, metered_need_kwh
from .packs import CHARGES_ONLY, Packs
from .sessions import AT_WORK, CUT_SHORT, Customers, Sessions
from .settings import FleetSettings

_USUAL_DWELL_HOURS = 12


class BatteryFleet(Fleet):
    """A session's `energy_kwh` stands for the trip before it. What it needs follows from the charge that it brings."""

    def __init__(
        self,
        number: int,
        customers: Customers,
        choices: Choices,
        step_hours: float,
        settings: FleetSettings,
        packs: Packs,
    ) -> None:
        super().__init__(number, customers, choices, step_hours, settings.min_kw)
        self.packs = packs
        self._settings = settings
        self._has_logged_charge = bool(_has_logged_charge(self.sessions).any())
        self._own = own = self._batteries(self.sessions)
        self.requested_kwh = np.zeros(len(self.sessions))
        self.arrival_kwh, self.leaving_kwh, self.discharged_kwh, self.elsewhere_kwh = np.zeros((4, len(self.sessions)))
        self._flat_out_kwh = np.zeros(len(self.sessions))
        """Per session: what it would hold by now, had it charged as fast as it can."""
        self._kept_kwh = np.zeros(len(self.sessions))
        """Per session: what it would leave with, had it time to reach its target and discharged nothing."""
        for_trip_kwh = np.minimum(own.floor_kwh + packs.unplanned_trip_kwh[self.sessions.vehicle], own.target_kwh)
        self._wanted_kwh = np.where(self.sessions.flags & CUT_SHORT, for_trip_kwh, own.target_kwh)
        """Per session. A driver who leaves on an unplanned trip, and will be back, wants enough for that trip."""

    def admit(self) -> Ints:
        """Take each trip from its battery. What a battery cannot give was charged on the road."""
        packs = self.packs
        came = waiting = super().admit()
        while len(waiting):  # a session shorter than a step may be followed at once by the same vehicle's next
            vehicle, first = np.unique(self.sessions.vehicle[waiting], return_index=True)
            session, waiting = waiting[first], np.delete(waiting, first)
            if self._has_logged_charge:
                self._follow_log(vehicle, session)
            left_kwh = packs.stored_kwh[vehicle] - self._own.trip_kwh[session]
            stored_kwh = packs.stored_kwh[vehicle] = np.maximum(left_kwh, self._own.floor_kwh[session])
            self.elsewhere_kwh[session] += stored_kwh - left_kwh
            self.arrival_kwh[session] = self.leaving_kwh[session] = stored_kwh
            self._flat_out_kwh[session] = np.maximum(left_kwh + packs.owed_kwh[vehicle], stored_kwh)
            self._kept_kwh[session] = replace(self._own[session], stored_kwh=self._flat_out_kwh[session]).kept_kwh()
            self.requested_kwh[session] = self.remaining_kwh[session] = self._need_kwh(session)
            self._note_what_is_owed(session)
        return came

    def set_max_kw(self, session: int, max_kw: float) -> None:
        super().set_max_kw(session, max_kw)
        self._own.discharge_kw[session] = self._batteries(self.sessions[session : session + 1]).discharge_kw[0]

    def set_remaining_kwh(self, session: int, remaining_kwh: float) -> None:
        """It moves the driver's target. What would pass the ceiling is requested, and infeasible."""
        super().set_remaining_kwh(session, remaining_kwh)
        target_kwh = self.leaving_kwh[session] + remaining_kwh * self._own.charge_efficiency
        target_kwh = self._own.target_kwh[session] = min(target_kwh, self._own.ceiling_kwh[session])
        if not self.sessions.flags[session] & CUT_SHORT or target_kwh < self._wanted_kwh[session]:
            self._wanted_kwh[session] = target_kwh
        self._kept_kwh[session] = target_kwh
        self.remaining_kwh[[session]] = self._need_kwh(np.array([session]))

    def discharge_limit_kw(self, vehicle: Ints) -> Floats:
        may_discharge = (self._settings.battery or CHARGES_ONLY).discharge_kw != 0
        return np.where(may_discharge, self.packs.discharge_kw[vehicle], 0.0)

    def batteries_now(self) -> Batteries:
        return self._now

    def ahead(self, coming: Sessions, days: int = 1) -> tuple[Sessions, Batteries]:
        sessions, present = super().ahead(coming)[0], len(self.plugged)
        later = self._batteries(sessions[present:])
        arrival_kwh = np.maximum(later.home_target_kwh - later.trip_kwh, later.floor_kwh)
        own = self._now.joined(replace(later, stored_kwh=arrival_kwh))
        if self._settings.travel.work_charging_share or (self.sessions.flags & AT_WORK).any():
            own = self._by_way_of_work(own, sessions.vehicle, present, days)
        need_kwh = np.maximum(own.target_kwh - own.stored_kwh, 0.0) / own.charge_efficiency
        return replace(sessions, energy_kwh=need_kwh), own

    def carried(self, is_away: Bools, wait_steps: Floats | float) -> Carried:
        carried, packs = super().carried(is_away, wait_steps), self.packs
        is_own = self.is_customer & is_away
        is_own[carried.sessions.vehicle] = True
        stored_kwh = packs.stored_kwh.copy()
        # The trip of a vehicle that arrives at this very moment belongs to the time that follows.
        arrives = np.flatnonzero(self.is_own & (self.sessions.arrival == self.step) & ~self._has_begun())
        stored_kwh[self.sessions.vehicle[arrives]] += self._own.trip_kwh[arrives] - self.elsewhere_kwh[arrives]
        lacking_kwh = (packs.home_target_kwh - stored_kwh)[is_own].sum() / self._own.charge_efficiency
        later_kwh = lacking_kwh - carried.sessions.energy_kwh.sum()
        mean_kw = self.sessions.max_kw.sum() / max(len(self.sessions), 1)
        return replace(carried, later_kwh=later_kwh * (abs(later_kwh) > 1e-6), later_kw=mean_kw * is_own.sum())

    def _so_far(self) -> dict[str, Floats]:
        own = {"discharged_kwh": self.discharged_kwh, "stored_kwh": self.leaving_kwh - self.arrival_kwh}
        return super()._so_far() | {name: kwh.copy() for name, kwh in own.items()}

    def _batteries_of(self, session: Ints) -> Batteries:
        return replace(self._own[session], stored_kwh=self.leaving_kwh[session])

    def _due_kwh(self, session: Ints) -> Floats:
        efficiency = self._own.charge_efficiency
        flat_out_kwh = self._flat_out_kwh[session] + self._flat_out_to_come_kwh()[session] * efficiency
        reached_kwh = np.minimum(self._wanted_kwh[session], flat_out_kwh)
        return np.asarray((reached_kwh - self.leaving_kwh[session]) / efficiency)

    def feasible_kwh(self) -> Floats:
        so_far_kwh = (self._flat_out_kwh - self.arrival_kwh) / self._own.charge_efficiency
        return np.minimum(self.requested_kwh, so_far_kwh + self._flat_out_to_come_kwh())

    def _flat_out_to_come_kwh(self) -> Floats:
        """Per session, at the meter: what it could still draw, had it charged as fast as it can so far."""
        sessions = self.sessions
        steps_to_come = np.maximum(sessions.departure - np.maximum(sessions.arrival, self.step), 0)
        hours = steps_to_come * self.step_hours
        return np.asarray(replace(self._own, stored_kwh=self._flat_out_kwh).tapered_kw(sessions.max_kw, hours) * hours)

    def missing_kwh(self, session: Ints | slice = slice(None)) -> Floats:
        reached_kwh = np.minimum(self._wanted_kwh[session], self._flat_out_kwh[session])
        return (reached_kwh - self.leaving_kwh[session]) / self._own.charge_efficiency

    def columns(self) -> dict[str, np.ndarray]:
        capacity_kwh, flags = self._own.capacity_kwh, self.sessions.flags
        return {
            "capacity_kwh": capacity_kwh,
            "arrival_soc": self.arrival_kwh / capacity_kwh,
            "departure_soc": self.leaving_kwh / capacity_kwh,
            "target_soc": self._own.target_kwh / capacity_kwh,
            "trip_kwh": self._own.trip_kwh,
            "elsewhere_kwh": self.elsewhere_kwh,
            "discharged_kwh": self.discharged_kwh,
            "stay": np.where(flags & AT_WORK, "work", "home").astype(object),
            "unplanned_departure": flags & CUT_SHORT > 0,
        }

    def is_balanced(self) -> bool:
        """Whether each battery gained what was metered, less the losses each way."""
        own, charged_kwh = self._own, self.delivered_kwh + self.discharged_kwh
        gained_kwh = charged_kwh * own.charge_efficiency - self.discharged_kwh / own.discharge_efficiency
        return bool(np.allclose(self.leaving_kwh - self.arrival_kwh, gained_kwh, rtol=0, atol=1e-6))

    def _follow_log(self, vehicle: Ints, session: Ints) -> None:
        """Make the trip before these sessions end at the logged charge, give or take what strategies have left."""
        packs, own = self.packs, self._own
        moved_kwh = np.asarray(own.home_target_kwh)[session] - packs.home_target_kwh[vehicle]
        stored_kwh = packs.stored_kwh[vehicle]
        trip_kwh = np.maximum(own.trip_kwh[session] - moved_kwh, stored_kwh - own.ceiling_kwh[session])
        packs.home_target_kwh[vehicle] += moved_kwh
        own.trip_kwh[session] = np.maximum(trip_kwh, 0.0)
        self.elsewhere_kwh[session] = np.maximum(-trip_kwh, 0.0)
        packs.stored_kwh[vehicle] += self.elsewhere_kwh[session]

    def _cut_short(self, session: Ints) -> None:
        """Shortfall is measured against what each could have held by the departure that was planned."""
        hours = (self.sessions.departure[session] - self.step) * self.step_hours
        self._charge_flat_out(session, self._own[session], np.asarray(hours, float))
        self._note_what_is_owed(session)
        super()._cut_short(session)

    def _find_limits(self) -> None:
        now = self._now = replace(self._own[self.plugged], stored_kwh=read_only(self.leaving_kwh[self.plugged]))
        self.fill_kw = now.most_kw(self.charger_kw * (self.charger_kw > IDLE_KW), self.step_hours)
        self.most_kw = np.minimum(self.most_kw, self.fill_kw)
        self.least_kw = now.least_kw(self.step_hours)

    def _store(self, kw: Floats) -> None:
        session, now, hours = self.plugged, self._now, self.step_hours
        vehicle = self.sessions.vehicle[session]
        stored_kwh = np.clip(now.stored_kwh + now.change_kwh(kw, hours), now.floor_kwh, now.ceiling_kwh)
        if np.any(self.cycled_kw):
            stored_kwh = self._less_cycling_losses_kwh(stored_kwh)
        self.power_kw[vehicle] = kw
        self.packs.stored_kwh[vehicle] = self.leaving_kwh[session] = stored_kwh
        self.delivered_kwh[session] += kw * hours
        self.discharged_kwh[session] += (np.maximum(-kw, 0.0) + self.cycled_kw) * hours
        self.remaining_kwh[session] = self._need_kwh(session)
        self._pass_step(session, now)
        if len(self.waiting):
            self._pass_step(self.waiting, self._own[self.waiting])

    def _pass_step(self, session: Ints, batteries: Batteries) -> None:
        self._charge_flat_out(session, batteries, self.step_hours)
        self._note_what_is_owed(session[self.sessions.departure[session] == self.step + 1])

    def _less_cycling_losses_kwh(self, stored_kwh: Floats) -> Floats:
        """A battery cycles only as far as its charge above the floor covers the losses."""
        now = self._now
        lost_kwh = self.cycled_kw * (1 / now.discharge_efficiency - now.charge_efficiency) * self.step_hours
        covered = np.where(lost_kwh > 0, share_of(stored_kwh - now.floor_kwh, np.asarray(lost_kwh)), 1.0)
        self.cycled_kw = self.cycled_kw * covered
        return stored_kwh - lost_kwh * covered

    def _gained_kwh(self, efficiency: float) -> Floats:
        return np.asarray(self.leaving_kwh - self.arrival_kwh - self.before.get("stored_kwh", 0.0))

    def _charge_flat_out(self, session: Ints, batteries: Batteries, hours: Floats | float) -> None:
        fastest = replace(batteries, stored_kwh=self._flat_out_kwh[session])
        most_kw = fastest.most_kw(self.sessions.max_kw[session], hours)
        self._flat_out_kwh[session] += batteries.change_kwh(most_kw, hours)

    def _note_what_is_owed(self, session: Ints) -> None:
        flat_out_kwh = self._flat_out_kwh[session]
        settled_kwh = np.maximum(self.leaving_kwh[session], np.minimum(self._wanted_kwh[session], flat_out_kwh))
        owed_kwh = np.minimum(self._kept_kwh[session], flat_out_kwh) - settled_kwh
        self.packs.owed_kwh[self.sessions.vehicle[session]] = np.maximum(owed_kwh, 0.0)

    def _by_way_of_work(self, own: Batteries, vehicle: Ints, present: int, days: int) -> Batteries:
        """A vehicle leaves work under its home target, so each coming session starts from the one before it."""
        order = np.argsort(vehicle, kind="stable")
        follows = np.flatnonzero(np.diff(vehicle[order]) == 0)
        left_kwh = self.packs.stored_kwh[vehicle]
        for _ in ("work", "home") * days:
            left_kwh[order[follows + 1]] = own.kept_kwh()[order[follows]]
            arrival_kwh = np.maximum(left_kwh - own.trip_kwh, own.floor_kwh)
            own = replace(own, stored_kwh=np.append(own.stored_kwh[:present], arrival_kwh[present:]))
        return own

    def _need_kwh(self, session: Ints) -> Floats:
        return metered_need_kwh(self._own.target_kwh[session] - self.leaving_kwh[session], self._own.charge_efficiency)

    def _batteries(self, sessions: Sessions) -> Batteries:
        """The packs are the vehicles'. The efficiencies and the taper are this aggregator's."""
        packs, battery, travel = self.packs, self._settings.battery or CHARGES_ONLY, self._settings.travel
        vehicle = sessions.vehicle % max(len(packs.capacity_kwh), 1)  # a log's forecast may hold more than the run
        floor_kwh, ceiling_kwh = packs.floor_kwh[vehicle], packs.ceiling_kwh[vehicle]
        at_work_kwh = np.maximum(packs.work_target_kwh[vehicle], floor_kwh + sessions.onward_kwh * travel.efficiency)
        home_kwh = packs.home_target_kwh[vehicle]
        if self._has_logged_charge:
            is_logged = _has_logged_charge(sessions)
            home_kwh = np.where(is_logged, np.minimum(sessions.onward_kwh * travel.efficiency, ceiling_kwh), home_kwh)
            arrival_kwh = np.maximum(home_kwh - sessions.energy_kwh * travel.efficiency, 0.0)
            floor_kwh = np.where(is_logged, np.minimum(floor_kwh, arrival_kwh), floor_kwh)
        target_kwh = np.where(sessions.flags & AT_WORK, np.minimum(at_work_kwh, ceiling_kwh), home_kwh)
        discharge_kw = np.fmin(packs.discharge_kw[vehicle], sessions.max_kw)
        return Batteries(
            capacity_kwh=packs.capacity_kwh[vehicle],
            stored_kwh=target_kwh,
            target_kwh=target_kwh,
            floor_kwh=floor_kwh,
            ceiling_kwh=ceiling_kwh,
            trip_kwh=sessions.energy_kwh * travel.efficiency,
            discharge_kw=discharge_kw * (battery.discharge_kw != 0),
            wear_cost_per_mwh=packs.wear_cost_per_mwh[vehicle],
            charge_efficiency=travel.efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            taper_from_soc=battery.taper_from_soc,
            unplanned_trips_per_hour=travel.unplanned_trip_share / _USUAL_DWELL_HOURS,
            home_target_kwh=home_kwh,
        )


def _has_logged_charge(sessions: Sessions) -> Bools:
    return np.asarray((sessions.onward_kwh > 0) & (sessions.flags & AT_WORK == 0))
