"""Mehrotra's interior-point method, for many vehicles that are coupled only through a few rows.

A *cell* is a period in which a vehicle can charge. It is filled to a share s, and its *margin* is its price less the
vehicle's own marginal price. With z and w the duals of s ≥ 0 and s ≤ 1, the method follows

    margin = z − w,    s·z = (1 − s)·w = barrier,    each vehicle's cells add up to its energy

as the barrier falls to 0. Linearised, a cell gains `give = size / (z/s + w/(1 − s))` kWh for each unit by which its
margin falls. So each vehicle is eliminated in closed form, and what is left is one system with an unknown for each
row, whatever the size of the fleet.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from .cells import Cells
from .coupling import Coupling

_MOST_ITERATIONS = 200
_TO_BOUNDARY = 0.995
_LEAST_WEIGHT = 0.5  # as a share of the mean cell's kWh
_MIDWAY_GAP = 3e-3

_Direction = Callable[[Floats | None], tuple[Floats, Floats, Floats]]


class Midway(NamedTuple):
    """A point on the way to one optimum, which is still central enough to set out from for a nearby one."""

    slack: Floats
    dual: Floats
    barrier: float
    rows: Coupling


class InteriorPoint:
    """Every vehicle must have room to spare in its cells.

    `_slack` and `_dual` hold all complementary pairs, in four parts: each cell's distance from empty and from
    full, as shares of its size, and then each kink's excess above and below.
    """

    def __init__(
        self, max_kwh: Floats, energy_kwh: Floats, station: Ints, rows: Coupling, start: Midway | float
    ) -> None:
        """`start` is a point of the same vehicles under another cost, or the barrier at which to start afresh."""
        self._rows = rows
        self._energy_kwh = energy_kwh
        self._cells = cells = Cells(max_kwh, station, rows)
        count, kinks, self._smooth = len(cells.size_kwh), len(rows.above), len(rows.curvature)
        self._empty, self._full = slice(count), slice(count, 2 * count)
        self._above, self._below = slice(2 * count, 2 * count + kinks), slice(2 * count + kinks, None)
        self._kink_unit_kwh = energy_kwh.sum() / max_kwh.shape[1]
        self._weight = np.concatenate([cells.size_kwh, cells.size_kwh, np.full(2 * kinks, self._kink_unit_kwh)])
        # Small cells would block every step if their say in the barrier were as small, so theirs is raised.
        self._boost = np.maximum(_LEAST_WEIGHT * cells.size_kwh.mean() / self._weight, 1.0)

        share = cells.of_vehicle(energy_kwh / cells.per_vehicle(cells.size_kwh))
        barrier = start.barrier if isinstance(start, Midway) else start
        kink_dual = np.clip((rows.above - rows.below) / 2, -barrier, barrier)
        to_ends = np.append(rows.above - kink_dual, kink_dual + rows.below)
        self._slack = np.concatenate([share, 1 - share, barrier * self._boost[2 * count :] / to_ends])
        self._dual = barrier * self._boost / self._slack
        if isinstance(start, Midway):
            self._resume(start)
            kink_dual = self._dual[self._below] - rows.below
        self.midway: Midway | None = None
        self.row_dual = np.append(rows.curvature * self._smooth_rows(), kink_dual)
        price = rows.price.repeat(rows.stations) + rows.prices(self.row_dual)
        self._margin = (price - price.min()).take(cells.place)

    @property
    def kwh(self) -> Floats:
        """Per vehicle and period."""
        return self._cells.as_table(self._cells.size_kwh * self._slack[self._empty])

    def solve(self, tolerance: float) -> bool:
        """Iterate until the duality gap per kWh of need is under the tolerance. False if it stops short of that."""
        slack, dual, weight = self._slack, self._dual, self._weight
        infeasibility, total_weight, most_gap = 1.0, weight @ self._boost, tolerance * self._energy_kwh.sum()
        for _ in range(_MOST_ITERATIONS):
            products = slack * dual
            gap = weight @ products
            if gap < most_gap and infeasibility < tolerance and gap + self._smooth_gap() < most_gap:
                return True
            if self.midway is None and gap < _MIDWAY_GAP * self._energy_kwh.sum():
                self.midway = Midway(slack.copy(), dual.copy(), gap / total_weight, self._rows)
            direction = self._newton()
            if direction is None:
                return False

            # Steps are shares of the present values. The predictor aims at slack · dual = 0, so that where a slack
            # grows by u its dual falls by 1 + u. The gap that it would leave sets the barrier.
            growth = direction(None)[0]
            primal_length, dual_length = 1 / max(-growth.min(), 1.0), 1 / max(1 + growth.max(), 1.0)
            weighted = weight * products
            bend = growth + 1
            bend *= growth
            left = (1 - dual_length) * gap + (primal_length - dual_length) * (weighted @ growth)
            left -= primal_length * dual_length * (weighted @ bend)
            barrier = min(left / gap, 1.0) ** 3 * gap / total_weight

            # The corrector aims at that barrier, and allows for the product of the predictor's two steps.
            aim = np.divide(barrier * self._boost, products, out=products)
            aim += np.multiply(bend, min(2 * primal_length, 2 * dual_length, 1.0), out=bend)
            growth, margin_step, row_step = direction(aim * dual)
            aim -= growth  # now 1 + each dual's growth
            primal_length = _TO_BOUNDARY / max(-growth.min(), _TO_BOUNDARY)
            dual_length = _TO_BOUNDARY / max(1 - aim.min(), _TO_BOUNDARY)
            slack *= _scaled(growth, primal_length, 1.0)
            dual *= _scaled(aim, dual_length, 1 - dual_length)
            self._margin += dual_length * margin_step
            self.row_dual += dual_length * row_step
            infeasibility *= 1 - min(primal_length, dual_length)
        return False

    def _resume(self, start: Midway) -> None:
        """Cells go on from where they were. So do kinks that were there, at the same share of their range of prices."""
        rows, cells = self._rows, slice(self._full.stop)
        self._slack[cells], self._dual[cells] = start.slack[cells], start.dual[cells]
        _, new, old = np.intersect1d(rows.kink_ids, start.rows.kink_ids, assume_unique=True, return_indices=True)
        stretch = (rows.above + rows.below)[new] / (start.rows.above + start.rows.below)[old]
        for now, before in ((self._slack, start.slack), (self._dual, start.dual)):
            now[cells.stop :].reshape(2, -1)[:, new] = before[cells.stop :].reshape(2, -1)[:, old]
        self._dual[cells.stop :].reshape(2, -1)[:, new] *= stretch

    def _smooth_rows(self) -> Floats:
        rows, cells = self._rows, self._cells
        return (rows.apply(cells.per_place(cells.size_kwh * self._slack[self._empty])) - rows.offset)[: self._smooth]

    def _smooth_gap(self) -> float:
        """What the quadratic rows add to the gap, because slacks and duals take steps of different lengths."""
        curvature = self._rows.curvature
        return float(((curvature * self._smooth_rows() - self.row_dual[: self._smooth]) ** 2 / curvature).sum() / 2)

    def _newton(self) -> _Direction | None:
        """Factorise once. For any pull (None is 0), give the step toward `dual = pull`.

        That is each slack's growth, and the changes of the margins and of the rows' duals.
        """
        rows, cells, smooth, unit_kwh = self._rows, self._cells, self._smooth, self._kink_unit_kwh
        empty, full, above, below = self._empty, self._full, self._above, self._below
        slack, dual = self._slack, self._dual
        stiffness = dual / slack
        softness = 1 / (stiffness[empty] + stiffness[full])
        give_above, give_below = unit_kwh / stiffness[above], unit_kwh / stiffness[below]
        cells.set_give(cells.size_kwh * softness)
        solve_rows = cells.solver(np.concatenate([1 / rows.curvature, give_above + give_below]))
        if solve_rows is None:
            return None
        wanted_kwh = rows.offset.copy()
        wanted_kwh[:smooth] += self.row_dual[:smooth] / rows.curvature

        def direction(pull: Floats | None) -> tuple[Floats, Floats, Floats]:
            # Where all would go if no price moved, and then if only each vehicle's own did, to meet its energy.
            push = self._margin if pull is None else self._margin - pull[empty] + pull[full]
            kwh = (slack[empty] - softness * push) * cells.size_kwh
            own_rise = (self._energy_kwh - cells.per_vehicle(kwh)) / cells.vehicle_give
            excess_kwh = rows.apply(cells.per_place(kwh) + cells.gained_kwh(own_rise)) - wanted_kwh
            if pull is not None:
                excess_kwh[smooth:] -= pull[above] * give_above - pull[below] * give_below
            row_step = solve_rows(excess_kwh)

            price_rise = rows.prices(row_step)
            margin_step = price_rise.take(cells.place)
            margin_step -= cells.of_vehicle(own_rise + cells.mean(price_rise))
            emptied = (push + margin_step) * softness
            kink_step = np.concatenate([row_step[smooth:], -row_step[smooth:]])
            kinks = slice(above.start, None)
            growth = np.empty(len(slack))
            np.divide(-emptied, slack[empty], out=growth[empty])
            np.divide(emptied, slack[full], out=growth[full])
            growth[kinks] = (kink_step if pull is None else kink_step + pull[kinks]) / dual[kinks] - 1
            return growth, margin_step, row_step

        return direction


def _scaled(values: Floats, times: float, plus: float) -> Floats:
    """In place."""
    values *= times
    values += plus
    return values
