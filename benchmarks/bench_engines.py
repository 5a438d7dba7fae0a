"""The power-flow engines in CPU time: on the 33-bus feeder's flows, and on the default scenario's `run()` whole."""

from functools import partial
from time import process_time

import numpy as np
from timing import median_seconds

from fleetbid.experiments import Scenario, run
from fleetbid.grid.engines import engine_of
from fleetbid.grid.flow import Engine
from fleetbid.grid.network import ieee33

ENGINES = ("fixed-point", "power-grid-model", "pandapower")
FLOWS = 1500


def solve_all(engine: Engine, at_once: int) -> None:
    """From 60% of nominal load to all of it."""
    for scale in np.linspace(0.6, 1.0, FLOWS).reshape(-1, at_once, 1):
        engine.solve_many(scale * ieee33().load_kw, scale * ieee33().load_kvar)


def report(what: str, seconds: dict[str, float], unit: str, per_second: float) -> None:
    for name, own in seconds.items():
        print(f"{what}, {name}: {own * per_second:.2f} {unit}, {own / seconds[ENGINES[0]]:.1f} times the first's")


if __name__ == "__main__":
    run(Scenario.from_file("tiny"))
    for at_once in (1, FLOWS):
        work = {name: partial(solve_all, engine_of(ieee33(), name), at_once) for name in ENGINES[:2]}
        report(f"Each flow, {at_once} at once", median_seconds(work, rounds=5, clock=process_time), "µs", 1e6 / FLOWS)
    work = {name: partial(run, Scenario.from_file("default", overrides={"feeder.engine": name})) for name in ENGINES}
    report("The default scenario", median_seconds(work, clock=process_time), "s", 1)
