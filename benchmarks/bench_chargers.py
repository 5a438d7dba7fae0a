"""What a minimum power and queues for plugs cost: in CPU time at 900,000 vehicles, and in the planners' results."""

import logging
from functools import partial
from time import process_time
from typing import Any

import numpy as np
from timing import median_seconds
from workloads import fleets

from fleetbid.experiments import Scenario, build_model, run

MIN_KW = 1.38
PLANNERS = ("valley-fill", "ramp-aware", "price-maker", "rolling")
SEEDS = (1, 2, 3)


def with_minimum(scenario: Scenario, min_kw: float) -> Scenario:
    return scenario.changed({f"aggregators.{own.name}.min_kw": min_kw for own in scenario.aggregators})


def trickle_and_cost(scenario: Scenario) -> tuple[float, float, float]:
    """The share of energy that flows under `MIN_KW` to vehicles that could take more; cost per MWh; shortfall."""
    model = build_model(scenario, vehicle_class=None, station_class=None)
    (own,) = model.in_order
    trickle_kw = 0.0
    while model.running:
        model.step()
        trickle_kw += own.load.kw[own.load.kw < np.minimum(MIN_KW, own.load.most_kw) - 1e-6].sum()
    energy_mwh = model.market.vehicles_mw.sum() * model.clock.step_hours
    return trickle_kw / own.load.metered_kw.sum(), own.cost / energy_mwh, own.fleet.shortfall_kwh()


def report_planners() -> None:
    for minutes in (1, 5, 15):
        for strategy in PLANNERS:
            base = fleets(strategy, 600, days=2, network="none").changed({"time.step_minutes": minutes})
            free, held = (
                np.array([trickle_and_cost(with_minimum(base, kw).changed({"seed": seed})) for seed in SEEDS]).T
                for kw in (0.0, MIN_KW)
            )
            print(
                f"{minutes:2} min {strategy:12} trickle {free[0].mean():.1%} -> {held[0].mean():.1%}, "
                f"cost {(held[1] / free[1] - 1).mean():+.3%}, shortfall {held[2].max():.3f} kWh"
            )


def report_times() -> None:
    plugs: dict[str, Any] = {"stations": [{"bus": bus, "plugs": 15} for bus in range(2, 34)]}
    for strategy in ("uncontrolled", "valley-fill"):
        base = fleets(strategy, 300, aggregators=3, count=1000)
        cases = {"plain": base, "min_kw": with_minimum(base, MIN_KW), "plugs": base.changed(plugs)}
        for own in cases.values():
            run(own.changed({"feeder.count": 1}))  # imports and kernels
        seconds = median_seconds({name: partial(run, own) for name, own in cases.items()}, 1, process_time)
        print(strategy, *(f"{name} {own_s:.1f} s ({own_s / seconds['plain']:.2f})" for name, own_s in seconds.items()))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    report_planners()
    report_times()
