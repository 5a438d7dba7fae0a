"""One convex problem with costs at meters, solved by Clarabel.

A peak ties all of a meter's periods together, and `InteriorPoint` owes its speed to having no such ties.
"""

from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ...core.solves import note_clarabel
from .meter_costs import MeterCosts
from .problem import PROBLEM, Cost, LimitRows, Needs, Plan

_RULE_PRICE, _UNSERVED_PRICE = 1e2, 1e4  # in units of the price scale
_NO_CHOICE = 1e-9  # a need is kept this share under all that fits, so that the problem has an interior
_NOTHING_KWH = 1e-7
_FINEST_TOLERANCE = 1e-9


class MeteredSolver:
    """As `ConvexSolver`. Its variables are kW in each *cell*, which is a vehicle and a period, and their totals."""

    def __init__(self, needs: Needs, meters: Sequence[MeterCosts], *, tolerance: float = 1e-9) -> None:
        self._needs = needs
        self._meters = meters
        self._tolerance = max(tolerance, _FINEST_TOLERANCE)
        self._energy_kwh = np.minimum(needs.energy_kwh, (1 - _NO_CHOICE) * needs.max_kwh.sum(axis=1))
        self._energy_kwh[self._energy_kwh < _NOTHING_KWH] = 0.0
        self._vehicle, self._period = np.nonzero(needs.max_kwh * self._energy_kwh[:, None] > 0)

    def solve(self, cost: Cost, limits: LimitRows | None = None) -> Plan:
        needs, vehicle, period = self._needs, self._vehicle, self._period
        kwh, gap = np.zeros(needs.max_kwh.shape), 0.0
        if len(vehicle):
            scale = self._price_scale(cost)
            program = _Program(len(vehicle), len(needs.hours))
            self._add_vehicles(program, unserved_price=None if limits is None else _UNSERVED_PRICE * scale)
            self._add_total(program, cost, scale)
            for meters in self._meters:
                self._add_meters(program, meters)
            if limits is not None:
                self._add_limits(program, limits)
            kw, gap = program.solve(scale, self._tolerance)
            kwh[vehicle, period] = np.clip(kw * needs.hours[period], 0.0, needs.max_kwh[vehicle, period])
        return Plan(kwh, kwh.sum(axis=0) / needs.hours, np.maximum(needs.energy_kwh - kwh.sum(axis=1), 0.0), gap)

    def _price_scale(self, cost: Cost) -> float:
        """About the most that a kWh can cost."""
        hours = self._needs.hours
        of_total = np.abs(cost.linear) + cost.deviation + cost.ramp + sum(own.export_cost for own in self._meters)
        of_bounds = sum(own.price.max() for own in cost.ramp_bounds if own.price is not None)
        of_peaks = sum(own.price.max() for meters in self._meters for own in meters.peaks)
        return float((of_total / hours).max() + of_bounds + of_peaks) or 1.0

    def _add_vehicles(self, program: "_Program", unserved_price: float | None) -> None:
        needs, hours = self._needs, self._needs.hours[self._period]
        cells = sparse.eye_array(len(hours))
        program.at_most(needs.max_kwh[self._vehicle, self._period] / hours, cells=cells)
        program.at_most(np.zeros(len(hours)), cells=-cells)
        served, row = np.unique(self._vehicle, return_inverse=True)
        delivered = _adding(row, len(served), hours)
        if unserved_price is None:
            program.equal(self._energy_kwh[served], cells=delivered)
        else:
            program.at_most(self._energy_kwh[served], cells=delivered)
            program.priced(unserved_price, -self._energy_kwh[served], cells=-delivered)

    def _add_total(self, program: "_Program", cost: Cost, scale: float) -> None:
        count = len(self._needs.hours)
        level, none = sparse.eye_array(count, format="csr"), np.zeros(count)
        change = level - sparse.eye_array(count, k=-1, format="csr")
        program.equal(none, cells=_adding(self._period, count), totals=-level)
        program.linear += cost.linear
        for rows, centre, square, kink in (
            (level, none + cost.target_kw, none + cost.square, cost.deviation),
            (change, none - cost.ramp_offset_kw, none + cost.ramp_square, cost.ramp),
        ):
            program.square += rows.T @ sparse.diags_array(square) @ rows
            program.linear -= rows.T @ (square * centre)
            program.priced(kink, centre, totals=rows)
            program.priced(kink, -centre, totals=-rows)
        for bounds in cost.ramp_bounds:
            price = _RULE_PRICE * scale * self._needs.hours if bounds.price is None else bounds.price
            program.priced(price, bounds.high_kw, totals=change)
            program.priced(price, -bounds.low_kw, totals=-change)

    def _add_meters(self, program: "_Program", meters: MeterCosts) -> None:
        periods, count = meters.surplus_kw.shape
        load = _adding(self._period * count + meters.meter[self._vehicle], periods * count)
        export_cost = meters.export_cost[:, None] * (meters.surplus_kw > 0)
        program.priced(export_cost.ravel(), -meters.surplus_kw.ravel(), cells=-load)
        for peak in meters.peaks:
            mean = sparse.kron(peak.weight, sparse.eye_array(count), "csr") @ load
            meter = np.tile(np.arange(count), len(peak.free_kw))
            program.priced(peak.price[meter], peak.free_kw.ravel(), cells=mean, group=meter)

    def _add_limits(self, program: "_Program", limits: LimitRows) -> None:
        periods, stations = len(self._needs.hours), limits.per_kw.shape[1]
        load = _adding(self._period * stations + self._needs.station[self._vehicle], periods * stations)
        unit = np.abs(limits.per_kw).max(axis=1)
        row, station = limits.per_kw.nonzero()
        where = row, limits.period[row] * stations + station
        used = sparse.csr_array((limits.per_kw[row, station] / unit[row], where), (len(unit), periods * stations))
        program.at_most(limits.bound / unit, cells=used @ load)


def _adding(row: Ints, rows: int, weight: Floats | None = None) -> sparse.csr_array:
    """The matrix that adds each column's value, times its weight, to its row."""
    values = np.ones(len(row)) if weight is None else weight
    return sparse.csr_array((values, (row, np.arange(len(row)))), (rows, len(row)))


class _Program:
    """A quadratic programme. Rows are given by their weights on `cells`, on `totals`, or on both."""

    def __init__(self, cells: int, periods: int) -> None:
        self._sizes = {"cells": cells, "totals": periods}
        self.linear = np.zeros(periods)
        self.square = sparse.csr_array((periods, periods))
        """Both are costs of the totals."""
        self._equal: list[tuple[sparse.csr_array, Floats]] = []
        self._at_most: list[tuple[sparse.csr_array, Floats]] = []
        self._priced: list[tuple[sparse.csr_array, Floats, sparse.csr_array, Floats]] = []

    def equal(self, value: Floats, **weights: sparse.csr_array) -> None:
        self._equal.append((self._rows(len(value), weights), value))

    def at_most(self, bound: Floats, **weights: sparse.csr_array) -> None:
        self._at_most.append((self._rows(len(bound), weights), bound))

    def priced(
        self, price: Floats | float, bound: Floats, group: Ints | None = None, **weights: sparse.csr_array
    ) -> None:
        """Each row pays for what it is over its bound. Of rows in one `group`, only the one that is most over pays."""
        rows, prices = self._rows(len(bound), weights), np.broadcast_to(price, len(bound))
        kept = np.flatnonzero((prices > 0) & np.isfinite(bound) & (np.diff(rows.indptr) > 0))
        if len(kept):
            _, first, payer = np.unique(kept if group is None else group[kept], return_index=True, return_inverse=True)
            self._priced.append((rows[kept], bound[kept], _adding(payer, len(first)).T, prices[kept[first]]))

    def solve(self, scale: float, tolerance: float) -> tuple[Floats, float]:
        """The cells' values, and the duality gap."""
        cells = self._sizes["cells"]
        rows, bounds = zip(*self._equal, *self._at_most, *(own[:2] for own in self._priced), strict=True)
        over = sparse.block_diag([sparse.csr_array((0, 0)), *(own[2] for own in self._priced)])
        matrix, extra = sparse.vstack(rows), over.shape[1]
        unpriced = sparse.csr_array((matrix.shape[0] - over.shape[0], extra))
        matrix = sparse.block_array([[matrix, sparse.vstack([unpriced, -over])], [None, -sparse.eye_array(extra)]])
        linear = np.concatenate([np.zeros(cells), self.linear, *(own[3] for own in self._priced)])
        square = sparse.block_diag([sparse.csr_array((cells, cells)), self.square, sparse.csr_array((extra, extra))])
        equalities = sum(len(value) for _, value in self._equal)
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(matrix.shape[0] - equalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.direct_solve_method = "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        bound = np.concatenate([*bounds, np.zeros(extra)])
        problem = sparse.triu(square / scale, format="csc"), linear / scale, matrix.tocsc(), bound, cones
        for refines in (False, True):  # refining each Newton step is slower, and seldom needed
            settings.iterative_refinement_enable = refines
            solution = clarabel.DefaultSolver(*problem, settings).solve()
            if str(solution.status) == "Solved":
                break
        note_clarabel(PROBLEM, solution)
        return np.nan_to_num(solution.x[:cells]), abs(solution.obj_val - solution.obj_val_dual) * scale

    def _rows(self, count: int, weights: dict[str, sparse.csr_array]) -> sparse.csr_array:
        parts = [weights.get(name, sparse.csr_array((count, size))) for name, size in self._sizes.items()]
        return sparse.hstack(parts, "csr")
