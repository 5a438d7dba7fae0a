"""A run's headline metrics. One that does not apply is NaN."""

import math
from collections.abc import Mapping

import pandas as pd

from ..agents.model import FleetModel


def headline_metrics(model: FleetModel, tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
    market, hours, system, sessions = (model.market, model.clock.step_hours, tables["system"], tables["sessions"])
    by_name = {
        "energy_mwh": tables["aggregators"].groupby("aggregator").metered_mw.sum() * hours,
        "cost": tables["ledger"].groupby("aggregator").amount.sum(),
        "shortfall_kwh": sessions.groupby("aggregator").shortfall_kwh.sum(),
        "feasible_kwh": sessions.groupby("aggregator").feasible_kwh.sum(),
        "cut_kwh": pd.Series(
            {own.name: (own.requested_kw - own.metered_kw).sum() * hours for own in model.aggregators}
        ),
    }
    totals = pd.DataFrame(by_name).fillna(0.0)
    ended = sessions[sessions.ended]
    metrics = _of_customers(totals.sum()) | {
        "infeasible_kwh": (ended.requested_kwh - ended.feasible_kwh).sum(),
        "largest_step_mw": system.vehicles_mw.diff().abs().fillna(0.0).max(),
        "peak_mw": system.net_mw.max(),
        "min_voltage_pu": system.min_voltage_pu.min() if model.feeder else math.nan,
        "max_loading_percent": system.max_loading_percent.max() if model.feeder else math.nan,
        "ramp_cost": system.ramp_cost.sum(),
        "system_cost": market.pricing.system_cost(market.vehicles_mw).sum(),
        "load_payment": market.load_payment(),
    }
    for name, own in totals.iterrows():
        metrics |= {f"{name}.{metric}": value for metric, value in _of_customers(own).items()}
    return {metric: float(value) for metric, value in metrics.items()}


def _of_customers(total: pd.Series) -> dict[str, float]:
    return {
        "energy_mwh": total.energy_mwh,
        "cost_per_mwh": total.cost / total.energy_mwh if total.energy_mwh else math.nan,
        "shortfall_kwh": total.shortfall_kwh,
        "shortfall_share": total.shortfall_kwh / total.feasible_kwh if total.feasible_kwh else 0.0,
        "cut_kwh": total.cut_kwh,
    }
