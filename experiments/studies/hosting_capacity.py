"""How many vehicles a low-voltage feeder takes before drivers go short.

The feeder is that of the scenario village: the IEEE European low-voltage test feeder, with 55 synthetic households and
limits of 0.90 to 1.10 pu. Commuters charge at home on single-phase chargers of 3.6 and 7.2 kW, each on its household's
phase, through one summer night. The feeder curtails whatever would break a limit. Its hosting capacity is the fleet at
which drivers leave without 1% of their energy, found by bisection. Each seed places the vehicles, chargers and solar
panels afresh, and draws new trips and households. pandapower rates every line at 421 A, so thin cables set no limit
here, and a real feeder would take fewer.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, colours, run_cases

STRATEGIES = ("uncontrolled", "price-ranking", "least-laxity")
FLOWS: dict[str, dict[str, Any]] = {
    "balanced": {"feeder.unbalanced": False},
    "unbalanced": {},
    "unbalance up to 2%": {"feeder.max_unbalance_percent": 2.0},  # as in EN 50160
}
SHORT_SHARE = 0.01
FEWEST, MOST = 32, 1024  # vehicles
CASE = ["strategy", "flow", "seed"]


@dataclass
class Bracket:
    """A fleet whose drivers are served, and one whose drivers go short. At first both are assumed."""

    served: int = FEWEST
    short: int = MOST

    @property
    def middle(self) -> int:
        return round(math.sqrt(self.served * self.short))


def night(strategy: str, flow: str, seed: int, vehicles: int, *, quick: bool) -> Scenario:
    fleet = {"strategy": strategy, "vehicles": vehicles, "min_kw": 1.38, "travel": {"chargers_kw": [3.6, 7.2]}}
    keys = {
        "seed": seed,
        "time.start": "2024-06-18 12:00",
        "time.days": 1,
        "time.warm_up_days": 0,
        "time.step_minutes": 60 if quick else 30,
        "market.gate_lead_hours": 0,
        "feeder.detailed": 0,
        "aggregators": [{"name": "village", **fleet}],
    }
    return Scenario.from_file("village", overrides=keys | FLOWS[flow])


def simulate(quick: bool) -> Tables:
    strategies, seeds, rounds = (STRATEGIES[:2], range(1, 2), 2) if quick else (STRATEGIES, range(1, 7), 7)
    brackets = {case: Bracket() for case in product(strategies, FLOWS, seeds)}
    batches = []
    for _ in range(rounds):
        cases = []
        for (strategy, flow, seed), own in brackets.items():
            labels = {"strategy": strategy, "flow": flow, "vehicles": own.middle}
            cases.append((labels, night(strategy, flow, seed, own.middle, quick=quick)))
        batches.append(runs := run_cases(cases, progress=True)["runs"])
        for run in runs.itertuples():
            case = (run.strategy, run.flow, run.seed)
            if run.status != "ok":
                del brackets[case]
            elif run.shortfall_share < SHORT_SHARE:
                brackets[case].served = run.vehicles
            else:
                brackets[case].short = run.vehicles
    return {"runs": pd.concat(batches, ignore_index=True), "profiles": pd.DataFrame()}


def capacities(runs: pd.DataFrame) -> pd.DataFrame:
    """Per strategy and seed, with a column for each flow: the middle of the last bracket.

    A seed on which any run failed is left out.
    """
    runs = runs[~runs.seed.isin(runs.seed[runs.status != "ok"])]
    is_short = runs.shortfall_share >= SHORT_SHARE
    ends = runs.assign(served=runs.vehicles.mask(is_short, FEWEST), short=runs.vehicles.where(is_short, MOST))
    by_case = ends.groupby(CASE, sort=False)
    return ((by_case.served.max() * by_case.short.min()) ** 0.5).unstack("flow")[list(FLOWS)]


def report(tables: Tables) -> list[Section]:
    runs = tables["runs"]
    found = capacities(runs)
    first, *others = FLOWS
    rows = [
        {
            "Strategy": strategy,
            **{flow.capitalize(): Estimate.of(own[flow]).text(".0f") for flow in FLOWS},
            **{
                f"{flow.capitalize()}, % of {first}": Estimate.of(100 * own[flow] / own[first]).text(".0f")
                for flow in others
            },
        }
        for strategy, own in found.groupby("strategy", sort=False)
    ]
    unbalanced = found[others[0]].groupby("strategy").mean()
    kept = 100 * found[others].div(found[first], axis="index").groupby("strategy").mean()
    return [
        Section(
            "Vehicles before drivers go short",
            f"Solved by phase, the feeder takes from {unbalanced.min():.0f} vehicles under {unbalanced.idxmin()} to "
            f"{unbalanced.max():.0f} under {unbalanced.idxmax()}. That is {kept.iloc[:, 0].min():.0f}% to "
            f"{kept.iloc[:, 0].max():.0f}% of what a balanced flow finds, and with a limit on voltage unbalance "
            f"{kept.iloc[:, 1].min():.0f}% to {kept.iloc[:, 1].max():.0f}%. Intervals are 95% over placements.",
            rows,
            draw=partial(draw_runs, runs[runs.status == "ok"]),
        )
    ]


def draw_runs(runs: pd.DataFrame) -> Figure:
    figure, colour = Figure(figsize=(9.5, 5.4)), colours(list(FLOWS))
    panels = figure.subplots(2, runs.strategy.nunique(), sharex=True, sharey="row", squeeze=False)
    for (short, lowest), (strategy, own) in zip(panels.T, runs.groupby("strategy", sort=False), strict=True):
        for flow, tried in own.groupby("flow", sort=False):
            short.scatter(tried.vehicles, 100 * tried.shortfall_share, s=12, color=colour[flow], label=flow)
            lowest.scatter(tried.vehicles, tried.min_voltage_pu, s=12, color=colour[flow])
        short.axhline(100 * SHORT_SHARE, color="#1c2430", linestyle="--", linewidth=0.9)
        short.set_yscale("symlog", linthresh=0.1)
        short.set(title=f"Every run of {strategy}", ylabel="Shortfall (%)", ylim=(-0.01, 100))
        lowest.set(xlabel="Vehicles", ylabel="Lowest voltage (pu)")
    for axes in panels.flat:
        axes.label_outer()
    figure.legend(*short.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
