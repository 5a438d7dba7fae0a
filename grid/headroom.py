"""How much more the feeder can carry: for one step as safe amounts, and for planning as linear limits."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from .circuit import needs_pandapower
from .enforcement import resolve
from .engines import EngineName, engine_of, limits_of
from .feeder import Feeder
from .flow import Engine, Flow
from .limits import Limits

MARGIN = 0.1
"""How far inside each limit the bounds lie, in the unit of `Limits`."""
_HALVINGS = 40
_SCALE_GRID = 0.01
_FAR_FROM_A_LIMIT = 0.45  # as a share of the bound with no vehicles


class Headroom:
    """Loads are at these buses. A *scale* is the feeder's own load as a share of nominal.

    Plans see many feeders as one mean feeder, on which the kW that they plan at a bus are spread over `count`.
    """

    def __init__(self, feeder: Feeder, buses: Ints) -> None:
        self._feeder, self._network, self.count = feeder, feeder.network, feeder.settings.count
        self.at = np.searchsorted(feeder.network.buses, buses)
        self._bounds_when_idle: dict[float, Floats] = {}

    def safe_kw(self, step: int, wanted_kw: Floats) -> Floats:
        """Per feeder and bus, as much of what is wanted as all can take together: what enforcement would leave."""
        feeder = self._feeder
        asked_kw = feeder.on_buses(self.at, wanted_kw)
        if self._engine is feeder.engine and not np.count_nonzero(feeder.own_load.wind_kw[step]):
            return feeder.would_deliver(step, asked_kw).take(self.at, 1).ravel()
        scale = feeder.own_load.scale(step)  # wind is not counted on
        outcome = resolve(asked_kw, lambda rows, kw: self.solve_many(scale[rows], kw), self.limits, enforce=True)
        return outcome.kw.take(self.at, 1).ravel()

    @cached_property
    def per_kw(self) -> Floats:
        """For each limit that charging can break and each station, what a kW there uses of it."""
        per_kw: Floats = np.maximum(self.limits.excess_per_kw[np.ix_(self._breakable, self.at)], 0.0) / self.count
        return per_kw

    @cached_property
    def signed_per_kw(self) -> Floats:
        """For every limit and each station, what a kW there adds to the excess."""
        return self.limits.excess_per_kw[:, self.at] / self.count

    def bounds(self, scales: Floats, station_kw: Floats) -> Floats:
        """For each period, the `per_kw @ kW` at which each limit is met.

        It comes from an AC solve at the given kW wherever those are anywhere near a limit.
        """
        bounds = self._rough_bounds(scales)
        is_near = (station_kw @ self.per_kw.T >= _FAR_FROM_A_LIMIT * bounds).any(axis=1)
        if is_near.any():
            bounds[is_near] = self._bounds_at(scales[is_near], station_kw[is_near])
        return bounds

    def _rough_bounds(self, scales: Floats) -> Floats:
        """With no vehicles, and each scale rounded up to a grid, so that few need a solve."""
        grid = np.ceil(scales / _SCALE_GRID).tolist()
        if new := sorted(set(grid) - self._bounds_when_idle.keys()):
            bounds = self._bounds_at(_SCALE_GRID * np.array(new), np.zeros((len(new), len(self.at))))
            self._bounds_when_idle.update(zip(new, bounds, strict=True))
        return np.array([self._bounds_when_idle[point] for point in grid])

    def _bounds_at(self, scales: Floats, station_kw: Floats) -> Floats:
        kw, excess = self.solvable(scales, station_kw, np.zeros((len(scales), 1)))
        return np.asarray(np.fmax(kw @ self.per_kw.T - excess[:, self._breakable] - MARGIN, 0.0))

    def solvable(self, scales: Floats, station_kw: Floats, wind_kw: Floats) -> tuple[Floats, Floats]:
        """Per period: these kW, halved until they have a power flow, and its excess. That is NaN if none has."""
        kw = station_kw.astype(float)
        excess = self.limits.excess(self.solve_many(scales, self.on_buses(kw) - wind_kw))
        for _ in range(_HALVINGS):
            if not len(rows := np.flatnonzero(np.isnan(excess[:, -1]) & kw.any(axis=1))):
                break
            kw[rows] /= 2
            excess[rows] = self.limits.excess(self.solve_many(scales[rows], self.on_buses(kw[rows]) - wind_kw[rows]))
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
    def limits(self) -> Limits:
        return limits_of(self._network, self._feeder.bounds, self._engine_name)

    @cached_property
    def _breakable(self) -> Ints:
        return np.flatnonzero((self.limits.excess_per_kw[:, self.at] > 0).any(axis=1))

    def on_buses(self, station_kw: Floats) -> Floats:
        """Of the mean feeder, along the last axis."""
        kw = np.zeros((*station_kw.shape[:-1], len(self._network.buses)))
        kw[..., self.at] = station_kw / self.count
        return kw

    def solve_many(self, scales: Floats, added_kw: Floats) -> Flow:
        network, scales = self._network, scales[:, None]
        return self._engine.solve_many(scales * network.load_kw + added_kw, scales * network.load_kvar)
