"""The memory that a run will take, so that one which cannot fit is refused before anything is allocated.

The bytes here are fitted to what Python and NumPy allocate (`benchmarks/bench_scale.py memory`). They leave out what a
strategy or a rule keeps of its own. A log's sessions are counted once it has been read.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..agents.fleets.habits.parameters import Habits
from ..agents.settings import AggregatorSettings
from ..core.clock import OUTLOOK_DAYS
from ..core.errors import InputError, located
from ..core.memory import allowance
from ..grid.network import Network
from .scenarios.scenario import Scenario

_VEHICLE_BYTES = 290
_SESSION_BYTES = 115
_FORECAST_BYTES = 72  # a session
_HABITS_BYTES = 130  # a vehicle
_HISTORY_BYTES = 100  # a session, in place of its forecast
_BATTERY_BYTES = 270  # a vehicle
_BATTERY_SESSION_BYTES = 195
_RIVALS_SESSION_BYTES = 80  # where drivers switch, every fleet lists every session
_KEPT_SESSION_BYTES = 180
_AGENT_BYTES = 350
_AGGREGATOR_STEP_BYTES = 250
_OUTLOOK_STEP_BYTES = 80  # for each aggregator
_SOLVED_BUS_BYTES = 130  # on each feeder
_BUS_STEP_BYTES = 48
_KEPT_ROW_BYTES = 150  # of a bus, its line and its station
_BUS_PAIR_BYTES = 32  # the sensitivities


@dataclass(frozen=True)
class RunSize:
    scenario: Scenario
    buses: int
    """Three times over, if each phase is solved."""
    has_vehicle_agents: bool
    feeders: int
    detailed: int
    days: int
    vehicles: int
    """The synthetic ones on each feeder."""
    plug_ins_a_day: Mapping[str, float]
    """At home, per vehicle of each aggregator."""

    @classmethod
    def of(cls, scenario: Scenario, network: Network | None, *, has_vehicle_agents: bool) -> "RunSize":
        buses = len(network.load_kw) if network else 0
        feeder = scenario.feeder
        rates = {own.name: _plug_ins_a_day(own) for own in scenario.aggregators}
        return cls(
            scenario,
            buses,
            has_vehicle_agents,
            feeder.count,
            feeder.kept,
            scenario.time.days,
            _vehicles(scenario),
            rates,
        )

    def memory_bytes(self) -> float:
        scenario = self.scenario
        days = self.days + scenario.time.warm_up_days
        steps_per_day = 1440 / scenario.time.step_minutes
        kept = min(self.detailed, self.feeders)
        share = self.vehicles / max(_vehicles(scenario), 1)
        of_fleets = share * sum((own.vehicles or 0) * self._of_vehicle(own, days, kept) for own in scenario.aggregators)
        of_aggregator = steps_per_day * (days * _AGGREGATOR_STEP_BYTES + OUTLOOK_DAYS * _OUTLOOK_STEP_BYTES)
        of_bus = steps_per_day * days * (_BUS_STEP_BYTES + kept * _KEPT_ROW_BYTES)
        of_bus += self.feeders * _SOLVED_BUS_BYTES + self.buses * _BUS_PAIR_BYTES
        return of_fleets + len(scenario.aggregators) * of_aggregator + self.buses * of_bus

    def check(self) -> None:
        if self.memory_bytes() > (allowed := allowance()).size:
            raise InputError(f"{allowed.refusal(self.memory_bytes())} {self._advice(allowed.advised)}")

    def _of_vehicle(self, own: AggregatorSettings, days: int, kept: int) -> float:
        """With its like on every other feeder."""
        sessions = (
            days
            * self.plug_ins_a_day[own.name]
            * (1 + own.travel.work_charging_share)
            * (1 + own.travel.unplanned_trip_share)
        )
        each_session = _SESSION_BYTES + _FORECAST_BYTES * (own.foresight == "forecast")
        each = _VEHICLE_BYTES + _AGENT_BYTES * self.has_vehicle_agents
        if own.skips_days:
            each_session = _SESSION_BYTES + _HISTORY_BYTES
            each += _HABITS_BYTES
        if own.battery:
            each_session += _BATTERY_SESSION_BYTES
            each += _BATTERY_BYTES
        if self.scenario.drivers.switching_share:
            each_session += _RIVALS_SESSION_BYTES * len(self.scenario.aggregators)
        return self.feeders * (each + sessions * each_session) + kept * sessions * _KEPT_SESSION_BYTES

    def _advice(self, most_bytes: float) -> str:
        """Each key that would do by itself, with its highest value."""
        wordings = {
            "detailed": "feeder.detailed to {:,}",
            "feeders": "feeder.count to {:,}",
            "days": "time.days to {:,}",
            "vehicles": "the aggregators' vehicles to {:,} in all",
        }
        fitting = {name: self._most(name, most_bytes) for name in wordings}
        if changes := [wordings[name].format(most) for name, most in fitting.items() if most]:
            return f"Lower {', or '.join(changes)}."
        return "Lower several of feeder.count, time.days and the aggregators' vehicles, or allow it more memory."

    def _most(self, name: str, most_bytes: float) -> int:
        """0 if even 1 is too many."""

        def bytes_with(value: Any) -> float:
            return replace(self, **{name: value}).memory_bytes()

        return bisect_right(range(1, getattr(self, name)), most_bytes, key=bytes_with)


def _plug_ins_a_day(own: AggregatorSettings) -> float:
    """Drivers who borrow only their readiness plug in this often at the most."""
    if own.habits is None or own.habits_scope != "all":
        return 1 - own.travel.idle_day_share
    with located(f"aggregators.{own.name}: habits"):
        return Habits.read(own.habits).plug_ins_a_day


def _vehicles(scenario: Scenario) -> int:
    return sum(own.vehicles or 0 for own in scenario.aggregators)
