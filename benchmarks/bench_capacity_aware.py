"""`capacity-aware`'s allocation against the exact MILP, on the random cases of Ganger and Ewaisha's §V.

The paper gives no prices or arrivals, so prices are uniform from 1 to 100 and all are present from the first slot.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from fleetbid.agents.planning.on_off import allocate

VEHICLES, SLOTS, DRAWS = 20, 48, 3000


class Case(NamedTuple):
    price: np.ndarray
    cap_kw: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray
    slots: np.ndarray
    max_kw: np.ndarray


def random_case(seed: int, cap_scale: float = 1.0) -> Case:
    rng = np.random.default_rng(seed)
    departure = rng.integers(1, SLOTS + 1, VEHICLES)
    price, cap_kw = rng.uniform(1, 100, SLOTS), cap_scale * rng.uniform(1, 1000, SLOTS)
    return Case(price, cap_kw, 0 * departure, departure, rng.integers(1, departure + 1), rng.uniform(1, 200, VEHICLES))


def least_cost(case: Case, seconds: float = 2) -> float | None:
    """The MILP's proven lower bound; None if it has no solution, and NaN if none was found in time."""
    vehicle, slot = np.nonzero((np.arange(SLOTS) < case.departure[:, None]) & (case.cap_kw >= case.max_kw[:, None]))
    if (np.bincount(vehicle, minlength=VEHICLES) < case.slots).any():
        return None
    cells = np.arange(len(slot))
    counts = sparse.csr_matrix((np.ones(len(cells)), (vehicle, cells)), (VEHICLES, len(cells)))
    power = sparse.csr_matrix((case.max_kw[vehicle], (slot, cells)), (SLOTS, len(cells)))
    solution = milp(
        case.price[slot] * case.max_kw[vehicle],
        constraints=[LinearConstraint(counts, case.slots, case.slots), LinearConstraint(power, ub=case.cap_kw)],
        integrality=np.ones(len(cells)),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-3, "time_limit": seconds},
    )
    return None if solution.status == 2 else np.nan if solution.x is None else float(solution.mip_dual_bound)


def cost_with_no_cap(case: Case) -> float:
    """Each vehicle takes its cheapest slots."""
    cheapest = [np.sort(case.price[:end])[:slots].sum() for end, slots in zip(case.departure, case.slots, strict=True)]
    return float(case.max_kw @ cheapest)


def measure(cap_scale: float, draws: int) -> None:
    costs, undecided = [], 0
    for seed in range(draws):
        case = random_case(seed, cap_scale)
        best = least_cost(case)
        undecided += best is not None and bool(np.isnan(best))
        if best is not None and best > 0:
            is_on = allocate(*case)
            cost = case.max_kw @ is_on @ case.price if (is_on.sum(axis=1) == case.slots).all() else np.nan
            costs.append([cost / best, cost / cost_with_no_cap(case)])
    gaps, over_no_cap = np.transpose(costs) - 1
    failed = int(np.isnan(gaps).sum())
    print(
        f"Caps × {cap_scale:g}: {len(gaps)} of {draws} cases have a solution ({undecided} undecided). "
        f"The heuristic fails on {failed} ({failed / len(gaps):.0%}). On the rest it costs {np.nanmean(gaps):.1%} "
        f"more than the bound on average, and {np.nanmax(gaps):.1%} at most. It costs "
        f"{np.nanmean(over_no_cap):.0%} more than with no cap ({np.nanmin(over_no_cap):.0%} to "
        f"{np.nanmax(over_no_cap):.0%})."
    )


if __name__ == "__main__":
    measure(1.0, DRAWS)
    measure(2.0, 200)
