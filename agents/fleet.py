"""One aggregator's vehicles, as the arrays that its `Vehicle` agents are views of."""

import numpy as np

from ..core.arrays import Floats, Ints, share_of
from .sessions import Customers

_FULL_KWH = 1e-9


class Fleet:
    """`plugged` lists the sessions under way. Arrays of kW follow its order; arrays of kWh are per session."""

    def __init__(self, customers: Customers, step_hours: float) -> None:
        self.vehicle_ids, self.sessions, self.step_hours = (customers.vehicle_ids, customers.sessions, step_hours)
        self.plugged: Ints = np.empty(0, np.int64)
        self.remaining_kwh = self.sessions.energy_kwh.copy()
        self.delivered_kwh = np.zeros(len(self.sessions))
        self.power_kw = np.zeros(len(self.vehicle_ids))
        """Per vehicle: what it drew in the latest step."""
        self._arrived = 0

    def plug_and_unplug(self, step: int) -> tuple[Ints, Ints]:
        """The sessions that end, and those that start, as this step begins."""
        sessions = self.sessions
        has_left = sessions.departure[self.plugged] <= step
        left = self.plugged[has_left]
        came = np.arange(self._arrived, np.searchsorted(sessions.arrival, step, side="right"))
        self._arrived += len(came)
        came = came[sessions.departure[came] > step]
        self.plugged = np.concatenate([self.plugged[~has_left], came])
        self.power_kw[sessions.vehicle[left]] = 0.0
        return left, came

    def steps_left(self, step: int) -> Ints:
        return np.maximum(self.sessions.stated_departure[self.plugged] - step, 1)

    def within_reach(self, kw: Floats) -> Floats:
        """A request held to each vehicle's charger and battery."""
        most_kw = np.minimum(self.sessions.max_kw[self.plugged], self.remaining_kwh[self.plugged] / self.step_hours)
        return np.minimum(np.maximum(kw, 0.0), most_kw)

    def pass_on_cut(self, step: int, asked_kw: Floats, station: Ints, granted_kw: Floats) -> Floats:
        """Share each station's grant among the vehicles there. Power that cannot wait is served first."""
        later_kw = self.sessions.max_kw[self.plugged] * (self.steps_left(step) - 1)
        urgent_kw = np.clip(self.remaining_kwh[self.plugged] / self.step_hours - later_kw, 0.0, asked_kw)
        given_kw = np.zeros_like(asked_kw)
        for wanted_kw in (urgent_kw, asked_kw - urgent_kw):
            total_kw = np.bincount(station, wanted_kw, len(granted_kw)).astype(float)
            given_kw += wanted_kw * share_of(granted_kw, total_kw)[station]
            granted_kw = granted_kw - total_kw
        return given_kw

    def charge(self, kw: Floats) -> None:
        self.power_kw[self.sessions.vehicle[self.plugged]] = kw
        self.delivered_kwh[self.plugged] += kw * self.step_hours
        remaining_kwh = self.remaining_kwh[self.plugged] - kw * self.step_hours
        self.remaining_kwh[self.plugged] = np.where(remaining_kwh > _FULL_KWH, remaining_kwh, 0.0)
