"""Valley filling against ramp-aware charging.

Valentine (2015, ch. 3) finds that charging which weighs ramping saves 4 to 9 points more of the wholesale energy
cost than valley filling does. This repeats the design: shares of New York's 4.6 million commuters, chargers of 1.44
and 7.68 kW, 10-minute steps and no feeder. It differs in its load (the mean summer weekday of 2017, not 21 days of
2006), its synthetic trips (about 9 kWh a day, known in advance), and its price curve, whose ramp term is assumed.
"""

import math
from functools import partial
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, TimeAxis, colours, on_equal_seeds, run_cases

COMMUTERS = 4_600_000
PERCENTS = (5, 10, 20, 40)
MIXES = {"70/30": [70, 30], "50/50": [50, 50], "30/70": [30, 70]}  # Level 1 / Level 2
MIX, A3 = "70/30", 0.03  # the base case
OTHER_A3 = (0.0, 0.1, 0.3)
STRATEGIES = ("uncontrolled", "valley-fill", "ramp-aware")
THESIS = {"valley-fill": {5: "1", 40: "8"}, "ramp-aware": {5: "5", 40: "17"}}  # savings in %, from its §3.6.2


def simulate(quick: bool) -> Tables:
    vehicles, percents, other_a3 = (20, PERCENTS[::3], OTHER_A3[-1:]) if quick else (400, PERCENTS, OTHER_A3)
    designs = [*product(percents, MIXES, [A3]), *product(percents[-2:], [MIX], other_a3)]
    cases = []
    for (percent, mix, a3), strategy, seed in product(designs, STRATEGIES, [1] if quick else [1, 2, 3, 4, 5]):
        travel = {"chargers_kw": [1.44, 7.68], "charger_shares": MIXES[mix], "efficiency": 1.0}
        travel |= {"log_miles_mean": math.log(29), "log_miles_sd": 0.25}
        scenario = {
            "seed": seed,
            "time": {"days": 1, "step_minutes": 60 if quick else 10},
            "system": {"forecast_error": 0},
            "market": {"coefficients": [28.2314, -3.0389, 0.149, a3, 0, 0]},
            "feeder": {"network": "none", "copies": COMMUTERS * percent // 100 // vehicles},
            "aggregators": [{"strategy": strategy, "vehicles": vehicles, "foresight": "perfect", "travel": travel}],
        }
        cases.append(({"percent": percent, "mix": mix, "a3": a3, "strategy": strategy}, Scenario.from_dict(scenario)))
    return run_cases(cases, keep=load_and_limit, progress=True)


def load_and_limit(results: Results) -> pd.DataFrame | None:
    """The fleet's power limit (eq. 13) is the charger power of all who are at home."""
    if results.scenario.seed > 1:
        return None
    system, sessions = results.system, results.sessions
    home_kw = [sessions.max_kw[(sessions.arrival <= time) & (time < sessions.departure)].sum() for time in system.time]
    limit_mw = pd.Series(home_kw) * results.scenario.feeder.copies / 1e3
    return system[["time", "base_mw", "net_mw", "vehicles_mw"]].assign(
        limit_mw=limit_mw, bought_mw=results.aggregators.day_ahead_mw
    )


def savings(runs: pd.DataFrame) -> pd.DataFrame:
    """Per design and seed, in % of what all load pays under uncontrolled charging."""
    paid, cost = (
        runs.pivot(index=["percent", "mix", "a3", "seed"], columns="strategy", values=metric)
        for metric in ("load_payment", "system_cost")
    )
    saved = 100 * (1 - paid.div(paid.uncontrolled, axis="index"))
    return saved.assign(
        extra=saved["ramp-aware"] - saved["valley-fill"],
        extra_cost=100 * (cost["valley-fill"] - cost["ramp-aware"]) / paid.uncontrolled,
    ).reset_index()


def rows(saved: pd.DataFrame, by: dict[str, str], *, thesis: bool = False) -> list[dict[str, str]]:
    table = []
    for _, group in saved.groupby(list(by)):
        row = {label: str(group[column].iloc[0]) for column, label in by.items()}
        for strategy in STRATEGIES[1:]:
            row[f"{strategy} saves %"] = Estimate.of(group[strategy]).text(".2f")
            if thesis:
                row[f"Thesis, {strategy}"] = THESIS[strategy].get(group.percent.iloc[0], "")
        row["Extra points"] = Estimate.of(group.extra).text(".2f")
        row["Of which in system cost"] = Estimate.of(group.extra_cost).text(".2f")
        table.append(row)
    return table


def report(tables: Tables) -> list[Section]:
    saved = savings(on_equal_seeds(tables["runs"]))
    profiles = tables["profiles"].query(f"a3 == {A3} and strategy != 'uncontrolled'")
    base = saved[(saved.mix == MIX) & (saved.a3 == A3)]
    swept = saved[(saved.mix == MIX) & saved.percent.isin(saved.percent[saved.a3 != A3])]
    extra, in_cost = (base.groupby("percent")[column].mean() for column in ("extra", "extra_cost"))
    by_a3 = swept[swept.percent == swept.percent.max()].groupby("a3").extra.mean()
    aware = profiles.query(f"strategy == 'ramp-aware' and mix == '{MIX}'")
    bought = aware.bought_mw.sum() / aware.vehicles_mw.sum()
    share = {"percent": "Vehicles, % of commuters"}
    return [
        Section(
            "Savings beside the thesis's",
            f"ramp-aware saves {extra.min():.1f} to {extra.max():.1f} points more than valley-fill, where the thesis "
            f"has 4 to 9. The cost of generation accounts for {in_cost.min():z.2f} to {in_cost.max():z.2f} points: a "
            "mean day has one smooth valley, and filling it flat already removes the ramping that can be removed. "
            f"The rest is money that generators do not get. ramp-aware buys {bought:.0%} of its energy day-ahead, "
            "and what it leaves to real time does not raise the price that all other load pays. Savings are in what "
            f"all load pays, against uncontrolled charging, with {MIX} chargers and 95% intervals over seeds.",
            rows(base, share, thesis=True),
        ),
        Section(
            "How the savings depend on a3",
            f"At the largest fleet, the extra saving goes from {by_a3.iloc[0]:.1f} points with a3 = "
            f"{by_a3.index[0]:g} to {by_a3.iloc[-1]:.1f} with a3 = {by_a3.index[-1]:g}.",
            rows(swept, share | {"a3": "a3"}),
            text_columns=2,
        ),
        Section(
            "Charger mixes",
            "Each mix is measured against uncontrolled charging with the same mix.",
            rows(saved[saved.a3 == A3], share | {"mix": "Level 1 / Level 2"}),
            text_columns=2,
        ),
        Section(
            "Load, and the fleet's power limit",
            "The dashed line is base load plus the power of every charger at home (eq. 13), on the first seed.",
            draw=partial(draw_loads, profiles),
        ),
    ]


def draw_loads(profiles: pd.DataFrame) -> Figure:
    percents, colour = sorted(profiles.percent.unique()), colours(STRATEGIES[1:])
    figure = Figure(figsize=(9.5, 0.9 + 2.1 * len(percents)))
    panels = figure.subplots(len(percents), len(MIXES), sharex=True, sharey=True, squeeze=False)
    for axes, (percent, mix) in zip(panels.flat, product(percents, MIXES), strict=True):
        for strategy, load in profiles[(profiles.percent == percent) & (profiles.mix == mix)].groupby("strategy"):
            time = TimeAxis(load.time)
            time.line(axes, load.net_mw / 1e3, color=colour[strategy], label=strategy)
        time.line(axes, load.base_mw / 1e3, color="#8a94a3", label="Base load")
        time.line(
            axes,
            (load.base_mw + load.limit_mw) / 1e3,
            color="#1c2430",
            linestyle="--",
            linewidth=0.9,
            label="Power limit",
        )
        axes.set(title=f"{percent}% electric, {mix} chargers", ylabel="Load (GW)")
        time.label(axes, most_ticks=5)
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
