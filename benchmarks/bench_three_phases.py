"""A village day of 96 steps against 96 calls of pandapower's runpp_3ph on its feeder, in CPU time.

The day is `run()` whole, with its audit and tables. Both sides have been run once before, so nothing is compiled.
"""

import logging
from functools import partial
from time import process_time

import numpy as np
import pandapower
from timing import median_seconds, report_ratio

from fleetbid.experiments import Scenario, build_model, run
from fleetbid.grid.engines import engine_of

STEPS = 96


def solve_each_step(net: pandapower.pandapowerNet, steps: int = STEPS) -> None:
    for _ in range(steps):
        pandapower.runpp_3ph(net)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    day = Scenario.from_file("village", overrides={"time.days": 1, "time.warm_up_days": 0})
    net = pandapower.from_json_string(run(day).feeder_json)
    solve_each_step(net, 2)
    work = {"a village day": partial(run, day), f"{STEPS} calls of runpp_3ph": partial(solve_each_step, net)}
    fast, slow = work
    report_ratio(median_seconds(work, clock=process_time), fast=fast, slow=slow, target=20)

    network = build_model(day).feeder.network
    loads = [np.tile(nominal, (STEPS, 1)) for nominal in (network.load_kw, network.load_kvar)]
    work = {name: partial(engine_of(network, name).solve_many, *loads) for name in ("fixed-point", "power-grid-model")}
    for name, seconds in median_seconds(work, clock=process_time).items():
        print(f"Each flow, {name}: {1e3 * seconds / STEPS:.2f} ms")
