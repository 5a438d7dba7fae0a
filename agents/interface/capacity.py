"""What stations and the feeder can carry, divided among the aggregators by their charger power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...core.arrays import Floats, Ints, share_of
from ...grid.headroom import MARGIN, Headroom
from ..planning.planner import Limits
from ..station import Stations

_STATION_LEEWAY_KW = 1e-5


@dataclass(frozen=True)
class Capacity:
    stations: Stations
    headroom: Headroom | None
    installed_kw: Floats
    """Per aggregator and bus: its customers' charger power. Plans take a bus's stations on all feeders as one."""

    def room(self, step: int, reaches: Sequence[Callable[[], Floats]]) -> Callable[[], Floats]:
        """The room per aggregator and station in one step. It takes AC solves, so it is found only if asked for."""
        limit_kw = self.stations.limit_kw.copy()

        @cache
        def room_kw() -> Floats:
            plugged_kw = np.array([reach() for reach in reaches])
            total_kw = plugged_kw.sum(axis=0)
            safe_kw = np.minimum(total_kw, limit_kw)
            if self.headroom:
                safe_kw = self.headroom.safe_kw(step, safe_kw)
            return plugged_kw * share_of(safe_kw, total_kw)

        return room_kw

    def own_kw(self, aggregator: int | None) -> Floats:
        own_kw: Floats = self.installed_kw.sum(axis=0) if aggregator is None else self.installed_kw[aggregator]
        return own_kw

    def limits(self, aggregator: int | None, scales: Floats, *, stations: bool, part: float) -> Limits | None:
        """One aggregator's share of every limit, or the whole, for periods in which the feeder has these scales.

        The shares of a limit add up to 1, so plans that keep to them are safe together.
        """
        total_kw, own_kw = self.own_kw(None), self.own_kw(aggregator) * part
        at_station, headroom = share_of(own_kw, total_kw), self.headroom
        limit_kw = self.stations.by_bus(self.stations.limit_kw)
        is_limited = np.isfinite(limit_kw) & stations
        most_kw = limit_kw[is_limited] * at_station[is_limited] - _STATION_LEEWAY_KW
        station_bounds = np.tile(np.maximum(most_kw, 0.0), (len(scales), 1))
        per_kw, leeway = np.eye(len(total_kw))[is_limited], np.full(is_limited.sum(), _STATION_LEEWAY_KW)
        if headroom is None or not len(headroom.per_kw):
            return Limits(per_kw, lambda kw: station_bounds, leeway) if len(per_kw) else None
        share = share_of(headroom.per_kw @ own_kw, headroom.per_kw @ total_kw)

        def bounds(kw: Floats) -> Floats:
            with_rivals_kw = kw / np.where(at_station > 0, at_station, 1.0)
            return np.hstack([station_bounds, share * headroom.bounds(scales, with_rivals_kw)])

        return Limits(np.vstack([per_kw, headroom.per_kw]), bounds, np.append(leeway, MARGIN * share + 1e-9))


@dataclass(frozen=True)
class Outlook:
    """The `GridOutlook` of one aggregator, or of all together."""

    capacity: Capacity
    aggregator: int | None
    scales: Floats
    """Per step from the gate: the feeder's own load to plan for, as a share of nominal."""
    caution: float = 0.0
    """By what share a cautious plan allows for more."""
    share: float = 1.0
    """The part of the aggregator's fleet that plans with it."""

    def part(self, share: float) -> "Outlook":
        return replace(self, share=self.share * share)

    @property
    def stations(self) -> int:
        return max(len(self.capacity.stations.buses), 1)

    def station_of(self, bus: Ints) -> Ints:
        """Each bus's station. A forecast may expect a vehicle where none of its own come: a neighbour stands in."""
        own = np.flatnonzero(self.capacity.own_kw(self.aggregator))
        if not len(own):
            return np.zeros_like(bus)
        return own[np.minimum(np.searchsorted(self.capacity.stations.buses[own], bus), len(own) - 1)]

    def limits(self, edges: Ints, *, stations: bool = True, cautious: bool = True) -> Limits | None:
        highest = np.maximum.reduceat(self.scales[: edges[-1]], edges[:-1]) * (1 + self.caution * cautious)
        return self.capacity.limits(self.aggregator, highest, stations=stations, part=self.share)
