"""One aggregator's vehicles, as the arrays that its `Vehicle` agents are views of."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, Ints, share_of, sums
from .batteries import Batteries
from .sessions import Customers, Sessions

if TYPE_CHECKING:
    from ..settings import TravelSettings

FULL_KWH = 1e-9


def cannot_wait_kw(remaining_kwh: Floats, max_kw: Floats, steps_left: Ints, step_hours: float) -> Floats:
    """The power without which, in this step, a vehicle would leave short."""
    kw: Floats = np.minimum(np.maximum(remaining_kwh / step_hours - max_kw * (steps_left - 1), 0.0), max_kw)
    return kw


class Fleet:
    """`plugged` lists the sessions under way. Arrays of kW follow its order; arrays of kWh are per session."""

    def __init__(self, customers: Customers, step_hours: float) -> None:
        self.vehicle_ids, self.sessions, self.step_hours = (customers.vehicle_ids, customers.sessions, step_hours)
        self.feeder = customers.feeder
        self.plugged: Ints = np.empty(0, np.int64)
        self.requested_kwh, self.remaining_kwh = self.sessions.energy_kwh, self.sessions.energy_kwh.copy()
        self.delivered_kwh = np.zeros(len(self.sessions))
        self.power_kw = np.zeros(len(self.vehicle_ids))
        """Per vehicle: what it drew in the latest step."""
        self.charger_kw, self.needed_kwh = np.zeros((2, 0))
        """Of each plugged-in vehicle, as this step began."""
        self.most_kw = np.zeros(0)
        """What each plugged-in vehicle's charger and battery can take in this step, up to its driver's target."""
        self.fill_kw = self.most_kw
        """The same, up to the battery's ceiling."""
        self.least_kw: Floats | float = 0.0
        """What each can give back, as a negative number."""
        self.is_customer = np.ones(len(self.vehicle_ids), bool)
        """Per vehicle. It is false for some only where drivers switch, and every fleet then lists them all."""
        self.is_own = np.ones(len(self.sessions), bool)
        """Per session: whether its vehicle was a customer when it arrived."""
        self._arrived = 0

    def plug_and_unplug(self, step: int) -> tuple[Ints, Ints]:
        """The sessions that end, and those that start, as this step begins."""
        sessions = self.sessions
        has_left = sessions.departure.take(self.plugged) <= step
        left = self.plugged[has_left]
        came = self.admit(step)
        came = came[sessions.departure[came] > step]
        self.plugged = np.concatenate([self.plugged[~has_left], came])
        self.power_kw[sessions.vehicle[left]] = 0.0
        self.charger_kw, self.needed_kwh = sessions.max_kw.take(self.plugged), self.remaining_kwh.take(self.plugged)
        self.most_kw = self.fill_kw = np.minimum(self.charger_kw, self.needed_kwh / self.step_hours)
        return left, came

    def admit(self, step: int) -> Ints:
        """Its customers' sessions among those that have arrived since the last call."""
        came = np.arange(self._arrived, np.searchsorted(self.sessions.arrival, step, side="right"))
        self._arrived += len(came)
        self.is_own[came] = self.is_customer[self.sessions.vehicle[came]]
        return came[self.is_own[came]]

    def batteries_now(self) -> Batteries | None:
        """Those of the plugged-in vehicles, if the fleet has a battery table."""
        return None

    def batteries_expected(self, sessions: Sessions, present: int) -> Batteries | None:
        """Those of expected sessions, of which the first so many are the plugged-in ones."""
        return None

    def feasible_kwh(self) -> Floats:
        return self.sessions.feasible_kwh(self.step_hours)

    def missing_kwh(self) -> Floats:
        """Per session: the feasible energy that it lacks."""
        return self.feasible_kwh() - self.delivered_kwh

    def columns(self) -> dict[str, np.ndarray]:
        """More for the table of sessions."""
        return {}

    def miles(self, travel: "TravelSettings") -> float:
        """How far the energy that its batteries gained will drive."""
        return float((self._gained_kwh(travel.efficiency) / travel.consumption(self.sessions.max_kw)).sum())

    def _gained_kwh(self, efficiency: float) -> Floats:
        return self.delivered_kwh * efficiency

    def is_balanced(self) -> bool:
        return bool((self.delivered_kwh <= self.feasible_kwh() + 1e-6).all())

    def of_customers(self, sessions: Sessions) -> Sessions:
        return sessions if self.is_customer.all() else sessions[self.is_customer[sessions.vehicle]]

    def urgent_kw(self, step: int) -> Floats:
        return cannot_wait_kw(self.needed_kwh, self.charger_kw, self.steps_left(step), self.step_hours)

    def steps_left(self, step: int) -> Ints:
        return np.maximum(self.sessions.stated_departure.take(self.plugged) - step, 1)

    def present(self, step: int) -> Sessions:
        """The sessions under way, as if they arrived now with what they still need."""
        return replace(
            self.sessions[self.plugged],
            arrival=np.full(len(self.plugged), step),
            stated_departure=step + self.steps_left(step),
            energy_kwh=self.remaining_kwh[self.plugged],
        )

    def pass_on_cut(self, step: int, asked_kw: Floats, station: Ints, granted_kw: Floats) -> Floats:
        """Share each station's grant among the vehicles there. Power that cannot wait is served first."""
        urgent_kw = np.minimum(self.urgent_kw(step), asked_kw)
        given_kw = np.zeros_like(asked_kw)
        for wanted_kw in (urgent_kw, asked_kw - urgent_kw):
            total_kw = sums(station, wanted_kw, len(granted_kw))
            given_kw += wanted_kw * share_of(granted_kw, total_kw)[station]
            granted_kw = granted_kw - total_kw
        return given_kw

    def charge(self, kw: Floats) -> None:
        drawing = np.flatnonzero(kw != 0)  # most do not
        session, kw = self.plugged[drawing], kw[drawing]
        self.power_kw[:] = 0.0
        self.power_kw[self.sessions.vehicle[session]] = kw
        self.delivered_kwh[session] += kw * self.step_hours
        remaining_kwh = self.needed_kwh[drawing] - kw * self.step_hours
        self.remaining_kwh[session] = np.where(remaining_kwh > FULL_KWH, remaining_kwh, 0.0)
