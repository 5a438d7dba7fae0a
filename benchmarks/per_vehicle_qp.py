"""The planner's problem written out in full, a variable per vehicle and period, for Clarabel.

The tests take their right answers from this, and the benchmark times it.
"""

import clarabel
import numpy as np
from scipy import sparse

from fleetbid.agents.planning.problem import Cost, Needs


def solve_per_vehicle(
    needs: Needs, cost: Cost, per_kw: np.ndarray | None = None, bound: np.ndarray | None = None
) -> np.ndarray:
    """The best total kW per period, with `per_kw @ station kW ≤ bound[period]` if limits are given."""
    vehicle, period = np.nonzero(needs.max_kwh)
    n, (vehicles, periods) = len(vehicle), needs.max_kwh.shape
    cells, eye, kw = np.arange(n), sparse.identity(periods), 1 / needs.hours[period]
    change = eye - sparse.eye(periods, k=-1)
    linear, square, target, deviation, ramp, ramp_square, offset = (
        np.broadcast_to(part, periods).astype(float)
        for part in (
            cost.linear,
            cost.square,
            cost.target_kw,
            cost.deviation,
            cost.ramp,
            cost.ramp_square,
            cost.ramp_offset_kw,
        )
    )
    ramps, deviations = eye.tocsr()[ramp > 0], eye.tocsr()[deviation > 0]

    # Variables: kWh per cell, total kW, then a bound on each |ramp| and each |deviation|.
    sizes = (n, periods, ramps.shape[0], deviations.shape[0])

    def rows(**blocks: sparse.spmatrix) -> sparse.spmatrix:
        height = next(iter(blocks.values())).shape[0]
        names = ("cells", "total", "ramp", "deviation")
        return sparse.hstack(
            [blocks.get(name, sparse.csr_matrix((height, size))) for name, size in zip(names, sizes, strict=True)]
        )

    equal = [
        (rows(cells=sparse.csr_matrix((np.ones(n), (vehicle, cells)), (vehicles, n))), needs.energy_kwh),
        (rows(cells=sparse.csr_matrix((kw, (period, cells)), (periods, n)), total=-eye), np.zeros(periods)),
    ]
    at_most = [
        (rows(cells=-sparse.identity(n)), np.zeros(n)),
        (rows(cells=sparse.identity(n)), needs.max_kwh[vehicle, period]),
    ]
    for sign in (1, -1):
        at_most += [
            (rows(total=sign * ramps @ change, ramp=-ramps @ ramps.T), -sign * ramps @ offset),
            (rows(total=sign * deviations, deviation=-deviations @ deviations.T), sign * deviations @ target),
        ]
    for weights, most in zip(per_kw, bound.T, strict=True) if per_kw is not None and bound is not None else ():
        at_most.append(
            (rows(cells=sparse.csr_matrix((weights[needs.station[vehicle]] * kw, (period, cells)), (periods, n))), most)
        )

    curvature = sparse.diags(square) + change.T @ sparse.diags(ramp_square) @ change
    slope = linear - square * target + change.T @ (ramp_square * offset)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.triu(
            sparse.block_diag([sparse.csr_matrix((n, n)), curvature, sparse.csr_matrix((sum(sizes[2:]),) * 2)])
        ).tocsc(),
        np.concatenate([np.zeros(n), slope, ramps @ ramp, deviations @ deviation]),
        sparse.vstack([matrix for matrix, _ in equal + at_most], format="csc"),
        np.concatenate([right for _, right in equal + at_most]),
        [clarabel.ZeroConeT(vehicles + periods), clarabel.NonnegativeConeT(sum(len(right) for _, right in at_most))],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"Clarabel: {solution.status}")
    return np.array(solution.x[n : n + periods])
