"""How time and memory grow, and how far a whole run is from the bare work in it. Name parts to run only those."""

import logging
import os
import resource
import subprocess
import sys
import tracemalloc
from functools import partial
from time import perf_counter, process_time

import numpy as np
import power_grid_model as pgm
from timing import median_seconds, verdict
from workloads import STEP_MINUTES, fleets, sessions_of

from fleetbid.experiments import Results, Scenario, run
from fleetbid.experiments.run_results import TABLES
from fleetbid.experiments.run_size import RunSize
from fleetbid.grid.network import ieee33
from fleetbid.grid.power_grid_model_engine import components

GROWTH = {"vehicles": {}, "days": {"days": 10}, "aggregators": {"aggregators": 10}, "feeders": {"count": 10}}


def bare_loop() -> None:
    scenario = fleets("uncontrolled", 100_000, network="none")
    results = run(scenario)
    arrival, departure, kwh, max_kw = (
        sessions_of(results)[name].to_numpy() for name in ("arrival", "departure", "kwh", "max_kw")
    )

    def charge() -> float:
        left_kwh, step_kwh = kwh.copy(), max_kw * STEP_MINUTES / 60
        for step in range(len(results.system)):
            left_kwh -= np.minimum(step_kwh, left_kwh) * ((arrival <= step) & (step < departure))
        return (kwh - left_kwh).sum()

    assert np.isclose(charge(), results.sessions.delivered_kwh.sum())
    ours_s, bare_s = median_seconds({"ours": partial(run, scenario), "bare": charge}, rounds=7).values()
    print(f"100,000 vehicles: {ours_s:.2f} s, and a bare NumPy loop {bare_s:.3f} s: {verdict(ours_s / bare_s, 30)}")


def peak_mb(scenario: Scenario) -> tuple[float, Results]:
    """Of what Python and NumPy allocate in the run."""
    tracemalloc.start()
    results = run(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, results


def growth() -> None:
    """From 600 vehicles on one feeder, under one aggregator, for one day. Limits are enforced."""
    for strategy in ("price-ranking", "valley-fill"):
        small = fleets(strategy, 600)
        for what, more in GROWTH.items():
            large = fleets(strategy, 600 if more else 6000, **more)
            small_s, large_s = median_seconds({"small": partial(run, small), "large": partial(run, large)}).values()
            memory = peak_mb(large)[0] / peak_mb(small)[0]
            print(
                f"{strategy}, 10 times the {what}: time {verdict(large_s / small_s, 12)}, memory {verdict(memory, 12)}"
            )


def clocks() -> np.ndarray:
    return np.array([process_time(), perf_counter()])


def bare_flows_s(results: Results, feeders: int) -> np.ndarray:
    """CPU and elapsed time of one batch a step, on all cores, with the kept feeders' loads repeated."""
    kind, steps, buses = pgm.ComponentType, len(results.system), results.buses
    model = pgm.PowerGridModel(parts := components(ieee33()), system_frequency=ieee33().net.f_hz)
    update = pgm.initialize_array(pgm.DatasetType.update, kind.sym_load, (feeders, len(parts[kind.sym_load])))
    update["id"] = parts[kind.sym_load]["id"]
    loads = [kw.to_numpy().reshape(steps, -1) * 1e3 for kw in (buses.base_kw + buses.vehicles_kw, buses.base_kvar)]
    seconds = np.zeros(2)
    for load_w, load_var in zip(*loads, strict=True):
        update["p_specified"], update["q_specified"] = (
            np.resize(load_w, update.shape),
            np.resize(load_var, update.shape),
        )
        start = clocks()
        model.calculate_power_flow(
            update_data={kind.sym_load: update}, threading=os.cpu_count(), output_component_types=[kind.node, kind.line]
        )
        seconds += clocks() - start
    return seconds


def state() -> None:
    """4.6 million vehicles. Memory is the whole process's, so this part goes first."""
    feeders, start = 7667, clocks()
    results = run(fleets("price-ranking", 200, aggregators=3, count=feeders))
    ours_s = clocks() - start
    gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    for kind, ours, bare in zip(("CPU", "elapsed"), ours_s, bare_flows_s(results, feeders), strict=True):
        print(f"4.6 million, {kind}: {ours:.1f} s, and bare flows {bare:.1f} s: {verdict(ours / bare, 1)}")
    print("Its seconds:", ", ".join(f"{phase} {own:.1f}" for phase, own in results.summary["phase_seconds"].items()))
    print(f"Its peak memory in GB: {verdict(gb, 3)}")


def memory() -> None:
    """The estimate by which runs are refused, over the peak that they allocate."""
    plain = fleets("price-ranking", 200, count=300, days=2, detailed=1, network="none")
    plain = plain.changed({"time.step_minutes": 60})
    own = f"aggregators.{plain.aggregators[0].name}"
    changes = {
        "two days": {},
        "six days": {"time.days": 6},
        "every session kept": {"feeder.detailed": 300},
        "batteries": {f"{own}.battery": {}},
        "charging at work": {f"{own}.battery": {}, f"{own}.travel.work_charging_share": 0.5},
        "habits": {f"{own}.habits": "trondheim"},
        "habits, twelve days": {f"{own}.habits": "trondheim", "time.days": 12},
        "idle days": {f"{own}.travel.idle_day_share": 0.35, "time.days": 6},
        "rows of buses": {"feeder.network": "ieee33", "feeder.detailed": 300, f"{own}.vehicles": 10},
    }
    for what, keys in changes.items():
        scenario = plain.changed(keys)
        size = RunSize.of(scenario, ieee33() if "feeder.network" in keys else None, has_vehicle_agents=False)
        most_mb = peak_mb(scenario)[0]
        print(f"{what}: {most_mb:.0f} MB, and the estimate is {size.memory_bytes() / 1e6 / most_mb:.2f} times that")


def year() -> None:
    sizes = {}
    for days in (30, 365):
        scenario = Scenario.from_dict({"time": {"days": days, "step_minutes": STEP_MINUTES}})
        most_mb, results = peak_mb(scenario)
        sizes[days] = most_mb, sum(getattr(results, table).memory_usage().sum() for table in TABLES) / 1e6
        print(f"{days} days: {most_mb:.0f} MB at most, for {sizes[days][1]:.0f} MB of tables")
    more_mb, more_tables_mb = np.subtract(sizes[365], sizes[30])
    print(f"Memory grows by {more_mb / more_tables_mb:.2f} MB for each MB of tables")


def start_up() -> None:
    commands = {"help": ["-m", "fleetbid.experiments", "--help"], "pandas": ["-c", "import pandas"]}
    work = {name: partial(subprocess.check_output, [sys.executable, "-P", *own]) for name, own in commands.items()}
    help_s, pandas_s = median_seconds(work, rounds=9).values()
    print(f"fleetbid --help: {help_s:.2f} s, and import pandas {pandas_s:.2f} s: {verdict(help_s / pandas_s, 1)}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run(Scenario.from_file("tiny"))  # imports
    for part in (state, memory, bare_loop, growth, year, start_up):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
