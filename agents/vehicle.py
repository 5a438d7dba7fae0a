"""A vehicle: a handle on one row of its fleet's arrays. What it does there changes the run."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import mesa
import numpy as np

from ..core.arrays import Ints
from ..core.errors import InputError
from ..core.notes import Notes
from .aggregator import Aggregator
from .fleets.battery_fleet import BatteryFleet
from .fleets.fleet import NOBODY
from .interface.checks import ask, overrides, read, unchecked
from .member import Member, make

_KEY = "agents.vehicle"
_HEEDED = ("max_kw", "override", "bid_price")
"""The properties that a subclass may replace."""


class Vehicle(Member):
    """Give a subclass a `step` to act in, and extend `plug_in` and `unplug` to react to those events."""

    def __init__(self, model: mesa.Model, aggregator: Aggregator, number: int) -> None:
        super().__init__(model)
        self._aggregator = aggregator
        self._number = number
        self._session: int | None = None
        self._arriving: int | None = None
        self._charger_kw = 0.0
        self._chosen_kw: float | None = None

    def plug_in(self, session: int) -> None:
        """The model calls it as a session starts, or after any wait for a plug."""
        if self._arriving is None or session != self._arriving:
            raise ValueError("a vehicle plugs in when its travel model or its log says so, and at no other time.")
        self._session, self._arriving = session, None
        self._charger_kw = float(self._aggregator.fleet.sessions.max_kw[session])
        if self._chosen_kw is not None:
            self._aggregator.fleet.set_max_kw(session, self._chosen_kw)

    def unplug(self) -> None:
        """Leave now. The model calls it too, as a session ends."""
        fleet = self._aggregator.fleet
        if self._session is not None and fleet.sessions.departure[self._session] > fleet.step:
            fleet.end_sessions(np.array([self._session]))
        self._session = None

    @property
    def aggregator(self) -> Aggregator:
        """The one that serves its present session, or served its latest."""
        return self._aggregator

    @property
    def vehicle_id(self) -> str:
        return str(self._aggregator.fleet.customers.vehicle_ids[self._number])

    @property
    def feeder(self) -> int:
        return int(self._aggregator.fleet.customers.feeder[self._number])

    @property
    def plugged_in(self) -> bool:
        return self._session is not None

    @property
    def bus(self) -> int | None:
        """Where it is plugged in, or None while it is away."""
        return None if self._session is None else int(self._aggregator.fleet.sessions.bus[self._session])

    @property
    def hours_left(self) -> float:
        """To its stated departure; 0 if it is overdue or away."""
        fleet = self._aggregator.fleet
        steps = 0 if self._session is None else fleet.sessions.stated_departure[self._session] - fleet.step
        return max(float(steps), 0.0) * fleet.step_hours

    @property
    def max_kw(self) -> float:
        """Its charger's power, or 0 while it is away. A power that is set holds for later sessions too."""
        if self._session is None:
            return 0.0
        return self._charger_kw if self._chosen_kw is None else self._chosen_kw

    @max_kw.setter
    def max_kw(self, max_kw: float) -> None:
        self._chosen_kw = _amount("max_kw", max_kw)
        if self._session is not None:
            self._aggregator.fleet.set_max_kw(self._session, self._chosen_kw)

    @property
    def remaining_kwh(self) -> float:
        """What this session still needs at the meter, or 0 while it is away."""
        return 0.0 if self._session is None else float(self._aggregator.fleet.remaining_kwh[self._session])

    @remaining_kwh.setter
    def remaining_kwh(self, remaining_kwh: float) -> None:
        if self._session is not None:
            self._aggregator.fleet.set_remaining_kwh(self._session, _amount("remaining_kwh", remaining_kwh))
        elif remaining_kwh != 0:
            raise ValueError("remaining_kwh can be set only while a vehicle is plugged in.")

    @property
    def override(self) -> bool:
        """While it is True the vehicle charges at once, whatever its strategy asks. Rules and limits still apply."""
        return bool(self._aggregator.fleet.choices.overrides[self._number])

    @override.setter
    def override(self, override: bool) -> None:
        self._aggregator.fleet.set_override(self._number, bool(override))

    @property
    def bid_price(self) -> float | None:
        """The most that it pays per MWh for what its strategy asks it to draw. None leaves that to the strategy."""
        return self._aggregator.fleet.choices.bid_prices.get(self._number)

    @bid_price.setter
    def bid_price(self, price: float | None) -> None:
        self._aggregator.fleet.set_bid_price(self._number, _price(price))

    @property
    def stored_kwh(self) -> float | None:
        """What its battery holds, or held when it left; None in a fleet with no batteries."""
        fleet = self._aggregator.fleet
        return float(fleet.packs.stored_kwh[self._number]) if isinstance(fleet, BatteryFleet) else None

    @property
    def power_kw(self) -> float:
        """What it drew in the latest step; negative if it discharged."""
        return float(self._aggregator.fleet.power_kw[self._number])

    def _leave_the_run(self) -> None:
        Vehicle.unplug(self)
        self._aggregator.fleet.choices.aggregator[self._number] = NOBODY


def _amount(name: str, value: Any) -> float:
    if not isinstance(value, Real | np.floating | np.integer) or not 0 <= float(value) < math.inf:
        raise ValueError(f"a vehicle's {name} must be a finite number, 0 or more, not {value!r}")
    return float(value)


def _price(value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real | np.floating | np.integer) and math.isfinite(value)):
        raise ValueError(f"a vehicle's bid_price must be a finite number, or None, not {value!r}")
    return None if value is None else float(value)


class Vehicles:
    """All `Vehicle` agents: they are told of arrivals and departures, and get their turn to act."""

    def __init__(self, model: mesa.Model, kind: type[Vehicle], aggregators: Sequence[Aggregator], notes: Notes) -> None:
        for name, member in vars(Vehicle).items():
            if isinstance(member, property) and name not in _HEEDED and overrides(kind, Vehicle, name):
                advice = " Set it in step() or plug_in() instead." if name == "remaining_kwh" else ""
                raise InputError(f"{_KEY}: {kind.__name__} overrides {name}, which the model would not heed.{advice}")
        self._model = model
        self._kind = kind
        self._aggregators = aggregators
        self._notes = notes
        self._own = {name for name in ("step", *_HEEDED) if overrides(kind, Vehicle, name)}
        self._agents: list[Vehicle] = []
        made: dict[int, list[Any]] = {}  # fleets that share their customers share the agents too
        for own in aggregators:
            if id(own.fleet.choices) not in made:
                first = own.fleet.choices.aggregator.tolist()
                made[id(own.fleet.choices)] = [
                    make(_KEY, kind, model, aggregators[at], row) for row, at in enumerate(first)
                ]
                self._agents += made[id(own.fleet.choices)]
            own.agents_by_number = made[id(own.fleet.choices)]

    def tell(self, moved: Sequence[tuple[Ints, Ints]]) -> None:
        """`moved` has each aggregator's sessions that end, and those that start."""
        for own, (left, _) in zip(self._aggregators, moved, strict=True):
            for agent in vehicles_of(own, left):
                if agent._session is not None:
                    self._call(agent, "unplug")
                if agent._session is not None:
                    self._insist(agent, "unplug")
        for own, (_, came) in zip(self._aggregators, moved, strict=True):
            for session, agent in zip(came.tolist(), vehicles_of(own, came), strict=True):
                agent._aggregator, agent._arriving = own, session
                self._call(agent, "plug_in", session)
                if agent._arriving is not None:
                    self._insist(agent, "plug_in", session)
                if own.fleet.choices.aggregator[agent._number] == NOBODY:  # removed before it was plugged in
                    Vehicle.unplug(agent)

    def act(self) -> None:
        for agent in self._agents if "step" in self._own else ():
            if agent._aggregator.fleet.choices.aggregator[agent._number] != NOBODY:
                self._call(agent, "step")
        for agent in self._agents if self._own - {"step"} else ():
            if agent._session is not None:
                self._heed(agent)

    def _heed(self, agent: Vehicle) -> None:
        """A subclass's own `max_kw`, `override` or `bid_price` is read in every step."""
        fleet, time = agent._aggregator.fleet, self._model.local_time
        assert agent._session is not None
        if "max_kw" in self._own:
            fleet.set_max_kw(agent._session, read(_KEY, time, agent, "max_kw", lambda kw: _amount("max_kw", kw)))
        if "override" in self._own:
            fleet.set_override(agent._number, read(_KEY, time, agent, "override", bool))
        if "bid_price" in self._own:
            fleet.set_bid_price(agent._number, read(_KEY, time, agent, "bid_price", _price))

    def _call(self, agent: Vehicle, method: str, *given: int) -> None:
        ask(_KEY, self._model.local_time, agent, method, unchecked, *given)

    def _insist(self, agent: Vehicle, method: str, *given: int) -> None:
        self._notes.warn(
            f"{self._kind.__name__}.{method} does not call super().{method}(). That does not stop the vehicle, which "
            "comes and goes as its travel model or its log says."
        )
        getattr(Vehicle, method)(agent, *given)


def vehicles_of(aggregator: Aggregator, sessions: Ints) -> list[Vehicle]:
    agents: list[Any] = aggregator.agents_by_number
    return [agents[number] for number in aggregator.fleet.sessions.vehicle[sessions].tolist()]
