"""Planning under costs that are not quadratic and limits that are not linear, as a series of convex problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.solves import note_solve
from .convex import ConvexSolver, per_station
from .meter_costs import MeterCosts
from .metered import MeteredSolver
from .problem import Cost, LimitRows, Needs, Plan

_LIMIT_ROUNDS = 20
_ROUNDS_BEFORE_TIGHTENING = 6
_BINDING, _NEARLY_BINDING = 0.97, 0.6  # as shares of a bound
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1)


class Objective(Protocol):
    def of(self, total_kw: Floats) -> float: ...

    def near(self, total_kw: Floats) -> Cost:
        """A convex model of this cost around a load."""


@dataclass(frozen=True)
class Limits:
    """`per_kw @ (each station's kW) ≤ bounds`, in every period."""

    per_kw: Floats
    """Per limit and station. It is negative where load on one phase eases a limit of another."""
    bounds: Callable[[Floats], Floats]
    """Per period and limit, given the kW per period and station around which they must be accurate."""
    leeway: Floats
    """Per limit: by how much a bound may be passed with no harm."""

    @property
    def stations(self) -> int:
        return int(self.per_kw.shape[1])

    def hold(self, kw: Floats) -> bool:
        """`kw` is per period and station."""
        return bool((kw @ self.per_kw.T <= self.bounds(kw) + self.leeway).all())


def plan(
    needs: Needs,
    objective: Objective,
    limits: Limits | None = None,
    *,
    meters: Sequence[MeterCosts] = (),
    start_kw: Floats | None = None,
    rounds: int = 15,
    optional: bool = False,
    tolerance: float = 1e-9,
) -> Plan:
    """The schedules of least cost that serve all that they can.

    A cost that is not a `Cost` is modelled afresh around each answer while the true cost falls, for up to
    `rounds`. That reaches the optimum of a convex cost, and a local optimum of any other. `start_kw` is a guess
    at the answer, per period and station. With costs at `meters`, no energy is `optional`.
    """

    def cost(kwh: Floats, total_kw: Floats) -> float:
        return objective.of(total_kw) + sum(own.of(kwh / needs.hours) for own in meters)

    def cost_between(one: Plan, other: Plan, share: float) -> float:
        kwh = _mix(one.kwh, other.kwh, share) if meters else one.kwh
        return cost(kwh, _mix(one.total_kw, other.total_kw, share))

    solver: ConvexSolver | MeteredSolver = (
        MeteredSolver(needs, meters, tolerance=tolerance)
        if meters
        else ConvexSolver(needs, optional=optional, tolerance=tolerance)
    )
    convex = _WithinLimits(needs, limits, solver)
    if start_kw is not None:
        convex.expect(start_kw)
    best = convex.solve(objective.near(np.zeros(len(needs.hours)) if start_kw is None else start_kw.sum(axis=1)))
    for _ in range(0 if isinstance(objective, Cost) else rounds - 1):
        found, before = convex.solve(objective.near(best.total_kw)), cost(best.kwh, best.total_kw)
        if not optional and found.unserved_kwh.sum() > best.unserved_kwh.sum() + 1e-6 * needs.energy_kwh.sum():
            break
        after, length = min((cost_between(best, found, x), x) for x in _STEP_LENGTHS)
        if after < before:
            kwh, unserved_kwh = _mix(best.kwh, found.kwh, length), _mix(best.unserved_kwh, found.unserved_kwh, length)
            best = Plan(kwh, _mix(best.total_kw, found.total_kw, length), unserved_kwh, found.gap)
        if before - after <= 100 * tolerance * abs(before):
            break
    return best


def _mix(one: Floats, other: Floats, share: float) -> Floats:
    return one + share * (other - one)


class _WithinLimits:
    """Gives the solver only the limits and periods that have come near to binding, and corrects their bounds."""

    def __init__(self, needs: Needs, limits: Limits | None, solver: ConvexSolver | MeteredSolver) -> None:
        self._needs = needs
        self._limits = limits
        self._solver = solver
        self._bounds = np.full((len(needs.hours), 0 if limits is None else len(limits.per_kw)), np.inf)

    def expect(self, kw: Floats) -> None:
        """Start with the limits that bind at this load, which saves the rounds that would find them."""
        if (limits := self._limits) and kw.any():
            used, bounds = kw @ limits.per_kw.T, limits.bounds(kw)
            self._give(limits, used, bounds, used > _BINDING * bounds)

    def solve(self, cost: Cost) -> Plan:
        limits = self._limits
        # Plans of equal cost can differ much by phase, so each may undo the correction that the last one needed.
        may_cycle = limits is not None and bool((limits.per_kw < 0).any())
        for done in range(_LIMIT_ROUNDS * (1 + may_cycle)):
            period, limit = np.nonzero(np.isfinite(self._bounds))
            rows = (
                LimitRows(limits.per_kw[limit], period, self._bounds[period, limit]) if limits and len(limit) else None
            )
            found = self._solver.solve(cost, rows)
            may_loosen = not may_cycle or done < _ROUNDS_BEFORE_TIGHTENING
            if limits is None or self._settled(limits, found, may_loosen=may_loosen):
                return found
        note_solve("a charging plan within the feeder's limits", np.nan, stopped_short=True)
        return found

    def _settled(self, limits: Limits, found: Plan, *, may_loosen: bool) -> bool:
        """Whether every limit holds and none that binds was too strict. If not, the rows are mended."""
        needs = self._needs
        kw = per_station(found.kwh, needs.station, limits.stations) / needs.hours[:, None]
        used, bounds = kw @ limits.per_kw.T, limits.bounds(kw)
        is_broken = used > bounds + limits.leeway
        if not may_loosen:
            bounds = np.minimum(bounds, self._bounds)
        was_strict = (used > self._bounds - limits.leeway) & (bounds > self._bounds + 2 * limits.leeway)
        if not is_broken.any() and not was_strict.any():
            return True
        self._give(limits, used, bounds, is_broken)
        return False

    def _give(self, limits: Limits, used: Floats, bounds: Floats, is_broken: Bools) -> None:
        # Neighbouring buses break together, so of the limits that span stations only a period's worst is added.
        fullness, is_given = used / (bounds + limits.leeway), np.isfinite(self._bounds)
        is_shared = np.count_nonzero(limits.per_kw, axis=1) > 1
        newly = fullness * (is_broken & ~is_given)
        is_new = (newly > 0) & (~is_shared | (newly == (newly * is_shared).max(axis=1, keepdims=True)))
        # A station's load only moves on to the next period with no limit, so at its second breach all get one.
        if (is_chased := ~is_shared & is_given.any(axis=0) & is_new.any(axis=0)).any():
            needs = self._needs
            most_kw = per_station(needs.max_kwh, needs.station, limits.stations) / needs.hours[:, None]
            is_given |= is_chased & (most_kw @ limits.per_kw.T > bounds)
        is_given |= (is_new | is_given).any(axis=0) & (fullness > _NEARLY_BINDING)
        self._bounds = np.where(is_given, bounds, np.inf)
