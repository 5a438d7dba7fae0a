"""Which plants charge the vehicles, and what they emit.

Valentine (2015, ch. 2) dispatched the north-east's plants with and without plug-in hybrids, in summer and winter,
charging on arrival or from 23:00 to 05:00. Its network and plants are not public. This repeats the design on the
synthetic fleet and its three zones, or, with --data, on ny_grid.mat with the vehicles in New York City. That case's
imports have no fuel, and are assumed to emit like combined cycles. Only its trends can be compared with the thesis's.
"""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fleetbid.experiments import Results, Scenario
from fleetbid.experiments.studies import Estimate, Section, Tables, colours, find_file, on_equal_seeds, run_cases

DRAWN = 400
FLEETS = (40_000, 160_000, 400_000, 1_600_000)
THESIS_FLEET = 160_000  # needs about the 1.9 GWh a day of the thesis's 20%
STARTS = {"summer": "2017-07-18 12:00", "winter": "2017-01-17 12:00"}
CHARGING: dict[str, dict[str, Any]] = {
    "unregulated": {"strategy": "uncontrolled"},
    "night": {"strategy": "staggered", "options": {"window": ["23:00", "05:00"], "spread_minutes": 240}},
}
GASES = {"co2": ("CO₂", ",.0f"), "nox": ("NOx", ".2f"), "so2": ("SO₂", ".2f")}
# Tonnes a day for 1,900 MWh: what plants add of each gas (Table 3), and net CO₂ (Table 4).
THESIS_T = {
    ("summer", "unregulated"): (1292, 1.0, 0.5, -3567),
    ("summer", "night"): (1083, 0.6, 0.6, -3776),
    ("winter", "unregulated"): (1288, 0.9, 2.6, -3571),
    ("winter", "night"): (1444, 1.4, 6.2, -3415),
}
THESIS_MWH = 1900
AC_HOURS = {"unregulated": 19, "night": 2}


def simulate(quick: bool, data: Path | None = None) -> Tables:
    system = {} if data is None else new_york(data)
    seeds = [1] if quick else range(1, 6)
    cases = [
        (
            {"season": season, "charging": charging, "fleet": fleet, "network": "with" if limits else "without"},
            day(season, charging, fleet, seed, quick).changed(system | {"market.network_limits": limits}),
        )
        for season, charging, fleet, limits, seed in product(
            STARTS, CHARGING, [THESIS_FLEET] if quick else FLEETS, (True, False), seeds
        )
    ]
    cases += [  # always on the three zones, as pandapower finds no AC optimum of ny_grid.mat
        (
            {"season": season, "charging": charging, "fleet": THESIS_FLEET, "network": "AC"},
            day(season, charging, THESIS_FLEET, 1, quick).changed({"market.ac_hours": [hour]}),
        )
        for season, (charging, hour) in product(["summer"] if quick else STARTS, AC_HOURS.items())
    ]
    return run_cases(cases, keep=with_losses, progress=True)


def day(season: str, charging: str, fleet: int, seed: int, quick: bool) -> Scenario:
    drawn = 20 if quick else DRAWN
    return Scenario.from_dict(
        {
            "seed": seed,
            "time": {"start": STARTS[season], "days": 1, "step_minutes": 60 if quick else 15},
            "system": {"load": season},
            "market": {"pricing": "merit-order", "network": "three-zones"},
            "feeder": {"network": "none", "copies": fleet // drawn},
            "aggregators": [{"name": "fleet", "vehicles": drawn, **CHARGING[charging]}],
        }
    )


def new_york(data: Path) -> dict[str, Any]:
    """The case holds New York's neighbours too, so the summer peak is scaled to its own load."""
    return {
        "market.network": find_file(data, "ny_grid.mat"),
        "market.node": 82,
        "system.load_scale": 68_459 / 23_907,
        "emissions.fuels": {"Import": [396, 0.068, 0.011]},
    }


def with_losses(results: Results) -> pd.DataFrame | None:
    """In the hours that were solved by AC: what each kind of dispatch makes of the vehicles."""
    if "ac_losses_mw" not in results.system:
        return None
    system, units = results.system.dropna(subset="ac_losses_mw").set_index("time"), results.generators
    moved_mw = (units.ac_output_mw - units.output_mw).clip(lower=0).groupby(units.time).sum()
    return system[["vehicles_mw", "ac_losses_mw", "ac_added_losses_mw"]].join(moved_mw.rename("moved_mw")).reset_index()


def report(tables: Tables) -> list[Section]:
    runs = on_equal_seeds(tables["runs"]).query("network != 'AC'")
    thesis_size = runs[runs.fleet == THESIS_FLEET]
    return [
        Section(
            "Emissions per MWh charged (Tables 3 and 4)",
            f"kg per MWh for {THESIS_FLEET:,} vehicles, with 95% intervals over seeds. Net CO₂ is less the tailpipes "
            "of Table 1. The thesis's is far lower, as its kWh replaces 5.1 miles of petrol and ours 3. It finds night "
            "charging the cleaner in summer, and the dirtier in winter.",
            [row for key, own in thesis_size.groupby(["season", "charging"], sort=False) for row in rates(key, own)],
            text_columns=3,
        ),
        Section(
            "Marginal fuel mix (Fig. 3)",
            "Each fuel's share of what generation rose by. A share below 0 is a plant that the vehicles displaced. "
            "The thesis finds gas and oil in summer, and coal too in winter.",
            draw=partial(fuel_mix, thesis_size),
        ),
        Section("Fleet size", "The thesis finds emissions about in proportion to it.", draw=partial(by_size, runs)),
        Section(
            "Losses (§2.8)",
            "On the three zones, one hour solved again by AC. The thesis finds about 1 GW of losses, and that they "
            "move ten times as much generation between buses.",
            [
                {
                    "Season": hour.season,
                    "Charging": hour.charging,
                    "Hour": f"{hour.time:%H:%M}",
                    "Vehicles (MW)": f"{hour.vehicles_mw:,.0f}",
                    "Losses (MW)": f"{hour.ac_losses_mw:,.0f}",
                    "Of those, the vehicles' (MW)": f"{hour.ac_added_losses_mw:z,.1f}",
                    "Output above the DC dispatch (MW)": f"{hour.moved_mw:,.0f}",
                }
                for hour in tables["profiles"].itertuples()
            ],
            text_columns=3,
        ),
    ]


def rates(key: tuple[str, str], runs: pd.DataFrame) -> list[dict[str, str]]:
    columns = {f"added_{gas}_t": shown for gas, shown in GASES.items()} | {"net_co2_t": ("Net CO₂", ",.0f")}
    labels = {"Season": key[0], "Charging": key[1]}
    ours = [
        labels
        | {"Source": f"{network} the network"}
        | {name: Estimate.of(1e3 * own[column] / own.energy_mwh).text(form) for column, (name, form) in columns.items()}
        for network, own in runs.groupby("network")
    ]
    pairs = zip(columns.values(), THESIS_T[key], strict=True)
    return [
        *ours,
        labels | {"Source": "the thesis"} | {name: format(1e3 * t / THESIS_MWH, form) for (name, form), t in pairs},
    ]


def fuel_mix(runs: pd.DataFrame) -> Figure:
    shares = runs.groupby(["season", "charging", "network"], sort=False)[list(runs.filter(regex="^marginal_"))].mean()
    shares = 100 * shares.loc[:, shares.abs().max() > 0.002]
    fuels = [name.removeprefix("marginal_").removesuffix("_share").replace("_", " ") for name in shares]
    figure = Figure(figsize=(9.5, 4))
    axes, colour = figure.subplots(), colours(fuels)
    labels = [f"{season}, {charging}, {network} network" for season, charging, network in shares.index]
    right, left = np.zeros((2, len(shares)))
    for fuel, percent in zip(fuels, shares.to_numpy().T, strict=True):
        axes.barh(labels, percent, left=np.where(percent > 0, right, left), color=colour[fuel], label=fuel)
        right, left = right + np.maximum(percent, 0), left + np.minimum(percent, 0)
    axes.set(title="Which plants serve the vehicles", xlabel="Share of added generation (%)")
    axes.invert_yaxis()
    figure.legend(loc="outside right upper")
    return figure


def by_size(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.6))
    panels = figure.subplots(1, 2, sharey=True)
    colour = colours([", ".join(key) for key in THESIS_T])
    for axes, (network, own) in zip(panels, runs.groupby("network"), strict=True):
        for key, rows in own.groupby(["season", "charging"], sort=False):
            kg = (1e3 * rows.added_co2_t / rows.energy_mwh).groupby(rows.fleet / 1e6).mean()
            axes.plot(kg, marker="o", color=colour[", ".join(key)], label=", ".join(key))
        axes.set(title=f"Added CO₂, {network} the network", xlabel="Vehicles (millions)")
    panels[0].set(ylabel="kg per MWh charged", ylim=(0, 1.1 * panels[0].get_ylim()[1]))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
