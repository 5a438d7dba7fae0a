"""A run's main numbers as text, for the terminal and the report alike."""

import math
from collections.abc import Container
from pathlib import PurePath

from ...market.ledger import RETAIL_REVENUE
from ..results.ramps import RAMP_METRICS
from ..results.run_data import RunData

_SYSTEM_METRICS = (
    ("Peak net load", "peak_mw", ",.0f", "MW"),
    ("Lowest voltage", "min_voltage_pu", ".4f", "pu"),
    ("Highest loading", "max_loading_percent", ".1f", "%"),
    ("System cost of the vehicles", "system_cost", ",.0f", ""),
    ("Need carried in", "carried_in_mwh", ",.1f", "MWh"),
    ("Need carried out", "carried_out_mwh", ",.1f", "MWh"),
    ("Payment by all load", "load_payment", ",.0f", ""),
    ("Unserved load", "unserved_mwh", ",.1f", "MWh"),
    ("CO₂ that the vehicles add", "added_co2_t", ",.1f", "t"),
    ("Wind spilled", "curtailed_mwh", ",.0f", "MWh"),
    ("Calls for reduction met", "compliance", ".1%", ""),
)
_DISCHARGE_METRICS = (
    ("Discharged, per feeder", "discharged_kwh", ",.0f", "kWh"),
    ("Sessions served in full", "served_share", ".2%", ""),
    ("Income from services", "ancillary_income", ",.0f", ""),
    ("Tracking score", "tracking_score", ".1%", ""),
)
_QUEUE_METRICS = (
    ("Mean wait for a plug", "mean_wait_minutes", ",.1f", "min"),
    ("Longest wait for a plug", "longest_wait_minutes", ",.0f", "min"),
    ("Sessions lost in the queue", "lost_share", ".1%", ""),
)
_TIMING_METRICS = (
    ("Ramp coincidence", "ramp_coincidence", ".2f", ""),
    ("Coincidence if independent", "independent_ramp_coincidence", ".2f", ""),
    ("Movement on interval starts", "boundary_share", ".0%", ""),
    ("Regulation needed, up", "regulation_up_mw", ",.0f", "MW"),
    ("Regulation needed, down", "regulation_down_mw", ",.0f", "MW"),
)
_EXCURSION = ("Frequency excursion", "frequency_excursion_hz", ".3f", "Hz")
_FORCED_DROP = ("Largest drop past the limit", "largest_forced_drop_mw", ",.0f", "MW")
_ITEM_LABELS = {"contract_energy": "Contract", "day_ahead_energy": "Day-ahead", "real_time_energy": "Real-time"}


def number(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, f"z{form}")


def strategy_label(strategy: str) -> str:
    """A strategy's name without the folders of its file."""
    return PurePath(strategy).name


def ramp_windows(measured: Container[str]) -> dict[str, str]:
    """The metrics of the largest ramp that are among those measured, each with its window in words.

    The change in one time step stands in where there is none: in older results, or if steps divide no window.
    """
    windows = {metric: f"{minutes} min" for minutes, metric in RAMP_METRICS.items() if metric in measured}
    return windows or {"largest_step_mw": "a time step"}


def ramp_rows(results: RunData) -> list[tuple[str, str]]:
    windows = ramp_windows([metric for metric, value in results.metrics.items() if not math.isnan(value)])
    shown = tuple((f"Largest ramp in {window}", metric, ",.0f", "MW") for metric, window in windows.items())
    return _labelled(results, shown)


def system_rows(results: RunData) -> list[tuple[str, str]]:
    costs = [f"{own.name}.feeder_cost" for own in results.scenario.aggregators]
    metrics = results.metrics
    lost = [metrics[key] for key in ("denied_income", *costs) if key in metrics]
    forgone = (
        [("Income lost to the feeder", number(sum(lost), ",.0f"))]
        if len(results.services) and len(results.buses)
        else []
    )
    gap = results.summary.get("worst_duality_gap")
    solved = [] if gap is None else [("Worst duality gap", f"{gap:.1e}")]
    shown = _QUEUE_METRICS + _SYSTEM_METRICS + _DISCHARGE_METRICS
    return ramp_rows(results) + _labelled(results, shown) + forgone + solved


def step_rows(results: RunData) -> list[tuple[str, str]]:
    is_limited = results.scenario.market.ramp_limit_mw_per_minute is not None
    has_area = results.scenario.frequency.area_mw is not None
    return _labelled(results, (*_TIMING_METRICS, *[_EXCURSION] * has_area, *[_FORCED_DROP] * is_limited))


def queue_rows(results: RunData) -> list[dict[str, str]]:
    """A row for each aggregator, and a last one for all."""
    metrics = results.metrics
    owners = [(own.name, f"{own.name}.") for own in results.scenario.aggregators]
    return [
        {
            "Aggregator": name,
            "Waited %": number(100 * metrics[f"{prefix}waited_share"], ".1f"),
            "Mean wait min": number(metrics[f"{prefix}mean_wait_minutes"], ",.1f"),
            "Longest wait min": number(metrics[f"{prefix}longest_wait_minutes"], ",.0f"),
            "Lost sessions": number(round(metrics[f"{prefix}lost_sessions"], 1), ",g"),
            "Lost %": number(100 * metrics[f"{prefix}lost_share"], ".1f"),
            "Lost kWh": number(metrics[f"{prefix}lost_session_kwh"], ",.1f"),
        }
        for name, prefix in [*owners, ("All", "")]
    ]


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
                "Curtailment kWh": number(metrics[f"{prefix}cut_kwh"], ",.1f"),
                **{name.title(): number(metrics[prefix + name], ",.0f") for name in ("revenue", "profit") if sells},
            }
        )
    return rows
