"""Rivals over many days: herding, best responses and market share.

Three questions about aggregators who learn from one another. Every run has hourly steps, the same summer load each
day with a perfect forecast, synthetic trips and no feeder, and ± is a 95% interval over seeds. The ramp term a3 = 0.03
is assumed, and so is the way in which drivers choose.
"""

from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, colours, on_equal_seeds, run_cases

FORECASTS, NOISES, COPIES = ("base-load", "yesterday", "smoothed"), (0, 4), (10, 100, 1500)
RIVALS, LEARNING_RATES = (1, 2, 3, 5, 10, 20), (1.0, 0.3)
SELLERS: list[dict[str, Any]] = [
    {"name": "cheap", "strategy": "price-ranking"},
    {"name": "plain", "strategy": "uncontrolled"},
    {"name": "unreliable", "strategy": "price-ranking", "options": {"window": ["01:00", "06:00"], "strict": True}},
]
BENCHMARK = "yardstick"  # its name in the column `case` of saved results
SETTLED_POINTS = 10  # a load has settled if it moves no more than this beyond what chance moves


def simulate(quick: bool) -> Tables:
    seeds, shrink = ([1], 20) if quick else ([1, 2, 3], 1)

    def scenario(
        seed: int, days: int, aggregators: list[dict[str, Any]], copies: int = 1500, **tables: Any
    ) -> Scenario:
        fleets = [own | {"vehicles": max(600 // shrink // len(aggregators), 1)} for own in aggregators]
        time, feeder = (
            {"days": 3 if quick else days, "step_minutes": 60},
            {"network": "none", "copies": copies * shrink},
        )
        return Scenario.from_dict(
            {
                "seed": seed,
                "time": time,
                "system": {"forecast_error": 0},
                "feeder": feeder,
                "aggregators": fleets,
                **tables,
            }
        )

    cases: list[tuple[dict[str, Any], Scenario]] = []
    for forecast, noise, copies, seed in product(FORECASTS, NOISES, COPIES, seeds):
        own: dict[str, Any] = {"price_forecast": forecast, "price_noise_per_mwh": noise}
        labels = {"part": "herding", "case": forecast, "noise": noise, "copies": copies}
        cases.append((labels, scenario(seed, 20, [own] * 3, copies)))
    for rivals, seed in product(RIVALS[:2] if quick else RIVALS, seeds):
        strategies: dict[str, dict[str, Any]] = {BENCHMARK: {"strategy": "social-optimum"}}
        for rate in LEARNING_RATES:
            options = {"rivals": "learned", "learning_rate": rate}
            strategies[f"learning rate {rate:g}"] = {"strategy": "price-maker", "options": options}
        for name, own in strategies.items():
            case = scenario(seed, 12, [own | {"foresight": "perfect"}] * rivals)
            cases.append(({"part": "responses", "case": name, "rivals": rivals}, case))
    for seed in seeds:
        sellers = [own | {"retail_margin": 5} for own in SELLERS]
        cases.append(
            ({"part": "retail", "case": "switching"}, scenario(seed, 40, sellers, drivers={"switching_share": 0.1}))
        )
    return run_cases(cases, keep=by_day, progress=True)


def by_day(results: Results) -> pd.DataFrame:
    """Per day: how much of the energy moved to another hour since the day before, the peak's hour, and shares."""
    load = pd.DataFrame(results.system.vehicles_mw.to_numpy().reshape(-1, 24))
    days = pd.DataFrame({"day": load.index + 1, "peak_hour": load.idxmax(axis="columns") + 12})
    days["moved"] = 100 * load.diff().abs().sum(axis="columns", min_count=1) / 2 / load.sum(axis="columns")
    if results.scenario.drivers.switching_share:
        shares = results.days.pivot(index="time", columns="aggregator", values="market_share")
        days[list(shares)] = 100 * shares.to_numpy()
    return days


def report(tables: Tables) -> list[Section]:
    runs = on_equal_seeds(tables["runs"])
    days = tables["profiles"][tables["profiles"].seed.isin(runs.seed)]
    keys = ["part", "case", "noise", "copies", "rivals", "seed"]
    late = days[days.day > days.groupby("part").day.transform("max") * 2 / 3]
    runs = runs.merge(late.groupby(keys, dropna=False).moved.mean().reset_index(), on=keys)
    return [
        herding(runs[runs.part == "herding"], days[days.part == "herding"]),
        responses(runs[runs.part == "responses"]),
        retail(runs[runs.part == "retail"], days[days.part == "retail"]),
    ]


def herding(runs: pd.DataFrame, days: pd.DataFrame) -> Section:
    chance = runs[runs.case == "base-load"].groupby("noise").moved.mean()
    rows = [
        {
            "Vehicles": f"{600 * copies:,.0f}",
            "Forecast": forecast,
            "Noise (per MWh)": f"{noise:g}",
            "Energy moved each day %": Estimate.of(group.moved).text(".0f"),
            "Cost per MWh": Estimate.of(group.cost_per_mwh).text(".2f"),
            "Settles": "yes" if group.moved.mean() < chance[noise] + SETTLED_POINTS else "no",
        }
        for (copies, forecast, noise), group in runs.groupby(["copies", "case", "noise"])
    ]
    large = runs[(runs.copies == max(COPIES)) & (runs.noise == 0)].groupby("case").moved.mean()
    text = (
        f"Three price-ranking rivals. New trips alone move {chance[0]:.0f}% of the energy to other hours from day to "
        f"day. In the largest fleet with no noise, forecasting from yesterday moves {large['yesterday']:.0f}%, and "
        f"from a smoothed history {large['smoothed']:.0f}%. A load settles if, in the last third of the days, it moves "
        f"at most {SETTLED_POINTS} points more than under the base-load forecast with the same noise."
    )
    return Section("Herding", text, rows, text_columns=3, draw=partial(draw_peaks, days))


def responses(runs: pd.DataFrame) -> Section:
    best = runs[runs.case == BENCHMARK].set_index(["rivals", "seed"])
    runs = runs[runs.case != BENCHMARK].join(best[["system_cost", "moved"]], on=["rivals", "seed"], rsuffix="_best")
    runs = runs.assign(ratio=runs.system_cost / runs.system_cost_best)
    rows = [
        {
            "Rivals": f"{rivals:g}",
            "Answering": case,
            "System cost over the benchmark's": Estimate.of(group.ratio).text(".3f"),
            "Energy moved each day %": Estimate.of(group.moved).text(".0f"),
            "Converges": "yes" if group.moved.mean() < group.moved_best.mean() + SETTLED_POINTS else "no",
        }
        for (case, rivals), group in runs.groupby(["case", "rivals"])
    ]
    text = "Price makers answer their rivals' load: the last day's at rate 1, and a running mean below that."
    for case in runs.case.unique():
        failing = [row["Rivals"] for row in rows if row["Answering"] == case and row["Converges"] == "no"]
        text += f" At {case}, they " + (
            f"fail to converge with {', '.join(failing)} rivals." if failing else "always converge."
        )
    return Section("Best responses", text, rows, text_columns=2, draw=partial(draw_ratios, runs))


def retail(runs: pd.DataFrame, days: pd.DataFrame) -> Section:
    names, last = [own["name"] for own in SELLERS], days[days.day == days.day.max()]
    rows = [
        {
            "Aggregator": name,
            "Final share %": Estimate.of(last[name]).text(".0f"),
            "Cost per MWh": Estimate.of(runs[f"{name}.cost_per_mwh"]).text(".2f"),
            "Shortfall %": Estimate.of(100 * runs[f"{name}.shortfall_share"]).text(".1f"),
            "Profit": Estimate.of(runs[f"{name}.profit"]).text(",.0f"),
        }
        for name in names
    ]
    leader = last[names].mean().idxmax()
    text = (
        "Each sells at its recent cost plus 5 per MWh, and a tenth of the drivers choose afresh each day. After "
        f"{days.day.max()} days, {leader} has {last[leader].mean():.0f}% of them."
    )
    return Section("Market share", text, rows, draw=partial(draw_shares, days, names))


def draw_peaks(days: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.2))
    panels = figure.subplots(1, len(COPIES), sharey=True)
    first_seed = days.seed.min()
    for (axes, copies), (forecast, colour) in product(zip(panels, COPIES, strict=True), colours(FORECASTS).items()):
        rows = days[(days.copies == copies) & (days.case == forecast) & (days.noise == 0) & (days.seed == first_seed)]
        axes.plot(rows.day, rows.peak_hour, color=colour, marker="o", markersize=3, label=forecast)
        axes.set(title=f"{600 * copies:,} vehicles", xlabel="Day")
        axes.locator_params(integer=True)
    panels[0].set_ylabel("Peak hour (no noise, first seed)")
    panels[0].yaxis.set_major_formatter(lambda hour, _: f"{hour % 24:02.0f}:00")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(FORECASTS))
    return figure


def draw_ratios(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.2))
    axes = figure.subplots()
    for case, colour in colours(list(runs.case.unique())).items():
        groups = runs[runs.case == case].groupby("rivals").ratio
        points = pd.DataFrame([Estimate.of(ratios) for _, ratios in groups], list(groups.groups)).fillna(0)
        axes.errorbar(points.index, points["mean"], points.margin, color=colour, marker="o", capsize=3, label=case)
    axes.set(title="System cost over the benchmark's", xlabel="Rivals", ylabel="Ratio", xticks=points.index)
    axes.legend()
    return figure


def draw_shares(days: pd.DataFrame, names: list[str]) -> Figure:
    figure = Figure(figsize=(9.5, 3.2))
    axes = figure.subplots()
    for name, colour in colours(names).items():
        shares = days.groupby("day")[name].agg(["mean", "min", "max"])
        axes.plot(shares["mean"], color=colour, label=name)
        axes.fill_between(shares.index, shares["min"], shares["max"], color=colour, alpha=0.2, linewidth=0)
    axes.set(title="Share of the drivers: the mean and the range over seeds", xlabel="Day", ylabel="Share (%)")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    return figure
