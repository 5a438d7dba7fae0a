"""A fleet whose vehicles keep their charge from stay to stay, and can give some back."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, Ints, read_only
from ...core.streams import stream
from ..settings import AggregatorSettings
from .batteries import Batteries
from .fleet import FULL_KWH, Fleet
from .sessions import AT_WORK, CUT_SHORT, Customers, Sessions, spread

_WEAR_PER_MWH_AND_PACK_COST = 42 / 5000  # Sortomme eq. 11
_USUAL_STAY_HOURS = 12


class BatteryFleet(Fleet):
    """A session's `energy_kwh` stands for the trip before it. What it needs follows from the charge that it brings."""

    def __init__(self, customers: Customers, step_hours: float, settings: AggregatorSettings, seed: int) -> None:
        super().__init__(customers, step_hours)
        assert settings.battery is not None
        battery = settings.battery
        self._battery, self._travel = battery, settings.travel
        rng = stream(seed, "batteries", *([] if settings.sessions else [settings.name]))
        shares = np.array(battery.capacity_shares or [1.0] * len(battery.capacity_kwh))
        kinds = [rng.permutation(spread(count, shares, rng)) for count in np.bincount(self.feeder, minlength=1)]
        self._capacity_kwh = np.array(battery.capacity_kwh)[np.concatenate(kinds)]
        self._own = self._batteries(self.sessions)
        self.stored_kwh = battery.target_soc * self._capacity_kwh
        """Per vehicle."""
        self.requested_kwh = np.zeros(len(self.sessions))
        self.arrival_kwh, self.leaving_kwh, self.discharged_kwh, self.elsewhere_kwh = np.zeros((4, len(self.sessions)))
        self._flat_out_kwh = np.zeros(len(self.sessions))
        """Per session: what it would hold by now, had it charged as fast as it can."""
        self._kept_kwh = np.zeros(len(self.sessions))
        """Per session: what it would leave with, had it time to reach its target and gave nothing back."""
        self._wanted_kwh = self._wanted_on_leaving_kwh()
        self._latest = np.full(len(self.vehicle_ids), -1)
        """Per vehicle: its latest session, or −1."""
        self._steps_done = 0

    def plug_and_unplug(self, step: int) -> tuple[Ints, Ints]:
        moved = super().plug_and_unplug(step)
        now = self._now = replace(self._own[self.plugged], stored_kwh=read_only(self.leaving_kwh[self.plugged]))
        self.fill_kw = now.most_kw(self.charger_kw, self.step_hours)
        self.most_kw, self.least_kw = np.minimum(self.most_kw, self.fill_kw), now.least_kw(self.step_hours)
        return moved

    def admit(self, step: int) -> Ints:
        """Take each trip from its battery. What a battery cannot give was charged on the road."""
        came = waiting = super().admit(step)
        while len(waiting):  # a stay shorter than a step may be followed at once by the same vehicle's next
            vehicle, first = np.unique(self.sessions.vehicle[waiting], return_index=True)
            session, waiting = waiting[first], np.delete(waiting, first)
            left_kwh = self.stored_kwh[vehicle] - self._own.trip_kwh[session]
            stored_kwh = self.stored_kwh[vehicle] = np.maximum(left_kwh, self._own.floor_kwh[session])
            self.elsewhere_kwh[session] = stored_kwh - left_kwh
            self.arrival_kwh[session] = self.leaving_kwh[session] = stored_kwh
            self._flat_out_kwh[session] = np.maximum(left_kwh + self._owed_kwh(self._latest[vehicle]), stored_kwh)
            self._kept_kwh[session] = replace(self._own[session], stored_kwh=self._flat_out_kwh[session]).kept_kwh()
            self._latest[vehicle] = session
            self.requested_kwh[session] = self.remaining_kwh[session] = self._need_kwh(session, stored_kwh)
        return came

    def batteries_now(self) -> Batteries:
        return self._now

    def batteries_expected(self, sessions: Sessions, present: int) -> Batteries:
        own = self._batteries(sessions)
        stored_kwh = np.maximum(self._battery.target_soc * own.capacity_kwh - own.trip_kwh, own.floor_kwh)
        stored_kwh[:present] = self._now.stored_kwh
        trip_kwh = np.append(self._now.trip_kwh, own.trip_kwh[present:])
        own = replace(own, stored_kwh=stored_kwh, trip_kwh=trip_kwh)
        return self._by_way_of_work(own, sessions.vehicle, present) if self._travel.work_charging_share else own

    def charge(self, kw: Floats) -> None:
        session, now, hours = self.plugged, self._now, self.step_hours
        stored_kwh = np.clip(now.stored_kwh + now.change_kwh(kw, hours), now.floor_kwh, now.ceiling_kwh)
        self.power_kw[self.sessions.vehicle[session]] = kw
        self.stored_kwh[self.sessions.vehicle[session]] = self.leaving_kwh[session] = stored_kwh
        self.delivered_kwh[session] += kw * hours
        self.discharged_kwh[session] -= np.minimum(kw, 0.0) * hours
        self.remaining_kwh[session] = self._need_kwh(session, stored_kwh)
        fastest = replace(now, stored_kwh=self._flat_out_kwh[session])
        self._flat_out_kwh[session] += now.change_kwh(fastest.most_kw(self.sessions.max_kw[session], hours), hours)
        self._steps_done += 1

    def wear_cost(self, kw: Floats, retail_price: float) -> float:
        """Per hour, in kW × price per MWh. It also gives back what drivers are billed for the losses of cycling."""
        now = self._now
        lost_share = (1 - now.charge_efficiency * now.discharge_efficiency) / now.charge_efficiency
        return (
            float((now.wear_cost_per_mwh + lost_share * retail_price) @ np.maximum(-kw, 0.0)) / now.discharge_efficiency
        )

    def feasible_kwh(self) -> Floats:
        sessions = self.sessions
        steps_to_come = np.maximum(sessions.departure - np.maximum(sessions.arrival, self._steps_done), 0)
        so_far_kwh = (self._flat_out_kwh - self.arrival_kwh) / self._own.charge_efficiency
        return np.minimum(self.requested_kwh, so_far_kwh + sessions.max_kw * steps_to_come * self.step_hours)

    def missing_kwh(self) -> Floats:
        return (np.minimum(self._wanted_kwh, self._flat_out_kwh) - self.leaving_kwh) / self._own.charge_efficiency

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

    def _gained_kwh(self, efficiency: float) -> Floats:
        return np.asarray(self.leaving_kwh - self.arrival_kwh)

    def _wanted_on_leaving_kwh(self) -> Floats:
        """A driver who leaves on an unplanned trip, and will be back, wants enough for that trip."""
        own, travel = self._own, self._travel
        for_trip_kwh = own.floor_kwh + travel.unplanned_trip_miles * travel.consumption(self.sessions.max_kw)
        return np.where(self.sessions.flags & CUT_SHORT, np.minimum(for_trip_kwh, own.target_kwh), own.target_kwh)

    def _owed_kwh(self, session: Ints) -> Floats:
        """What a strategy took or put off in these stays with no shortfall, as at work. The next must make it up."""
        flat_out_kwh = self._flat_out_kwh[session]
        settled_kwh = np.maximum(self.leaving_kwh[session], np.minimum(self._wanted_kwh[session], flat_out_kwh))
        owed_kwh = np.minimum(self._kept_kwh[session], flat_out_kwh) - settled_kwh
        return np.where(session >= 0, np.maximum(owed_kwh, 0.0), 0.0)

    def _by_way_of_work(self, own: Batteries, vehicle: Ints, present: int) -> Batteries:
        """A vehicle leaves work under its home target, so each coming stay starts from the one before it."""
        order = np.argsort(vehicle, kind="stable")
        follows = np.flatnonzero(np.diff(vehicle[order]) == 0)
        left_kwh = self.stored_kwh[vehicle]
        for _ in ("work", "home"):
            left_kwh[order[follows + 1]] = own.kept_kwh()[order[follows]]
            arrival_kwh = np.maximum(left_kwh - own.trip_kwh, own.floor_kwh)
            own = replace(own, stored_kwh=np.append(own.stored_kwh[:present], arrival_kwh[present:]))
        return own

    def _need_kwh(self, session: Ints, stored_kwh: Floats) -> Floats:
        need_kwh = (self._own.target_kwh[session] - stored_kwh) / self._own.charge_efficiency
        return np.where(need_kwh > FULL_KWH, need_kwh, 0.0)

    def _batteries(self, sessions: Sessions) -> Batteries:
        battery, efficiency = self._battery, self._travel.efficiency
        # A log's forecast may hold vehicles that the run does not.
        capacity_kwh = self._capacity_kwh[sessions.vehicle % max(len(self._capacity_kwh), 1)]
        floor_kwh, ceiling_kwh = battery.min_soc * capacity_kwh, battery.max_soc * capacity_kwh
        at_work_kwh = np.maximum(battery.work_target_soc * capacity_kwh, floor_kwh + sessions.onward_kwh * efficiency)
        target_kwh = np.where(
            sessions.flags & AT_WORK, np.minimum(at_work_kwh, ceiling_kwh), battery.target_soc * capacity_kwh
        )
        wear = _WEAR_PER_MWH_AND_PACK_COST * battery.pack_cost_per_kwh * capacity_kwh
        return Batteries(
            capacity_kwh=capacity_kwh,
            stored_kwh=target_kwh,
            target_kwh=target_kwh,
            floor_kwh=floor_kwh,
            ceiling_kwh=ceiling_kwh,
            trip_kwh=sessions.energy_kwh * efficiency,
            discharge_kw=sessions.max_kw
            if battery.discharge_kw is None
            else np.full(len(sessions), battery.discharge_kw),
            wear_cost_per_mwh=wear
            if battery.wear_cost_per_mwh is None
            else np.full(len(sessions), battery.wear_cost_per_mwh),
            charge_efficiency=efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            taper_from_soc=battery.taper_from_soc,
            unplanned_trips_per_hour=self._travel.unplanned_trip_share / _USUAL_STAY_HOURS,
            home_target_soc=battery.target_soc,
        )
