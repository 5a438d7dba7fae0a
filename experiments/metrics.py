"""A run's headline metrics. One that does not apply is NaN."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..agents.model import FleetModel
from ..grid.frequency import FrequencySettings, excursion_hz_per_share
from ..market.ledger import BATTERY_WEAR, RETAIL_REVENUE
from .steps import boundary_share, independent_sync_index, regulation_mw, sync_index

_OWN_TABLES = ("sessions", "services", "ledger")


def headline_metrics(
    model: FleetModel, tables: Mapping[str, pd.DataFrame], frequency: FrequencySettings, of_system: Mapping[str, float]
) -> dict[str, float]:
    market, hours, system, sessions = (model.market, model.clock.step_hours, tables["system"], tables["sessions"])
    ledger = tables["ledger"]
    is_revenue = ledger.item == RETAIL_REVENUE
    by_name = {
        "energy_mwh": tables["aggregators"].groupby("aggregator").metered_mw.sum() * hours,
        "cost": ledger[~is_revenue].groupby("aggregator").amount.sum(),
        "revenue": -ledger[is_revenue].groupby("aggregator").amount.sum(),
        "shortfall_kwh": sessions.groupby("aggregator").shortfall_kwh.sum(),
        "feasible_kwh": sessions.groupby("aggregator").feasible_kwh.sum(),
        "cut_kwh": pd.Series({own.name: own.cut_kw.sum() * hours for own in model.aggregators}),
    }
    totals = pd.DataFrame(by_name).fillna(0.0)
    totals["revenue"] = totals.revenue.where(tables["days"].groupby("aggregator").retail_price.count() > 0)
    ended = sessions[sessions.ended]
    metrics = _of_customers(totals.sum(skipna=False)) | {
        "infeasible_kwh": (ended.requested_kwh - ended.feasible_kwh).sum(),
        **_of_steps(model, frequency),
        "largest_forced_drop_mw": tables["aggregators"].forced_drop_mw.max(),
        "peak_mw": system.net_mw.max(),
        "min_voltage_pu": system.min_voltage_pu.min() if model.feeder else math.nan,
        "max_loading_percent": system.max_loading_percent.max() if model.feeder else math.nan,
        "ramp_cost": system.ramp_cost.sum(),
        **market.pricing.totals(),
        **of_system,
    }
    for name, own in totals.iterrows():
        metrics |= {f"{name}.{metric}": value for metric, value in _of_customers(own).items()}
    metrics |= _of_giving_back(tables, hours)
    for own in model.aggregators:
        figures = own.figures()
        if model.has_batteries or model.reserves:
            figures |= _of_giving_back(
                {name: tables[name][tables[name].aggregator == own.name] for name in _OWN_TABLES}, hours
            )
        metrics = metrics | {
            f"{own.name}.{name}": value for name, value in figures.items() if f"{own.name}.{name}" not in metrics
        }
    absent = () if model.retail.is_on else ("revenue", "profit")
    return {metric: float(value) for metric, value in metrics.items() if metric.rpartition(".")[2] not in absent}


def _of_giving_back(tables: Mapping[str, pd.DataFrame], hours: float) -> dict[str, float]:
    """Those of batteries and of ancillary services, in a run that has them."""
    sessions, services, ledger = (tables[name] for name in _OWN_TABLES)
    metrics: dict[str, float] = {}
    if "discharged_kwh" in sessions:
        metrics |= {
            "discharged_kwh": sessions.discharged_kwh.sum(),
            "battery_wear": ledger.amount[ledger.item == BATTERY_WEAR].sum(),
            "served_share": (sessions.shortfall_kwh[sessions.ended] == 0).mean(),
        }
    if len(services):
        called_mw = services.called_mw.sum()
        metrics |= {
            f"sold_{name}_mw": rows.sold_mw.groupby(rows.time).sum().mean()
            for name, rows in services.groupby("service")
        }
        metrics |= {
            "ancillary_income": (services.held_mw * services.price).sum() * hours,
            "denied_income": (services.denied_mw * services.price).sum() * hours,
            "tracking_score": 1 - services.undelivered_mw.sum() / called_mw if called_mw else math.nan,
        }
    return metrics


def _of_steps(model: FleetModel, frequency: FrequencySettings) -> dict[str, float]:
    market, total_mw = model.market, model.market.vehicles_mw
    up_mw, down_mw = np.diff(total_mw).max(initial=0.0), (-np.diff(total_mw)).max(initial=0.0)
    regulation = regulation_mw(total_mw, max(round(frequency.dispatch_minutes * 60 / model.clock.step_s), 1))
    step_share = max(up_mw, down_mw) / (frequency.area_mw or market.peak_mw)
    return {
        "largest_step_mw": max(up_mw, down_mw),
        "largest_step_up_mw": up_mw,
        "largest_step_down_mw": down_mw,
        "boundary_share": boundary_share(total_mw, market.interval_steps),
        "sync_index": sync_index(market.metered_mw),
        "independent_sync_index": independent_sync_index(market.metered_mw),
        "regulation_up_mw": regulation[0],
        "regulation_down_mw": regulation[1],
        "frequency_excursion_hz": step_share * excursion_hz_per_share(frequency),
    }


def _of_customers(total: pd.Series) -> dict[str, float]:
    return {
        "energy_mwh": total.energy_mwh,
        "cost_per_mwh": total.cost / total.energy_mwh if total.energy_mwh else math.nan,
        "shortfall_kwh": total.shortfall_kwh,
        "shortfall_share": total.shortfall_kwh / total.feasible_kwh if total.feasible_kwh else 0.0,
        "cut_kwh": total.cut_kwh,
        "revenue": total.revenue,
        "profit": total.revenue - total.cost,
    }
