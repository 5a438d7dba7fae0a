"""A run's main numbers as text, for the terminal and the report alike."""

import math
from pathlib import PurePath

from ...market.ledger import RETAIL_REVENUE
from ..results.run_data import RunData

_SYSTEM_METRICS = (
    ("Largest step", "largest_step_mw", ",.0f", "MW"),
    ("Peak net load", "peak_mw", ",.0f", "MW"),
    ("Lowest voltage", "min_voltage_pu", ".4f", "pu"),
    ("Highest loading", "max_loading_percent", ".1f", "%"),
    ("System cost of the vehicles", "system_cost", ",.0f", ""),
    ("Payment by all load", "load_payment", ",.0f", ""),
    ("Unserved load", "unserved_mwh", ",.1f", "MWh"),
    ("CO₂ that the vehicles add", "added_co2_t", ",.1f", "t"),
    ("Wind spilled", "curtailed_mwh", ",.0f", "MWh"),
    ("Calls for reduction met", "compliance", ".1%", ""),
)
_GIVING_BACK_METRICS = (
    ("Given back, per feeder", "discharged_kwh", ",.0f", "kWh"),
    ("Stays served in full", "served_share", ".2%", ""),
    ("Income from services", "ancillary_income", ",.0f", ""),
    ("Tracking score", "tracking_score", ".1%", ""),
)
_STEP_METRICS = (
    ("Largest step up", "largest_step_up_mw", ",.0f", "MW"),
    ("Largest step down", "largest_step_down_mw", ",.0f", "MW"),
    ("Movement on interval starts", "boundary_share", ".0%", ""),
    ("Synchronization index", "sync_index", ".2f", ""),
    ("Index if independent", "independent_sync_index", ".2f", ""),
    ("Regulation needed, up", "regulation_up_mw", ",.0f", "MW"),
    ("Regulation needed, down", "regulation_down_mw", ",.0f", "MW"),
    ("Frequency excursion", "frequency_excursion_hz", ".3f", "Hz"),
)
_FORCED_DROP = ("Largest drop past the limit", "largest_forced_drop_mw", ",.0f", "MW")
_ITEM_LABELS = {"contract_energy": "Contract", "day_ahead_energy": "Day-ahead", "real_time_energy": "Real-time"}


def number(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, f"z{form}")


def strategy_label(strategy: str) -> str:
    """A strategy's name without the folders of its file."""
    return PurePath(strategy).name


def system_rows(results: RunData) -> list[tuple[str, str]]:
    costs = [f"{own.name}.feeder_cost" for own in results.scenario.aggregators]
    lost = [results.metrics[key] for key in ("denied_income", *costs) if key in results.metrics]
    forgone = (
        [("Income lost to the feeder", number(sum(lost), ",.0f"))]
        if len(results.services) and len(results.buses)
        else []
    )
    return _labelled(results, _SYSTEM_METRICS + _GIVING_BACK_METRICS) + forgone


def step_rows(results: RunData) -> list[tuple[str, str]]:
    is_limited = results.scenario.market.ramp_limit_mw_per_minute is not None
    return _labelled(results, (*_STEP_METRICS, *[_FORCED_DROP] * is_limited))


def emission_rows(results: RunData) -> list[dict[str, str]]:
    return [
        {"Gas": name}
        | {f"{kind.title()} (t)": number(results.metrics[f"{kind}_{gas}_t"], ",.2f") for kind in ("added", "net")}
        for gas, name in (("co2", "CO₂"), ("nox", "NOx"), ("so2", "SO₂"))
    ]


def _labelled(results: RunData, shown: tuple[tuple[str, str, str, str], ...]) -> list[tuple[str, str]]:
    metrics = results.metrics
    return [
        (label, f"{number(metrics[key], '.2f' if unit == 'MW' and 0 < metrics[key] < 10 else form)} {unit}".strip())
        for label, key, form, unit in shown
        if not math.isnan(metrics.get(key, math.nan))
    ]


def aggregator_rows(results: RunData, *, cost_parts: bool) -> list[dict[str, str]]:
    """A row of headed cells for each aggregator, in the scenario's order, and a last one for all.

    With `cost_parts`, the cost per MWh and its parts are the only numbers.
    """
    metrics = results.metrics
    costs = results.ledger[results.ledger.item != RETAIL_REVENUE]
    sells = results.days.retail_price.notna().any()
    paid = costs.groupby(["aggregator", "item"], sort=False).amount.sum().unstack(sort=False)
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
        cost = number(metrics[f"{prefix}cost_per_mwh"], ",.2f")
        rows.append(
            {"Aggregator": name, **parts, "Total": cost}
            if cost_parts
            else {
                "Aggregator": name,
                "Strategy": strategy,
                "Cost per MWh": cost,
                "Energy MWh": number(energy_mwh, ",.0f" if energy_mwh >= 100 else ".3g"),
                "Shortfall kWh": number(metrics[f"{prefix}shortfall_kwh"], ",.1f"),
                "Shortfall %": number(100 * metrics[f"{prefix}shortfall_share"], ".2f"),
                "Cut kWh": number(metrics[f"{prefix}cut_kwh"], ",.1f"),
                **{name.title(): number(metrics[prefix + name], ",.0f") for name in ("revenue", "profit") if sells},
            }
        )
    return rows
