"""What the feeder's operator knows ahead: the connections, and a forecast of the feeder's own load and generation."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats, Ints, read_only, sealed, share_of
from .capacity import Capacity

_ROWS_AT_ONCE = 512


class GridForecast:
    """Some steps, as they are forecast now. It holds nothing of what will really happen.

    Every feeder has the same forecast and the same stations, so `excess` takes the kW of one feeder's.
    """

    def __init__(self, capacity: Capacity, names: Sequence[str], now: int, steps: slice) -> None:
        if steps.start < now:
            raise ValueError("only steps from the present one on can be forecast")
        self._stations = stations = capacity.stations
        self._headroom = capacity.headroom
        self._outlook = capacity.outlook(now, steps)
        self.station_bus: Ints = np.tile(stations.buses, stations.feeders)
        self.station_phase: Ints = np.tile(stations.phases, stations.feeders)
        self.station_feeder: Ints = np.arange(stations.feeders).repeat(len(stations.buses))
        self.detailed_feeders = stations.kept_feeders
        """Of how many feeders, from the first, results keep tables."""
        installed = [load.most_at_stations() for load in stations.loads]
        self.charging_kw = self._within_limits(names, [own.charging for own in installed])
        """For every aggregator, per station: the power of its customers' chargers, within the station's limit."""
        self.discharge_kw = self._within_limits(names, [own.discharge for own in installed])
        """The same for what they can discharge."""

    @cached_property
    def excess_per_kw(self) -> Floats:
        """Per limit and station of one feeder: what one more kW there adds to `excess`, near nominal load."""
        if self._headroom is None:
            return np.empty((0, len(self._stations.buses)))
        return read_only(self._headroom.stations.per_kw[self._limits])

    def excess(self, step: ArrayLike, load_kw: ArrayLike, error: ArrayLike = 0.0) -> Floats:
        """Per row of `load_kw` and limit, by AC power flow: how far past it the feeder is, as in `Grid.excess`.

        Each row has its `step`, counted from the first that is forecast. With an `error`, the feeder's own load is
        higher than forecast by that share, and its generation is lower. Limits that cannot bind first are left out.
        """
        load_kw, headroom, outlook = np.asarray(load_kw, float), self._headroom, self._outlook
        if load_kw.shape[1:] != (stations := len(self._stations.buses),):
            raise ValueError(f"give rows of kW, each with one number for each of a feeder's {stations} stations")
        excess = np.empty((len(load_kw), len(self.excess_per_kw)))
        if headroom is None or outlook.levels is None or outlook.generation is None:
            return excess
        step, error = np.broadcast_to(step, len(load_kw)), np.broadcast_to(error, len(load_kw))[:, None]
        for first in range(0, len(load_kw), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            generation_kw = headroom.own_load.generation.kw.on_terminals(outlook.generation[step[rows]])
            added_kw = headroom.stations.wiring.on_terminals(load_kw[rows]) - generation_kw * (1 - error[rows])
            flows = headroom.solve_many(outlook.levels[step[rows]] * (1 + error[rows]), added_kw)
            excess[rows] = headroom.stations.limits.excess(flows)[:, self._limits]
        return excess

    @cached_property
    def _limits(self) -> Ints:
        assert self._headroom
        stations = self._headroom.stations
        return stations.limits.telling(np.append(stations.wiring.terminal, self._headroom.own_load.terminals))

    def _within_limits(self, names: Sequence[str], kw: list[Floats]) -> Mapping[str, Floats]:
        fitting = share_of(self._stations.listed_limit_kw, np.sum(kw, axis=0))
        return {name: sealed(own_kw * fitting) for name, own_kw in zip(names, kw, strict=True)}
