"""Import and export limits for each connection that are safe together, whatever use is made of them.

The limits span a box of loads. Each of the feeder's limits is most stressed at one *corner* of that box: where the
connections whose load worsens it import all that they may, and those whose load eases it export. So the headroom is
shared under the linearised limits, and AC power flows at the corners then correct those, until they are just met.

Arrays of kW have a column for each connection's import, and then one for each connection's export.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..core.arrays import Bools, Floats, Ints

Sharing = Literal["equal", "proportional", "most-energy"]
Excess = Callable[[Ints, Floats], Floats]
"""Per row and limit, in the unit of `Limits`: how far past it the feeder is in these cases, with these net kW."""
Share = Callable[[Floats, Floats, Floats], Floats]
"""As `shared_kw`, with its way of sharing chosen."""

_NEAR, _TIGHT, _AIM, _SAFE = 0.8, 0.975, 0.988, 0.996  # shares of a limit's headroom that its corner takes
_CORRECTIONS, _BISECTIONS = 8, 8
# A limit's corner is solved unless it holds even with so many times the linear effect, and so many units more.
_NONLINEARITY, _SIDE_EFFECT = 1.5, 4.0
_PROBE_SHARE = 0.01
_ROUNDING = 1e-9


def safe_envelopes(capacity_kw: Floats, per_kw: Floats, excess: Excess, cases: Ints, share: Share) -> Floats:
    """For each period: as much of `capacity_kw` as the feeder can carry in every one of that period's `cases`.

    `per_kw` is what a kW at each connection adds to each limit's excess. A case is a state of the feeder's own load.
    A connection that would worsen a limit which that load breaks gets nothing.
    """
    corners = _Corners(per_kw, excess, cases)
    kw = np.zeros((len(cases), len(capacity_kw)))
    periods = np.flatnonzero(corners.has_flow)
    steepness = np.ones(corners.headroom.shape)  # of the AC power flow, over that of the linear limits
    for _ in range(_CORRECTIONS):
        bounds = _AIM * corners.headroom[periods] / steepness[periods]
        kw[periods] = share(capacity_kw, corners.uses, bounds)
        used = kw[periods] @ corners.uses.T
        taken, is_safe = corners.taken(periods, kw[periods])
        is_known = ~np.isnan(taken) & (used > _ROUNDING)
        found = np.where(np.isinf(taken), 2 * _AIM * corners.headroom[periods], taken) / np.fmax(used, _ROUNDING)
        steepness[periods] = np.where(is_known & (found > 0), found, steepness[periods])
        is_slack = is_known & (used > bounds * (1 - 1e-6)) & (taken < _TIGHT * corners.headroom[periods])
        unsafe = periods[~is_safe]
        if not len(periods := periods[~is_safe | is_slack.any(axis=1)]):
            break
    kw[unsafe] = _scaled_down(corners, unsafe, kw[unsafe])
    return kw


def shared_kw(capacity_kw: Floats, uses: Floats, bounds: Floats, sharing: Sharing) -> Floats:
    """For each row of `bounds`: kW up to `capacity_kw`, with `uses @ kW` within it. No input is negative."""
    can_bind = (uses @ capacity_kw > bounds).any(axis=0)
    uses, bounds = uses[can_bind], bounds[:, can_bind]
    if not can_bind.any():
        return np.tile(capacity_kw, (len(bounds), 1))
    if sharing == "most-energy":
        return _most_kw(capacity_kw, uses, bounds)
    return _raised_together(capacity_kw, capacity_kw if sharing == "proportional" else capacity_kw**0, uses, bounds)


def imports_first_kw(capacity_kw: Floats, uses: Floats, bounds: Floats, sharing: Sharing) -> Floats:
    """The same, where exports get only what imports leave."""
    is_import = np.arange(len(capacity_kw)) < len(capacity_kw) / 2
    kw = shared_kw(capacity_kw * is_import, uses, bounds, sharing)
    left = bounds - kw @ uses.T
    return kw + shared_kw(capacity_kw * ~is_import, uses, np.where(left > 1e-6 * bounds, left, 0.0), sharing)


def _raised_together(capacity_kw: Floats, weight: Floats, uses: Floats, bounds: Floats) -> Floats:
    """Weighted max-min fairness by progressive filling: all rise until they are full, or bear on a limit that binds."""
    kw = np.zeros((len(bounds), len(capacity_kw)))
    is_rising = kw < capacity_kw
    while is_rising.any():
        pace = weight * is_rising
        to_bound = _over(np.maximum(bounds - kw @ uses.T, 0.0), pace @ uses.T)
        to_full = _over(capacity_kw - kw, pace)
        rise = np.minimum(to_bound.min(axis=1), to_full.min(axis=1))[:, None]
        rise[np.isinf(rise)] = 0.0
        kw += rise * pace
        reached = rise * (1 + _ROUNDING)
        is_rising &= (to_full > reached) & ((to_bound <= reached) @ uses == 0)
    return np.minimum(kw, capacity_kw)


def _over(amount: Floats, pace: Floats) -> Floats:
    return np.asarray(np.divide(amount, pace, out=np.full(pace.shape, np.inf), where=pace > 0))


def _most_kw(capacity_kw: Floats, uses: Floats, bounds: Floats) -> Floats:
    """The largest sum, by one linear program for all rows. Each round adds the limits that the last broke most."""
    from scipy import sparse
    from scipy.optimize import linprog

    most_kw = capacity_kw * ((bounds <= 0) @ uses == 0)
    kw, is_given = most_kw.copy(), np.zeros(bounds.shape, bool)
    while (fullness := kw @ uses.T / np.fmax(bounds, _ROUNDING) * ~is_given).max() > 1 + 1e-6:
        rows = np.flatnonzero(fullness.max(axis=1) > 1 + 1e-6)
        is_given[rows] |= fullness[rows] >= np.maximum(0.9 * fullness[rows].max(axis=1, keepdims=True), 1.0)
        blocks = sparse.block_diag([sparse.csr_array(uses[is_given[row]]) for row in rows])
        ranges = np.column_stack([np.zeros(most_kw[rows].size), most_kw[rows].ravel()])
        found = linprog(-np.ones(len(ranges)), blocks, bounds[rows][is_given[rows]], bounds=ranges)
        kw[rows] = np.clip(found.x.reshape(len(rows), -1), 0.0, most_kw[rows])
    return np.asarray(kw)


class _Corners:
    """Arrays are per period and limit. Each limit is judged in the case that leaves it the least headroom."""

    def __init__(self, per_kw: Floats, excess: Excess, cases: Ints) -> None:
        self._excess = excess
        self.uses = np.hstack([np.maximum(per_kw, 0.0), np.maximum(-per_kw, 0.0)])
        """Per limit: what each kW of the envelopes takes of it, at its corner."""
        self._imports = per_kw >= 0
        """Per limit and connection: whether it imports at that limit's corner."""
        self._is_guessed = per_kw == 0
        idle = excess(cases.ravel(), np.zeros((cases.size, per_kw.shape[1]))).reshape(*cases.shape, -1)
        self.has_flow: Bools = np.asarray(~np.isnan(idle).any(axis=(1, 2)))
        self._case = np.take_along_axis(cases, idle.argmax(axis=1), axis=1)
        self.headroom: Floats = np.fmax(-idle.max(axis=1), 0.0)

    def taken(self, periods: Ints, kw: Floats) -> tuple[Floats, Bools]:
        """By AC power flow: the headroom that each limit loses at its corner, and whether each period is safe.

        That is infinite with no power flow, and NaN for a limit that is far from binding, or is broken already.
        """
        headroom = self.headroom[periods]
        taken = self._solved(periods, kw)
        is_near = (taken > _NEAR * headroom) & np.isfinite(taken) & self._is_guessed.any(axis=1)
        if is_near.any():
            limits = np.flatnonzero(is_near.any(axis=0))
            rows = is_near[:, limits].argmax(axis=0)
            self._probe(limits, self._case[periods[rows], limits], kw[rows])
            taken = self._solved(periods, kw)
        return taken, np.asarray(~(taken > _SAFE * headroom).any(axis=1))

    def _solved(self, periods: Ints, kw: Floats) -> Floats:
        headroom = self.headroom[periods]
        may_bind = (headroom > 0) & (_NONLINEARITY * kw @ self.uses.T + _SIDE_EFFECT > headroom)
        row, limit = np.nonzero(may_bind & kw.any(axis=1, keepdims=True))
        case = self._case[periods[row], limit]
        first, flow = self._distinct(limit, case)
        taken = np.full(headroom.shape, np.nan)
        if len(row):
            excess = self._excess(case[first], self._net_kw(limit[first], kw[row[first]]))
            taken[row, limit] = np.nan_to_num(excess[flow, limit], nan=np.inf, posinf=np.inf) + headroom[row, limit]
        return taken

    def _probe(self, limits: Ints, case: Ints, kw: Floats) -> None:
        """Find the corner's side for connections that have no part in a current, and yet move it through the voltage.

        Most load lowers the voltage and so raises the current, but load on another phase can do the opposite.
        """
        first, flow = self._distinct(limits, case)
        for number, own in enumerate(first):
            [net_kw] = self._net_kw(limits[own, None], kw[own, None])
            moved_kw = _PROBE_SHARE * np.abs(net_kw).max() * np.eye(len(net_kw) + 1, len(net_kw), -1)
            alike = limits[flow == number]
            excess = self._excess(case[own].repeat(len(moved_kw)), net_kw + moved_kw)[:, alike]
            self._imports[alike] &= ~(self._is_guessed[alike] & (excess[1:] - excess[0] < -_ROUNDING).T)
        self._is_guessed[limits] = False

    def _net_kw(self, limits: Ints, kw: Floats) -> Floats:
        import_kw, export_kw = np.split(kw, 2, axis=1)
        return np.where(self._imports[limits], import_kw, -export_kw)

    def _distinct(self, limits: Ints, case: Ints) -> tuple[Ints, Ints]:
        """The first of each set of these that share a corner and a case, and so a power flow; and each one's set."""
        numbers: dict[bytes, int] = {}
        corner = np.array([numbers.setdefault(own.tobytes(), len(numbers)) for own in self._imports], np.int64)
        _, first, flow = np.unique(case * len(numbers) + corner[limits], return_index=True, return_inverse=True)
        return first, flow


def _scaled_down(corners: _Corners, periods: Ints, kw: Floats) -> Floats:
    """The sure way, for where the linear limits are poor: the largest share of all these kW that is safe."""
    safe, unsafe = np.zeros((len(periods), 1)), np.ones((len(periods), 1))
    for _ in range(_BISECTIONS if len(periods) else 0):
        share = (safe + unsafe) / 2
        is_safe = corners.taken(periods, share * kw)[1][:, None]
        safe, unsafe = np.where(is_safe, share, safe), np.where(is_safe, unsafe, share)
    return safe * kw
