"""Mehrotra's interior-point method, for many vehicles that are coupled only through a few rows.

A *cell* is a period in which a vehicle can charge. It is filled to a share s, and its *margin* is its price less the
vehicle's own marginal price. With z and w the duals of s ≥ 0 and s ≤ 1, the method follows

    margin = z − w,    s·z = (1 − s)·w = barrier,    each vehicle's cells add up to its energy

as the barrier falls to 0. Linearised, a cell gains `give = size / (z/s + w/(1 − s))` kWh for each unit by which its
margin falls. So each vehicle is eliminated in closed form, and what is left is one dense system with an unknown for
each row, whatever the size of the fleet.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from ...core.arrays import Floats, Ints
from .coupling import Coupling

_MOST_ITERATIONS = 100
_TO_BOUNDARY = 0.995
_JITTERS = (1e-15, 1e-13, 1e-11, 1e-9)

_Direction = Callable[[Floats], tuple[Floats, Floats, Floats]]


class InteriorPoint:
    """Every vehicle must have room to spare in its cells.

    `_slack` and `_dual` hold all complementary pairs, in four parts: each cell's distance from empty and from
    full, as shares of its size, and then each kink's excess above and below.
    """

    def __init__(
        self, max_kwh: Floats, energy_kwh: Floats, station: Ints, rows: Coupling, first_barrier: float
    ) -> None:
        self._rows = rows
        self._energy_kwh = energy_kwh
        self._cells = cells = _Cells(max_kwh, station, rows)
        count, kinks, self._smooth = len(cells.size_kwh), len(rows.above), len(rows.curvature)
        self._empty, self._full = slice(count), slice(count, 2 * count)
        self._above, self._below = slice(2 * count, 2 * count + kinks), slice(2 * count + kinks, None)
        self._kink_unit_kwh = energy_kwh.sum() / max_kwh.shape[1]
        self._weight = np.concatenate([cells.size_kwh, cells.size_kwh, np.full(2 * kinks, self._kink_unit_kwh)])

        share = cells.of_vehicle(energy_kwh / cells.per_vehicle(cells.size_kwh))
        z = rows.apply(cells.per_place(cells.size_kwh * share)) - rows.offset
        kink_dual = np.minimum((rows.above - rows.below) / 2, first_barrier)
        self.row_dual = np.append(rows.curvature * z[: self._smooth], kink_dual)
        to_ends = np.append(rows.above - kink_dual, kink_dual + rows.below)
        self._slack = np.concatenate([share, 1 - share, first_barrier / to_ends])
        self._dual = first_barrier / self._slack
        price = rows.price.repeat(rows.stations) + rows.prices(self.row_dual)
        self._margin = (price - price.min()).take(cells.place)

    @property
    def kwh(self) -> Floats:
        """Per vehicle and period."""
        return self._cells.as_table(self._cells.size_kwh * self._slack[self._empty])

    def solve(self, tolerance: float) -> bool:
        """Iterate until the duality gap per kWh of need is under the tolerance. False if it stops short of that."""
        slack, dual, weight = self._slack, self._dual, self._weight
        infeasibility, total_weight, need_kwh = 1.0, weight.sum(), self._energy_kwh.sum()
        no_pull = np.zeros(len(slack))
        for self.its in range(_MOST_ITERATIONS):
            gap = (weight * slack) @ dual
            if gap < tolerance * need_kwh and infeasibility < tolerance:
                return True
            stiffness = dual / slack
            direction = self._newton(stiffness)
            if direction is None:
                return False

            # The predictor aims at a barrier of 0. A slack that grows by a share u then has a dual that falls by 1 + u.
            growth = direction(no_pull)[0] / slack
            length = 1 / max(-growth.min(), 1 + growth.max(), 1.0)
            bend = (1 + growth) * growth * dual  # the product of the two changes is −bend · slack
            predicted_gap = (1 - length) * gap - length**2 * ((weight * slack) @ bend)
            barrier = min(predicted_gap / gap, 1.0) ** 3 * gap / total_weight

            pull = barrier / slack + min(2 * length, 1.0) * bend
            slack_step, margin_step, row_step = direction(pull)
            dual_step = pull - dual - stiffness * slack_step
            dual_step[self._above] = -row_step[self._smooth :]
            dual_step[self._below] = row_step[self._smooth :]
            length = _TO_BOUNDARY / max(-(slack_step / slack).min(), -(dual_step / dual).min(), _TO_BOUNDARY)
            slack += length * slack_step
            dual += length * dual_step
            self._margin += length * margin_step
            self.row_dual += length * row_step
            infeasibility *= 1 - length
        return False

    def _newton(self, stiffness: Floats) -> _Direction | None:
        """Factorise once. For any pull, give the steps of slacks, margins and row duals toward `dual = pull`."""
        rows, cells, smooth, unit_kwh = self._rows, self._cells, self._smooth, self._kink_unit_kwh
        empty, full, above, below = self._empty, self._full, self._above, self._below
        slack, dual = self._slack, self._dual
        softness = 1 / (stiffness[empty] + stiffness[full])
        soft_above, soft_below = 1 / stiffness[above], 1 / stiffness[below]
        cells.set_give(softness)
        factor = cells.factor(np.concatenate([1 / rows.curvature, unit_kwh * (soft_above + soft_below)]))
        if factor is None:
            return None
        smooth_kwh = self.row_dual[:smooth] / rows.curvature

        def direction(pull: Floats) -> tuple[Floats, Floats, Floats]:
            # Where all would go if no price moved, and then if only each vehicle's own did, to meet its energy.
            moved = softness * (pull[empty] - pull[full] - self._margin)
            kwh = cells.size_kwh * (slack[empty] + moved)
            own_rise = (self._energy_kwh - cells.per_vehicle(kwh)) / cells.vehicle_give
            place_kwh = cells.per_place(kwh) + cells.give_by_place @ own_rise
            implied_kwh = np.concatenate([smooth_kwh, unit_kwh * (pull[above] * soft_above - pull[below] * soft_below)])
            excess_kwh = rows.apply(place_kwh) - rows.offset - implied_kwh
            row_step = dpotrs(factor, excess_kwh, lower=True)[0] if len(excess_kwh) else excess_kwh

            price_rise = rows.prices(row_step)
            own_rise += cells.give @ price_rise / cells.vehicle_give
            margin_step = price_rise.take(cells.place) - cells.of_vehicle(own_rise)
            moved -= softness * margin_step
            more_above = (pull[above] - dual[above] + row_step[smooth:]) * soft_above
            more_below = (pull[below] - dual[below] - row_step[smooth:]) * soft_below
            return np.concatenate([moved, -moved, more_above, more_below]), margin_step, row_step

        return direction


class _Cells:
    """The cells in order of vehicle, and how their energy responds to prices."""

    def __init__(self, max_kwh: Floats, station: Ints, rows: Coupling) -> None:
        vehicles, periods = max_kwh.shape
        self._rows = rows
        self._station = station
        self._table = np.zeros(max_kwh.shape)
        self._flat = np.flatnonzero(max_kwh > 0)
        starts = np.searchsorted(self._flat, np.arange(vehicles + 1) * periods)
        self._firsts, self._counts = starts[:-1], np.diff(starts)
        self._places = periods * rows.stations
        self.size_kwh = max_kwh.take(self._flat)
        self.place = self._flat * rows.stations + self.of_vehicle(station - np.arange(vehicles) * self._places)
        self.give = sparse.csr_array((self.size_kwh.copy(), self.place, starts), (vehicles, self._places))
        self.give_by_place = self.give.T  # a view of the same numbers

    def per_vehicle(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts)

    def per_place(self, values: Floats) -> Floats:
        return np.bincount(self.place, values, self._places).astype(float, copy=False)

    def of_vehicle(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self._counts)

    def as_table(self, values: Floats) -> Floats:
        """Per vehicle and period. The next call writes over it."""
        self._table.ravel()[self._flat] = values
        return self._table

    def set_give(self, softness: Floats) -> None:
        np.multiply(self.size_kwh, softness, out=self.give.data)
        self.vehicle_give = self.per_vehicle(self.give.data)

    def factor(self, row_give: Floats) -> Floats | None:
        """Cholesky's factor of how the rows move with their duals, once every vehicle has responded.

        With G the gives by vehicle and place, and A the rows: A·(diag(Gᵀ1) − Gᵀ·diag(G1)⁻¹·G)·Aᵀ + diag(row_give).
        """
        rows = self._rows
        if not len(row_give):
            return row_give
        place_give = self.give_by_place @ np.ones(len(self._counts))
        spread = self.as_table(self.give.data * self.of_vehicle(self.vehicle_give**-0.5))
        if rows.stations == 1:
            between_periods = -(spread.T @ spread)
            between_periods.ravel()[:: self._places + 1] += place_give
            system = rows.by_period @ (rows.by_period @ between_periods).T
        else:
            on_rows = (rows.by_period @ spread.T) * rows.by_station[:, self._station]
            system = -(on_rows @ on_rows.T)
            one, other, period, weights = rows.overlaps
            np.add.at(
                system, (one, other), np.einsum("ij,ij->i", weights, place_give.reshape(-1, rows.stations)[period])
            )
        diagonal, jitter_unit = system.diagonal() + row_give, rows.squared.apply(place_give)
        for jitter in _JITTERS:  # near the optimum, rounding can cost the system its definiteness
            system.ravel()[:: len(system) + 1] = diagonal + jitter * jitter_unit
            factor, has_failed = dpotrf(system.T, lower=True, clean=False)
            if not has_failed:
                return np.asarray(factor)
        return None
