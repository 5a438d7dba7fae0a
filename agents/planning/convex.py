"""One convex problem, solved and certified."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import kernel
from ...core.cores import one_blas_thread
from ...core.solves import note_solve
from .cells import Cells
from .cholesky import BATCH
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
        self._choice: _Choice | None = None
        """All three are of the last solve."""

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
            by_kind, kind = limits.by_kind_of_station()
            rows, station = rows.within(by_kind, needs.hours), kind[needs.station]
        may_leave = self._optional or limits is not None
        if may_leave:
            unserved_price = 0.0 if self._optional else rows.price.max() + _UNSERVED_PRICE
            rows = replace(rows, price=np.append(rows.price, unserved_price))
        is_like_last = limits.is_like(self._limits) if limits else self._limits is None
        if self._choice is None or not is_like_last:
            self._choice = _Choice.of(needs, station, may_leave=may_leave)
            self._midway = None
        self._limits = limits
        cells, is_cell, chosen, fixed_kwh = self._choice
        kwh = fixed_kwh.copy()
        if not len(chosen):
            return kwh[:, : len(needs.hours)], 0.0
        rows = replace(rows, offset=rows.offset - rows.apply(per_station(kwh, station, rows.stations).T.ravel()))

        starts: list[Midway | float] = [self._midway] if self._midway else []
        starts.append(100.0 if limits else 1.0 if cost.ramp_bounds else 0.05)
        for start in starts:
            solver = InteriorPoint(cells, rows, start)
            if has_converged := solver.solve(self._tolerance):
                break
        self._midway = solver.midway
        chosen_kwh = np.zeros(is_cell.shape)
        chosen_kwh[is_cell] = cell_kwh = solver.kwh
        kwh[chosen] = chosen_kwh
        gap = _duality_gap(cells, cell_kwh, rows, solver.row_dual)
        note_solve(PROBLEM, gap / cells.energy_kwh.sum(), stopped_short=not has_converged)
        return kwh[:, : len(needs.hours)], gap * rows.price_scale


class _Choice(NamedTuple):
    """What there is to plan."""

    cells: Cells
    is_cell: Bools
    """Per chosen vehicle and period."""
    chosen: Ints
    """The vehicles that have a choice."""
    fixed_kwh: Floats
    """Per vehicle and period: the energy of those that have none."""

    @classmethod
    def of(cls, needs: Needs, station: Ints, *, may_leave: bool) -> "_Choice":
        """If the plan `may_leave` energy unserved, that is charged in one more period, which no row touches."""
        max_kwh, fits_kwh = needs.max_kwh, needs.max_kwh.sum(axis=1)
        energy_kwh = np.minimum(needs.energy_kwh, fits_kwh)
        is_free = energy_kwh > _NO_CHOICE * fits_kwh
        if may_leave:
            max_kwh = np.column_stack([max_kwh, 2 * energy_kwh])
            fits_kwh = fits_kwh + 2 * energy_kwh
        else:
            is_free &= energy_kwh < (1 - _NO_CHOICE) * fits_kwh
        fixed_kwh = max_kwh * (~is_free * energy_kwh / np.maximum(fits_kwh, 1e-300))[:, None]
        chosen = np.flatnonzero(is_free)
        chosen = chosen[_in_batches(needs.max_kwh[chosen] > 0)]
        max_kwh = max_kwh[chosen]
        return cls(Cells.of(max_kwh, energy_kwh[chosen], station[chosen]), max_kwh > 0, chosen, fixed_kwh)


def _in_batches(is_there: Bools) -> Ints:
    """The order in which vehicles are solved quickest: in batches that leave together, each in order of arrival."""
    by_departure = (-is_there[:, ::-1].argmax(axis=1)).argsort(kind="stable")
    arrival = is_there.argmax(axis=1)[by_departure]
    return np.asarray(by_departure[np.lexsort((arrival, np.arange(len(arrival)) // BATCH))])


def per_station(kwh: Floats, station: Ints, stations: int) -> Floats:
    """The vehicles' energy, added up per period and station."""
    if stations == 1:
        return np.asarray(kwh.sum(axis=0))[:, None]
    member = sparse.csc_array((np.ones(len(station)), station, np.arange(len(station) + 1)), (stations, len(station)))
    summed: Floats = (member @ kwh).T
    return summed


def _duality_gap(cells: Cells, kwh: Floats, rows: Coupling, duals: Floats) -> float:
    """The plan's cost less a lower bound, from nothing of the solver's but its prices.

    At those prices, no vehicle can do better than Wu's ranking, and no row better than its own best point.
    """
    smooth = len(rows.curvature)
    kink_duals = np.clip(duals[smooth:], -rows.below, rows.above)
    price = rows.full_prices(np.concatenate([duals[:smooth], kink_duals]))
    price -= price.min(axis=1, keepdims=True)
    place_kwh = cells.per_place(kwh, price.size)
    gap = (place_kwh - _ranked_kwh(cells, price.argsort(axis=1))) @ price.ravel()
    z = rows.apply(place_kwh) - rows.offset
    gap += ((rows.curvature * z[:smooth] - duals[:smooth]) ** 2 / rows.curvature).sum() / 2
    above = np.where(rows.above < _UNSERVED_PRICE, rows.above, kink_duals)  # rounding past a limit is no cost
    gap += (np.maximum((above - kink_duals) * z[smooth:], -(rows.below + kink_duals) * z[smooth:])).sum()
    return max(float(gap), 0.0)


@kernel
def _ranked_kwh(cells: Cells, order: Ints) -> Floats:
    """Per place, if each vehicle fills its cheapest cells first. `order` lists each station's periods by price."""
    size_kwh, runs, energy_kwh = cells
    stations, periods = order.shape
    kwh = np.zeros(stations * periods)
    own_kwh = np.zeros(stations * periods)
    for run in range(len(runs)):
        vehicle, cell, place, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for k in range(length):
            own_kwh[place + k] = size_kwh[cell + k]
        if run + 1 < len(runs) and runs[run + 1, 0] == vehicle:
            continue
        station = np.int64(place) // periods
        left_kwh = energy_kwh[vehicle]
        for rank in range(periods):
            best = station * periods + order[station, rank]
            kwh[best] += min(own_kwh[best], max(left_kwh, 0.0))
            left_kwh -= own_kwh[best]
            own_kwh[best] = 0.0
    return kwh
