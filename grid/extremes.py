"""The feeder at one extreme of what may happen, period by period, for plans that must hold at every extreme."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from .enforcement import resolve
from .flow import Flow
from .headroom import MARGIN, Headroom


@dataclass(frozen=True, eq=False)
class Extreme:
    """Heavy load with little wind (`sign` 1), or the reverse (−1). kW are per period and station."""

    headroom: Headroom
    sign: int
    levels: Floats
    """Per period: those of the feeder's own load."""
    wind_kw: Floats
    """Per period and terminal."""

    @cached_property
    def _rows(self) -> Ints:
        """The limits that vehicles can break in this extreme's direction."""
        return np.flatnonzero((self.sign * self.headroom.signed_per_kw > 0).any(axis=1))

    @cached_property
    def per_kw(self) -> Floats:
        return self.headroom.signed_per_kw[self._rows]

    def excess(self, kw: Floats) -> Floats:
        """Per period, by AC power flow: how far past its worst limit the feeder is, in the unit of `Limits`."""
        flows = self.headroom.solve_many(self.levels, self.headroom.on_terminals(kw) - self.wind_kw)
        excess = self.headroom.stations.limits.largest_excess(flows)
        return np.where(np.isnan(excess), np.inf, excess)

    def bounds(self, kw: Floats) -> Floats:
        """Per period and limit: the `per_kw @ kW` at which the limit is nearly met, from an AC solve at these kW."""
        kw, excess = self.headroom.solvable(self.levels, kw, self.wind_kw)
        bounds = kw @ self.per_kw.T - excess[:, self._rows] - MARGIN
        return np.where(np.isnan(bounds), 0.0, bounds)

    def could_add(self, period: int, operating_kw: Floats, added_kw: Floats) -> Floats:
        """What enforcement would leave of `added_kw`, on top of the operating point."""
        return self._could_add(np.array([period]), operating_kw, added_kw).ravel()

    def edge(self, wanted_kw: Floats) -> Floats:
        """In each period, as much of this as the feeder can carry: a point on its limits to linearise at."""
        return self._could_add(np.arange(len(self.levels)), 0 * wanted_kw, wanted_kw)

    def _could_add(self, periods: Ints, operating_kw: Floats, added_kw: Floats) -> Floats:
        headroom = self.headroom
        own_kw = headroom.on_terminals(operating_kw[None]) - self.wind_kw[periods]
        on_terminals = headroom.stations.wiring.on_terminals

        def solve(rows: Ints | slice, kw: Floats) -> Flow:
            return headroom.solve_many(self.levels[periods[rows]], own_kw[rows] + on_terminals(kw))

        asked_kw = np.tile(added_kw / headroom.count, (len(periods), 1))
        return resolve(asked_kw, solve, headroom.stations, enforce=True).kw * headroom.count
