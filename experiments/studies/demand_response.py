"""What an aggregator can promise in an emergency.

Valentine (2015, ch. 5) splits a call among customers whose compliance is uncertain, and lets a battery firm the rest or
sell its energy. This repeats its Figs. 6 and 7, with a one-room thermal model and assumed weather in place of TRNSYS.
It then asks the simulation what the thesis could not: how much a fleet of vehicles can promise.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fleetbid.agents.flexibility import (
    Building,
    best_mean_weights,
    compliance,
    least_variance_weights,
    payoff,
    ranges_of_equivalence,
)
from fleetbid.experiments import Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, colours, on_equal_seeds, run_cases

HOURS = np.arange(48)
OUTSIDE_C = 29 + 5 * np.cos((HOURS - 15) * np.pi / 12)  # two hot days
GAINS_KW = np.where((HOURS % 24 >= 10) & (HOURS % 24 < 22), 20.0, 4.0)
SET_POINT_C, RAISED_BY_C, COOLING_SHARE, SD = 20.0, np.array([1.0, 3.0, 5.0]), 0.4, 0.1
THESIS_RANGES = {"best mean": "both 3", "least variance": "1 and 5", "restaurant B alone": "1 and never"}
CLASSES_MWH, PRICE, REWARD = np.array([16.64, 50.22, 84.24]), 100.0, 85.0
STORAGE_PERCENTS, PENALTIES, SD_PERCENTS = (0, 50, 100, 150), (0, 25), (10, 50)
PROMISES_MW, EVENT_HOURS = (100, 250, 500, 750, 1000), (1, 4)
STRATEGIES = ("uncontrolled", "price-ranking")


def simulate(quick: bool) -> Tables:
    rng, samples = np.random.default_rng(1), 200 if quick else 20_000
    noise = rng.standard_normal((samples, 3))
    promises_mw, seeds = PROMISES_MW[: 1 if quick else None], range(1, 2 if quick else 6)
    cases = [
        ({"strategy": strategy, "hours": hours, "promised_mw": mw}, evening(strategy, hours, mw, seed, quick))
        for strategy, hours, mw, seed in product(STRATEGIES, EVENT_HOURS, promises_mw, seeds)
    ]
    return run_cases(cases, progress=True) | {"restaurants": restaurants(noise), "payoffs": payoffs(noise)}


def evening(strategy: str, hours: int, promised_mw: float, seed: int, quick: bool) -> Scenario:
    """900,000 vehicles on the feeder, and one event from 18:00."""
    fleet = {"name": "fleet", "strategy": strategy, "vehicles": 600, "flexibility": {"promised_mw": promised_mw}}
    return Scenario.from_dict(
        {
            "seed": seed,
            "time": {"days": 1, "step_minutes": 60 if quick else 5},
            "demand_response": {"events": [{"start": "2017-07-18 18:00", "hours": hours}]},
            "aggregators": [fleet],
        }
    )


def flexible_percent() -> tuple[np.ndarray, np.ndarray]:
    """Each restaurant's flexible load, in percent of all three's load: the lower bound of eq. 26, and what it sheds in
    the first hour, while its walls still take up heat.
    """
    building = Building()
    usual_kw = building.electric_kw(OUTSIDE_C, GAINS_KW, SET_POINT_C)
    peak = 24 + int(usual_kw[24:].argmax())
    lasting_kw = [building.electric_kw(OUTSIDE_C, GAINS_KW, SET_POINT_C + rise)[24:].max() for rise in RAISED_BY_C]
    first_kw = [
        building.electric_kw(OUTSIDE_C, GAINS_KW, SET_POINT_C + rise * (peak <= HOURS))[peak] for rise in RAISED_BY_C
    ]
    per_percent_kw = 3 * usual_kw[peak] / COOLING_SHARE / 100
    return (usual_kw[peak] - np.array(lasting_kw)) / per_percent_kw, (
        usual_kw[peak] - np.array(first_kw)
    ) / per_percent_kw


def splits() -> dict[str, np.ndarray]:
    weights = best_mean_weights(flexible_percent()[0]), least_variance_weights(np.full(3, SD)), np.array([0, 1.0, 0])
    return dict(zip(THESIS_RANGES, weights, strict=True))


def restaurants(noise: np.ndarray) -> pd.DataFrame:
    drawn = flexible_percent()[0] * np.maximum(1 + SD * noise, 0)
    rows = []
    for (split, weights), called in product(splits().items(), np.arange(1, 101) / 10):
        met = compliance(weights, drawn, called)
        rows.append({"split": split, "called_percent": called, "mean": met.mean(), "sd": met.std()})
    return pd.DataFrame(rows)


def payoffs(noise: np.ndarray) -> pd.DataFrame:
    rows, total_mwh = [], CLASSES_MWH.sum()
    for storage, penalty, sd, called in product(STORAGE_PERCENTS, PENALTIES, SD_PERCENTS, np.arange(41) / 10):
        flexible_mwh = np.maximum(1 + sd / 100 * noise, 0) @ CLASSES_MWH
        paid = payoff(called * total_mwh, flexible_mwh, storage / 100 * total_mwh, PRICE, REWARD, penalty)
        labels = {"storage_percent": storage, "penalty": penalty, "sd_percent": sd, "called_share": called}
        rows.append(labels | {"mean": paid.mean(), "sd": paid.std()})
    return pd.DataFrame(rows)


def report(tables: Tables) -> list[Section]:
    lasting, first = flexible_percent()
    runs = on_equal_seeds(tables["runs"])
    means = tables["payoffs"].set_index(["penalty", "sd_percent", "called_share", "storage_percent"])["mean"]
    gains = means.unstack().diff(axis="columns").dropna(axis="columns").stack().groupby("penalty")
    return [
        Section(
            "Three restaurants (Fig. 6)",
            f"Raising set points by 1, 3 and 5 °C sheds {', '.join(f'{one:.1f}' for one in lasting)}% of the three's "
            f"load for as long as it lasts, and {', '.join(f'{one:.1f}' for one in first)}% in the first hour. Like "
            "the thesis, this uses the former. A split meets calls outside its bounds as well as the best one does.",
            [
                {"Split": split, "Bounds (% of load)": bounds(weights, lasting), "The thesis's": THESIS_RANGES[split]}
                for split, weights in splits().items()
            ],
            draw=partial(compliances, tables["restaurants"]),
        ),
        Section(
            "Storage in a peak hour (Fig. 7)",
            "What each further 50% of the mean flexible load in storage adds to the mean payoff. The thesis finds "
            "about 7,500.",
            [
                {"Penalty per MWh": f"{penalty}", "Least": f"{own.min():,.0f}", "Most": f"{own.max():,.0f}"}
                for penalty, own in gains
            ],
            draw=partial(payoff_curves, tables["payoffs"]),
        ),
        Section(
            "What 900,000 vehicles can promise",
            "The share of a call from 18:00 that they meet by charging later, with 95% intervals over seeds. A fleet "
            "that already waits for the night has nothing to shed.",
            [
                {"Strategy": strategy, "Event (hours)": f"{hours}"}
                | {f"{mw:,} MW": Estimate.of(one.compliance).text(".0%") for mw, one in own.groupby("promised_mw")}
                | {"Most shortfall (kWh)": f"{own.shortfall_kwh.max():,.1f}"}
                for (strategy, hours), own in runs.groupby(["strategy", "hours"], sort=False)
            ],
        ),
    ]


def bounds(weights: np.ndarray, flexible: np.ndarray) -> str:
    low, high = ranges_of_equivalence(weights, flexible)
    return (
        f"both {low:.1f}" if np.isclose(low, high) else f"{low:.1f} and {'never' if np.isinf(high) else f'{high:.1f}'}"
    )


def compliances(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.8))
    (mean, spread), colour = figure.subplots(1, 2), colours(list(THESIS_RANGES))
    for split, own in table.groupby("split", sort=False):
        mean.plot(own.called_percent, 100 * own["mean"], color=colour[split], label=split)
        spread.plot(own.called_percent, 100 * own.sd, color=colour[split])
    mean.set(title="Mean compliance", xlabel="Call (% of load)", ylabel="Share of the call met (%)", ylim=(0, 105))
    spread.set(title="Its standard deviation", xlabel="Call (% of load)", ylabel="Percentage points")
    figure.legend(loc="outside upper left", ncols=3)
    return figure


def payoff_curves(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 6.4))
    panels, colour = figure.subplots(2, 2, sharex=True, sharey="row"), colours(list(map(str, STORAGE_PERCENTS)))
    for (sd, storage, penalty), own in table.groupby(["sd_percent", "storage_percent", "penalty"]):
        style = {"color": colour[str(storage)], "linestyle": "-" if penalty else ":"}
        mean, spread = panels[:, SD_PERCENTS.index(sd)]
        mean.plot(own.called_share, own["mean"] / 1e3, label=f"storage {storage}%, penalty {penalty}", **style)
        spread.plot(own.called_share, own.sd / 1e3, **style)
        mean.set(title=f"Mean payoff, classes uncertain by {sd}%", ylabel="Payoff (thousands)")
        spread.set(title="Its standard deviation", ylabel="Payoff (thousands)", xlabel="Call over mean flexible load")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=4)
    return figure
