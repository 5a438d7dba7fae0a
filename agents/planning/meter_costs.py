"""Costs that depend on the load at each meter, and not only on the total."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from .convex import per_station
from .periods import Periods


class PeakCost(NamedTuple):
    """Each meter pays `price` for each kW by which its mean load passes `free_kw`, in the window where that is most."""

    weight: sparse.csr_array
    """Per window and period: the share of the window that lies in the period."""
    free_kw: Floats
    """Per window and meter."""
    price: Floats
    avoidable_kw: Floats
    """Both are per meter. Vehicles that discharge earn the price for staying under `free_kw`, by up to this."""

    @classmethod
    def of_windows(
        cls, periods: Periods, start: Floats, stop: Floats, free_kw: Floats, price: Floats, avoidable_kw: Floats
    ) -> "PeakCost":
        """Windows are given in steps. Of those that lie within one period, the tightest stands for all."""
        edges = periods.edges
        first = edges.searchsorted(start, side="right") - 1
        is_within = (first >= 0) & (stop <= edges[np.minimum(first + 1, len(edges) - 1)])
        repeats = np.append(False, is_within[1:] & is_within[:-1] & (first[1:] == first[:-1]))
        kept = np.flatnonzero(~repeats)
        overlap = np.diff(np.clip(edges, start[kept, None], stop[kept, None]), axis=1)
        weight = sparse.csr_array(overlap / (stop - start)[kept, None])
        return cls(weight, np.minimum.reduceat(free_kw, kept), price, avoidable_kw)


@dataclass(frozen=True)
class MeterCosts:
    """In the units of the plan's objective."""

    meter: Ints
    """Per vehicle."""
    peaks: tuple[PeakCost, ...]
    export_cost: Floats
    """Per period: of each kW that a meter exports. Not negative."""
    surplus_kw: Floats
    """Per period and meter: what it exports with no vehicles."""

    def of(self, kw: Floats) -> float:
        """With this load per vehicle and period, of vehicles that only charge."""
        meter_kw = per_station(kw, self.meter, self.surplus_kw.shape[1])
        exports = self.export_cost @ np.maximum(self.surplus_kw - meter_kw, 0.0).sum(axis=1)
        peaks = [own.price @ (own.weight @ meter_kw - own.free_kw).max(axis=0, initial=0.0) for own in self.peaks]
        return float(exports + sum(peaks))
