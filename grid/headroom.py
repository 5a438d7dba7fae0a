"""How much more the feeder can carry: for one step as safe amounts, and for planning as linear limits."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from .circuit import needs_pandapower
from .enforcement import resolve
from .engines import EngineName, engine_of, limits_of
from .feeder import Feeder
from .flow import Engine, Flow
from .limits import Connections

MARGIN = 0.1
"""How far inside each limit the bounds lie, in the unit of `Limits`."""
_HALVINGS = 40
_LEVEL_GRID = 0.01
_MOST_KEPT_BOUNDS = 4_000_000
_FAR_FROM_A_LIMIT = 0.45  # as a share of the bound with no vehicles


class Headroom:
    """For these stations. The feeder's own load is given per period, as the *levels* of its profiles.

    Plans see many feeders as one mean feeder, on which the kW that they plan at a station are spread over `count`.
    """

    def __init__(self, feeder: Feeder, stations: Connections) -> None:
        self._feeder = feeder
        self._network = feeder.network
        self._stations = stations
        self.own_load = feeder.own_load
        self.count = feeder.settings.count
        self._bounds_when_idle: dict[bytes, Floats] = {}

    def safe_kw(self, step: int, wanted_kw: Floats) -> Floats:
        """Per feeder and station, as much of what is wanted as all can take together: what enforcement would leave.

        Generation is not counted on, but on one phase it can take from the headroom of another.
        """
        feeder, own_load = self._feeder, self.own_load
        if self._network.phases > 1 or (self._engine is feeder.engine and not own_load.generates(step)):
            return feeder.would_deliver(step, self._stations, wanted_kw)
        levels, on_terminals = own_load.levels(step, own_load.variation(step)), self._stations.wiring.on_terminals

        def solve(rows: Ints | slice, kw: Floats) -> Flow:
            return self.solve_many(levels[rows], on_terminals(kw))

        return resolve(feeder.by_feeder(wanted_kw), solve, self.stations, enforce=True).kw.flatten()

    @cached_property
    def per_kw(self) -> Floats:
        """For each limit that charging can break and each station, what a kW there uses of it.

        That is negative only where load on one phase eases a limit of another.
        """
        per_kw = self.signed_per_kw[self._breakable]
        return per_kw if self._network.phases > 1 else np.maximum(per_kw, 0.0)

    @cached_property
    def signed_per_kw(self) -> Floats:
        """For every limit that plans watch and each station, what a kW there adds to the excess."""
        return self.stations.per_kw[self._watched] / self.count

    def bounds(self, levels: Floats, station_kw: Floats) -> Floats:
        """For each period, the `per_kw @ kW` at which each limit is met.

        It comes from an AC solve at the given kW wherever those are anywhere near a limit.
        """
        bounds = self._rough_bounds(levels)
        is_near = (station_kw @ self.per_kw.T >= _FAR_FROM_A_LIMIT * bounds).any(axis=1)
        if is_near.any():
            bounds[is_near] = self._bounds_at(levels[is_near], station_kw[is_near])
        return bounds

    def _rough_bounds(self, levels: Floats) -> Floats:
        """With no vehicles, and the levels rounded up to a grid, so that few need a solve."""
        grid, known = np.ceil(levels / _LEVEL_GRID), self._bounds_when_idle
        if len(known) * len(self.per_kw) > _MOST_KEPT_BOUNDS:
            known.clear()
        points = [row.tobytes() for row in grid]
        if new := {point: period for period, point in enumerate(points) if point not in known}:
            idle_kw = np.zeros((len(new), self.per_kw.shape[1]))
            known.update(zip(new, self._bounds_at(_LEVEL_GRID * grid[list(new.values())], idle_kw), strict=True))
        return np.array([known[point] for point in points])

    def _bounds_at(self, levels: Floats, station_kw: Floats) -> Floats:
        kw, excess = self.solvable(levels, station_kw, np.zeros((len(levels), 1)))
        return np.asarray(np.fmax(kw @ self.per_kw.T - excess[:, self._breakable] - MARGIN, 0.0))

    def solvable(self, levels: Floats, station_kw: Floats, generation_kw: Floats) -> tuple[Floats, Floats]:
        """Per period: these kW, halved until they have a power flow, and its excess. That is NaN if none has."""
        kw = station_kw.astype(float)

        def excess_of(rows: Ints | slice) -> Floats:
            flows = self.solve_many(levels[rows], self.on_terminals(kw[rows]) - generation_kw[rows])
            return self.stations.limits.excess(flows)[:, self._watched]

        excess = excess_of(slice(None))
        for _ in range(_HALVINGS):
            if not len(rows := np.flatnonzero(np.isnan(excess[:, -1]) & kw.any(axis=1))):
                break
            kw[rows] /= 2
            excess[rows] = excess_of(rows)
        return kw, excess

    @cached_property
    def _engine_name(self) -> EngineName:
        """Plans take many solves, so they use pandapower only where no other engine can serve."""
        name = self._feeder.settings.engine
        return "fixed-point" if name == "pandapower" and not needs_pandapower(self._network) else name

    @cached_property
    def _engine(self) -> Engine:
        is_feeders = self._engine_name == self._feeder.settings.engine
        return self._feeder.engine if is_feeders else engine_of(self._network, self._engine_name)

    @cached_property
    def stations(self) -> Connections:
        if self._engine is self._feeder.engine:
            return self._stations
        return Connections(self._stations.wiring, limits_of(self._network, self._feeder.bounds, self._engine_name))

    @cached_property
    def _watched(self) -> Ints:
        return self.stations.limits.telling(np.append(self._stations.wiring.terminal, self.own_load.terminals))

    @cached_property
    def _breakable(self) -> Ints:
        return np.flatnonzero((self.signed_per_kw > 0).any(axis=1))

    def on_terminals(self, station_kw: Floats) -> Floats:
        """Of the mean feeder, per period."""
        return self._stations.wiring.on_terminals(station_kw / self.count)

    def solve_many(self, levels: Floats, added_kw: Floats) -> Flow:
        own_kw, own_kvar = self.own_load.kw_and_kvar(levels)
        return self._engine.solve_many(own_kw + added_kw, own_kvar)
