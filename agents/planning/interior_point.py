"""Mehrotra's interior-point method, for many vehicles that are coupled only through a few rows.

Each vehicle's part of the Newton system is a diagonal less one outer product, so it is eliminated in closed
form. What is left is one dense system with an unknown per row, whatever the size of the fleet.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...core.arrays import Floats, Ints
from .coupling import Coupling

_MOST_ITERATIONS = 100
_TO_BOUNDARY = 0.995
_JITTERS = (1e-15, 1e-13, 1e-11, 1e-9)


@dataclass(frozen=True)
class _Step:
    slack: Floats
    dual: Floats
    row_dual: Floats


class InteriorPoint:
    """A *cell* is a period in which a vehicle can charge; every vehicle must have room to spare in its cells.

    `slack` and `dual` hold all complementary pairs, in four parts: each cell's distance from empty and from
    full, as shares of its size, and then each kink's excess above and below.
    """

    def __init__(
        self, max_kwh: Floats, energy_kwh: Floats, station: Ints, rows: Coupling, first_barrier: float
    ) -> None:
        self._rows, self._shape, self._station, self._energy_kwh = rows, max_kwh.shape, station, energy_kwh
        self._flat = np.flatnonzero(max_kwh)
        vehicle, period = np.divmod(self._flat, max_kwh.shape[1])
        self._size_kwh = max_kwh.ravel()[self._flat]
        self._counts = np.bincount(vehicle)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._place = period * rows.by_station.shape[1] + station[vehicle]
        self._places = (max_kwh.shape[1], rows.by_station.shape[1])
        self._overlaps = rows.overlaps()
        cells, kinks, self._smooth = len(self._flat), len(rows.above), len(rows.curvature)
        self._parts = np.cumsum([cells, cells, kinks])

        share = (energy_kwh / max_kwh.sum(axis=1))[vehicle]
        kink_kwh = np.full(2 * kinks, energy_kwh.sum() / max_kwh.shape[1])
        self._weight = np.concatenate([self._size_kwh, self._size_kwh, kink_kwh])
        self._kink_unit_kwh = kink_kwh[:kinks]
        z = self._on_rows(self._size_kwh * share) - rows.offset
        kink_dual = np.minimum((rows.above - rows.below) / 2, first_barrier)
        self.row_dual = np.append(rows.curvature * z[: self._smooth], kink_dual)
        to_ends = np.append(rows.above - kink_dual, kink_dual + rows.below)
        self._slack = np.concatenate([share, 1 - share, first_barrier / to_ends])
        self._dual = first_barrier / self._slack

    @property
    def kwh(self) -> Floats:
        """Per vehicle and period."""
        kwh = np.zeros(self._shape)
        kwh.ravel()[self._flat] = self._size_kwh * self._slack[: len(self._flat)]
        return kwh

    def solve(self, tolerance: float) -> bool:
        """Iterate until the duality gap per kWh of need is under the tolerance. False if it stops short of that."""
        infeasibility, total_weight = 1.0, self._weight.sum()
        for _ in range(_MOST_ITERATIONS):
            products = self._slack * self._dual
            gap = self._weight @ products
            if gap < tolerance * self._energy_kwh.sum() and infeasibility < tolerance:
                return True
            newton = self._newton()
            if newton is None:
                return False
            affine = newton(None)
            length, second_order = min(self._room(affine), 1.0), affine.slack * affine.dual
            affine_gap = (1 - length) * gap + length**2 * (self._weight @ second_order)
            barrier = min(affine_gap / gap, 1.0) ** 3 * gap / total_weight
            step = newton((barrier - min(2 * length, 1.0) * second_order) / self._slack)
            length = min(_TO_BOUNDARY * self._room(step), 1.0)
            self._slack += length * step.slack
            self._dual += length * step.dual
            self.row_dual += length * step.row_dual
            infeasibility *= 1 - length
        return False

    def _room(self, step: _Step) -> float:
        """How many times the step fits before a slack or a dual reaches zero."""
        return 1 / float(max(-(step.slack / self._slack).min(), -(step.dual / self._dual).min(), 1e-9))

    def _on_rows(self, cell_kwh: Floats) -> Floats:
        return self._rows.apply(self._per_place(cell_kwh))

    def _per_place(self, values: Floats) -> Floats:
        return np.bincount(self._place, values, np.prod(self._places)).reshape(self._places).astype(float)

    def _newton(self) -> Callable[[Floats | None], _Step] | None:
        """Factorise once, and give the step toward `slack · dual = slack · pull` for any pull (None is 0)."""
        rows, smooth, unit_kwh = self._rows, self._smooth, self._kink_unit_kwh
        stiffness = self._dual / self._slack
        from_empty, from_full, stiff_above, stiff_below = np.split(stiffness, self._parts)
        give = self._size_kwh / (from_empty + from_full)  # kWh that a cell gains per unit fall in its price
        vehicle_give = np.add.reduceat(give, self._firsts)
        row_give = np.append(1 / rows.curvature, unit_kwh * (1 / stiff_above + 1 / stiff_below))
        solve_rows = self._factorise(give, vehicle_give, row_give)
        if solve_rows is None:
            return None

        share, _, above, below = np.split(self._slack, self._parts)
        kwh = self._size_kwh * share
        missing_kwh = self._energy_kwh - np.add.reduceat(kwh, self._firsts)
        implied = np.append(self.row_dual[:smooth] / rows.curvature, unit_kwh * (above - below))
        row_error = self._on_rows(kwh) - rows.offset - implied
        price = (rows.price[:, None] + rows.prices(self.row_dual)).ravel()[self._place]

        def response(incentive: Floats, added_kwh: Floats | float) -> Floats:
            """The kWh that move between each vehicle's cells, when the vehicle as a whole gains `added_kwh`."""
            level = (np.add.reduceat(give * incentive, self._firsts) - added_kwh) / vehicle_give
            moved_kwh: Floats = give * (incentive - level.repeat(self._counts))
            return moved_kwh

        price -= (np.add.reduceat(give * price, self._firsts) / vehicle_give).repeat(self._counts)  # keeps digits

        def step(pull: Floats | None) -> _Step:
            wanted = -self._dual if pull is None else pull - self._dual
            free_above, free_below = np.split(wanted[self._parts[1] :] / stiffness[self._parts[1] :], 2)
            incentive = -price if pull is None else np.subtract(*np.split(pull, self._parts)[:2]) - price
            moved_kwh = response(incentive, missing_kwh)
            drift = np.append(np.zeros(smooth), unit_kwh * (free_above - free_below))
            row_dual = solve_rows(self._on_rows(moved_kwh) + row_error - drift)
            moved_kwh -= response(rows.prices(row_dual).ravel()[self._place], 0.0)
            moved, kink_dual = moved_kwh / self._size_kwh, row_dual[smooth:]
            kinks = [free_above + kink_dual / stiff_above, free_below - kink_dual / stiff_below]
            slack = np.concatenate([moved, -moved, *kinks])
            wanted -= stiffness * slack
            wanted[self._parts[1] :] = np.append(-kink_dual, kink_dual)
            return _Step(slack, wanted, row_dual)

        return step

    def _factorise(self, give: Floats, vehicle_give: Floats, row_give: Floats) -> Callable[[Floats], Floats] | None:
        """The system that says how the rows move with their duals, once every vehicle has responded."""
        rows = self._rows
        if not len(row_give):
            return lambda right: right
        spread = np.zeros(self._shape)
        spread.ravel()[self._flat] = give
        spread /= np.sqrt(vehicle_give)[:, None]
        if self._places[1] == 1 and len(spread) > len(row_give):  # cheaper when periods are summed first
            system = -(rows.by_period @ (rows.by_period @ (spread.T @ spread)).T)
        else:
            on_rows = (rows.by_period @ spread.T) * rows.by_station[:, self._station]
            system = -(on_rows @ on_rows.T)

        one, other, period, weights = self._overlaps
        direct = np.einsum("ij,ij->i", weights, self._per_place(give)[period])
        np.add.at(system, (one, other), direct)
        jitter_unit = np.bincount(one, direct * (one == other), len(row_give))
        diagonal = system.diagonal() + row_give
        for jitter in _JITTERS:  # near the optimum, rounding can cost the system its definiteness
            np.fill_diagonal(system, diagonal + jitter * jitter_unit)
            try:
                factor = cho_factor(system, check_finite=False)
            except LinAlgError:
                continue
            return lambda right: cho_solve(factor, right, check_finite=False)
        return None
