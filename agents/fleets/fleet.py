"""One aggregator's vehicles, as the arrays that its `Vehicle` agents are handles on."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Bools, Floats, Ints, where_true
from ...core.compiled import kernel
from ...core.cores import over_rows
from .batteries import Batteries
from .carried import Carried
from .sessions import EARLY, Customers, Sessions
from .settings import TravelSettings

FULL_KWH = 1e-9
NOBODY = -1
IDLE_KW = 1e-9
"""What a charger that is turned off shows, as strategies divide by its power."""


def metered_need_kwh(lacking_kwh: Floats, charge_efficiency: float) -> Floats:
    """What must be drawn for a battery to gain so much. It is 0 for one that is as good as full."""
    need_kwh = lacking_kwh / charge_efficiency
    return np.where(need_kwh > FULL_KWH, need_kwh, 0.0)


def cannot_wait_kw(
    remaining_kwh: Floats, max_kw: Floats, steps_left: Ints, step_hours: float, battery: Batteries | None = None
) -> Floats:
    """The power without which, in this step, a vehicle would leave short."""
    untapered_kwh = remaining_kwh if battery is None else battery.untapered_kwh(remaining_kwh)
    kw: Floats = np.minimum(np.maximum(untapered_kwh / step_hours - max_kw * (steps_left - 1), 0.0), max_kw)
    return kw if battery is None else battery.tapered_kw(kw, step_hours)


@dataclass(frozen=True)
class Choices:
    """Per vehicle: what its driver has chosen. Where drivers switch, all fleets list all vehicles and share these."""

    aggregator: Ints
    """The number of the one that serves its next session; `NOBODY` once it is removed."""
    overrides: Bools
    bid_prices: dict[int, float]
    """Of those that name their own."""

    @classmethod
    def of(cls, aggregator: Ints) -> "Choices":
        return cls(aggregator.copy(), np.zeros(len(aggregator), bool), {})


class Fleet:
    """`plugged` lists the sessions under way. Arrays of kW follow its order; arrays of kWh are per session.

    A step goes `plug_and_unplug`, `fix_limits`, `charge`. Drivers may act at any time but between the last two.
    """

    def __init__(self, number: int, customers: Customers, choices: Choices, step_hours: float, min_kw: float) -> None:
        self.number = number
        self.customers = customers
        self.choices = choices
        self.step_hours = step_hours
        self.min_kw = min_kw
        self.sessions = sessions = customers.sessions
        self.step = 0
        """The step that is under way, or the next one."""
        self.plugged: Ints = np.empty(0, np.int64)
        self.waiting: Ints = np.empty(0, np.int64)
        """The sessions that have arrived, and queue for a plug."""
        self.connection = sessions.arrival
        """Per session: the step in which it got its plug."""
        self.requested_kwh = sessions.energy_kwh
        self.remaining_kwh = sessions.energy_kwh.copy()
        self.delivered_kwh = np.zeros(len(sessions))
        self.is_own = np.ones(len(sessions), bool)
        """Per session: whether its vehicle was a customer when it arrived."""
        self.power_kw = np.zeros(len(customers.vehicle_ids))
        """Per vehicle: what it drew in the latest step."""
        self.charger_kw, self.needed_kwh = np.zeros((2, 0))
        """Of each plugged-in vehicle, as this step began."""
        self.most_kw = np.zeros(0)
        """What each plugged-in vehicle's charger and battery can take in this step, up to its driver's target."""
        self.fill_kw = self.most_kw
        """The same, up to the battery's ceiling."""
        self.least_kw: Floats | float = 0.0
        """What each can discharge, as a negative number."""
        self.cycled_kw: Floats | float = 0.0
        """The mean power that each both charges and discharges within this step, which its net kW does not show."""
        self._reach_kwh = sessions.max_kw * (sessions.departure - sessions.arrival) * step_hours
        """What its charger could deliver in the time that its driver meant to stay."""
        self._higher_kw: dict[int, float] = {}
        """For sessions whose charger was changed on the way: the highest of its earlier powers."""
        self._arrived = 0
        self.is_fixed = False
        """Whether this step's limits are found, so that it is too late to act."""
        self._has_acted = False
        self._uncounted: list[Ints] = []
        self._shortfall_kwh = 0.0
        self.before: dict[str, Floats] = {}
        """Per session, as a warm-up ended: the amounts that had flowed, by their columns' names."""
        self.over_before = np.zeros(len(sessions), bool)
        """Per session: whether it was over then. One that its driver ends in the next step was not."""

    @property
    def is_customer(self) -> Bools:
        """Per vehicle."""
        return np.asarray(self.choices.aggregator == self.number)

    def plug_and_unplug(self) -> tuple[Ints, Ints]:
        """The sessions that end, and those that start, as this step begins."""
        left = self._unplug()
        if not len(came := self.admit()):
            return left, came
        came, over = self._staying_and_leaving(came)
        if len(over):
            self._uncounted.append(over)
        self.plugged = np.concatenate([self.plugged, came])
        return left, came

    def admit(self) -> Ints:
        """Its customers' sessions among those that have arrived since the last call."""
        first, arrival = self._arrived, self.sessions.arrival
        if first == len(arrival) or arrival[first] > self.step:
            return np.empty(0, np.int64)
        self._arrived = int(arrival.searchsorted(self.step, side="right"))
        came = slice(first, self._arrived)
        is_own = self.is_own[came] = self.choices.aggregator.take(self.sessions.vehicle[came]) == self.number
        return first + where_true(is_own)

    def fix_limits(self) -> None:
        """Once drivers have acted: find what each plugged-in vehicle can take in this step."""
        if self._has_acted:
            self._unplug()
        rows = len(self.plugged)
        found = self.charger_kw, self.needed_kwh, self.most_kw = np.empty(rows), np.empty(rows), np.empty(rows)
        over_rows(rows, _look_up, *found, self.plugged, self.sessions.max_kw, self.remaining_kwh, self.step_hours)
        self._find_limits()
        self.cycled_kw = 0.0
        self.is_fixed = True

    def charge(self, kw: Floats) -> None:
        """End the step, in which the plugged-in vehicles drew so much."""
        self.power_kw = np.zeros(len(self.power_kw))  # a new array, as views may still read the last
        self._store(kw)
        self.step += 1
        self.is_fixed = False

    # What drivers do

    def connect(self, session: Ints) -> None:
        """These get the plugs that they queued for."""
        self.connection[session] = self.step
        self.plugged = np.concatenate([self.plugged, session])

    def turn_away(self, session: Ints) -> None:
        """These leave without having had a plug."""
        if len(session):
            self.end_sessions(session)
            self._uncounted.append(session)

    def end_sessions(self, session: Ints) -> None:
        """Those that are not yet over end now."""
        if len(session := session[self.sessions.departure[session] > self.step]):
            self.act()
            self._cut_short(session)

    def set_max_kw(self, session: int, max_kw: float) -> None:
        self.act()
        sessions, before_kw = self.sessions, self.sessions.max_kw[session]
        if self.step > sessions.arrival[session]:
            self._higher_kw[session] = max(self._higher_kw.get(session, 0.0), before_kw)
        sessions.max_kw[session] = max(max_kw, IDLE_KW)
        self._reach_kwh[session] += (sessions.max_kw[session] - before_kw) * self._hours_to_come(session)

    def set_remaining_kwh(self, session: int, remaining_kwh: float) -> None:
        self.act()
        self.remaining_kwh[session] = remaining_kwh
        self.requested_kwh[session] = self.delivered_kwh[session] + remaining_kwh

    def set_override(self, vehicle: int, override: bool) -> None:
        self.act()
        self.choices.overrides[vehicle] = override

    def set_bid_price(self, vehicle: int, price: float | None) -> None:
        self.act()
        if price is None:
            self.choices.bid_prices.pop(vehicle, None)
        else:
            self.choices.bid_prices[vehicle] = price

    def act(self) -> None:
        if self.is_fixed:
            raise ValueError("a vehicle cannot act while power is being shared out. Let it act in its step().")
        self._has_acted = True

    # What is known ahead

    def steps_left(self, rows: Ints | slice = slice(None)) -> Ints:
        """Of these of the plugged-in vehicles."""
        steps = self.sessions.stated_departure.take(self.plugged[rows])
        steps -= self.step
        return np.maximum(steps, 1, out=steps)

    def urgent_kw(self, rows: Ints) -> Floats:
        """Of these of the plugged-in vehicles."""
        batteries = self.batteries_now()
        own = None if batteries is None else batteries[rows]
        return cannot_wait_kw(self.needed_kwh[rows], self.charger_kw[rows], self.steps_left(rows), self.step_hours, own)

    def slack_steps(self, rows: Ints) -> Floats:
        """Of these of the plugged-in vehicles: the steps that each could spend idle, and still be full in time."""
        return self.steps_left(rows) - self.charging_steps(self.plugged[rows])

    def charging_steps(self, session: Ints) -> Floats:
        """How long what each still needs takes flat out, with any taper."""
        batteries, kwh = self._batteries_of(session), self.remaining_kwh[session]
        kwh = kwh if batteries is None else batteries.untapered_kwh(kwh)
        return kwh / (self.sessions.max_kw[session] * self.step_hours)

    def discharge_limit_kw(self, vehicle: Ints) -> Floats:
        """Of these vehicles; NaN where only the charger's power limits it."""
        return np.zeros(len(vehicle))

    def batteries_now(self) -> Batteries | None:
        """Those of the plugged-in vehicles, if the fleet has batteries."""
        return None

    def ahead(self, coming: Sessions, days: int = 1) -> tuple[Sessions, Batteries | None]:
        """The sessions under way, as if they arrived now with what they still need, and then its customers' among
        those that are `coming` in so many days. Also their batteries.
        """
        present = replace(
            self.sessions[self.plugged],
            arrival=np.full(len(self.plugged), self.step),
            stated_departure=self.step + self.steps_left(),
            energy_kwh=self.remaining_kwh[self.plugged],
        )
        if not (is_customer := self.is_customer).all():
            coming = coming[is_customer[coming.vehicle % len(is_customer)]]  # a log's forecast may hold more vehicles
        return Sessions.joined([present, coming]), None

    # The ends of a run

    def start_counting(self) -> None:
        """After a warm-up: from now on, shortfall and `miles` count afresh, and `before` holds what came earlier."""
        self.shortfall_kwh()
        self._shortfall_kwh = 0.0
        self.before = self._so_far()
        self.over_before = (self.sessions.departure <= self.step) & (self.sessions.arrival < self.step)

    def carried(self, is_away: Bools, wait_steps: Floats | float) -> Carried:
        """Once this step's sessions have arrived. `is_away` is per vehicle: whether it has no open session anywhere.

        `wait_steps` are per open session: how long it has yet to queue.
        """
        session = self.open_sessions()
        sessions = self.sessions[session]
        steps_left = sessions.departure - self.step
        sessions = replace(
            sessions,
            arrival=np.minimum(wait_steps, steps_left).astype(np.int64),
            departure=steps_left,
            energy_kwh=self.remaining_kwh[session],
        ).derated(self.step_hours, self._batteries_of(session))
        sessions = replace(sessions, arrival=np.zeros(len(session), np.int64))
        doomed_kwh = self._due_kwh(session) - sessions.energy_kwh
        return Carried(sessions, float(self.remaining_kwh[session].sum()), float(doomed_kwh[doomed_kwh > 1e-6].sum()))

    def open_vehicles(self) -> Ints:
        return self.sessions.vehicle[self.open_sessions()]

    def open_sessions(self) -> Ints:
        """Its sessions that began before this step did, and go on."""
        return np.flatnonzero(self.is_own & self._has_begun() & (self.sessions.departure > self.step))

    def _has_begun(self) -> Bools:
        return np.asarray(self.sessions.arrival - (self.sessions.flags & EARLY > 0) < self.step)

    def _so_far(self) -> dict[str, Floats]:
        return {"delivered_kwh": self.delivered_kwh.copy()}

    def _batteries_of(self, session: Ints) -> Batteries | None:
        return None

    def _due_kwh(self, session: Ints) -> Floats:
        """What each must still get, to leave with no shortfall."""
        return self.missing_kwh(session)

    # What came of it

    def feasible_kwh(self) -> Floats:
        return np.minimum(self.requested_kwh, self._reach_kwh)

    def missing_kwh(self, session: Ints | slice = slice(None)) -> Floats:
        """The feasible energy that each lacks."""
        return np.minimum(self.requested_kwh[session], self._reach_kwh[session]) - self.delivered_kwh[session]

    def shortfall_kwh(self) -> float:
        """Of all the sessions that are over by now."""
        while self._uncounted:
            self._shortfall_kwh += np.maximum(self.missing_kwh(self._uncounted.pop()), 0.0).sum()
        leaving = self.plugged[self.sessions.departure[self.plugged] <= self.step]
        return float(self._shortfall_kwh + np.maximum(self.missing_kwh(leaving), 0.0).sum())

    def highest_max_kw(self) -> Floats:
        max_kw = self.sessions.max_kw.copy() if self._higher_kw else self.sessions.max_kw
        for session, earlier_kw in self._higher_kw.items():
            max_kw[session] = max(max_kw[session], earlier_kw)
        return max_kw

    def columns(self) -> dict[str, np.ndarray]:
        """More for the table of sessions."""
        return {}

    def miles(self, travel: TravelSettings) -> float:
        """How far the energy that its batteries gained will drive."""
        return float((self._gained_kwh(travel.efficiency) / travel.consumption(self.sessions.max_kw)).sum())

    def is_balanced(self) -> bool:
        return bool((self.missing_kwh()[self.is_own] >= -1e-6).all())

    def _cut_short(self, session: Ints) -> None:
        self.sessions.departure[session] = self.step

    def _unplug(self) -> Ints:
        self.plugged, left = self._staying_and_leaving(self.plugged)
        if len(left):
            self.power_kw[self.sessions.vehicle[left]] = 0.0
            self._uncounted.append(left)
        return left

    def _staying_and_leaving(self, sessions: Ints) -> tuple[Ints, Ints]:
        parted = np.empty(len(sessions), np.int64)
        staying = _part(parted, sessions, self.sessions.departure, self.step)
        return parted[:staying], parted[staying:][::-1].copy()

    def _find_limits(self) -> None:
        self.fill_kw = self.most_kw

    def _store(self, kw: Floats) -> None:
        amounts = self.power_kw, self.delivered_kwh, self.remaining_kwh
        over_rows(len(kw), _meter, *amounts, kw, self.plugged, self.sessions.vehicle, self.step_hours)

    def _hours_to_come(self, session: int) -> float:
        return float(self.sessions.departure[session] - self.step) * self.step_hours

    def _gained_kwh(self, efficiency: float) -> Floats:
        return (self.delivered_kwh - self.before.get("delivered_kwh", 0.0)) * efficiency


@kernel
def _part(parted: Ints, sessions: Ints, departure: Ints, step: int) -> int:
    """Those that go on fill `parted` from its start, and those that are over from its end. Gives how many go on."""
    first, last = 0, len(sessions) - 1
    for session in sessions:
        if departure[session] > step:
            parted[first] = session
            first += 1
        else:
            parted[last] = session
            last -= 1
    return first


@kernel
def _look_up(
    charger_kw: Floats,
    needed_kwh: Floats,
    most_kw: Floats,
    plugged: Ints,
    max_kw: Floats,
    remaining_kwh: Floats,
    step_hours: float,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        kw = charger_kw[row] = max_kw[plugged[row]]
        kwh = needed_kwh[row] = remaining_kwh[plugged[row]]
        most_kw[row] = min(kw, kwh / step_hours) if kw > IDLE_KW else 0.0


@kernel
def _meter(
    power_kw: Floats,
    delivered_kwh: Floats,
    remaining_kwh: Floats,
    kw: Floats,
    plugged: Ints,
    vehicle: Ints,
    step_hours: float,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        if kw[row] != 0:  # most do not draw
            session = plugged[row]
            power_kw[vehicle[session]] = kw[row]
            delivered_kwh[session] += kw[row] * step_hours
            left_kwh = remaining_kwh[session] - kw[row] * step_hours
            remaining_kwh[session] = left_kwh if left_kwh > FULL_KWH else 0.0
