"""Steps on the hour: their size, their causes and their cures.

Wu et al. (2012, §V) warn that aggregators who each minimise cost will all switch on the hour, and leave the remedy
open. This repeats their case, then varies the fleet and its rivals, and then prices each remedy. Every run is one
summer day at 1-minute steps, on synthetic trips, and ± is a 95% interval over seeds. Costs rest on assumed ramp terms
(a3 = 0.03 and a5 = 0), and 1,500 copies of one feeder make small steps larger than so many distinct vehicles would.
"""

from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, TimeAxis, colours, run_cases

NIGHT = {"window": ["22:00", "07:00"], "strict": True}
WU_CASES = {
    "Fig. 2a: uncontrolled": ("uncontrolled", {}),
    "Fig. 2b: delayed": ("delayed", NIGHT),
    "Fig. 2c: staggered": ("staggered", NIGHT),
    "Fig. 7: cheapest steps, earliest first": ("price-ranking", NIGHT),
    "Fig. 8: cheapest steps, ties even": ("price-ranking", NIGHT | {"ties": "even"}),
}
USUAL = {"vehicles": 600, "rivals": 3, "noise": 2}
VARIED = {"vehicles": (200, 1200), "rivals": (1, 10), "noise": (0, 8)}
AXES = {"vehicles": "Vehicles per feeder", "rivals": "Aggregators", "noise": "Price forecast noise (per MWh)"}
WORLDS = {
    "neither": (False, False),
    "price impact": (True, False),
    "feeder limits": (False, True),
    "both": (True, True),
}
# Each remedy gives the market's keys and every aggregator's.
REMEDIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "none": ({}, {}),
    "ramp limit, 100 MW/min": ({"ramp_limit_mw_per_minute": 100}, {}),
    "ramp limit, 20 MW/min": ({"ramp_limit_mw_per_minute": 20}, {}),
    "ramp charge": ({"ramp_charge": 1}, {}),
    "random delay, 10 min": ({"random_delay_minutes": 10}, {}),
    "15-minute intervals": ({"interval_minutes": 15}, {}),
    "even ties": ({}, {"options": {"ties": "even"}}),
    "half on a flat contract": (
        {},
        {"contract_share": 0.5, "contract_prices": 25, "options": {"window": NIGHT["window"]}},
    ),
    "price makers": ({}, {"strategy": "price-maker"}),
    "price makers, ramp charge": ({"ramp_charge": 1}, {"strategy": "price-maker"}),
}
OTHER_A5 = 0.01


def simulate(quick: bool) -> Tables:
    seeds, shrink = ([1, 2], 50) if quick else ([1, 2, 3], 1)

    def scenario(
        seed: int, rivals: int, vehicles: int, own: dict[str, Any], market: dict[str, Any], feeder: bool
    ) -> Scenario:
        tables = {
            "seed": seed,
            "time": {"days": 1, "step_minutes": 15 if quick else 1},
            "market": market,
            "feeder": {"network": "ieee33" if feeder and not quick else "none", "copies": 1500 * shrink},
            "aggregators": [own | {"vehicles": max(vehicles // shrink // rivals, 1)}] * rivals,
        }
        return Scenario.from_dict(tables)

    cases: list[tuple[dict[str, Any], Scenario]] = []
    for name, (strategy, options) in WU_CASES.items():
        own = {
            "strategy": strategy,
            "options": options,
            "departure_error_minutes": 10,
            "travel": {"chargers_kw": [1.4, 3.3, 6]},
        }
        cases.append(
            (
                {"part": "wu", "case": name},
                scenario(1, 1, 5000, own, {"price_impact": False}, False).changed({"feeder.copies": 200}),
            )
        )
    designs = [USUAL, *(USUAL | {key: value} for key, values in VARIED.items() for value in values)]
    for design, (world, (impact, feeder)), seed in product(designs, WORLDS.items(), seeds[:1] if quick else seeds):
        own = {"strategy": "price-responsive", "options": {"ramp_weight": 0}, "price_noise_per_mwh": design["noise"]}
        case = scenario(seed, design["rivals"], design["vehicles"], own, {"price_impact": impact}, feeder)
        cases.append(({"part": "causes", "case": world, **design}, case))
    for (name, (market, own)), seed in product(REMEDIES.items(), seeds):
        cases.append(({"part": "remedies", "case": name}, scenario(seed, 3, 600, own, market, True)))
    return run_cases(cases, keep=load, progress=True)


def load(results: Results) -> pd.DataFrame:
    vehicles = results.scenario.feeder.copies * results.days.vehicles.sum()
    table = results.system[["time", "net_mw", "vehicles_mw", "day_ahead_price"]]
    return table.assign(kw_per_vehicle=1e3 * table.vehicles_mw / vehicles)


def report(tables: Tables) -> list[Section]:
    runs, profiles = tables["runs"], tables["profiles"]
    wu, causes = profiles[profiles.part == "wu"], runs[runs.part == "causes"]
    jumps = wu.groupby("case", sort=False).kw_per_vehicle.agg(lambda kw: kw.diff().max())
    usual = varying(causes, None).groupby("case").largest_step_mw.mean()
    remedies = against_none(runs[runs.part == "remedies"], profiles[profiles.part == "remedies"])
    means = remedies.groupby("case", sort=False)[["removed", "extra_cost", "shortfall"]].mean()
    unaided = remedies[remedies.case == "none"]
    idle = "; ".join(means.index[1:][means.removed[1:] < 10]) or "none"
    best = means.removed.idxmax()
    return [
        Section(
            "Wu's case",
            f"Taking the cheapest steps makes load jump by {jumps.iloc[3]:.2f} kW per vehicle in one step, and even "
            f"ties by {jumps.iloc[4]:.2f}, against {jumps.iloc[0]:.2f} with no control. Prices are given, and there "
            "is no feeder.",
            draw=partial(draw_wu, wu),
        ),
        Section(
            "What makes the step large",
            f"The aggregators rank by price, and then lean against the real-time price. With {USUAL['vehicles']} "
            f"vehicles, {USUAL['rivals']} aggregators and a noise of {USUAL['noise']}, the largest step is "
            f"{usual['neither']:,.0f} MW with neither price impact nor feeder limits, {usual['price impact']:,.0f} "
            f"with price impact, and {usual['feeder limits']:,.0f} with feeder limits. The table is with price impact "
            "and feeder limits, and each panel varies one setting.",
            [cause_row(rows) for _, rows in causes[causes.case == "both"].groupby(list(USUAL))],
            text_columns=3,
            draw=partial(draw_causes, causes),
        ),
        Section(
            "Remedies",
            f"Three price-ranking aggregators on the feeder, unless named. With no remedy, "
            f"{unaided.boundary_share.mean():.0%} of all movement falls on the hour, and the largest step would swing "
            f"an island of this size by {unaided.frequency_excursion_hz.mean():.1f} Hz. The best remedy "
            f"({best}) removes {means.removed[best]:.0f}% of the largest step, at {means.extra_cost[best]:+.2f} per "
            f"MWh. These remove less than a tenth: {idle}. The last column is the ramp cost that a5 = {OTHER_A5} "
            "would add to the same load.",
            [remedy_row(name, rows) for name, rows in remedies.groupby("case", sort=False)],
            draw=partial(draw_remedies, remedies),
        ),
    ]


def varying(causes: pd.DataFrame, key: str | None) -> pd.DataFrame:
    """The runs in which all else is as usual."""
    fixed = pd.Series({name: value for name, value in USUAL.items() if name != key})
    return causes[(causes[fixed.index] == fixed).all(axis="columns")]


def against_none(runs: pd.DataFrame, profiles: pd.DataFrame) -> pd.DataFrame:
    """Each run beside the one with no remedy on its seed."""
    none, hours = runs[runs.case == "none"].set_index("seed"), profiles.time.diff().iloc[1] / pd.Timedelta(hours=1)
    squared = profiles.groupby(["case", "seed"]).net_mw.agg(
        lambda mw: (mw * (mw.diff() / 1e3 / hours) ** 2).sum() * hours
    )
    return runs.join((OTHER_A5 * squared).rename("a5_cost"), on=["case", "seed"]).assign(
        removed=100 * (1 - runs.largest_step_mw / runs.seed.map(none.largest_step_mw)),
        extra_cost=runs.cost_per_mwh - runs.seed.map(none.cost_per_mwh),
        shortfall=100 * runs.shortfall_share,
    )


def cause_row(rows: pd.DataFrame) -> dict[str, str]:
    return {label: f"{rows[key].iloc[0]:g}" for key, label in AXES.items()} | {
        "Largest step MW": Estimate.of(rows.largest_step_mw).text(",.0f"),
        "Index": Estimate.of(rows.sync_index).text(".2f"),
        "If independent": Estimate.of(rows.independent_sync_index).text(".2f"),
    }


def remedy_row(name: str, rows: pd.DataFrame) -> dict[str, str]:
    return {
        "Remedy": name,
        "Largest step MW": Estimate.of(rows.largest_step_mw).text(",.0f"),
        "Removed %": Estimate.of(rows.removed).text(".0f"),
        "Extra cost per MWh": Estimate.of(rows.extra_cost).text(".2f", signed=True),
        "Shortfall %": Estimate.of(rows.shortfall).text(".2f"),
        "Ramp cost": f"{rows.ramp_cost.mean():,.0f}",
        "Added by a5": f"{rows.a5_cost.mean():,.0f}",
    }


def draw_wu(profiles: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 6))
    panels = figure.subplots(3, 2, sharex=True).T.ravel()
    for axes, (name, rows) in zip(panels, profiles.groupby("case", sort=False), strict=False):
        time = TimeAxis(rows.time)
        time.line(axes, rows.kw_per_vehicle, color="#0072B2")
        axes.set(title=name, ylabel="kW per vehicle", ylim=(0, 1.05 * profiles.kw_per_vehicle.max()))
    time.line(panels[-1], rows.day_ahead_price, color="#1c2430")
    panels[-1].set(title="Day-ahead price", ylabel="Price (per MWh)")
    for axes in panels[2::3]:
        time.label(axes, most_ticks=6)
    return figure


def draw_causes(causes: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.4))
    panels = figure.subplots(1, len(AXES), sharey=True)
    for (axes, key), (world, colour) in product(zip(panels, AXES, strict=True), colours(list(WORLDS)).items()):
        groups = varying(causes[causes.case == world], key).groupby(key).largest_step_mw
        points = pd.DataFrame([Estimate.of(steps) for _, steps in groups], list(groups.groups)).fillna(0)
        axes.errorbar(
            points.index, points["mean"], points.margin, color=colour, marker="o", markersize=4, capsize=3, label=world
        )
        axes.set(xlabel=AXES[key], xticks=points.index)
    panels[0].set(ylabel="Largest step (MW)", ylim=(0, None))
    panels[0].set_title("The largest step")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(WORLDS))
    return figure


def draw_remedies(remedies: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 4.6))
    axes = figure.subplots()
    for (name, rows), colour in zip(
        remedies.groupby("case", sort=False), colours(list(REMEDIES)).values(), strict=False
    ):
        cost, removed, is_short = Estimate.of(rows.extra_cost), Estimate.of(rows.removed), rows.shortfall.mean() > 0.1
        label = f"{name} ({rows.shortfall.mean():.1f}% short)" if is_short else name
        marker, size = ("X", 9) if is_short else ("o", 6)
        axes.errorbar(
            cost.mean,
            removed.mean,
            removed.margin,
            cost.margin,
            marker,
            color=colour,
            markersize=size,
            capsize=3,
            label=label,
        )
    axes.set(title="Step removed against extra cost; a cross leaves drivers short", xlabel="Extra cost (per MWh)")
    axes.set_ylabel("Largest step removed (%)")
    figure.legend(loc="outside right center")
    return figure
