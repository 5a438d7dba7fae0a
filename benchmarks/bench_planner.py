"""The planner, with every vehicle's schedule, against Clarabel on the per-vehicle QP: 10,000 vehicles, 96 steps."""

import numpy as np
from per_vehicle_qp import solve_per_vehicle
from timing import median_seconds, report_ratio

from fleetbid.agents.planning.planner import plan
from fleetbid.agents.planning.problem import Cost, Needs
from fleetbid.market.system.load import BUILT_IN_LOADS_MW

VEHICLES, STEPS, STEP_HOURS = 10_000, 96, 0.25


def commuters() -> Needs:
    rng = np.random.default_rng(1)
    arrival = np.ceil((rng.normal(17.6, 3.4, VEHICLES) - 12) / STEP_HOURS).clip(0, STEPS - 1).astype(np.int64)
    departure = ((rng.normal(32, 1.5, VEHICLES) - 12) // STEP_HOURS).clip(arrival + 1, STEPS).astype(np.int64)
    max_kw = rng.choice([3.6, 7.2, 11], VEHICLES)
    kwh = np.minimum(rng.lognormal(3.2, 0.88, VEHICLES) / 3, max_kw * (departure - arrival) * STEP_HOURS)
    return Needs.of_stays(np.arange(STEPS + 1), STEP_HOURS, arrival, departure, kwh, max_kw, np.zeros_like(arrival))


def side_by_side(name: str, cost: Cost) -> None:
    found = {}
    work = {
        "the planner": lambda: found.update(ours=plan(commuters(), cost).total_kw),
        "Clarabel": lambda: found.update(theirs=solve_per_vehicle(commuters(), cost)),
    }
    print(name)
    report_ratio(median_seconds(work, rounds=1), fast="the planner", slow="Clarabel", target=None)
    print(f"Their costs differ by {abs(cost.of(found['ours']) / cost.of(found['theirs']) - 1):.0e} of the cost.")


if __name__ == "__main__":
    # The summer load, scaled as if these were 900,000 vehicles.
    hours = 12 + STEP_HOURS * np.arange(STEPS)
    base_kw = np.interp(hours, np.arange(48), np.tile(BUILT_IN_LOADS_MW["summer"], 2)) * VEHICLES / 900
    side_by_side("Valley filling", Cost(square=1 / VEHICLES, target_kw=-base_kw))
    ramp = np.append(0, np.full(STEPS - 1, 20.0))
    ramps = Cost(
        square=1 / VEHICLES, target_kw=-base_kw, ramp=ramp, ramp_offset_kw=np.diff(base_kw, prepend=base_kw[0])
    )
    side_by_side("With a cost on |ramp|", ramps)
