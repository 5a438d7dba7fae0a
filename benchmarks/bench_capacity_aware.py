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


def overnight_case(vehicles: int, cap_kw: float) -> Case:
    """Half-hour slots from noon, which are cheapest at 03:00."""
    rng = np.random.default_rng(0)
    price = 30 + 10 * np.cos((np.arange(SLOTS) - 6) * np.pi / 24) + rng.random(SLOTS)
    arrival, departure = rng.integers(4, 22, vehicles), rng.integers(34, 44, vehicles)
    slots, max_kw = rng.integers(1, 11, vehicles), rng.choice([3.6, 7.2, 11], vehicles)
    return Case(price, np.full(SLOTS, cap_kw * 1.0), arrival, departure, slots, max_kw)


def relaxed_cost(case: Case) -> float:
    """The least cost if chargers could run at part power."""
    steps = np.arange(SLOTS)
    vehicle, slot = np.nonzero((steps >= case.arrival[:, None]) & (steps < case.departure[:, None]))
    cells = np.arange(len(slot))
    counts = sparse.csr_matrix((np.ones(len(cells)), (vehicle, cells)), (len(case.slots), len(cells)))
    power = sparse.csr_matrix((case.max_kw[vehicle], (slot, cells)), (SLOTS, len(cells)))
    constraints = [LinearConstraint(counts, case.slots, case.slots), LinearConstraint(power, ub=case.cap_kw)]
    return float(milp(case.price[slot] * case.max_kw[vehicle], constraints=constraints, bounds=Bounds(0, 1)).fun)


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


def large_fleet() -> None:
    for cap_kw in (1500, 2500, 4000):
        case = overnight_case(1000, cap_kw)
        by_slot, by_vehicle = (
            case.max_kw @ allocate(*case, most) @ case.price / relaxed_cost(case) - 1 for most in (0, 1000)
        )
        print(f"1,000 vehicles under {cap_kw} kW, over the LP: {by_slot:.2%} by slot, {by_vehicle:.2%} by vehicle")


if __name__ == "__main__":
    large_fleet()
    measure(1.0, DRAWS)
    measure(2.0, 200)
