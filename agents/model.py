"""The Mesa model: the closed loop of vehicles, aggregators, rules, stations, feeder and market."""

from collections.abc import Sequence
from dataclasses import dataclass

import mesa
import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.notes import Notes
from ..core.pickling import PickledWhole
from ..core.solves import noting_solves
from ..core.stopwatch import Stopwatch
from ..market.market import Market
from .aggregator import Aggregator
from .collector import data_collector
from .fleets.carried import Carried
from .fleets.queues import Queues
from .interface.capacity import Capacity
from .interface.checked_rule import CheckedRule
from .interface.checks import ask, overrides, unchecked
from .interface.strategy import Strategy
from .interface.view_builder import ViewBuilder
from .member import Member
from .real_time_bids import RealTimeBids
from .rulebook import Rulebook
from .settings import AggregatorSettings
from .station import Station, StationAgents
from .vehicle import Vehicle, Vehicles


@dataclass(frozen=True)
class AgentClasses:
    """With None, no such agents are made. Their numbers are in arrays all the same."""

    vehicle: type[Vehicle] | None = None
    station: type[Station] | None = None
    aggregator: type[Aggregator] = Aggregator


class FleetModel(PickledWhole, mesa.Model):
    """One call of `step` is one step of the clock. `running` turns false after the last."""

    running: bool

    def __init__(
        self,
        market: Market,
        capacity: Capacity,
        aggregators: Sequence[tuple[AggregatorSettings, Strategy]],
        rules: Sequence[CheckedRule],
        classes: AgentClasses,
        *,
        seed: int,
        notes: Notes,
        queues: Queues | None = None,
    ) -> None:
        super().__init__(rng=seed)
        self.market = market
        self.clock = market.clock
        self.capacity = capacity
        self.stations = stations = capacity.stations
        self.feeder = stations.feeder
        self.queues = queues
        """None unless a station has few plugs."""
        self.notes = notes
        self.stopwatch = Stopwatch()
        self.now = 0
        """The step that is under way, or the next one."""
        self._opened = -1
        self.customers = np.zeros((0, len(aggregators)), np.int64)
        """Per day so far and aggregator."""
        self.carried_in: list[Carried] = []
        """Per aggregator, once the steps that count have begun."""

        self.members: list[Member] = []
        self.is_built = False
        self.in_order = [
            classes.aggregator(self, own, strategy, load, ViewBuilder(load.fleet.number, own, market, capacity, seed))
            for (own, strategy), load in zip(aggregators, stations.loads, strict=True)
        ]
        """The aggregators, as the market's columns have them. Users may shuffle `aggregators`, but not these."""
        self.aggregators = self.agents_by_type[classes.aggregator]
        self._stations = StationAgents(self, classes.station, stations, self.in_order) if classes.station else None
        self._vehicles = Vehicles(self, classes.vehicle, self.in_order, notes) if classes.vehicle else None
        self._aggregators_act = overrides(classes.aggregator, Aggregator, "step")
        self.is_built = True
        self._real_time_bids = RealTimeBids(self.in_order, market, stations)
        self.rules = Rulebook(rules, self.in_order, market, capacity)
        self.rules.start(seed, notes)
        self.datacollector = data_collector(market, stations, [own.name for own in self.in_order])

    def step(self) -> None:
        self.open_step()
        with self.stopwatch("dispatch"), noting_solves(self.notes):
            for aggregator in self.in_order:
                aggregator.dispatch()
            self._real_time_bids.clear(self.now)
            self.rules.adjust(self.now)
        with self.stopwatch("feeder"):
            metered_kw = self.stations.deliver(self.now)
        with self.stopwatch("real_time"), noting_solves(self.notes):
            self.rules.settle(self.now)
            if priced := self.market.settle(self.now, metered_kw):
                self.rules.settle_interval(priced)
        self._close_step()

    def open_step(self) -> None:
        """The part of a step before strategies dispatch. A learning agent looks at the model after it."""
        if not self.running:
            raise RuntimeError(f"the run has ended: all its {self.clock.steps} steps are done")
        if self._opened == self.now:
            return
        self._opened = self.now
        closing = self.market.open_step(self.now)
        with self.stopwatch("vehicles"):
            self.rules.open_step(closing)
            self._arrive_and_act()
        with self.stopwatch("day_ahead"), noting_solves(self.notes):
            for day in closing:
                self._clear_day_ahead(day)

    @property
    def local_time(self) -> pd.Timestamp:
        """The start of the step that is under way, or of the latest one."""
        return self.market.local_time

    def release(self) -> None:
        """Let the model be freed before its run has ended: Mesa 3.3 keeps every model in its table of agent ids."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def carried(self) -> list[Carried]:
        """Per aggregator: what its vehicles have yet to draw. Ask once a step has opened, or after the last."""
        fleets = [aggregator.fleet for aggregator in self.in_order]
        is_away = {id(fleet.choices): np.ones(len(fleet.power_kw), bool) for fleet in fleets}
        for fleet in fleets:
            fleet.admit()  # those that arrive as the run ends
            is_away[id(fleet.choices)][fleet.open_vehicles()] = False
        waits = self.queues.waits_to_come() if self.queues else [np.zeros(1)] * len(fleets)
        return [fleet.carried(is_away[id(fleet.choices)], own) for fleet, own in zip(fleets, waits, strict=True)]

    def _start_counting(self) -> None:
        self.carried_in = self.carried()
        if self.clock.warm_up_days:
            self.stations.start_counting(self.now)

    def _arrive_and_act(self) -> None:
        fleets = (aggregator.fleet for aggregator in self.in_order)
        moved = self.queues.plug_and_unplug(self.now) if self.queues else [own.plug_and_unplug() for own in fleets]
        if self.now == self.clock.counted.start:
            self._start_counting()
        if self._vehicles:
            self._vehicles.tell(moved)
            self._vehicles.act()
        if self._stations:
            self._stations.act()
        for aggregator in self.in_order if self._aggregators_act else ():
            ask(f"aggregators.{aggregator.name}", self.local_time, aggregator, "step", unchecked)
        for aggregator in self.in_order:
            aggregator.open_step()
        self.capacity.open_step(self.now)

    def _clear_day_ahead(self, day: slice) -> None:
        self.market.bidding_day = day
        self.capacity.open_day()
        self.customers = np.vstack([self.customers, self.capacity.vehicles])
        for aggregator in self.in_order:
            aggregator.views.open_gate()
        self.rules.announce()
        self.market.clear_day_ahead([aggregator.bid() for aggregator in self.in_order])

    def _close_step(self) -> None:
        if not self.running:
            raise InputError(
                f"at {self.local_time:%Y-%m-%d %H:%M}, an agent set model.running to False, but a run cannot end "
                "within a step. Shorten time.days, or step the model yourself and stop."
            )
        self.now += 1
        self.running = self.now < self.clock.steps
        if self.datacollector is not None:
            self.datacollector.collect(self)
        if not self.running:
            self.release()
