"""How time and memory grow, and how far a whole run is from the bare work in it. Name parts to run only those."""

import logging
import os
import resource
import subprocess
import sys
import tracemalloc
from functools import partial
from time import perf_counter

import numpy as np
import power_grid_model as pgm
from timing import median_seconds, verdict
from workloads import STEP_MINUTES, fleets, sessions_of

from fleetbid.experiments import Results, Scenario, run
from fleetbid.experiments.run_results import TABLES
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


def bare_flows_s(results: Results, feeders: int) -> float:
    """One batch of power flows for each step, on all cores, with the loads of the feeders that were kept, repeated."""
    kind, steps, buses = pgm.ComponentType, len(results.system), results.buses
    model = pgm.PowerGridModel(parts := components(ieee33()), system_frequency=ieee33().net.f_hz)
    update = pgm.initialize_array(pgm.DatasetType.update, kind.sym_load, (feeders, len(parts[kind.sym_load])))
    update["id"] = parts[kind.sym_load]["id"]
    loads = [kw.to_numpy().reshape(steps, -1) * 1e3 for kw in (buses.base_kw + buses.vehicles_kw, buses.base_kvar)]
    seconds = 0.0
    for load_w, load_var in zip(*loads, strict=True):
        update["p_specified"], update["q_specified"] = (
            np.resize(load_w, update.shape),
            np.resize(load_var, update.shape),
        )
        start = perf_counter()
        model.calculate_power_flow(
            update_data={kind.sym_load: update}, threading=os.cpu_count(), output_component_types=[kind.node, kind.line]
        )
        seconds += perf_counter() - start
    return seconds


def state() -> None:
    """The bare flows are timed before and after. Memory is the whole process's, so this part goes first."""
    before_s = bare_flows_s(run(fleets("price-ranking", 200, aggregators=3, count=100)), 1500)
    start, results = perf_counter(), run(fleets("price-ranking", 200, aggregators=3, count=1500))
    ours_s = perf_counter() - start
    bare_s = (before_s + bare_flows_s(results, 1500)) / 2
    gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(f"900,000 on 1,500 feeders: {ours_s:.1f} s, and bare flows {bare_s:.1f} s: {verdict(ours_s / bare_s, 5)}")
    print(f"Its peak memory in GB: {verdict(gb, 4)}")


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
    for part in (state, bare_loop, growth, year, start_up):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
