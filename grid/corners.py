"""The feeder at one extreme of what may happen, period by period, for plans that must hold at every extreme."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from .enforcement import resolve
from .flow import Flow
from .headroom import MARGIN, Headroom

_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Corner:
    """Heavy load with little wind (`sign` 1), or the reverse (−1). kW are per period and station."""

    headroom: Headroom
    sign: int
    scale: Floats
    """Per period: the feeder's own load, as a share of nominal."""
    wind_kw: Floats
    """Per period and bus."""

    @cached_property
    def _rows(self) -> Ints:
        """The limits that vehicles can break in this corner's direction."""
        return np.flatnonzero((self.sign * self.headroom.signed_per_kw > 0).any(axis=1))

    @cached_property
    def per_kw(self) -> Floats:
        return self.headroom.signed_per_kw[self._rows]

    def excess(self, kw: Floats) -> Floats:
        """Per period, by AC power flow: how far past its worst limit the feeder is, in the unit of `Limits`."""
        flows = [self._solve(period, own) for period, own in enumerate(kw)]
        return np.array([np.inf if flow is None else self.headroom.limits.excess(flow).max() for flow in flows])

    def bounds(self, kw: Floats) -> Floats:
        """Per period and limit: the `per_kw @ kW` at which the limit is nearly met, from an AC solve at these kW."""
        return np.array([self._bounds_at(period, own) for period, own in enumerate(kw)])

    def could_add(self, period: int, operating_kw: Floats, added_kw: Floats) -> Floats:
        """What enforcement would leave of `added_kw`, on top of the operating point."""
        at = self.headroom.at

        def solve(on_buses_kw: Floats) -> Flow | None:
            return self._solve(period, operating_kw + on_buses_kw[at])

        return resolve(self.headroom.on_buses(added_kw), solve, self.headroom.limits, enforce=True).kw[at]

    def edge(self, wanted_kw: Floats) -> Floats:
        """In each period, as much of this as the feeder can carry: a point on its limits to linearise at."""
        return np.array([self.could_add(period, 0 * wanted_kw, wanted_kw) for period in range(len(self.scale))])

    def _bounds_at(self, period: int, kw: Floats) -> Floats:
        for _ in range(_HALVINGS):
            if flow := self._solve(period, kw):
                bounds: Floats = self.per_kw @ kw - self.headroom.limits.excess(flow)[self._rows] - MARGIN
                return bounds
            kw = kw / 2
        return np.zeros(len(self._rows))

    def _solve(self, period: int, kw: Floats) -> Flow | None:
        return self.headroom.solve(self.scale[period], self.headroom.on_buses(kw) - self.wind_kw[period])
