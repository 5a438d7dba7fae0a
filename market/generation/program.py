"""A convex program with a separable cost, solved by Clarabel.

An interior-point method ends in the middle of any tie. So like generators and like bids get like amounts, and a run
with vehicles differs from the one without them by what the vehicles did, not by another choice among equals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.solves import note_clarabel

_ATTEMPTS = ((1e-11, False), (1e-11, True), (1e-9, True), (1e-7, True))  # a tolerance, and whether to refine each step
_PRICE_UNIT = 10.0
_NO_ROOM, _AT_BOUND = 1e-7, 1e-4


@dataclass(frozen=True)
class Program:
    """Minimise `price·x + square·x²` between `low` and `high`.

    `rows @ x` equals `right` in the first so many `equalities`, and is at most `right` in the other rows.
    """

    price: Floats
    square: Floats
    low: Floats
    high: Floats
    rows: Any
    """A sparse matrix, by column."""
    right: Floats
    equalities: int

    def solve(self) -> tuple[Floats, Floats]:
        """The best x, and what one more unit on the right of each equality would cost."""
        from scipy import sparse

        is_free = self.high - self.low > _NO_ROOM
        x = np.where(is_free, 0.0, self.low)
        low, high = self.low[is_free], self.high[is_free]
        has_low, has_high = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        bounded, signs = np.append(has_low, has_high), np.repeat([-1.0, 1.0], [len(has_low), len(has_high)])
        bounds = sparse.csc_array((signs, (np.arange(len(signs)), bounded)), (len(signs), len(low)))
        edges = np.append(low[has_low], high[has_high])
        unit = np.median(np.abs(high[has_high])) or 1.0  # in MW, the solver stalls on quadratic costs
        solution = _solution(
            sparse.diags_array(2 * self.square[is_free] * unit / _PRICE_UNIT, format="csc"),
            self.price[is_free] / _PRICE_UNIT,
            sparse.vstack([self.rows[:, is_free], bounds], format="csc"),
            np.append(self.right - self.rows @ x, signs * edges) / unit,
            self.equalities,
        )
        note_clarabel("the generators' dispatch", solution)
        free, duals = np.clip(np.array(solution.x) * unit, low, high), np.array(solution.z) * _PRICE_UNIT
        is_tight = signs * (edges - free[bounded]) < np.minimum(duals[len(self.right) :], _AT_BOUND)
        free[bounded[is_tight]] = edges[is_tight]
        x[is_free] = free
        return x, -duals[: self.equalities]


def _solution(square: Any, price: Floats, rows: Any, right: Floats, equalities: int) -> Any:
    import clarabel

    cones, nearly = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right) - equalities)], None
    for tolerance, refines in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.iterative_refinement_enable = False, "qdldl", refines
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        solution = clarabel.DefaultSolver(square, price, rows, right, cones, settings).solve()
        if solution.status == clarabel.SolverStatus.Solved:
            return solution
        nearly = solution if solution.status == clarabel.SolverStatus.AlmostSolved else nearly
    if nearly is None:
        raise RuntimeError(f"the generators could not be dispatched: {solution.status}")
    return nearly
