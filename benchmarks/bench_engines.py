"""The default scenario on each power-flow engine: `run()` whole, from scenario to tables, after imports."""

from functools import partial

from timing import median_seconds, report_ratio

from fleetbid.experiments import Scenario, run

ENGINES = ("power-grid-model", "pandapower")

if __name__ == "__main__":
    run(Scenario.from_file("tiny"))
    work = {
        engine: partial(run, Scenario.from_file("default", overrides={"feeder.engine": engine})) for engine in ENGINES
    }
    report_ratio(median_seconds(work), fast=ENGINES[0], slow=ENGINES[1], target=10)
