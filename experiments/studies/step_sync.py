"""Ramps on the hour: their size, their causes and their cures.

Wu et al. (2012, §V) warn that aggregators who each minimise cost will all switch on the hour, and leave the remedy
open. This repeats their case, then varies the fleet and its rivals, and then prices each remedy. Every run is one
summer day at 1-minute steps, on synthetic trips, and ± is a 95% interval over seeds. Costs rest on assumed ramp terms
(a3 = 0.03 and a5 = 0), and 1,500 copies of one feeder make small ramps larger than so many distinct vehicles would.
"""

from functools import partial
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, TimeAxis, colours, on_equal_seeds, run_cases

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
WINDOWS = {f"{minutes} min": f"largest_ramp_{minutes}min_mw" for minutes in (1, 5, 15, 60)}
MAIN_WINDOW = "15 min"
COINCIDENCES = {"Coincidence": "ramp_coincidence", "If independent": "independent_ramp_coincidence"}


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
    for (name, (market, own)), seed in product(REMEDIES.items(), seeds if quick else range(1, 11)):
        cases.append(({"part": "remedies", "case": name}, scenario(seed, 3, 600, own, market, True)))
    return run_cases(cases, keep=load, progress=True)


def load(results: Results) -> pd.DataFrame:
    vehicles = results.scenario.feeder.copies * results.days.vehicles.sum()
    table = results.system[["time", "net_mw", "vehicles_mw", "day_ahead_price"]]
    return table.assign(kw_per_vehicle=1e3 * table.vehicles_mw / vehicles)


def report(tables: Tables) -> list[Section]:
    runs, profiles = tables["runs"], tables["profiles"]
    # Long steps have no short windows, and older results have only the change in one time step.
    measured = runs.dropna(axis="columns", how="all")
    windows = {name: column for name, column in WINDOWS.items() if column in measured}
    windows = windows or {"a time step": "largest_step_mw"}
    return [
        wus_case(runs[runs.part == "wu"], profiles[profiles.part == "wu"], windows),
        causes_of_ramps(on_equal_seeds(runs[runs.part == "causes"]), windows),
        *remedies_compared(
            on_equal_seeds(runs[runs.part == "remedies"]), profiles[profiles.part == "remedies"], windows
        ),
    ]


def main_window(windows: dict[str, str]) -> str:
    return MAIN_WINDOW if MAIN_WINDOW in windows else next(iter(windows))


def wus_case(runs: pd.DataFrame, profiles: pd.DataFrame, windows: dict[str, str]) -> Section:
    jumps = profiles.groupby("case", sort=False).kw_per_vehicle.agg(lambda kw: kw.diff().max()).reindex(list(WU_CASES))
    return Section(
        "Wu's case",
        f"Taking the cheapest steps makes load jump by {jumps.iloc[3]:.2f} kW per vehicle in one time step, and even "
        f"ties by {jumps.iloc[4]:.2f}, against {jumps.iloc[0]:.2f} with no control. Prices are given, and there is no "
        "feeder. The table has the largest ramp in each window, on one seed.",
        [{"Case": name} | ramp_cells(rows, windows) for name, rows in runs.groupby("case", sort=False)],
        draw=partial(draw_wu, profiles),
    )


def causes_of_ramps(causes: pd.DataFrame, windows: dict[str, str]) -> Section:
    window = main_window(windows)
    usual = varying(causes, None)
    mw = {world: Estimate.of(usual[windows[window]][usual.case == world]).text(",.0f") for world in WORLDS}
    return Section(
        "What makes the ramp large",
        f"The aggregators rank by price, and then lean against the real-time price. With {USUAL['vehicles']} "
        f"vehicles, {USUAL['rivals']} aggregators and a noise of {USUAL['noise']}, the largest ramp in {window} is "
        f"{mw['neither']} MW with neither price impact nor feeder limits, {mw['price impact']} with price impact, and "
        f"{mw['feeder limits']} with feeder limits. The table has the largest ramps with both, on "
        f"{causes.seed.nunique()} seed(s), and each panel varies one setting.",
        [
            {label: f"{rows[key].iloc[0]:g}" for key, label in AXES.items()}
            | ramp_cells(rows, windows)
            | coincidence_cells(rows)
            for _, rows in causes[causes.case == "both"].groupby(list(USUAL))
        ],
        text_columns=3,
        draw=partial(draw_causes, causes, window, windows[window]),
    )


def remedies_compared(runs: pd.DataFrame, profiles: pd.DataFrame, windows: dict[str, str]) -> list[Section]:
    remedies = against_none(runs, profiles, windows)
    window = main_window(windows)
    by_case = remedies.groupby("case", sort=False)
    removed = {name: Estimate.of(rows[f"removed in {window}"]) for name, rows in by_case if name != "none"}
    best = max(removed, key=lambda name: removed[name].mean)
    best_cost = Estimate.of(by_case.get_group(best).extra_cost).text(".2f", signed=True)
    undecided = [
        f"{name} ({share.mean - share.margin:z.1f} to {share.mean + share.margin:z.1f}%)"
        for name, share in removed.items()
        if abs(share.mean) < share.margin
    ]
    doubt = f" For some remedies the interval holds zero, and still allows these shares: {'; '.join(undecided)}."
    effects = Section(
        "Remedies",
        f"Three price-ranking aggregators on the feeder, unless named, on {remedies.seed.nunique()} seed(s). With no "
        f"remedy, {remedies.boundary_share[remedies.case == 'none'].mean():.0%} of all movement falls on the hour. The "
        f"best remedy ({best}) removes {removed[best].text('.0f')}% of the largest ramp in {window}, at {best_cost} "
        f"per MWh.{doubt if undecided else ''} Under each largest ramp is the share of it that the remedy removes.",
        [remedy_row(name, rows, windows) for name, rows in by_case],
        draw=partial(draw_remedies, remedies, list(windows)),
    )
    costs = Section(
        "What the remedies cost",
        f"The last column is the ramp cost that a5 = {OTHER_A5} would add to the same load.",
        [cost_row(name, rows) for name, rows in by_case],
    )
    return [effects, costs]


def varying(causes: pd.DataFrame, key: str | None) -> pd.DataFrame:
    """The runs in which all else is as usual."""
    fixed = pd.Series({name: value for name, value in USUAL.items() if name != key})
    return causes[(causes[fixed.index] == fixed).all(axis="columns")]


def against_none(runs: pd.DataFrame, profiles: pd.DataFrame, windows: dict[str, str]) -> pd.DataFrame:
    """Each run beside the one with no remedy on its seed."""
    none = runs[runs.case == "none"].set_index("seed")
    hours = profiles.time.diff().iloc[1] / pd.Timedelta(hours=1)
    squared = profiles.groupby(["case", "seed"]).net_mw.agg(
        lambda mw: (mw * (mw.diff() / 1e3 / hours) ** 2).sum() * hours
    )
    removed = {
        f"removed in {window}": 100 * (1 - runs[column] / runs.seed.map(none[column]))
        for window, column in windows.items()
    }
    return runs.join((OTHER_A5 * squared).rename("a5_cost"), on=["case", "seed"]).assign(
        extra_cost=runs.cost_per_mwh - runs.seed.map(none.cost_per_mwh),
        shortfall=100 * runs.shortfall_share,
        **removed,
    )


def ramp_cells(rows: pd.DataFrame, windows: dict[str, str]) -> dict[str, str]:
    return {f"MW in {window}": Estimate.of(rows[column]).text(",.0f") for window, column in windows.items()}


def coincidence_cells(rows: pd.DataFrame) -> dict[str, str]:
    return {label: Estimate.of(rows[column]).text(".2f") for label, column in COINCIDENCES.items() if column in rows}


def remedy_row(name: str, rows: pd.DataFrame, windows: dict[str, str]) -> dict[str, str]:
    row = {"Remedy": name}
    for window, column in windows.items():
        mean_mw = f"{rows[column].mean():,.0f}"
        removed = Estimate.of(rows[f"removed in {window}"]).text(".0f")
        row[f"MW in {window}"] = mean_mw if name == "none" else f"{mean_mw}\n{removed}%"
    return row | coincidence_cells(rows)


def cost_row(name: str, rows: pd.DataFrame) -> dict[str, str]:
    return {
        "Remedy": name,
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


def draw_causes(causes: pd.DataFrame, window: str, column: str) -> Figure:
    figure = Figure(figsize=(9.5, 3.4))
    panels = figure.subplots(1, len(AXES), sharey=True)
    for (axes, key), (world, colour) in product(zip(panels, AXES, strict=True), colours(list(WORLDS)).items()):
        groups = varying(causes[causes.case == world], key).groupby(key)[column]
        points = pd.DataFrame([Estimate.of(mw) for _, mw in groups], list(groups.groups)).fillna(0)
        axes.errorbar(
            points.index, points["mean"], points.margin, color=colour, marker="o", markersize=4, capsize=3, label=world
        )
        axes.set(xlabel=AXES[key], xticks=points.index)
    panels[0].set(ylabel="Ramp (MW)", ylim=(0, None))
    panels[0].set_title(f"The largest ramp in {window}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(WORLDS))
    return figure


def draw_remedies(remedies: pd.DataFrame, windows: list[str]) -> Figure:
    figure = Figure(figsize=(9.5, 4.2))
    panels = figure.subplots(1, len(windows) + 1, sharey=True)
    columns = [*(f"removed in {window}" for window in windows), "extra_cost"]
    labels: list[str] = []
    for name, rows in remedies[remedies.case != "none"].groupby("case", sort=False):
        is_short = rows.shortfall.mean() > 0.1
        colour = "#D55E00" if is_short else "#0072B2"
        for axes, column in zip(panels, columns, strict=True):
            mean, margin = Estimate.of(rows[column])
            axes.errorbar(mean, len(labels), xerr=margin, fmt="o", color=colour, markersize=4, capsize=3)
        labels.append(f"{name} ({rows.shortfall.mean():.1f}% short)" if is_short else name)
    for axes, window in zip(panels, windows, strict=False):
        axes.set(title=f"In {window}", xlabel="Removed (%)")
    lowest = min(axes.get_xlim()[0] for axes in panels[:-1])
    for axes in panels[:-1]:
        axes.set_xlim(min(lowest, -5), 105)
    for axes in panels:
        axes.axvline(0, color="#1c2430", linewidth=0.8)
    panels[-1].set(title="Extra cost", xlabel="Per MWh")
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].invert_yaxis()
    figure.suptitle("How much of the largest ramp each remedy removes, and at what cost")
    return figure
