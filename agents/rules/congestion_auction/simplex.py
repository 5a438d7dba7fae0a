"""The linear program of an auction: many bids, and few limits that bind.

The dual simplex method starts with every bid served, and meets one broken limit in each pivot. Its long steps pass
all the bids that a limit's rising price turns away, so it takes about as many pivots as limits bind. A general solver
spends longer than that on setting up.
"""

import numpy as np

from ....core.arrays import Floats, Ints

_MET_KW = 1e-9
_SMALLEST_PIVOT = 1e-9
_LIMITS_ADDED_AT_ONCE = 40
_PIVOTS_PER_LIMIT = 50


def most_valuable_kw(
    per_kw: Floats, room: Floats, column: Ints, value: Floats, most_kw: Floats
) -> tuple[Floats, Floats]:
    """The kW from 0 to `most_kw` of greatest `value @ kW` with `per_kw[:, column] @ kW ≤ room`, and each limit's dual.

    No value or room is negative.
    """
    size = np.maximum(np.abs(per_kw).max(axis=1), 1e-300)
    kw, duals, rows = most_kw, np.zeros(len(room)), np.empty(0, np.int64)
    while True:
        past_kw = (per_kw @ np.bincount(column, kw, per_kw.shape[1]) - room) / size
        past_kw[rows] = 0.0
        if not len(broken := np.flatnonzero(past_kw > _MET_KW)):
            return kw, duals / size
        rows = np.append(rows, broken[np.argsort(-past_kw[broken], kind="stable")[:_LIMITS_ADDED_AT_ONCE]])
        uses = (per_kw[rows] / size[rows, None])[:, column]
        kw, duals[rows] = _dual_simplex(uses, room[rows] / size[rows], value, most_kw)


def _dual_simplex(uses: Floats, room: Floats, value: Floats, most_kw: Floats) -> tuple[Floats, Floats]:
    """The variables are the bids, and then each limit's slack. The tableau's last column is its right side."""
    limits, bids = uses.shape
    tableau = np.hstack([uses, np.identity(limits), room[:, None]])
    upper = np.append(most_kw, np.full(limits, np.inf))
    gain = np.append(value, np.zeros(limits))
    basis = bids + np.arange(limits)
    is_full = np.arange(len(upper)) < bids
    for _ in range(_PIVOTS_PER_LIMIT * limits):
        kw = np.where(is_full, upper, 0.0)
        kw[basis] = basic_kw = tableau[:, -1] - tableau[:, :-1] @ kw
        past_kw = np.maximum(-basic_kw, basic_kw - upper[basis])
        row = int(past_kw.argmax())
        is_over = basic_kw[row] > 0
        easing = tableau[row, :-1] * np.where(is_full == is_over, -1.0, 1.0)
        easing[basis] = 0.0
        if past_kw[row] <= _MET_KW or not len(helps := np.flatnonzero(easing > _SMALLEST_PIVOT)):
            return kw[:bids].clip(0.0, most_kw), np.maximum(-gain[bids:], 0.0)
        helps = helps[np.argsort(np.abs(gain[helps]) / easing[helps], kind="stable")]
        passed = min(int((easing[helps] * upper[helps]).cumsum().searchsorted(past_kw[row])), len(helps) - 1)
        entering = helps[passed]
        is_full[helps[:passed]] ^= True
        is_full[entering] = False
        is_full[basis[row]] = is_over
        basis[row] = entering
        pivot_row = tableau[row] / tableau[row, entering]
        tableau -= tableau[:, entering, None] * pivot_row
        tableau[row] = pivot_row
        gain -= gain[entering] * pivot_row[:-1]
    raise RuntimeError("the auction's linear program did not end")
