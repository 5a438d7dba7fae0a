"""How much more the feeder can carry: for one step as safe amounts, and for planning as linear limits."""

import math
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints, sums
from .enforcement import resolve
from .engines import engine_of, limits_of
from .fast_engine import beyond_fast_engine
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
        self._bounds_when_idle: dict[int, Floats] = {}

    def safe_kw(self, step: int, wanted_kw: Floats) -> Floats:
        """Per feeder and bus, as much of what is wanted as all can take together: what enforcement would leave."""
        feeder = self._feeder
        scale, is_same = (
            feeder.own_load.scale(step),
            self._engine is feeder.engine and not feeder.own_load.wind_kw[step].any(),
        )
        solve = feeder.solver(step, 0.0) if is_same else lambda rows, kw: self.solve_many(scale[rows], kw)
        return (
            resolve(self._feeder.on_buses(self.at, wanted_kw), solve, self.limits, enforce=True).kw[:, self.at].ravel()
        )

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
        bounds = np.array([self._rough_bounds(math.ceil(scale / _SCALE_GRID)) for scale in scales])
        for period in np.flatnonzero((station_kw @ self.per_kw.T >= _FAR_FROM_A_LIMIT * bounds).any(axis=1)):
            bounds[period] = self._bounds_at(scales[period], station_kw[period])
        return bounds

    def _rough_bounds(self, grid: int) -> Floats:
        if grid not in self._bounds_when_idle:
            self._bounds_when_idle[grid] = self._bounds_at(grid * _SCALE_GRID, np.zeros(len(self.at)))
        return self._bounds_when_idle[grid]

    def _bounds_at(self, scale: float, kw: Floats) -> Floats:
        for _ in range(_HALVINGS):
            if flow := self.solve(scale, self.on_buses(kw)):
                return np.maximum(self.per_kw @ kw - self.limits.excess(flow)[self._breakable] - MARGIN, 0.0)
            kw = kw / 2
        return np.zeros(len(self.per_kw))

    @cached_property
    def _engine(self) -> Engine:
        """The fast engine wherever it can serve, as plans take many solves."""
        is_best = self._feeder.settings.engine != "pandapower" or beyond_fast_engine(self._network)
        return self._feeder.engine if is_best else engine_of(self._network, fast=True)

    @cached_property
    def limits(self) -> Limits:
        settings = self._feeder.settings
        return limits_of(self._network, settings.v_min_pu, settings.v_max_pu, fast=True)

    @cached_property
    def _breakable(self) -> Ints:
        return np.flatnonzero((self.limits.excess_per_kw[:, self.at] > 0).any(axis=1))

    def on_buses(self, station_kw: Floats) -> Floats:
        return sums(self.at, station_kw, len(self._network.buses)) / self.count

    def solve(self, scale: float, added_kw: Floats) -> Flow | None:
        return self._engine.solve(scale * self._network.load_kw + added_kw, scale * self._network.load_kvar)

    def solve_many(self, scales: Floats, added_kw: Floats) -> Flow:
        network, scales = self._network, scales[:, None]
        return self._engine.solve_many(scales * network.load_kw + added_kw, scales * network.load_kvar)
