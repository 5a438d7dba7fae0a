"""What stations and the feeder can carry, divided among the aggregators by their charger power."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints, read_only, share_of, sums
from ...grid.headroom import MARGIN, Headroom
from ..fleets.stations import Stations, station_keys
from ..planning.planner import Limits
from .feeder_outlook import FeederOutlook

_STATION_LEEWAY_KW = 1e-5


class Capacity:
    """Plans take a station and its like on all other feeders as one."""

    def __init__(self, stations: Stations) -> None:
        self.stations = stations
        feeder = stations.feeder
        self.headroom = Headroom(feeder, stations.connections) if feeder and stations.connections else None
        self._customers: list[Bools] = []

    def open_day(self) -> None:
        loads = self.stations.loads
        customers = [load.fleet.is_customer for load in loads]
        if not self._customers or not all(map(np.array_equal, customers, self._customers)):
            self._customers = customers
            self._installed_kw: Floats | None = None
            self.vehicles = np.array([own.sum() for own in customers])
            """Per aggregator."""

    def open_step(self, step: int) -> None:
        self.now = _StepHeadroom(self, step)

    def site_limits(self) -> tuple[Floats, Floats]:
        """For each site that has a limit: which stations count against it, and its kW."""
        stations = self.stations
        site, limit_kw = stations.site[: len(stations.buses)], stations.by_bus(stations.limit_kw)
        limited = np.unique(site[np.isfinite(limit_kw)])
        return (limited[:, None] == site).astype(float), limit_kw[limited]

    def outlook(self, gate: int, steps: slice) -> FeederOutlook:
        """Of these steps, as they are forecast at the gate."""
        limit_kw = read_only(self.stations.by_bus(self.stations.limit_kw))
        if self.headroom is None:
            return FeederOutlook(limit_kw, *self.site_limits())
        own_load = self.headroom.own_load
        levels, error = own_load.forecast(gate, steps)
        generation = read_only(own_load.generation.forecast[steps])
        return FeederOutlook(limit_kw, *self.site_limits(), self.headroom, levels, generation, error)

    def installed_kw(self, aggregator: int | None) -> Floats:
        """Per station: the charger power of one aggregator's customers, or of all."""
        if self._installed_kw is None:
            self._installed_kw = self.stations.by_bus(np.array([load.installed_kw() for load in self.stations.loads]))
        return np.asarray(self._installed_kw.sum(axis=0) if aggregator is None else self._installed_kw[aggregator])


class _StepHeadroom:
    """It takes AC solves, so it is found only if asked for."""

    def __init__(self, capacity: Capacity, step: int) -> None:
        self._headroom = capacity.headroom
        self._step = step
        self._stations = capacity.stations
        self._limit_kw = capacity.stations.limit_kw.copy()
        self._plugged = [(load.station, load.fleet.most_kw) for load in capacity.stations.loads]

    @cached_property
    def kw(self) -> Floats:
        """Per aggregator and station."""
        plugged_kw = np.array([sums(station, kw, len(self._limit_kw)) for station, kw in self._plugged])
        total_kw = plugged_kw.sum(axis=0)
        safe_kw = self._stations.within_limits(total_kw, self._limit_kw)
        if self._headroom:
            safe_kw = self._headroom.safe_kw(self._step, safe_kw)
        return plugged_kw * share_of(safe_kw, total_kw)


@dataclass(frozen=True)
class CapacityShare:
    """What the built-in planners know of the limits, for one aggregator or for all. It is not promised to others."""

    capacity: Capacity | None
    """None if there is one station, with no limit."""
    aggregator: int | None
    levels: Floats | None
    """Per step of the outlook: those of the feeder's own load, to plan for."""
    caution: float = 0.0
    """By what share a cautious plan allows for more."""
    share: float = 1.0
    """The part of the aggregator's fleet that plans with it."""
    heeds_feeder: bool = True

    def part(self, share: float) -> "CapacityShare":
        return replace(self, share=self.share * share)

    @property
    def stations(self) -> int:
        return max(len(self.capacity.stations.buses), 1) if self.capacity else 1

    def station_of(self, bus: Ints, phase: Ints) -> Ints:
        """Each charger's station. A forecast may expect a vehicle where none of its own come: a neighbour stands in."""
        if self.capacity is None or not len(own := np.flatnonzero(self.capacity.installed_kw(self.aggregator))):
            return np.zeros_like(bus)
        return own[np.minimum(self.capacity.stations.keys[own].searchsorted(station_keys(bus, phase)), len(own) - 1)]

    def limits(self, edges: Ints, *, stations: bool = True, cautious: bool = True) -> Limits | None:
        """Its share of every limit, in the periods between these steps of the outlook.

        The shares of a limit add up to 1, so plans that keep to them are safe together.
        """
        if (capacity := self.capacity) is None:
            return None
        total_kw, own_kw = capacity.installed_kw(None), capacity.installed_kw(self.aggregator) * self.share
        at_station, headroom = share_of(own_kw, total_kw), capacity.headroom
        per_kw, limit_kw = (values[: None if stations else 0] for values in capacity.site_limits())
        most_kw = limit_kw * share_of(per_kw @ own_kw, per_kw @ total_kw) - _STATION_LEEWAY_KW
        station_bounds = np.tile(np.maximum(most_kw, 0.0), (len(edges) - 1, 1))
        leeway = np.full(len(per_kw), _STATION_LEEWAY_KW)
        if headroom is None or self.levels is None or not self.heeds_feeder or not len(headroom.per_kw):
            return Limits(per_kw, lambda kw: station_bounds, leeway) if len(per_kw) else None
        levels = np.maximum.reduceat(self.levels[: edges[-1]], edges[:-1])
        levels = levels * (1 + self.caution * cautious * np.sign(levels))
        uses = np.maximum(headroom.per_kw, 0.0)
        share = share_of(uses @ own_kw, uses @ total_kw)

        def bounds(kw: Floats) -> Floats:
            with_rivals_kw = kw / np.where(at_station > 0, at_station, 1.0)
            return np.hstack([station_bounds, share * headroom.bounds(levels, with_rivals_kw)])

        return Limits(np.vstack([per_kw, headroom.per_kw]), bounds, np.append(leeway, MARGIN * share + 1e-9))
