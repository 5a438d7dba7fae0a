"""Following the wind on a feeder.

Huang et al. (2016) plan four stations a day ahead so that the feeder's load, less its wind, is as flat as can be. This
repeats their three modes, and the trends of their Tables 3 to 5 and Fig. 7, on the scenario huang-2016. Their load and
wind curves and their batteries are not published, so ours are assumed, and only trends can be compared. F is the root
of the summed squares of the 24 hourly loads about their mean.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, TimeAxis, colours, on_equal_seeds, run_cases

OWN = "aggregators.stations"
MODES: dict[str, dict[str, Any]] = {
    "uncoordinated": {f"{OWN}.strategy": "uncontrolled"},
    "charging": {f"{OWN}.options.discharge": False},
    "charging and discharging": {},
}
# The paper's objectives, in kW.
TABLE_3 = {(5, 5, 3): 213.5, (8, 8, 3): 187.6, (10, 10, 4): 187.1}
TABLE_4 = dict(
    zip(product((80, 100, 120), repeat=2), (194.7, 195.3, 207.7, 203.1, 187.6, 190.2, 218.1, 192.6, 186.9), strict=True)
)
TABLE_5 = {0: np.nan, 2: 153.5, 3: 189.2, 4: 220.1}
BETAS = (0.01, 0.03, 0.1, 0.5, 0.9)
MIDPOINT, RADIUS = "stations.plan_objective_kw", "stations.plan_radius_kw"


def simulate(quick: bool) -> Tables:
    vehicles = 25 if quick else 2500
    base = Scenario.from_file("huang-2016", overrides={"time.days": 1, f"{OWN}.vehicles": vehicles})
    base = base.changed({"time.step_minutes": 60}) if quick else base
    designs = [("mode", name, np.nan, changes) for name, changes in MODES.items()]
    designs += [
        ("clusters", "×".join(map(str, key)), paper, {f"{OWN}.options.clusters": key}) for key, paper in TABLE_3.items()
    ]
    for (wind, fleet), paper in TABLE_4.items():
        plants = {f"renewables.{plant.bus}.capacity_kw": plant.capacity_kw * wind / 100 for plant in base.renewables}
        designs.append(
            ("levels", f"wind {wind}%, vehicles {fleet}%", paper, plants | {f"{OWN}.vehicles": vehicles * fleet // 100})
        )
    designs += [("gamma", f"{gamma}", paper, {f"{OWN}.options.gamma": gamma}) for gamma, paper in TABLE_5.items()]
    designs += [("beta", f"{beta}", np.nan, {f"{OWN}.options.beta": beta}) for beta in BETAS]
    cases = [
        ({"part": part, "case": case, "paper_kw": paper}, base.changed(changes | {"seed": seed}))
        for (part, case, paper, changes), seed in product(designs, [1] if quick else [1, 2, 3])
    ]
    return run_cases(cases, keep=feeder_load, progress=True)


def feeder_load(results: Results) -> pd.DataFrame:
    kw = results.buses.groupby("time")[["base_kw", "wind_kw", "vehicles_kw"]].sum().resample("h").mean()
    return pd.DataFrame(
        {"own_kw": kw.base_kw - kw.wind_kw, "load_kw": kw.base_kw - kw.wind_kw + kw.vehicles_kw}
    ).reset_index()


def report(tables: Tables) -> list[Section]:
    keys, profiles = ["part", "case", "seed"], tables["profiles"]
    outcomes = profiles.groupby(keys).load_kw.agg(real_kw=lambda kw: np.linalg.norm(kw - kw.mean()), span_kw=np.ptp)
    runs = on_equal_seeds(tables["runs"]).join(outcomes, on=keys)
    planned = {"Planned F (kW)": (MIDPOINT, ",.0f"), "Its radius (kW)": (RADIUS, ",.0f")}
    real = {"Real F (kW)": ("real_kw", ",.0f"), "Peak less valley (kW)": ("span_kw", ",.0f")}
    held = {
        "Curtailment (kWh)": ("cut_kwh", ",.0f"),
        "Lowest voltage (pu)": ("min_voltage_pu", ".3f"),
        "Served in full": ("served_share", ".2%"),
    }

    def table(part: str, label: str, columns: dict[str, tuple[str, str]]) -> list[dict[str, str]]:
        rows = []
        for case, own in runs[runs.part == part].groupby("case", sort=False):
            cells = {header: Estimate.of(own[column]).text(form) for header, (column, form) in columns.items()}
            paper = (
                {} if part in ("mode", "beta") else {"The paper's F (kW)": Estimate.of(own.paper_kw[:1]).text(".0f")}
            )
            rows.append({label: case, **cells, **paper})
        return rows

    seeds = f"Means over {runs.seed.nunique()} seed(s), with 95% intervals."
    return [
        Section(
            "Three modes (Figs. 3 to 5)",
            f"{seeds} The paper serves 99.85% of its vehicles in full.",
            table("mode", "Mode", real | held),
            draw=partial(modes, profiles),
        ),
        Section(
            "Clusters (Table 3)",
            "By arrival, departure and charging time. In the paper, more clusters lower the real F.",
            table("clusters", "Clusters", planned | real),
        ),
        Section(
            "Wind and vehicles (Table 4)",
            "In the paper, F is least where wind and vehicles are matched.",
            table("levels", "Levels", planned | real),
        ),
        Section(
            "Uncertainty of travel (Table 5)",
            "The paper's figure is its planned objective, which rises with γ.",
            table("gamma", "γ", planned | real),
        ),
        Section(
            "The weight β (Fig. 7)",
            "In the paper, a higher β lowers the midpoint and raises the radius.",
            table("beta", "β", planned | real),
        ),
    ]


def modes(profiles: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.8))
    axes, colour, rows = figure.subplots(), colours(list(MODES)), profiles.query("part == 'mode' and seed == 1")
    for name, own in rows.groupby("case", sort=False):
        time = TimeAxis(own.time)
        time.line(axes, own.load_kw, color=colour[name], label=name)
    time.line(axes, own.own_kw, color="#8a8f98", linestyle=":", label="no vehicles")
    axes.set(title="The feeder's load less its wind, on the first seed", ylabel="Power (kW)")
    figure.legend(loc="outside upper left", ncols=4)
    time.label(axes)
    return figure
