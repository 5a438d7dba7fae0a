"""Drawing 900,000 vehicles with habits, beside the commuters who plug in every day. All times are CPU times."""

import logging
from functools import partial
from time import process_time
from typing import Any

from timing import median_seconds, verdict

from fleetbid.agents.fleets.commuters import Commuters
from fleetbid.agents.fleets.habits.drivers import HabitualDrivers
from fleetbid.agents.fleets.sites import Sites
from fleetbid.core.clock import Clock
from fleetbid.core.notes import Notes
from fleetbid.experiments import Scenario, run

VEHICLES, FEEDERS = 600, 1500
FLEETS: dict[str, dict[str, Any]] = {
    "commuters": {},
    "Trondheim's habits": {"habits": "trondheim"},
    "its readiness, US travel": {
        "habits": "trondheim",
        "habits_scope": "readiness",
        "travel": {"idle_day_share": 0.35},
    },
}


def scenario_of(keys: dict[str, Any], feeders: int) -> Scenario:
    feeder = {"network": "none", "count": feeders, "detailed": 1}
    return Scenario.from_dict({"feeder": feeder, "aggregators": [{"vehicles": VEHICLES, **keys}]})


def draw(scenario: Scenario, *, forecasts: bool) -> None:
    own, clock = scenario.aggregators[0], Clock(scenario.time)
    kind = HabitualDrivers if own.skips_days else Commuters
    fleet = kind(own, Sites(None, None, scenario.feeder.count), clock, scenario.seed, Notes())
    for day in clock.days if forecasts else ():
        fleet.expected(day)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for keys in FLEETS.values():
        run(scenario_of(keys, 1))  # imports and kernels
    parts = {"draw": partial(draw, forecasts=False), "draw and forecast": partial(draw, forecasts=True), "run": run}
    for part, work in parts.items():
        fleets = {name: partial(work, scenario_of(keys, FEEDERS)) for name, keys in FLEETS.items()}
        seconds = median_seconds(fleets, clock=process_time)
        for name, own_s in seconds.items():
            ratio = verdict(own_s / seconds["commuters"], 1)
            print(f"{part} two days, {name}: {own_s:.2f} s, over the commuters' {ratio}")
