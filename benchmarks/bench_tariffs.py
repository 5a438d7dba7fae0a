"""What a tariff adds to the CPU time of a day of 200 vehicles, for a strategy that ranks and one that plans."""

import logging
from functools import partial
from time import process_time

from timing import median_seconds

from fleetbid.experiments import Scenario, run

TARIFFS = {
    "no tariff": [],
    "prices of energy": [{"rule": "tariff", "options": {"energy_prices": [20, 80, 80, 120]}}],
    "a demand charge": [{"rule": "tariff", "options": {"demand_charge_per_kw": 10, "own_load": False}}],
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for strategy in ("price-ranking", "price-maker"):
        tables = {"time": {"days": 1}, "aggregators": [{"strategy": strategy}]}
        work = {name: partial(run, Scenario.from_dict(tables | {"rules": rules})) for name, rules in TARIFFS.items()}
        seconds = median_seconds(work, clock=process_time)
        for name, own in seconds.items():
            print(f"{strategy:<15}{name:<18}{own:7.2f} s, {own / seconds['no tariff']:5.1f} times that with none")
