"""A run's main numbers as text, for the terminal and the report alike."""

import math
from pathlib import PurePath

from .results import Results

_SYSTEM_METRICS = (
    ("Largest step", "largest_step_mw", ",.0f", "MW"),
    ("Peak net load", "peak_mw", ",.0f", "MW"),
    ("Lowest voltage", "min_voltage_pu", ".4f", "pu"),
    ("Highest loading", "max_loading_percent", ".1f", "%"),
    ("System cost of the vehicles", "system_cost", ",.0f", ""),
    ("Payment by all load", "load_payment", ",.0f", ""),
)
_ITEM_LABELS = {"day_ahead_energy": "Day-ahead", "real_time_energy": "Real-time"}


def number(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, f"z{form}")


def strategy_label(strategy: str) -> str:
    """A strategy's name without the folders of its file."""
    return PurePath(strategy).name


def system_rows(results: Results) -> list[tuple[str, str]]:
    metrics = results.metrics
    return [
        (label, f"{number(metrics[key], form)} {unit}".strip())
        for label, key, form, unit in _SYSTEM_METRICS
        if not math.isnan(metrics[key])
    ]


def aggregator_rows(results: Results, *, cost_parts: bool) -> list[dict[str, str]]:
    """A row of headed cells for each aggregator, in the scenario's order, and a last one for all."""
    metrics = results.metrics
    paid = results.ledger.groupby(["aggregator", "item"], sort=False).amount.sum().unstack(sort=False)
    owners = [
        (own.name, strategy_label(own.strategy), f"{own.name}.", paid.loc[own.name])
        for own in results.scenario.aggregators
    ]
    rows = []
    for name, strategy, prefix, amounts in [*owners, ("All", "", "", paid.sum())]:
        energy_mwh = metrics[f"{prefix}energy_mwh"]
        parts = {
            _ITEM_LABELS.get(item, item.replace("_", " ").capitalize()): number(
                amount / (energy_mwh or math.nan), ",.2f"
            )
            for item, amount in amounts.items()
        }
        rows.append(
            {
                "Aggregator": name,
                "Strategy": strategy,
                "Cost per MWh": number(metrics[f"{prefix}cost_per_mwh"], ",.2f"),
                **(parts if cost_parts else {}),
                "Energy MWh": number(energy_mwh, ",.0f" if energy_mwh >= 100 else ".3g"),
                "Shortfall kWh": number(metrics[f"{prefix}shortfall_kwh"], ",.1f"),
                "Shortfall %": number(100 * metrics[f"{prefix}shortfall_share"], ".2f"),
                "Cut kWh": number(metrics[f"{prefix}cut_kwh"], ",.1f"),
            }
        )
    return rows
