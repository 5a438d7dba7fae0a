"""One convex problem, solved and certified."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...core.cores import one_blas_thread
from ...core.solves import note_solve
from .coupling import Coupling
from .interior_point import InteriorPoint, Midway
from .min_norm import mix_rankings
from .problem import PROBLEM, Cost, LimitRows, Needs, Plan

_UNSERVED_PRICE = 1e4  # in units of the price scale: more than any rearrangement of the others could cost
_NO_CHOICE = 1e-9  # a need within this share of nothing, or of all that fits, leaves nothing to plan


class ConvexSolver:
    """Plans for the same needs under one cost after another. With `optional`, energy is served only where it pays."""

    def __init__(self, needs: Needs, *, optional: bool = False, tolerance: float = 1e-9) -> None:
        self._needs = needs
        self._optional = optional
        self._tolerance = tolerance
        self._midway: Midway | None = None
        self._limits: LimitRows | None = None
        """Both are of the last solve."""

    def solve(self, cost: Cost, limits: LimitRows | None = None) -> Plan:
        """The plan of least cost that serves all that it can."""
        needs = self._needs
        with one_blas_thread():  # which is also the faster on matrices this small
            is_large = len(needs.stay) > max(len(needs.hours) / 10, 8) ** 3  # about where mixing rankings is the faster
            if is_large and cost.is_least_squares and limits is None and not self._optional:
                kwh, gap = mix_rankings(needs, cost, self._tolerance)
            else:
                kwh, gap = self._by_interior_point(cost, limits)
        return Plan(kwh, kwh.sum(axis=0) / needs.hours, np.maximum(needs.energy_kwh - kwh.sum(axis=1), 0.0), gap)

    def _by_interior_point(self, cost: Cost, limits: LimitRows | None) -> tuple[Floats, float]:
        needs = self._needs
        rows, station = Coupling.of(needs, cost), np.zeros_like(needs.station)
        if limits:
            rows, station = rows.within(limits, needs.hours), needs.station
        max_kwh, fits_kwh = needs.max_kwh, needs.max_kwh.sum(axis=1)
        energy_kwh = np.minimum(needs.energy_kwh, fits_kwh)
        is_free = energy_kwh > _NO_CHOICE * fits_kwh
        if self._optional or limits:
            # Unserved energy is charged in one more period, which no row touches.
            max_kwh = np.column_stack([max_kwh, 2 * energy_kwh])
            unserved_price = 0.0 if self._optional else rows.price.max() + _UNSERVED_PRICE
            rows = replace(rows, price=np.append(rows.price, unserved_price))
        else:
            is_free &= energy_kwh < (1 - _NO_CHOICE) * fits_kwh

        kwh = max_kwh * (~is_free * energy_kwh / np.maximum(max_kwh.sum(axis=1), 1e-300))[:, None]
        if not is_free.any():
            return kwh[:, : len(needs.hours)], 0.0
        rows = replace(rows, offset=rows.offset - rows.apply(per_station(kwh, station, rows.stations).ravel()))
        chosen = np.flatnonzero(is_free)
        chosen = chosen[(max_kwh > 0).argmax(axis=1)[chosen].argsort(kind="stable")]
        free = max_kwh[chosen], energy_kwh[chosen], station[chosen]
        first_barrier = 100.0 if limits else 1.0 if cost.ramp_bounds else 0.05
        is_like_last = limits.is_like(self._limits) if limits else self._limits is None
        starts: list[Midway | float] = [self._midway] if self._midway and is_like_last else []
        starts.append(first_barrier)
        for start in starts:
            solver = InteriorPoint(*free, rows, start)
            if has_converged := solver.solve(self._tolerance):
                break
        self._midway, self._limits = solver.midway, limits
        kwh[chosen] = free_kwh = solver.kwh
        gap = _duality_gap(free_kwh, *free, rows, solver.row_dual)
        note_solve(PROBLEM, gap / energy_kwh[is_free].sum(), stopped_short=not has_converged)
        return kwh[:, : len(needs.hours)], gap * rows.price_scale


def per_station(kwh: Floats, station: Ints, stations: int) -> Floats:
    """The vehicles' energy, added up per period and station."""
    if stations == 1:
        return np.asarray(kwh.sum(axis=0))[:, None]
    member = sparse.csc_array((np.ones(len(station)), station, np.arange(len(station) + 1)), (stations, len(station)))
    summed: Floats = (member @ kwh).T
    return summed


def _duality_gap(
    kwh: Floats, max_kwh: Floats, energy_kwh: Floats, station: Ints, rows: Coupling, duals: Floats
) -> float:
    """The plan's cost less a lower bound, from nothing of the solver's but its prices.

    At those prices, no vehicle can do better than Wu's ranking, and no row better than its own best point.
    """
    smooth = len(rows.curvature)
    kink_duals = np.clip(duals[smooth:], -rows.below, rows.above)
    price = rows.price[:, None] + rows.prices(np.append(duals[:smooth], kink_duals)).reshape(-1, rows.stations)
    gap = 0.0
    for own in np.unique(station):
        order, here = np.argsort(price[:, own]), station == own
        ranked_kwh = np.diff(np.minimum(max_kwh[here][:, order].cumsum(axis=1), energy_kwh[here, None]), prepend=0.0)
        gap += (kwh[here].sum(axis=0)[order] - ranked_kwh.sum(axis=0)) @ (price[order, own] - price[order[0], own])
    z = rows.apply(per_station(kwh, station, rows.stations).ravel()) - rows.offset
    gap += ((rows.curvature * z[:smooth] - duals[:smooth]) ** 2 / rows.curvature).sum() / 2
    above = np.where(rows.above < _UNSERVED_PRICE, rows.above, kink_duals)  # rounding past a limit is no cost
    gap += (np.maximum((above - kink_duals) * z[smooth:], -(rows.below + kink_duals) * z[smooth:])).sum()
    return max(float(gap), 0.0)
