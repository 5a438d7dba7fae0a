"""A least-squares cost minimised by mixing rankings: Wolfe's minimum-norm point, with Wu's ranking as its oracle.

Vehicles that share a stay are tabulated together, so finding the mix costs the same for any size of fleet. The
same mix, applied to each vehicle, is its schedule.
"""

import numpy as np
from scipy.optimize import nnls

from ...core.arrays import Floats, Ints
from ...core.solves import note_solve
from .problem import PROBLEM, Cost, Needs
from .ranking import energy_in_best

_MOST_RANKINGS = 20_000


def mix_rankings(needs: Needs, cost: Cost, tolerance: float) -> tuple[Floats, float]:
    """kWh per vehicle and period, and the duality gap."""
    periods, steps = len(needs.hours), needs.stay_steps.astype(np.int64)
    longest = int(steps.sum(axis=1).max())
    slots = np.minimum(needs.energy_kwh / np.maximum(needs.step_kwh, 1e-300), longest)
    taken_kwh = energy_in_best(needs.stay, slots, needs.step_kwh, len(steps), longest).ravel()
    first_of_stay, by_period = np.arange(len(steps)) * (longest + 1), np.ascontiguousarray(steps.T)

    # The cost is half the squared length of `point`. Total energy is fixed, so that direction is left out.
    root = np.sqrt(np.broadcast_to(cost.square, periods))
    ideal_kw, energy = cost.target_kw - cost.linear / root**2, needs.hours / root

    def point(order: Ints) -> Floats:
        kwh = np.empty(periods)
        kwh[order] = np.diff(taken_kwh[by_period[order].cumsum(axis=0) + first_of_stay].sum(axis=1), prepend=0.0)
        offset = root * (kwh / needs.hours - ideal_kw)
        projected: Floats = offset - energy * (energy @ offset) / (energy @ energy)
        return projected

    orders = np.argsort(-ideal_kw * root / energy)[None, :]
    points, weights = point(orders[0])[None, :], np.ones(1)
    size = float(np.linalg.norm(points)) or 1.0
    for _ in range(_MOST_RANKINGS):
        mix = weights @ points
        order = np.argsort(mix / energy)
        best = point(order)
        gap = float(mix @ (mix - best))
        if gap <= tolerance * max(float(mix @ mix), tolerance * size**2) or (points == best).all(axis=1).any():
            break
        orders, points = np.vstack([orders, order]), np.vstack([points, best])
        weights = nnls(np.vstack([points.T / size, np.ones(len(points))]), np.append(np.zeros(periods), 1.0))[0]
        orders, points, weights = orders[weights > 0], points[weights > 0], weights[weights > 0] / weights.sum()
    note_solve(PROBLEM, gap / size**2, stopped_short=gap > tolerance * size**2)

    taken, own_steps = np.zeros((len(slots), periods)), needs.stay_steps[needs.stay]
    for weight, order in zip(weights, orders, strict=True):
        better = (needs.stay_steps[:, order].cumsum(axis=1)[:, np.argsort(order)] - needs.stay_steps)[needs.stay]
        np.subtract(slots[:, None], better, out=better)
        np.minimum(np.maximum(better, 0.0, out=better), own_steps, out=better)
        taken += np.multiply(better, weight, out=better)
    return taken * needs.step_kwh[:, None], max(gap, 0.0)
