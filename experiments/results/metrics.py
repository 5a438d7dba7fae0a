"""A run's headline metrics. One that does not apply is NaN. kW and kWh are the mean of the simulated feeders."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...agents.model import FleetModel
from ...grid.frequency import FrequencySettings
from .ends import carried_metrics
from .ramp_gains import ramp_gain_metrics
from .ramps import ramp_metrics
from .risk import risk_metrics
from .session_table import Columns
from .unbid_load import warn_of_unbid_load
from .waiting import waiting_metrics, warn_of_long_steps


def headline_metrics(
    model: FleetModel,
    sessions: Sequence[Columns],
    aggregators: pd.DataFrame,
    frequency: FrequencySettings,
    of_system: Mapping[str, float],
) -> dict[str, float]:
    market, everyone = model.market, list(range(len(sessions)))
    counted = model.clock.counted
    record = model.feeder.record if model.feeder else None
    infeasible_kwh = sum((own["requested_kwh"] - own["feasible_kwh"])[own["ended"]].sum() for own in sessions)
    metrics = _of_customers(model, sessions, everyone) | {
        "infeasible_kwh": infeasible_kwh / model.stations.feeders,
        **ramp_metrics(market, frequency),
        "largest_forced_drop_mw": aggregators.forced_drop_mw.max(),
        "peak_mw": market.net_mw(counted).max(),
        "vehicles_peak_mw": market.metered_mw[counted, everyone].sum(axis=1).max(),
        "min_voltage_pu": np.fmin.reduce(record.min_voltage_pu[counted]) if record else math.nan,
        "max_loading_percent": np.fmax.reduce(record.max_loading_percent[counted]) if record else math.nan,
        **_of_phases(model),
        "ramp_cost": market.ramp_cost[counted].sum(),
        **market.totals(),
        **ramp_gain_metrics(market, model.notes),
        **carried_metrics(model, sessions),
        **of_system,
    }
    warn_of_unbid_load(market, model.notes)
    for own in model.in_order:
        metrics |= {f"{own.name}.{name}": value for name, value in _of_customers(model, sessions, [own.number]).items()}
    for rule in model.rules:
        metrics |= rule.figures()
    for own in model.in_order:
        for name, value in own.own_strategy.figures().items():
            metrics.setdefault(f"{own.name}.{name}", value)
    warn_of_long_steps(model)
    return {metric: float(value) for metric, value in metrics.items()}


def _of_phases(model: FleetModel) -> dict[str, float]:
    if model.feeder is None or model.feeder.network.phases == 1:
        return {}
    return {"max_unbalance_percent": np.fmax.reduce(model.feeder.record.max_unbalance_percent[model.clock.counted])}


def _per_feeder(model: FleetModel, sessions: Sequence[Columns], chosen: list[int], column: str) -> float:
    return float(sum(np.sum(sessions[number].get(column, 0.0)) for number in chosen)) / model.stations.feeders


def _of_customers(model: FleetModel, sessions: Sequence[Columns], chosen: list[int]) -> dict[str, float]:
    """Of the aggregators with these numbers together."""
    hours, counted, loads = model.clock.step_hours, model.clock.counted, model.stations.loads
    curtailed_kwh = sum(loads[number].curtailed_kw[counted].sum() for number in chosen) * hours
    energy_mwh = model.market.metered_mw[counted, chosen].sum() * hours
    cost = model.market.ledger.costs(counted)[chosen].sum()
    shortfall_kwh, feasible_kwh = (
        _per_feeder(model, sessions, chosen, one) for one in ("shortfall_kwh", "feasible_kwh")
    )
    return {
        "energy_mwh": energy_mwh,
        "cost_per_mwh": cost / energy_mwh if energy_mwh else math.nan,
        "shortfall_kwh": shortfall_kwh,
        "shortfall_share": shortfall_kwh / feasible_kwh if feasible_kwh else 0.0,
        "cut_kwh": curtailed_kwh / model.stations.feeders,
        **risk_metrics(model.market, chosen),
        **_of_batteries(model, sessions, chosen),
        **waiting_metrics(model, [sessions[number] for number in chosen]),
    }


def _of_batteries(model: FleetModel, sessions: Sequence[Columns], chosen: list[int]) -> dict[str, float]:
    if not any(own.settings.battery for own in model.in_order):
        return {}
    is_served = np.concatenate([sessions[one]["shortfall_kwh"][sessions[one]["ended"]] == 0 for one in chosen])
    return {
        "discharged_kwh": _per_feeder(model, sessions, chosen, "discharged_kwh"),
        "served_share": is_served.mean() if len(is_served) else math.nan,
    }
