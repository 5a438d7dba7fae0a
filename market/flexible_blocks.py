"""Placing flexible blocks at least cost.

The totals that blocks can take are the bases of a polymatroid, and cost is separable and convex, so the
decomposition method is exact. Spread all the energy at one common price. If the blocks can deliver that, it
is the answer. If not, a minimum cut names the intervals that they cannot fill: those get all that the blocks
can give them, and each side of the cut is solved again alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, share_of
from ..core.solves import note_clarabel

_TOLERANCE = 1e-9
_SPECK = 1e-8  # of all energy. So small a block, as of a charger that is off, is beyond the solvers and spread evenly
_HIGHEST_PRICE = 1e12


def place_blocks(sum_mw: Floats, max_mw: Floats, available_mw: Callable[[float], Floats]) -> Floats:
    """MW per block and interval. `available_mw` gives what the blocks can have at a price, and rises with it."""
    is_speck = sum_mw < _SPECK * sum_mw.sum()
    placed_mw: Floats = max_mw * (share_of(sum_mw, max_mw.sum(axis=1)) * is_speck)[:, None]
    sum_mw = sum_mw * ~is_speck
    parts = [(np.arange(max_mw.shape[1]), sum_mw)]
    while parts:
        intervals, need_mw = parts.pop()
        blocks = np.flatnonzero(need_mw > _TOLERANCE * sum_mw)
        if not len(blocks):
            continue
        cap_mw = max_mw[np.ix_(blocks, intervals)]
        most_mw = np.zeros(max_mw.shape[1])
        most_mw[intervals] = cap_mw.sum(axis=0)
        totals_mw = _at_one_price(need_mw[blocks].sum(), most_mw, available_mw)[intervals]
        is_short = _cannot_fill(need_mw[blocks], cap_mw, totals_mw)
        if is_short.any():
            inside_mw = np.minimum(need_mw, max_mw[:, intervals[is_short]].sum(axis=1))
            parts += [(intervals[is_short], inside_mw), (intervals[~is_short], need_mw - inside_mw)]
        else:
            placed_mw[np.ix_(blocks, intervals)] = _pro_rata(need_mw[blocks], cap_mw, totals_mw)
    return placed_mw


def _at_one_price(need_mw: float, most_mw: Floats, available_mw: Callable[[float], Floats]) -> Floats:
    """Totals that add up to the need at one price. Intervals that tie at it share what is left."""
    low, high = -_HIGHEST_PRICE, _HIGHEST_PRICE
    low_mw, high_mw = np.zeros_like(most_mw), most_mw
    while high - low > 1e-13 * max(1.0, abs(high)):
        price = (low + high) / 2
        totals_mw = np.minimum(np.maximum(available_mw(price), 0.0), most_mw)
        if totals_mw.sum() < need_mw:
            low, low_mw = price, totals_mw
        else:
            high, high_mw = price, totals_mw
    tied_mw = high_mw - low_mw
    return low_mw + tied_mw * share_of(np.array(need_mw - low_mw.sum()), np.array(tied_mw.sum()))


def _sums(cap_mw: Floats) -> tuple[Bools, Any]:
    """Where blocks may go, and the matrix that adds their MW there by block and then by interval."""
    from scipy.sparse import csc_matrix

    is_open = cap_mw > 0
    block, interval = np.nonzero(is_open)
    rows, columns = np.append(block, len(cap_mw) + interval), np.tile(np.arange(len(block)), 2)
    return is_open, csc_matrix((np.ones(len(rows)), (rows, columns)), shape=(sum(cap_mw.shape), len(block)))


def _cannot_fill(need_mw: Floats, cap_mw: Floats, totals_mw: Floats) -> Bools:
    """The intervals behind the minimum cut, or none if the blocks can deliver these totals."""
    from scipy.optimize import linprog

    if min(cap_mw.shape) == 1:
        return np.zeros(len(totals_mw), bool)
    is_open, sums = _sums(cap_mw)
    unit_mw = need_mw.sum() * 1e-4  # large numbers, so that the solver's absolute tolerance is a fine one
    flow = linprog(
        -np.ones(is_open.sum()),
        A_ub=sums,
        b_ub=np.append(need_mw, totals_mw) / unit_mw,
        bounds=np.column_stack([np.zeros(is_open.sum()), cap_mw[is_open] / unit_mw]),
        method="highs-ds",
    )
    if not flow.success:
        raise RuntimeError(f"flexible blocks could not be placed: {flow.message}")
    is_short: Bools = flow.ineqlin.marginals[len(need_mw) :] > -0.5
    missing_mw = totals_mw[is_short].sum() - np.minimum(need_mw, cap_mw[:, is_short].sum(axis=1)).sum()
    return is_short if missing_mw > _TOLERANCE * need_mw.sum() else np.zeros_like(is_short)


def _pro_rata(need_mw: Floats, cap_mw: Floats, totals_mw: Floats) -> Floats:
    """The split of the totals that keeps every block nearest to one even share of its limit."""
    import clarabel
    from scipy.sparse import diags, identity, vstack

    if len(need_mw) == 1:
        return totals_mw[None, :]
    if len(totals_mw) == 1:
        return need_mw[:, None]
    # Minimise Σ cap·share², with each block's and each interval's sum given, and shares from 0 to 1.
    is_open, sums = _sums(cap_mw)
    weights = cap_mw[is_open] / cap_mw[is_open].mean()
    targets = np.append(need_mw, totals_mw) / cap_mw[is_open].mean()
    unit = identity(len(weights))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        diags(weights, format="csc"),
        np.zeros(len(weights)),
        vstack([sums @ diags(weights), -unit, unit], format="csc"),
        np.concatenate([targets, np.zeros(len(weights)), np.ones(len(weights))]),
        [clarabel.ZeroConeT(len(targets)), clarabel.NonnegativeConeT(2 * len(weights))],
        settings,
    ).solve()
    shares = np.clip(solution.x, 0.0, 1.0)
    if not np.abs(sums @ (shares * weights) - targets).max() <= 1e-6 * targets.sum():
        raise RuntimeError(f"flexible blocks could not be shared out: {solution.status}")
    note_clarabel("the shares of flexible blocks", solution)
    split_mw = np.zeros_like(cap_mw)
    split_mw[is_open] = shares * cap_mw[is_open]
    return split_mw
