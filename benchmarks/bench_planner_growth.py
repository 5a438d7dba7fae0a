"""How the planning strategies' time and memory grow, and what grouping loses. Name parts to run only those."""

import logging
import sys
import tracemalloc
from time import process_time
from typing import Any

import numpy as np
from workloads import fleets

from fleetbid.agents.fleets.sessions import Sessions
from fleetbid.agents.planning.fleet_plan import plan_fleet
from fleetbid.agents.planning.periods import Periods
from fleetbid.agents.planning.planner import plan
from fleetbid.agents.planning.problem import Cost
from fleetbid.experiments import Scenario, run
from fleetbid.market.curve import NEW_YORK
from fleetbid.market.system.load import BUILT_IN_LOADS_MW

PLANNERS = ("valley-fill", "price-maker", "rolling", "ramp-aware", "flexible-block", "social-optimum", "capacity-aware")


def seconds_and_mb(scenario: Scenario) -> np.ndarray:
    """CPU time, and the peak that Python and NumPy allocate. Tracing that slows small runs, so they are run again."""
    tracemalloc.start()
    start = process_time()
    run(scenario)
    seconds, peak = process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if scenario.aggregators[0].vehicles < 100_000:
        start = process_time()
        run(scenario)
        seconds = process_time() - start
    return np.array([seconds, peak / 1e6])


def report(name: str, found: np.ndarray, against: np.ndarray) -> None:
    time, memory = found / against
    print(f"{name}: {found[0]:.2f} s and {found[1]:.0f} MB, or {time:.1f} and {memory:.1f} times as much", flush=True)


def cap() -> None:
    """On one feeder, so that the cap binds ever harder."""
    for vehicles in (50, 100, 250):
        small, large = (seconds_and_mb(fleets("capacity-aware", count)) for count in (vehicles, 10 * vehicles))
        report(f"capacity-aware, {10 * vehicles} vehicles against {vehicles}", large, small)


def steps() -> None:
    cases: dict[str, tuple[int, dict[str, Any]]] = {
        "5-minute real-time intervals": (200, {}),
        "1-minute ones": (30, {"market.real_time_minutes": 1}),
        "a ramp limit": (30, {"market.ramp_limit_mw_per_minute": 5}),
        "a station's limit that binds": (30, {"stations": [{"bus": 18, "limit_kw": 3}]}),
    }
    for name, (vehicles, keys) in cases.items():
        scenario = fleets("social-optimum", vehicles, aggregators=3).changed(keys)
        coarse, fine = (seconds_and_mb(scenario.changed({"time.step_minutes": minutes})) for minutes in (10, 1))
        report(f"social-optimum with {name}, 1-minute steps against 10", fine, coarse)


def state() -> None:
    unplanned = seconds_and_mb(fleets("uncontrolled", 900_000, network="none"))
    for strategy in PLANNERS:
        found = seconds_and_mb(fleets(strategy, 900_000, network="none"))
        report(f"900,000 vehicles, {strategy} against uncontrolled", found, unplanned)


def loss(vehicles: int = 200_000) -> None:
    """One day's valley filling by the hour, in groups and vehicle by vehicle, at the cost of generation."""
    for minutes in (15, 5):
        scenario = fleets("uncontrolled", vehicles, network="none").changed({"time.step_minutes": minutes})
        results, hours = run(scenario), minutes / 60
        table, start = results.sessions.query("ended"), results.system.time[0]
        arrival, departure = (
            ((table[end] - start).dt.total_seconds() // (60 * minutes)).to_numpy(np.int64)
            for end in ("arrival", "departure")
        )
        none = np.zeros_like(arrival)
        sessions = Sessions.at_home(
            none, none, arrival, departure, table.feasible_kwh.to_numpy(), table.max_kw.to_numpy()
        )
        periods, mw_per_kw = Periods(np.arange(25) * 60 // minutes, hours), 900 / vehicles
        load_mw = np.roll(BUILT_IN_LOADS_MW["summer"], -12).astype(float)
        cost = Cost(square=1.0, target_kw=-load_mw / mw_per_kw)
        plans = plan_fleet(periods, sessions, none, cost)[1], plan(periods.needs(sessions, none), cost)
        grouped, exact = (
            NEW_YORK.mean_steady_price(load_mw, load_mw + mw_per_kw * found.total_kw) @ found.total_kw
            for found in plans
        )
        print(f"{minutes}-minute steps: {len(plans[0].kwh)} groups cost {grouped / exact - 1:.4%} more")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run(fleets("valley-fill", 30))  # imports
    for part in (cap, steps, state, loss):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
