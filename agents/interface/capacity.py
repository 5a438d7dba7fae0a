"""What stations and the feeder can carry, divided among the aggregators by their charger power."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of, sums
from ...grid.headroom import MARGIN, Headroom
from ..fleets.stations import Stations
from ..planning.planner import Limits

_STATION_LEEWAY_KW = 1e-5


class Capacity:
    """Plans take a bus's stations on all feeders as one."""

    def __init__(self, stations: Stations, peak_mw: float, wind_forecast_kw: Floats | None) -> None:
        self.stations = stations
        self.headroom = Headroom(stations.feeder, stations.buses) if stations.feeder else None
        self.wind_forecast_kw = wind_forecast_kw
        """Per step of the clock's horizon and bus of the feeder."""
        self._peak_mw = peak_mw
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

    def feeder_scale(self, system_mw: Floats) -> Floats:
        """The feeder's own load as a share of nominal, at this system load."""
        feeder = self.stations.feeder
        return system_mw / self._peak_mw * (feeder.settings.load_scale if feeder else 0.0)

    def installed_kw(self, aggregator: int | None) -> Floats:
        """Per bus: the charger power of one aggregator's customers, or of all."""
        if self._installed_kw is None:
            self._installed_kw = self.stations.by_bus(np.array([load.installed_kw() for load in self.stations.loads]))
        return np.asarray(self._installed_kw.sum(axis=0) if aggregator is None else self._installed_kw[aggregator])


class _StepHeadroom:
    """It takes AC solves, so it is found only if asked for."""

    def __init__(self, capacity: Capacity, step: int) -> None:
        self._headroom = capacity.headroom
        self._step = step
        self._limit_kw = capacity.stations.limit_kw.copy()
        self._plugged = [(load.station, load.fleet.most_kw) for load in capacity.stations.loads]

    @cached_property
    def kw(self) -> Floats:
        """Per aggregator and station."""
        plugged_kw = np.array([sums(station, kw, len(self._limit_kw)) for station, kw in self._plugged])
        total_kw = plugged_kw.sum(axis=0)
        safe_kw = np.minimum(total_kw, self._limit_kw)
        if self._headroom:
            safe_kw = self._headroom.safe_kw(self._step, safe_kw)
        return plugged_kw * share_of(safe_kw, total_kw)


@dataclass(frozen=True)
class CapacityShare:
    """What the built-in planners know of the limits, for one aggregator or for all. It is not promised to others."""

    capacity: Capacity | None
    """None if there is one station, with no limit."""
    aggregator: int | None
    scales: Floats
    """Per step from the gate: the feeder's own load to plan for, as a share of nominal."""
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

    def station_of(self, bus: Ints) -> Ints:
        """Each bus's station. A forecast may expect a vehicle where none of its own come: a neighbour stands in."""
        if self.capacity is None or not len(own := np.flatnonzero(self.capacity.installed_kw(self.aggregator))):
            return np.zeros_like(bus)
        return own[np.minimum(np.searchsorted(self.capacity.stations.buses[own], bus), len(own) - 1)]

    def limits(self, edges: Ints, *, stations: bool = True, cautious: bool = True) -> Limits | None:
        """Its share of every limit, in the periods between these steps of the outlook.

        The shares of a limit add up to 1, so plans that keep to them are safe together.
        """
        if (capacity := self.capacity) is None:
            return None
        scales = np.maximum.reduceat(self.scales[: edges[-1]], edges[:-1]) * (1 + self.caution * cautious)
        total_kw, own_kw = capacity.installed_kw(None), capacity.installed_kw(self.aggregator) * self.share
        at_station, headroom = share_of(own_kw, total_kw), capacity.headroom
        limit_kw = capacity.stations.by_bus(capacity.stations.limit_kw)
        is_limited = np.isfinite(limit_kw) & stations
        most_kw = limit_kw[is_limited] * at_station[is_limited] - _STATION_LEEWAY_KW
        station_bounds = np.tile(np.maximum(most_kw, 0.0), (len(scales), 1))
        per_kw, leeway = np.eye(len(total_kw))[is_limited], np.full(is_limited.sum(), _STATION_LEEWAY_KW)
        if headroom is None or not self.heeds_feeder or not len(headroom.per_kw):
            return Limits(per_kw, lambda kw: station_bounds, leeway) if len(per_kw) else None
        share = share_of(headroom.per_kw @ own_kw, headroom.per_kw @ total_kw)

        def bounds(kw: Floats) -> Floats:
            with_rivals_kw = kw / np.where(at_station > 0, at_station, 1.0)
            return np.hstack([station_bounds, share * headroom.bounds(scales, with_rivals_kw)])

        return Limits(np.vstack([per_kw, headroom.per_kw]), bounds, np.append(leeway, MARGIN * share + 1e-9))
