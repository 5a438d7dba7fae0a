"""Mehrotra's interior-point method, for many vehicles that are coupled only through a few rows.

A *cell* is a period in which a vehicle can charge. It is filled to a share s, and its *margin* is its price less the
vehicle's own marginal price. With z and w the duals of s ≥ 0 and s ≤ 1, the method follows

    margin = z − w,    s·z = (1 − s)·w = barrier,    each vehicle's cells add up to its energy

as the barrier falls to 0. Linearised, a cell gains `give = size / (z/s + w/(1 − s))` kWh for each unit by which its
margin falls. So each vehicle is eliminated in closed form, and what is left is one system with an unknown for each
row, whatever the size of the fleet.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from .cells import Cells, Gives, add_up, give_way, move_margins
from .coupling import Coupling
from .pairs import Pairs, Step, advance, gap_after, grow, linearise, take_aim
from .row_system import RowSystem

_MOST_ITERATIONS = 200
_TO_BOUNDARY = 0.995
_LEAST_WEIGHT = 0.5  # as a share of the mean cell's kWh
_MIDWAY_GAP = 3e-3


class Midway(NamedTuple):
    """A point on the way to one optimum, which is still central enough to set out from for a nearby one."""

    slack: Floats
    dual: Floats
    barrier: float
    rows: Coupling


class InteriorPoint:
    """Every vehicle must have room to spare in its cells."""

    def __init__(self, cells: Cells, rows: Coupling, start: Midway | float) -> None:
        """`start` is a point of the same vehicles under another cost, or the barrier at which to start afresh."""
        self._cells = cells
        self._rows = rows
        self._system = RowSystem(cells, rows)
        self._count = count = len(cells.size_kwh)
        self._smooth = len(rows.curvature)
        self._pairs = _first_pairs(cells, rows, start.barrier if isinstance(start, Midway) else start)
        if isinstance(start, Midway):
            self._resume(start)
        self.midway: Midway | None = None

        vehicles, places = len(cells.energy_kwh), len(rows.price) * rows.stations
        self._gives = Gives(np.empty(count), np.empty(vehicles), np.empty(places))
        self._row_give = np.concatenate([1 / rows.curvature, np.empty(len(rows.above))])
        self._own_rise = np.empty(vehicles)
        self._pushed_kwh = np.empty(places)
        self._push = np.empty(len(self._pairs.boost))
        self._step = Step(np.empty_like(self._pairs.slack), np.empty_like(self._pairs.slack), np.empty(count))

        kink_dual = self._pairs.dual[1, count:] - rows.below
        self.row_dual = np.concatenate([rows.curvature * self._smooth_rows(), kink_dual])
        price = rows.full_prices(self.row_dual).ravel()
        self._margin = (price - price.min()).take(cells.places())

    @property
    def kwh(self) -> Floats:
        """Per cell."""
        kwh: Floats = self._cells.size_kwh * self._pairs.slack[0, : self._count]
        return kwh

    def solve(self, tolerance: float) -> bool:
        """Iterate until the duality gap per kWh of need is under the tolerance. False if it stops short of that."""
        pairs, gives, step, smooth = self._pairs, self._gives, self._step, self._smooth
        need_kwh = self._cells.energy_kwh.sum()
        most_gap = tolerance * need_kwh
        total_weight = 2 * float(pairs.weight_kwh @ pairs.boost)
        infeasibility = 1.0
        for _ in range(_MOST_ITERATIONS):
            gap = linearise(pairs, gives.cell, self._row_give[smooth:])
            if gap < most_gap and infeasibility < tolerance and gap + self._smooth_gap() < most_gap:
                return True
            if self.midway is None and gap < _MIDWAY_GAP * need_kwh:
                self.midway = Midway(pairs.slack.copy(), pairs.dual.copy(), gap / total_weight, self._rows)
            add_up(self._cells.runs, *gives)
            if not self._system.factorise(gives, self._row_give):
                return False
            wanted_kwh = self._rows.offset.copy()
            wanted_kwh[:smooth] += self.row_dual[:smooth] / self._rows.curvature

            # The predictor aims at slack · dual = 0. The gap that it would leave sets the barrier.
            row_step = self._direction(self._margin, wanted_kwh)
            slack_fall, dual_fall = grow(pairs, step, self._margin, row_step[smooth:], False)
            primal_length = 1 / max(slack_fall, 1.0)
            dual_length = 1 / max(dual_fall, 1.0)
            left = gap_after(pairs, step.growth, primal_length, dual_length)
            barrier = min(left / gap, 1.0) ** 3 * gap / total_weight

            # The corrector aims at that barrier.
            take_aim(pairs, step, barrier, min(2 * primal_length, 2 * dual_length, 1.0), self._margin, self._push)
            wanted_kwh[smooth:] += self._push[self._count :]
            row_step = self._direction(self._push, wanted_kwh)
            slack_fall, dual_fall = grow(pairs, step, self._push, row_step[smooth:], True)
            primal_length = _TO_BOUNDARY / max(slack_fall, _TO_BOUNDARY)
            dual_length = _TO_BOUNDARY / max(dual_fall, _TO_BOUNDARY)
            advance(pairs, step, primal_length, dual_length, self._margin)
            self.row_dual += dual_length * row_step
            infeasibility *= 1 - min(primal_length, dual_length)
        return False

    def _direction(self, push: Floats, wanted_kwh: Floats) -> Floats:
        """Newton's step of the rows' duals. That of the margins is filled in."""
        cells, gives, rows = self._cells, self._gives, self._rows
        give_way(cells, gives, self._pairs.slack[0], push, self._own_rise, self._pushed_kwh)
        row_step = self._system.solve(rows.apply(self._pushed_kwh) - wanted_kwh)
        move_margins(cells.runs, gives, rows.prices(row_step), self._own_rise, self._step.margin)
        return row_step

    def _resume(self, start: Midway) -> None:
        """Cells go on from where they were. So do kinks that were there, at the same share of their range of prices."""
        rows, count = self._rows, self._count
        slack, dual = self._pairs.slack, self._pairs.dual
        slack[:, :count] = start.slack[:, :count]
        dual[:, :count] = start.dual[:, :count]
        _, new, old = np.intersect1d(rows.kink_ids, start.rows.kink_ids, assume_unique=True, return_indices=True)
        stretch = (rows.above + rows.below)[new] / (start.rows.above + start.rows.below)[old]
        slack[:, count + new] = start.slack[:, count + old]
        dual[:, count + new] = start.dual[:, count + old] * stretch

    def _smooth_rows(self) -> Floats:
        kwh = self._cells.per_place(self.kwh, len(self._gives.place))
        return (self._rows.apply(kwh) - self._rows.offset)[: self._smooth]

    def _smooth_gap(self) -> float:
        """What the quadratic rows add to the gap, because slacks and duals take steps of different lengths."""
        curvature = self._rows.curvature
        return float(((curvature * self._smooth_rows() - self.row_dual[: self._smooth]) ** 2 / curvature).sum() / 2)


def _first_pairs(cells: Cells, rows: Coupling, barrier: float) -> Pairs:
    """Each vehicle fills its cells evenly, and every product is at the barrier."""
    count = len(cells.size_kwh)
    kink_kwh = cells.energy_kwh.sum() / len(rows.price)
    weight_kwh = np.concatenate([cells.size_kwh, np.full(len(rows.above), kink_kwh)])
    # Small cells would block every step if their say in the barrier were as small, so theirs is raised.
    boost = np.maximum(_LEAST_WEIGHT * cells.size_kwh.sum() / count / weight_kwh, 1.0)
    products = barrier * boost

    slack = np.empty((2, len(weight_kwh)))
    slack[0, :count] = cells.even_shares()
    slack[1, :count] = 1 - slack[0, :count]
    kink_dual = ((rows.above - rows.below) / 2).clip(-barrier, barrier)
    slack[0, count:] = products[count:] / (rows.above - kink_dual)
    slack[1, count:] = products[count:] / (rows.below + kink_dual)
    return Pairs(slack, products / slack, weight_kwh, boost)
