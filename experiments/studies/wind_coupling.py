"""Wind and vehicles, together and apart.

Valentine (2015, ch. 4) found that charging which minimises the market's cost saves wind from being spilled, and that
the two compete for the same savings. This repeats its 7,560 runs as a sweep: 21 days, 6 shares of wind, 6 shares of
New York's 4.6 million commuters, 5 mixes of chargers and 2 policies. Load is a mean summer weekday, and the days differ
in wind, trips and forecast errors. Wind is synthetic, or RTS-GMLC's with --data. The thesis's ramp coefficient is not
published, so a smaller sweep repeats the design with ten times our assumed one.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Scenario
from fleetbid.experiments.studies import (
    Estimate,
    Section,
    Tables,
    colours,
    find_file,
    on_equal_seeds,
    run_cases,
    sweep_cases,
)

COMMUTERS, DRAWN, DAYS = 4_600_000, 100, 21
PERCENTS = (0, 2, 5, 10, 15, 25)
FAST_PERCENTS = (5, 15, 30, 50, 70)  # of chargers, with 7.68 kW and not 1.44
POLICIES = ("must-take", "curtailable")
CURVE, STEEP_A3 = Scenario().market.coefficients, 0.3
COSTS = {"load_payment": "Payment by load", "generation_cost": "Cost of generation", "ramp_cost": "Ramp cost"}
SUMMER_DAYS = [f"2020-{month:02}-{day:02} 12:00" for day in range(2, 30, 4) for month in (6, 7, 8)]
OWN = "aggregators.fleet"
MIX = f"{OWN}.travel.charger_shares"


def simulate(quick: bool, data: Path | None = None) -> Tables:
    small = [sweep(a3, 1, (0, 25), (0, 10, 25), (30,), data, step_minutes=60) for a3 in (CURVE[3], STEEP_A3)]
    cases = [case for tables in (small if quick else sweeps(DAYS, data)) for case in sweep_cases(tables)]
    return run_cases([(labels_of(scenario), scenario) for _, scenario in cases], progress=True)


def sweeps(days: int = DAYS, data: Path | None = None) -> list[dict[str, Any]]:
    """The thesis's design, and the smaller one with a steep ramp cost."""
    return [
        sweep(CURVE[3], days, PERCENTS, PERCENTS, FAST_PERCENTS, data),
        sweep(STEEP_A3, min(days, 7), (0, 15), PERCENTS, (30,), data),
    ]


def sweep(
    a3: float,
    days: int,
    wind_percents: tuple[int, ...],
    vehicle_percents: tuple[int, ...],
    fast_percents: tuple[int, ...],
    data: Path | None,
    step_minutes: int = 10,
) -> dict[str, Any]:
    """The tables of a sweep file. Each synthetic day is a seed."""
    fleet = {"name": "fleet", "strategy": "ramp-aware", "vehicles": DRAWN}
    fixed: dict[str, Any] = {
        "time.days": 1,
        "time.step_minutes": step_minutes,
        "market.coefficients": [*CURVE[:3], a3, 0, 0],
        "feeder.network": "none",
        "aggregators": [fleet | {"travel": {"chargers_kw": [1.44, 7.68], "efficiency": 1.0}}],
    }
    vary: dict[str, Any] = {
        "wind.share": [percent / 100 for percent in wind_percents],
        "wind.policy": list(POLICIES),
        MIX: [[100 - percent, percent] for percent in fast_percents],
    }
    if data is not None:
        files = {"outcome": find_file(data, "REAL_TIME_wind.csv"), "forecast": find_file(data, "DAY_AHEAD_wind.csv")}
        fixed |= {f"wind.{key}": str(path) for key, path in files.items()} | {"wind.location": "sum"}
        vary["wind.files_start"] = SUMMER_DAYS[:days]
    nobody = {f"{OWN}.vehicles": 0, f"{OWN}.strategy": "uncontrolled"}
    cases = [
        {"feeder.copies": COMMUTERS * percent // 100 // DRAWN} if percent else nobody for percent in vehicle_percents
    ]
    return {"scenario": "default", "seeds": 1 if data else days, "set": fixed, "cases": cases, "vary": vary}


def labels_of(scenario: Scenario) -> dict[str, Any]:
    fleet, wind = scenario.aggregators[0], scenario.wind
    return {
        "a3": scenario.market.coefficients[3],
        "day": wind.files_start or f"seed {scenario.seed}",
        "wind_percent": round(100 * wind.share),
        "vehicle_percent": round(100 * (fleet.vehicles or 0) * scenario.feeder.copies / COMMUTERS),
        "fast_percent": round((fleet.travel.charger_shares or (0, 0))[1]),
        "policy": wind.policy,
    }


def report(tables: Tables) -> list[Section]:
    runs = with_savings(on_equal_seeds(tables["runs"], seed="day"))
    spilling = runs.query("policy == 'curtailable' and wind_percent > 0")
    both = runs.query("wind_percent > 0 and vehicle_percent > 0")
    return [
        Section(
            "Curtailment against fleet size (Fig. 4)",
            "MWh a day, as the mean over shares of wind and mixes of chargers, with 95% intervals over days. The "
            "thesis finds about 1% less curtailment for each 1% of commuters who drive electric.",
            [spill_row(a3, own) for a3, own in spilling.groupby("a3")],
            draw=partial(curtailment, spilling),
        ),
        Section(
            "Savings (Fig. 5)",
            "Against the same day with no wind and no vehicles. The thesis finds savings of 1 to 25%, which grow with "
            "both wind and vehicles.",
            draw=partial(savings, runs[runs.a3 == runs.a3.min()]),
        ),
        Section(
            "Together against apart",
            "The saving with both, less the sum of the savings with each alone, in points of the day with neither. "
            "Below 0 they compete. The thesis finds that they do if wind is curtailable, the more with fast chargers, "
            "and that they are independent if it must be taken.",
            [
                {"a3": f"{a3:g}", "Policy": policy, "Fast chargers": f"{fast}%"}
                | {name: by_day(own, f"{cost}_coupling").text(".3f", signed=True) for cost, name in COSTS.items()}
                for (a3, policy, fast), own in both.groupby(["a3", "policy", "fast_percent"])
            ],
            text_columns=3,
        ),
    ]


def with_savings(runs: pd.DataFrame) -> pd.DataFrame:
    """In percent of the day with neither wind nor vehicles."""
    keys = ["a3", "day", "fast_percent", "policy", "wind_percent", "vehicle_percent"]
    costs = runs.set_index(keys)[list(COSTS)]

    def without(*absent: str) -> pd.DataFrame:
        others = pd.MultiIndex.from_frame(runs[keys].assign(**dict.fromkeys(absent, 0)))
        return costs.reindex(others).set_axis(runs.index)

    neither = without("wind_percent", "vehicle_percent")
    together, wind, vehicles = (100 * (1 - without(*absent) / neither) for absent in ((), keys[-1:], keys[-2:-1]))
    return runs.join(together.add_suffix("_saving")).join((together - wind - vehicles).add_suffix("_coupling"))


def by_day(runs: pd.DataFrame, column: str) -> Estimate:
    return Estimate.of(runs.groupby("day")[column].mean())


def spill_row(a3: float, runs: pd.DataFrame) -> dict[str, str]:
    cells = {
        f"{size}% electric": by_day(own, "curtailed_mwh").text(",.0f") for size, own in runs.groupby("vehicle_percent")
    }
    return {
        "a3": f"{a3:g}",
        **cells,
        "Share of all wind": f"{runs.curtailed_mwh.sum() / (runs.curtailed_mwh + runs.wind_mwh).sum():.1%}",
    }


def curtailment(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.6))
    colour = colours([str(percent) for percent in PERCENTS[1:]])
    for axes, (a3, own) in zip(
        figure.subplots(1, runs.a3.nunique(), squeeze=False)[0], runs.groupby("a3"), strict=True
    ):
        for percent, rows in own.groupby("wind_percent"):
            mwh = rows.groupby("vehicle_percent").curtailed_mwh.mean()
            axes.plot(mwh, marker="o", color=colour.get(str(percent)), label=f"{percent}% wind")
        axes.set(title=f"Wind spilled, with a3 = {a3:g}", xlabel="Electric commuters (%)", ylabel="MWh a day")
        axes.set_ylim(0, max(1.08 * axes.dataLim.ymax, 1.0))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def savings(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.8))
    most = runs.groupby(["policy", "wind_percent", "vehicle_percent"]).load_payment_saving.mean().abs().max()
    for axes, policy in zip(figure.subplots(1, 2), POLICIES, strict=True):
        table = runs[runs.policy == policy].pivot_table("load_payment_saving", "wind_percent", "vehicle_percent")
        axes.imshow(table, origin="lower", aspect="auto", cmap="RdBu", vmin=-1.6 * most, vmax=1.6 * most)
        for (row, column), percent in np.ndenumerate(table.to_numpy()):
            axes.text(column, row, f"{percent:z.1f}", ha="center", va="center")
        axes.set_xticks(range(table.shape[1]), table.columns)
        axes.set_yticks(range(table.shape[0]), table.index)
        axes.set(
            title=f"Saving in load's payment (%), {policy}", xlabel="Electric commuters (%)", ylabel="Wind (% of load)"
        )
        axes.grid(False)
    return figure
