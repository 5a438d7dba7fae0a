"""What vehicle-to-grid is worth.

Sortomme and El-Sharkawi (2012) let 10,000 commuters in Houston sell energy, regulation and spinning reserve for a
quarter of 2010, with batteries at three prices. This repeats the design with synthetic trips, and adds what they leave
out: a feeder. Given a folder with ERCOT's files of 2016 (--data), it runs the same quarter of that year. With none, it
runs two weeks at ERCOT's mean service prices.
"""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Section, Tables, colours, find_file, run_cases

CARS = 10_000
PAPERS_VALUE = {200: 6082.80, 400: 4433.90, 800: 1540.78}  # its Table I, per car, by the pack's cost per kWh
ANNUITY = (1 - 1.01**-10) / 0.01  # ten years at 1%, as in its §VI-C
FILES = {
    "market.day_ahead_prices": "*DAMLZHBSPP_2016*",
    "ancillary.prices": "*DAMASMCPC_2016*",
    "system.load": "[Nn]ative_Load_2016*",
}
SERVICES = {"regulation_up": "Up", "regulation_down": "Down", "spinning_reserve": "Reserve"}
NO_FEEDER, ON_FEEDERS, CHARGE_ONLY = "no feeder", "1,000 cars a feeder", "charge only, no feeder"
PRICED = "throughput priced, no feeder"


def simulate(quick: bool, data: Path | None = None) -> Tables:
    changes = {"time.days": 14} if data is None else ercot(data)
    if quick:
        changes |= {"time.days": 1, "time.step_minutes": 30, "aggregators.houston.vehicles": 20, "feeder.copies": 500}
    base = Scenario.from_file("sortomme-2012", overrides=changes)
    alone: dict[str, Any] = {"feeder.network": "none"}
    designs = [(NO_FEEDER, pack, alone) for pack in PAPERS_VALUE] + [(ON_FEEDERS, 200, {})]
    designs.append((CHARGE_ONLY, 200, alone | {"aggregators.houston.options.discharge": False}))
    designs.append((PRICED, 800, alone | {"aggregators.houston.options.price_throughput": True}))
    cases = [
        (
            {"case": case, "pack": pack, "days": base.time.days, "on_ercot": data is not None},
            base.changed(own | {"aggregators.houston.battery.pack_cost_per_kwh": pack}),
        )
        for case, pack, own in designs
    ]
    return run_cases(cases, keep=daily_peaks, progress=True)


def ercot(data: Path) -> dict[str, Any]:
    """The scenario's keys for ERCOT's files, wherever they lie under the folder, and PJM's signal if it is there."""
    return {
        **{key: find_file(data, pattern) for key, pattern in FILES.items()},
        **{f"ancillary.{service}_price": None for service in SERVICES},
        "ancillary.signal": min(data.rglob("pjm_regd*"), default="synthetic"),
        "time.start": "2016-07-21 06:00",
        "time.timezone": "America/Chicago",
        "time.days": 92,
        "market.pricing": "replay",
        "market.location": "LZ_HOUSTON",
        "market.price_impact": False,
        "market.coefficients": [0] * 6,
    }


def daily_peaks(results: Results) -> pd.DataFrame:
    system = results.system
    day = (system.time - system.time.iloc[0]).dt.days
    hourly = system.groupby([day, system.time.dt.hour])[["base_mw", "net_mw"]].mean()
    peaks = hourly.groupby(level=0).max()
    return pd.DataFrame({"peak_change_mw": peaks.net_mw - peaks.base_mw})


def report(tables: Tables) -> list[Section]:
    runs = tables["runs"].query("status == 'ok'").set_index(["case", "pack"])
    runs["value"] = runs.profit * 365 / runs.days * ANNUITY / CARS
    peaks = tables["profiles"].groupby(["case", "pack"]).peak_change_mw.agg(["mean", "max"])
    days, source = runs.days.iloc[0], "ERCOT's prices of 2016" if runs.on_ercot.iloc[0] else "synthetic prices"
    money, system = [], []
    for (case, pack), run in runs.iterrows():
        named = {"Case": case, "Pack cost per kWh": f"{pack}"}
        amounts = {
            "Profit": run.profit,
            "Services": run.ancillary_income,
            "Wear": run.battery_wear,
            "Value per car": run.value,
        }
        paper = f"{PAPERS_VALUE[pack]:,.0f}" if case == NO_FEEDER else "–"
        money.append(named | {label: f"{amount:,.0f}" for label, amount in amounts.items()} | {"In the paper": paper})
        system.append(
            named
            | {f"{label} (MW)": f"{run[f'sold_{service}_mw']:.1f}" for service, label in SERVICES.items()}
            | {f"Peak change, {how} (MW)": f"{change:+.1f}" for how, change in peaks.loc[case, pack].items()}
            | {"Tracking": f"{run.tracking_score:.1%}", "Served in full": f"{run.served_share:.1%}"}
        )
    lead = (
        f"Over {days} day(s), on {source}, with one seed. The value is the profit of ten such years, discounted at 1%. "
        f"The paper's prices were those of 2010, so expect its ordering and not its amounts.{feeder_cost(runs)}"
    )
    papers = (
        "Capacities are means of what was sold. The peak is each day's highest hourly load. The paper sold tens of MW, "
        "lowered the mean peak, and raised it by over 15 MW at worst."
    )
    return [
        Section("Money", lead, money, text_columns=2),
        Section("Capacity and the peak", papers, system, text_columns=2),
        Section("Net present value per car", draw=partial(values, runs)),
    ]


def feeder_cost(runs: pd.DataFrame) -> str:
    if not {(NO_FEEDER, 200), (ON_FEEDERS, 200)} <= set(runs.index):
        return ""
    free, held = (runs.ancillary_income[case, 200] for case in (NO_FEEDER, ON_FEEDERS))
    return f" The feeder costs {free - held:,.0f} of income from services, or {1 - held / free:.1%}."


def values(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.6))
    axes, colour = figure.subplots(), colours([NO_FEEDER, ON_FEEDERS, CHARGE_ONLY, PRICED])
    axes.plot(list(PAPERS_VALUE), list(PAPERS_VALUE.values()), "s--", color="#555555", label="the paper (2010)")
    for case, rows in runs.groupby("case", sort=False):
        axes.plot(rows.index.get_level_values("pack"), rows.value, "o-", color=colour[case], label=case)
    axes.set(xlabel="Cost of a new battery (per kWh)", ylabel="Net present value per car", xticks=list(PAPERS_VALUE))
    axes.axhline(0, color="#1c2430", linewidth=0.8)
    figure.legend(loc="outside upper left", ncols=3)
    return figure
