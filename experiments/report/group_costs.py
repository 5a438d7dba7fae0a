"""What each strategy's aggregators paid, for a run that has too many to list."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from ...market.ledger import RETAIL_REVENUE
from ..results.run_data import RunData
from .groups import Group, groups_of
from .overview import energy_text, in_unit, number
from .page import palette
from .units import Units


def group_rows(results: RunData) -> list[dict[str, str]]:
    metrics, units = results.metrics, Units.of_run(results)
    paid = results.ledger[results.ledger.item != RETAIL_REVENUE].groupby("aggregator").amount.sum()
    everyone = Group("All", "", [own.name for own in results.scenario.aggregators])
    rows = []
    for name, _, members in [*groups_of(results), everyone]:
        energy_mwh, cost_per_mwh, shortfall_kwh, curtailed_kwh = (
            np.array([metrics[f"{member}.{metric}"] for member in members])
            for metric in ("energy_mwh", "cost_per_mwh", "shortfall_kwh", "cut_kwh")
        )
        rows.append(
            {
                "Strategy": name,
                "Aggregators": f"{len(members):,}",
                units.price.after("Cost"): in_unit(
                    paid[members].sum() / (energy_mwh.sum() or math.nan), ",.2f", units.price
                ),
                "Lowest": in_unit(np.fmin.reduce(cost_per_mwh), ",.2f", units.price),
                "Highest": in_unit(np.fmax.reduce(cost_per_mwh), ",.2f", units.price),
                units.energy.after("Energy"): energy_text(energy_mwh.sum(), units),
                "Shortfall kWh": number(shortfall_kwh.sum(), ",.1f"),
                "Curtailment kWh": number(curtailed_kwh.sum(), ",.1f"),
            }
        )
    return rows


def costs_by_group(results: RunData) -> Figure:
    groups, metrics = groups_of(results), results.metrics
    price = Units.of_run(results).price
    figure = Figure(figsize=(9.5, 1.1 + 0.42 * len(groups)))
    axes = figure.subplots()
    for row, (group, colour) in enumerate(zip(groups, palette(len(groups)), strict=True)):
        cost_per_mwh = [metrics[f"{member}.cost_per_mwh"] for member in group.members]
        heights = row + np.linspace(-0.3, 0.3, len(cost_per_mwh) + 2)[1:-1]  # so that equal costs do not hide
        axes.scatter(price.factor * np.array(cost_per_mwh), heights, s=22, color=colour, alpha=0.75, linewidths=0)
    axes.set_yticks(range(len(groups)), [textwrap.fill(group.name, 24, max_lines=2) for group in groups])
    axes.set(title="Each aggregator's cost, by its strategy", xlabel=price.axis("Cost"), ylim=(len(groups) - 0.5, -0.5))
    axes.grid(False, axis="y")
    return figure
