"""A run's main numbers as text, for the terminal and the report alike."""

import math
from collections.abc import Container
from pathlib import PurePath

import pandas as pd

from ...market.ledger import RETAIL_REVENUE
from ..results.ramps import RAMP_METRICS
from ..results.run_data import RunData
from .units import MONEY, Unit, Units

_SYSTEM_METRICS = (
    ("Peak net load", "peak_mw", ",.0f", "MW"),
    ("Lowest voltage", "min_voltage_pu", ".4f", "pu"),
    ("Highest loading", "max_loading_percent", ".1f", "%"),
    ("Highest voltage unbalance", "max_unbalance_percent", ".2f", "%"),
    ("System cost of the vehicles", "system_cost", ",.0f", MONEY),
    ("Need carried in", "carried_in_mwh", ",.1f", "MWh"),
    ("Need carried out", "carried_out_mwh", ",.1f", "MWh"),
    ("Payment by all load", "load_payment", ",.0f", MONEY),
    ("Unserved load", "unserved_mwh", ",.1f", "MWh"),
    ("CO₂ that the vehicles add", "added_co2_t", ",.1f", "t"),
    ("Wind spilled", "curtailed_mwh", ",.0f", "MWh"),
    ("Calls for reduction met", "compliance", ".1%", ""),
)
OF_THE_SYSTEM = ("peak_mw", "system_cost", "ramp_cost", "load_payment", "unserved_mwh", "curtailed_mwh")
"""Metrics that a small run does not show."""
_DISCHARGE_METRICS = (
    ("Discharged, per feeder", "discharged_kwh", ",.0f", "kWh"),
    ("Sessions served in full", "served_share", ".2%", ""),
    ("Income from services", "ancillary_income", ",.0f", MONEY),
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


def in_unit(value: float, form: str, unit: Unit) -> str:
    """A stored value as a number of this unit. `form` is the one that suits the stored unit."""
    return number(value * unit.factor, unit.form(form))


def energy_text(energy_mwh: float, units: Units) -> str:
    return in_unit(energy_mwh, ",.0f" if energy_mwh >= 100 or units.is_small else ".3g", units.energy)


def own_load_kw(results: RunData) -> pd.Series | None:
    """Per step: a feeder's load without vehicles, less its wind and solar. None if the results keep no buses."""
    if not len(results.buses):
        return None
    kw = results.buses.groupby("time")[["base_kw", "wind_kw"]].sum().reset_index(drop=True)
    return (kw.base_kw - kw.wind_kw) / results.scenario.feeder.kept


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
    if Units.of_run(results).is_small:
        return []
    windows = ramp_windows([metric for metric, value in results.metrics.items() if not math.isnan(value)])
    shown = tuple((f"Largest ramp in {window}", metric, ",.0f", "MW") for metric, window in windows.items())
    return _labelled(results, shown)


def system_rows(results: RunData) -> list[tuple[str, str]]:
    costs = [f"{own.name}.feeder_cost" for own in results.scenario.aggregators]
    metrics, units = results.metrics, Units.of_run(results)
    lost = [metrics[key] for key in ("denied_income", *costs) if key in metrics]
    forgone = (
        [("Income lost to the feeder", units.money.after(in_unit(sum(lost), ",.0f", units.money)))]
        if len(results.services) and len(results.buses)
        else []
    )
    gap = results.summary.get("worst_duality_gap")
    solved = [] if gap is None else [("Worst duality gap", f"{gap:.1e}")]
    shown = _QUEUE_METRICS + _SYSTEM_METRICS + _DISCHARGE_METRICS
    if units.is_small:
        shown_here = tuple(one for one in shown if one[1] not in OF_THE_SYSTEM)
        return _site_rows(results, units) + _labelled(results, shown_here) + forgone + solved
    return ramp_rows(results) + _labelled(results, shown) + forgone + solved


def _site_rows(results: RunData, units: Units) -> list[tuple[str, str]]:
    """What a small run shows in place of the system's peak and cost."""
    vehicles_kw = results.system.vehicles_mw.reset_index(drop=True) * units.power.factor
    paid = results.ledger.amount[results.ledger.item != RETAIL_REVENUE].sum()
    rows = [
        ("Cost of the vehicles", units.money.after(in_unit(paid, ",.0f", units.money))),
        ("Peak load of the vehicles", f"{number(vehicles_kw.max(), ',.1f')} kW"),
    ]
    if (own_kw := own_load_kw(results)) is not None:
        rows.append(("Peak net load of the feeder", f"{number((own_kw + vehicles_kw).max(), ',.1f')} kW"))
    return rows


def step_rows(results: RunData) -> list[tuple[str, str]]:
    if Units.of_run(results).is_small:
        return []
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
    mass, metrics = Units.of_run(results).mass, results.metrics
    return [
        {"Gas": name}
        | {mass.axis(kind.title()): in_unit(metrics[f"{kind}_{gas}_t"], ",.2f", mass) for kind in ("added", "net")}
        for gas, name in (("co2", "CO₂"), ("nox", "NOx"), ("so2", "SO₂"))
    ]


def _labelled(results: RunData, shown: tuple[tuple[str, str, str, str], ...]) -> list[tuple[str, str]]:
    units, rows = Units.of_run(results), []
    for label, key, form, stored in shown:
        if not math.isnan(value := results.metrics.get(key, math.nan)):
            unit = units.in_place_of(stored)
            rows.append((label, unit.after(in_unit(value, ".2f" if stored == "MW" and 0 < value < 10 else form, unit))))
    return rows


def aggregator_rows(results: RunData, *, cost_parts: bool) -> list[dict[str, str]]:
    """A row of headed cells for each aggregator, in the scenario's order, and a last one for all.

    With `cost_parts`, the cost per unit of energy and its parts are the only numbers.
    """
    metrics, units = results.metrics, Units.of_run(results)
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
            _ITEM_LABELS.get(item, item.replace("_", " ").capitalize()): in_unit(
                amount / (energy_mwh or math.nan), ",.2f", units.price
            )
            for item, amount in amounts.items()
        }
        cost = in_unit(metrics[f"{prefix}cost_per_mwh"], ",.2f", units.price)
        earned = {
            units.money.after(name.title()): in_unit(metrics[prefix + name], ",.0f", units.money)
            for name in ("revenue", "profit")
            if sells
        }
        rows.append(
            {"Aggregator": name, **parts, "Total": cost}
            if cost_parts
            else {
                "Aggregator": name,
                "Strategy": strategy,
                units.price.after("Cost"): cost,
                units.energy.after("Energy"): energy_text(energy_mwh, units),
                "Shortfall kWh": number(metrics[f"{prefix}shortfall_kwh"], ",.1f"),
                "Shortfall %": number(100 * metrics[f"{prefix}shortfall_share"], ".2f"),
                "Curtailment kWh": number(metrics[f"{prefix}cut_kwh"], ",.1f"),
                **earned,
            }
        )
    return rows
