"""The meters that a rule may bill by: which vehicles are behind each, and what else is."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints, read_only
from ...grid.loads.table import loads_of
from ...grid.wiring import Wiring
from ..fleets.fleet import Fleet
from ..fleets.stations import Stations
from .views import Day

MeterKind = Literal["station", "household"]


class Meters:
    """A station's meter has the whole load and solar of its bus behind it, on all phases.

    So has a household's, at a bus with one household. At any other, each vehicle has a meter to itself, with an equal
    share of the bus's load and solar for each household there.
    """

    def __init__(self, kind: MeterKind, stations: Stations, fleets: Mapping[str, Fleet]) -> None:
        self._buses = np.unique(stations.buses)
        self._fleets = dict(fleets)
        self._own_load = stations.feeder.own_load if stations.feeder else None
        households = np.zeros(len(self._buses))
        if feeder := stations.feeder:
            loads, generation = loads_of(feeder.network), feeder.own_load.generation
            households = (loads.bus == self._buses[:, None]) @ loads.households
            is_at_bus = sparse.csr_array(self._buses[:, None] == feeder.network.buses.repeat(feeder.network.phases))
            self._load_per_level = is_at_bus @ _matrix(feeder.own_load.kw)
            self._solar_per_level = is_at_bus @ _matrix(generation.kw) @ _only(generation.kind == "solar")
        self._is_by_vehicle = (households != 1) & (kind == "household")

        # Where drivers switch, fleets list the same vehicles, which keep their meters.
        first_of_pool: dict[int, int] = {}
        self._first_vehicle: dict[str, int] = {}
        self._vehicles = 1
        for name, fleet in fleets.items():
            if id(fleet.choices) not in first_of_pool:
                first_of_pool[id(fleet.choices)] = self._vehicles
                self._vehicles += len(fleet.customers.feeder)
            self._first_vehicle[name] = first_of_pool[id(fleet.choices)]
        seen = [(name, own) for name, fleet in fleets.items() for own in (fleet.sessions, fleet.customers.unseen)]
        self._keys = np.unique(np.concatenate([self._key(name, own.vehicle, own.bus) for name, own in seen]))

        feeders, self._place = np.divmod(self._keys // self._vehicles, max(len(self._buses), 1))
        self.feeder: Ints = read_only(feeders)
        """Per meter."""
        self.bus: Ints = read_only(self._buses[self._place])
        """Per meter."""
        share = np.where(self._is_by_vehicle, (households > 0) / np.maximum(households, 1), 1.0)
        self.bus_share: Floats = read_only(share[self._place])
        """Per meter: the share of its bus's own load and solar that is behind it."""

    def __len__(self) -> int:
        return len(self._keys)

    def of(self, aggregator: str, vehicle: Ints, bus: Ints) -> Ints:
        """The meter of each of these vehicles at its bus. For one that is expected and never comes, a neighbour's."""
        return np.minimum(self._keys.searchsorted(self._key(aggregator, vehicle, bus)), len(self) - 1)

    def own_kw(self, run_step: int) -> Floats:
        """Per meter: its load less its solar, without vehicles."""
        if (own_load := self._own_load) is None:
            return np.zeros(len(self))
        load_kw = self._load_per_level @ own_load.levels(run_step, own_load.variation(run_step)).T
        solar_kw = self._solar_per_level @ own_load.generation.outcome[run_step]
        return np.asarray((load_kw[self._place, self.feeder] - solar_kw[self._place]) * self.bus_share)

    def forecast_kw(self, day: Day, meters: Ints, steps: int) -> Floats:
        """The same as it is forecast at a day's gate: for so many steps of its outlook, and each of these meters."""
        levels, generation = day._feeder.levels, day._feeder.generation
        if levels is None or generation is None:
            return np.zeros((steps, len(meters)))
        bus_kw = self._load_per_level @ levels[:steps].T - self._solar_per_level @ generation[:steps].T
        return np.asarray(bus_kw[self._place[meters]].T * self.bus_share[meters])

    def _key(self, aggregator: str, vehicle: Ints, bus: Ints) -> Ints:
        """They rise by feeder, then by bus, and then by vehicle."""
        if not len(feeders := self._fleets[aggregator].customers.feeder):
            return np.zeros_like(vehicle)
        vehicle = vehicle % len(feeders)  # a log's forecast may hold vehicles that the run lacks
        place = np.minimum(self._buses.searchsorted(bus), len(self._buses) - 1)
        site = feeders[vehicle].astype(np.int64) * len(self._buses) + place
        owner = (self._first_vehicle[aggregator] + vehicle) * self._is_by_vehicle[place]
        return np.asarray(site * self._vehicles + owner)


def _matrix(wiring: Wiring) -> sparse.csr_array:
    """Per terminal and item."""
    return sparse.csr_array((wiring.weight, (wiring.terminal, wiring.item)), (wiring.terminals, wiring.items))


def _only(is_kept: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(np.diag(is_kept.astype(float)))
