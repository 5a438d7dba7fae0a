"""Cutting the load at each bus until an AC power flow shows that every limit holds.

A bus loses a share of what it asked for, be that to draw or to give back. The shares minimise Σ |asked|·share²
under the linearised limits, which makes each proportional to how much a kW there bears on the limits that bind.
Each AC solve then corrects the linearisation, until the binding limits are just met.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats
from .flow import Flow
from .limits import Limits

# In the unit of `Limits`: the cut aims a little inside a limit, and is small enough within twice that.
_MARGIN = 0.05
_CORRECTIONS = 12
_BISECTIONS = 20

Solve = Callable[[Floats], Flow | None]


@dataclass(frozen=True)
class Outcome:
    kw: Floats
    """What each bus gets on top of its own load."""
    flow: Flow | None
    own_violation: bool = False
    """Whether the feeder's own load breaks a limit, or has no power flow."""


def resolve(asked_kw: Floats, solve: Solve, limits: Limits, *, enforce: bool) -> Outcome:
    """What the feeder delivers of `asked_kw`. `solve` gives the flow with that much added at each bus."""
    flow = solve(asked_kw)
    if flow is not None and limits.excess(flow).max() <= 0:
        return Outcome(asked_kw, flow)
    nothing_kw = np.zeros_like(asked_kw)
    base = solve(nothing_kw) if asked_kw.any() else flow
    if base is None:
        return Outcome(nothing_kw, None, True) if enforce else Outcome(asked_kw, flow, True)
    is_own = limits.excess(base) > 0
    if not enforce or not asked_kw.any():
        return Outcome(asked_kw, flow, bool(is_own.any()))
    if is_own.any():
        asked_kw = np.where((limits.excess_per_kw[is_own] * asked_kw > 0).any(axis=0), 0.0, asked_kw)
        flow = solve(asked_kw)
    cut = _Search(asked_kw, solve, limits, ~is_own).run(flow, base)
    return Outcome(cut.kw, cut.flow, bool(is_own.any()))


@dataclass(frozen=True)
class _Search:
    asked_kw: Floats
    solve: Solve
    limits: Limits
    is_kept: Bools
    """The limits that must hold: all but those that the feeder's own load breaks."""

    def excess(self, flow: Flow) -> Floats:
        return self.limits.excess(flow)[self.is_kept]

    def is_safe(self, flow: Flow | None) -> bool:
        return flow is not None and bool(self.excess(flow).max() <= 0)

    def run(self, asked_flow: Flow | None, base: Flow) -> Outcome:
        if self.is_safe(asked_flow):
            return Outcome(self.asked_kw, asked_flow)
        per_kw = self.limits.excess_per_kw[self.is_kept]
        # Where some buses give back, a cut that eases one limit can tighten another.
        effect = (per_kw if (self.asked_kw < 0).any() else np.maximum(per_kw, 0)) * self.asked_kw
        nothing = Outcome(np.zeros_like(self.asked_kw), base)
        safe, unsafe_kw = nothing, self.asked_kw
        # Far past a limit, the flow with no vehicles is the better point to linearise from.
        is_near = asked_flow is not None and self.excess(asked_flow).max() < -self.excess(base).max()
        kw, flow = (self.asked_kw, asked_flow) if is_near else (nothing.kw, base)
        for _ in range(_CORRECTIONS):
            if flow is None:
                break
            relief = self.excess(flow) + per_kw @ (self.asked_kw - kw) + _MARGIN
            shares, binds = least_shares(effect, relief, np.abs(self.asked_kw))
            kw = self.asked_kw * (1 - shares)
            flow = self.solve(kw)
            if flow is None or not self.is_safe(flow):
                unsafe_kw = kw
            elif binds.any() and self.excess(flow)[binds].min() >= -2 * _MARGIN:
                return Outcome(kw, flow)
            else:
                safe = Outcome(kw, flow)
        if safe is nothing:
            spared_kw = np.where(unsafe_kw == self.asked_kw, self.asked_kw, 0.0)
            if self.is_safe(flow := self.solve(spared_kw)):
                safe = Outcome(spared_kw, flow)
        return self._bisect(safe, unsafe_kw)

    def _bisect(self, safe: Outcome, unsafe_kw: Floats) -> Outcome:
        """The sure way, for where the linearisation is poor, as it is near voltage collapse."""
        for _ in range(_BISECTIONS):
            kw = (safe.kw + unsafe_kw) / 2
            if self.is_safe(flow := self.solve(kw)):
                safe = Outcome(kw, flow)
            else:
                unsafe_kw = kw
        return safe


def least_shares(effect: Floats, relief: Floats, weights: Floats) -> tuple[Floats, Bools]:
    """Shares from 0 to 1 of least Σ weight·share² with `effect @ shares ≥ relief`, and the rows that bind.

    This is a least-distance problem, which non-negative least squares solves exactly
    (Lawson and Hanson, Solving Least Squares Problems, ch. 23).
    """
    from scipy.optimize import nnls

    shares, binds = np.zeros(len(weights)), np.zeros(len(relief), bool)
    size = np.abs(effect).sum(axis=1)
    rows = np.flatnonzero((relief > np.minimum(effect, 0).sum(axis=1)) & (size > 0))
    if not (relief[rows] > 0).any():
        return shares, binds
    columns = np.flatnonzero(effect[rows].any(axis=0))
    root = np.sqrt(weights[columns] / weights[columns].sum())
    # In z = root·share the rows read G z ≥ h, and the last of them say share ≤ 1. No row asks more than a whole cut.
    g = np.vstack([effect[np.ix_(rows, columns)] / size[rows, None] / root, -np.eye(len(columns))])
    h = np.append(np.minimum(relief[rows] / size[rows], effect.sum(axis=1)[rows] / size[rows] - 1e-9), -root)
    if (effect < 0).any():
        g, h = np.vstack([g, np.eye(len(columns))]), np.append(h, 0 * root)
    duals = nnls(np.vstack([g.T, h]), np.append(np.zeros(len(columns)), 1.0), maxiter=30 * len(h))[0]
    shares[columns] = np.clip(g.T @ duals / (1 - h @ duals) / root, 0.0, 1.0)
    shares[shares > 1 - 1e-7] = 1.0
    binds[rows] = duals[: len(rows)] > 0
    return shares, binds
