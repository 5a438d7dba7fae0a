"""Cutting the load at each station until an AC power flow shows that every limit holds.

A station loses a share of what it asked for, be that to draw or to give back. The shares minimise Σ |asked|·share²
under the linearised limits, which makes each proportional to how much a kW there bears on the limits that bind.
Each AC solve then corrects the linearisation, until the binding limits are just met.

Feeders are rows, and are solved together. Each round solves again only those that are not yet settled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .flow import Flow
from .least_curtailment import least_curtailment, least_signed_curtailment
from .limits import Connections

# In the unit of `Limits`: the cut aims a little inside a limit, and is small enough within twice that.
_MARGIN = 0.05
_HELP_COUNTED_ON = 0.8  # of what one phase does for another, as sensitivities change with the load
_CORRECTIONS = 12
_BISECTIONS = 20

Solve = Callable[[Ints | slice, Floats], Flow]
"""The flows of these feeders, with so much added at each of their stations."""


class Outcome(NamedTuple):
    """Per feeder."""

    kw: Floats
    """What each station gets."""
    flow: Flow
    excess: Floats
    """Past its worst limit; NaN if it has no power flow."""
    own_violation: Bools
    """Whether its own load breaks a limit, or has no power flow."""


def resolve(asked_kw: Floats, solve: Solve, stations: Connections, *, enforce: bool) -> Outcome:
    """What the feeders deliver of `asked_kw`."""
    limits = stations.limits
    flow = solve(slice(None), asked_kw)
    outcome = Outcome(asked_kw, flow, limits.largest_excess(flow), np.zeros(len(asked_kw), bool))
    if outcome.excess.max() <= 0:
        return outcome
    rows = np.flatnonzero(~(outcome.excess <= 0))
    base = solve(rows, np.zeros((len(rows), asked_kw.shape[1])))
    base_excess = limits.excess(base)
    outcome.own_violation[rows] = ~(base_excess.max(axis=1) <= 0)
    if not enforce:
        return outcome
    search = _Search(asked_kw[rows], lambda own, kw: solve(rows[own], kw), stations, base, base_excess)
    search.run(limits.excess(flow.rows(rows)))
    outcome = outcome._replace(kw=asked_kw.copy())
    outcome.kw[rows] = search.safe_kw
    outcome.excess[rows] = limits.largest_excess(search.safe)
    flow.put(rows, search.safe)
    return outcome


class _Search:
    """`safe_kw` is the latest load that was found to hold, and `safe` its flow. At first that is no vehicles."""

    def __init__(self, asked_kw: Floats, solve: Solve, stations: Connections, base: Flow, base_excess: Floats) -> None:
        self._asked_kw = asked_kw
        self._solve = solve
        self._stations = stations
        self._limits = stations.limits
        self._is_own = base_excess > 0
        """The limits that a feeder's own load breaks. All the others must hold."""
        self._allowed = np.maximum(base_excess, 0.0)
        self._base_excess = np.where(self._is_own, -np.inf, base_excess)
        self.safe_kw, self.safe, self._unsafe_kw = np.zeros_like(asked_kw), base, asked_kw.copy()
        self._has_safe = np.zeros(len(asked_kw), bool)

    def run(self, excess: Floats) -> None:
        """`excess` is that of the load that was asked for."""
        is_open = ~np.isnan(self.safe.losses_kw) & self._asked_kw.any(axis=1)
        if self._limits.network.phases > 1 and len(rows := np.flatnonzero(is_open & self._is_own.any(axis=1))):
            is_open[self._offset(rows)] = False
        if len(rows := np.flatnonzero(is_open & self._is_own.any(axis=1))):
            own, per_kw, kw = self._is_own[rows], self._stations.per_kw, self._asked_kw[rows]
            worsens = np.where(kw > 0, own @ (per_kw > 0), own @ (per_kw < 0))
            self._asked_kw[rows] = np.where(worsens, 0.0, kw)
            excess[rows], holds = self._try(rows, self._asked_kw[rows])
            is_open[rows[holds]] = False
        rows = np.flatnonzero(is_open)
        if len(rows := self._correct(rows, excess[rows])):
            self._bisect(rows)

    def _offset(self, rows: Ints) -> Ints:
        """Where solar panels lift all phases past a limit, each charger lifts another phase, but together they help.

        So this looks for the least cut that leaves no broken limit worse. It returns the feeders that have one.
        """
        asked_kw, per_kw = self._asked_kw[rows], self._stations.per_kw
        kw = np.empty_like(asked_kw)
        for at, own in enumerate(self._is_own[rows]):
            effect = per_kw[own] * np.where(per_kw[own] * asked_kw[at] < 0, _HELP_COUNTED_ON, 1.0)
            [shares], _ = least_signed_curtailment(effect, asked_kw[at, None], (effect @ asked_kw[at])[None])
            kw[at] = asked_kw[at] * (1 - shares)
        flow = self._solve(rows, kw)
        holds = (self._limits.excess(flow) <= self._allowed[rows]).all(axis=1)
        self.safe_kw[rows[holds]] = kw[holds]
        self.safe.put(rows[holds], flow.rows(holds))
        return np.asarray(rows[holds])

    def _try(self, rows: Ints, kw: Floats) -> tuple[Floats, Bools]:
        """The excess with these loads, and where they hold. Each is kept, as safe or as unsafe."""
        flow = self._solve(rows, kw)
        excess = np.where(self._is_own[rows], -np.inf, self._limits.excess(flow))
        holds = excess.max(axis=1) <= 0
        self.safe_kw[rows[holds]], self._unsafe_kw[rows[~holds]], self._has_safe[rows[holds]] = (
            kw[holds],
            kw[~holds],
            True,
        )
        self.safe.put(rows[holds], flow if holds.all() else flow.rows(holds))
        return excess, holds

    def _correct(self, rows: Ints, excess: Floats) -> Ints:
        """Returns the feeders that this did not settle."""
        per_kw, unsettled = self._stations.per_kw, []
        curtailment = least_curtailment if self._limits.network.phases == 1 else least_signed_curtailment
        # Far past a limit, the flow with no vehicles is the better point to linearise from.
        is_near = (excess.max(axis=1) < -self._base_excess[rows].max(axis=1))[:, None]
        kw, excess = self._asked_kw[rows] * is_near, np.where(is_near, excess, self._base_excess[rows])
        for _ in range(_CORRECTIONS):
            if not len(rows):
                break
            asked_kw = self._asked_kw[rows]
            shares, binds = curtailment(per_kw, asked_kw, excess + (asked_kw - kw) @ per_kw.T + _MARGIN)
            kw = asked_kw * (1 - shares)
            excess, holds = self._try(rows, kw)
            is_tight = holds & binds.any(axis=1) & ~(binds & (excess < -2 * _MARGIN)).any(axis=1)
            has_failed = np.isnan(excess).any(axis=1)
            unsettled.append(rows[has_failed])
            goes_on = ~is_tight & ~has_failed
            rows, kw, excess = rows[goes_on], kw[goes_on], excess[goes_on]
        return np.concatenate([*unsettled, rows])

    def _bisect(self, rows: Ints) -> None:
        """The sure way, for where the linearisation is poor, as it is near voltage collapse."""
        if len(bare := rows[~self._has_safe[rows]]):
            unsafe_kw = self._unsafe_kw[bare]
            self._try(
                bare, np.where(unsafe_kw == self._asked_kw[bare], unsafe_kw, 0.0)
            )  # the stations that were spared
            self._unsafe_kw[bare] = unsafe_kw
        for _ in range(_BISECTIONS):
            self._try(rows, (self.safe_kw[rows] + self._unsafe_kw[rows]) / 2)
