"""The day-ahead plan of Huang et al. (2016, §3.3) as a second-order cone programme, solved by Clarabel.

Their objective F is the distance of the feeder's load from its own mean (eq. 5). If each period's load is known to
within a radius, F is known to within the norm of those radii, so β·midpoint + (1 − β)·radius is convex.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Bools, Floats, Ints
from ...core.solves import note_clarabel
from .envelopes import Envelopes
from .problem import RampBounds

_BREACH_PER_KW = 100.0  # a limit gives way only where drivers' targets leave no choice
_FAST_FALL_PER_KW = 10.0  # less, as the ramp limit forgives the falls that departures force
_CYCLING_PER_KW = 2e-3  # of equally flat plans, the one that discharges least
_BURNT_SHARE = 0.01


@dataclass(frozen=True)
class Clusters:
    bounds: Envelopes
    station: Ints
    spread: Floats
    """The radius of each one's power, as a share of it: γ over the root of its number of vehicles, or 0 if known."""
    charge_efficiency: float
    discharge_efficiency: float


@dataclass(frozen=True)
class StationRows:
    """For each period and row, `per_kw` @ the stations' kW stays under `bounds`, anywhere in their intervals."""

    per_kw: Floats
    bounds: Floats


@dataclass(frozen=True)
class FlatPlan:
    """Arrays are per period and station."""

    kw: Floats
    radius_kw: Floats
    objective_kw: float
    objective_radius_kw: float


def plan_flattest(
    clusters: Clusters,
    stations: int,
    hours: Floats,
    other_kw: Floats,
    other_radius_kw: Floats,
    beta: float,
    limits: Sequence[StationRows],
    ramp: RampBounds | None = None,
) -> FlatPlan:
    """`other_kw` is the feeder's load less its wind, in each period."""
    problem = _Problem(clusters, stations, hours, limits, ramp)
    may_charge, may_discharge = np.ones((2, problem.cells), bool)
    in_kw, out_kw = problem.solve(other_kw, other_radius_kw, beta, may_charge, may_discharge)
    # Charging and discharging at once would burn wind in losses, as no vehicle can (eq. 17): keep the net direction.
    if np.minimum(in_kw, out_kw).sum() > _BURNT_SHARE * in_kw.sum() + 1e-6:
        in_kw, out_kw = problem.solve(other_kw, other_radius_kw, beta, in_kw >= out_kw, in_kw < out_kw)
    kw, variance = (
        problem.at_station @ values for values in (in_kw - out_kw, (problem.spread * (in_kw - out_kw)) ** 2)
    )
    kw, radius_kw = kw.reshape(-1, stations), np.sqrt(variance).reshape(-1, stations)
    load_kw = other_kw + kw.sum(axis=1)
    objective_kw, spread_kw = load_kw - load_kw.mean(), other_radius_kw + radius_kw.sum(axis=1)
    return FlatPlan(kw, radius_kw, float(np.linalg.norm(objective_kw)), float(np.linalg.norm(spread_kw)))


class _Problem:
    """A *cell* is a cluster in a period in which it is plugged in. A *place* is a station in a period."""

    def __init__(
        self, clusters: Clusters, stations: int, hours: Floats, limits: Sequence[StationRows], ramp: RampBounds | None
    ) -> None:
        self._ramp = ramp
        self._clusters, self._hours, self._limits, self._stations = clusters, hours, limits, stations
        self._is_cell = (clusters.bounds.high_kw > 0) | (clusters.bounds.low_kw < 0)
        self._cluster, self._period = np.nonzero(self._is_cell)
        self.cells, self._places = len(self._cluster), len(hours) * stations
        self._place = self._period * stations + clusters.station[self._cluster]
        self.at_station = sparse.csr_array(
            (np.ones(self.cells), (self._place, np.arange(self.cells))), (self._places, self.cells)
        )
        self.spread = clusters.spread[self._cluster]

    def solve(
        self, other_kw: Floats, other_radius_kw: Floats, beta: float, may_charge: Bools, may_discharge: Bools
    ) -> tuple[Floats, Floats]:
        """Each cell's charging and discharge."""
        clusters, bounds, periods = self._clusters, self._clusters.bounds, len(self._hours)
        sizes = [self.cells] * 3 + [self._places] * 2 + [periods, 1, 1, 1] + [periods if self._ramp else 0] * 2
        starts = np.cumsum([0, *sizes])
        in_kw, out_kw, stored, station_kw, radius_kw, breach, mean, midpoint, radius, fast_rise, fast_fall = (
            sparse.eye_array(starts[-1], format="csr")[start : start + size]
            for size, start in zip(sizes, starts, strict=False)
        )
        is_first = np.diff(self._cluster, prepend=-1) > 0
        before = sparse.diags_array(1.0 * ~is_first) @ sparse.eye_array(self.cells, k=-1) @ stored
        gained = sparse.diags_array(self._hours[self._period]) @ (
            clusters.charge_efficiency * in_kw - out_kw / clusters.discharge_efficiency
        )
        # Each pair (A, b) says that b − A·x lies in its cone.
        equal = [
            (stored - before - gained, bounds.start_kwh[self._cluster] * is_first),  # eq. 18
            (station_kw - self.at_station @ (in_kw - out_kw), np.zeros(self._places)),
        ]
        at_most = [
            (in_kw, bounds.high_kw[self._is_cell] * may_charge),  # eq. 15
            (out_kw, np.maximum(-bounds.low_kw[self._is_cell], 0) * may_discharge),  # eq. 16
            (stored, bounds.most_kwh[self._cluster]),  # eq. 19
            (-stored, 1e-6 - bounds.least_kwh[self._is_cell]),  # eq. 19 and 20
            *((-part, np.zeros(part.shape[0])) for part in (in_kw, out_kw, breach)),
        ]
        for rows in self._limits:  # eq. 12 to 14, linearised
            size = np.abs(rows.per_kw).max(axis=1)
            per_kw = sparse.kron(sparse.eye_array(periods), rows.per_kw / size[:, None])
            giving = sparse.kron(sparse.eye_array(periods), np.ones((len(size), 1))) @ breach
            at_most.append((per_kw @ station_kw + abs(per_kw) @ radius_kw - giving, (rows.bounds / size).ravel()))
        total = sparse.kron(sparse.eye_array(periods), np.ones((1, self._stations)))
        if self._ramp:
            change = (sparse.eye_array(periods) - sparse.eye_array(periods, k=-1)) @ total @ station_kw
            at_most += [(change - fast_rise, self._ramp.high_kw), (-change - fast_fall, -self._ramp.low_kw)]
            at_most += [(-part, np.zeros(periods)) for part in (fast_rise, fast_fall)]
        norms = [
            (
                sparse.vstack([-midpoint, sparse.csr_array(np.ones((periods, 1))) @ mean - total @ station_kw]),
                np.append(0, other_kw),
            ),
            (sparse.vstack([-radius, -total @ radius_kw]), np.append(0, other_radius_kw)),
        ]
        # Each place's radius heads a cone, followed by the radii of its cells.
        is_unsure = self.spread > 0
        members = sparse.vstack([radius_kw, (sparse.diags_array(self.spread) @ (in_kw - out_kw))[is_unsure]], "csr")
        place = np.append(np.arange(self._places), self._place[is_unsure])
        radii = (-members[np.argsort(place, kind="stable")], np.zeros(len(place)))
        cones = [
            clarabel.ZeroConeT(sum(len(b) for _, b in equal)),
            clarabel.NonnegativeConeT(sum(len(b) for _, b in at_most)),
            *(
                clarabel.SecondOrderConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
                for size in (periods + 1, periods + 1, *np.bincount(place))
            ),
        ]
        weighted = (beta * midpoint, (1 - beta) * radius, _CYCLING_PER_KW * out_kw, _BREACH_PER_KW * breach)
        too_fast = (_BREACH_PER_KW * fast_rise, _FAST_FALL_PER_KW * fast_fall)
        x = _solved(sparse.vstack(weighted + too_fast).sum(axis=0), [*equal, *at_most, *norms, radii], cones)
        return np.maximum(in_kw @ x, 0.0), np.maximum(out_kw @ x, 0.0)


def _solved(cost: Floats, blocks: list[tuple[sparse.sparray, Floats]], cones: list[object]) -> Floats:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = 1e-5
    a, b = sparse.csc_matrix(sparse.vstack([a for a, _ in blocks])), np.concatenate([b for _, b in blocks])
    # The answer scales with b. Clarabel can stall in its first steps where b is large, and does not at every scale.
    for unit_kw in (np.abs(b).max() or 1.0) * np.array([1.0, 10.0, 0.01]):
        no_squares = sparse.csc_matrix((len(cost), len(cost)))
        solution = clarabel.DefaultSolver(no_squares, cost, a, b / unit_kw, cones, settings).solve()
        if "Solved" in str(solution.status):
            note_clarabel("wind-following's plan", solution)
            return np.asarray(unit_kw * np.array(solution.x))
    raise RuntimeError(f"Clarabel found no plan: {solution.status}")
