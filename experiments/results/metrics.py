"""A run's headline metrics. One that does not apply is NaN. kW and kWh are the mean of the simulated feeders."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...agents.model import FleetModel
from ...grid.frequency import FrequencySettings
from ...market.ledger import BATTERY_WEAR, RETAIL_REVENUE
from ...market.services.ancillary import SERVICES
from .ramps import ramp_metrics
from .session_table import Columns
from .tables import forced_drops_mw


def headline_metrics(
    model: FleetModel, sessions: Sequence[Columns], frequency: FrequencySettings, of_system: Mapping[str, float]
) -> dict[str, float]:
    market, everyone = model.market, list(range(len(sessions)))
    record = model.feeder.record if model.feeder else None
    infeasible_kwh = sum((own["requested_kwh"] - own["feasible_kwh"])[own["ended"]].sum() for own in sessions)
    metrics = _of_customers(model, sessions, everyone) | {
        "infeasible_kwh": infeasible_kwh / model.stations.feeders,
        **ramp_metrics(market, frequency),
        "largest_forced_drop_mw": forced_drops_mw(model).max(),
        "peak_mw": market.net_mw(slice(model.clock.steps)).max(),
        "min_voltage_pu": np.fmin.reduce(record.min_voltage_pu) if record else math.nan,
        "max_loading_percent": np.fmax.reduce(record.max_loading_percent) if record else math.nan,
        "ramp_cost": market.ramp_cost.sum(),
        **market.pricing.totals(),
        **of_system,
    }
    for own in model.aggregators:
        metrics |= {f"{own.name}.{name}": value for name, value in _of_customers(model, sessions, [own.number]).items()}
    metrics |= _of_giving_back(model, sessions, everyone)
    for own in model.aggregators:
        figures = own.figures() | _of_giving_back(model, sessions, [own.number])
        metrics |= {
            f"{own.name}.{name}": value for name, value in figures.items() if f"{own.name}.{name}" not in metrics
        }
    absent = () if model.retail.is_on else ("revenue", "profit")
    return {metric: float(value) for metric, value in metrics.items() if metric.rpartition(".")[2] not in absent}


def _per_feeder(model: FleetModel, sessions: Sequence[Columns], chosen: list[int], column: str) -> float:
    return float(sum(np.sum(sessions[number].get(column, 0.0)) for number in chosen)) / model.stations.feeders


def _of_customers(model: FleetModel, sessions: Sequence[Columns], chosen: list[int]) -> dict[str, float]:
    """Of the aggregators with these numbers together."""
    ledger, hours, aggregators = model.market.ledger, model.clock.step_hours, list(model.aggregators)
    energy_mwh = model.market.metered_mw[:, chosen].sum() * hours
    paid = {item: amounts[:, chosen].sum() for item, amounts in ledger.amounts.items()}
    revenue, cost = -paid.pop(RETAIL_REVENUE, 0.0), sum(paid.values())
    revenue = revenue if np.isfinite(model.retail.price[:, chosen]).any(axis=0).all() else math.nan
    shortfall_kwh, feasible_kwh = (
        _per_feeder(model, sessions, chosen, one) for one in ("shortfall_kwh", "feasible_kwh")
    )
    return {
        "energy_mwh": energy_mwh,
        "cost_per_mwh": cost / energy_mwh if energy_mwh else math.nan,
        "shortfall_kwh": shortfall_kwh,
        "shortfall_share": shortfall_kwh / feasible_kwh if feasible_kwh else 0.0,
        "cut_kwh": sum(aggregators[number].cut_kw.sum() for number in chosen) * hours / model.stations.feeders,
        "revenue": revenue,
        "profit": revenue - cost,
    }


def _of_giving_back(model: FleetModel, sessions: Sequence[Columns], chosen: list[int]) -> dict[str, float]:
    """Those of batteries and of ancillary services, in a run that has them."""
    metrics: dict[str, float] = {}
    if model.has_batteries:
        is_served = np.concatenate([sessions[one]["shortfall_kwh"][sessions[one]["ended"]] == 0 for one in chosen])
        metrics |= {
            "discharged_kwh": _per_feeder(model, sessions, chosen, "discharged_kwh"),
            "battery_wear": model.market.ledger.amounts[BATTERY_WEAR][:, chosen].sum(),
            "served_share": is_served.mean() if len(is_served) else math.nan,
        }
    if model.reserves:
        market, hours = model.reserves.market, model.clock.step_hours
        sold_mw, held_mw, denied_mw = (
            mw[:, chosen].sum(axis=1) for mw in (market.sold_mw, market.held_mw, market.denied_mw)
        )
        called_mw = (sold_mw * market.called_share).sum()
        metrics |= {f"sold_{name}_mw": mw for name, mw in sorted(zip(SERVICES, sold_mw.mean(axis=0), strict=True))}
        metrics |= {
            "ancillary_income": (held_mw * market.price).sum() * hours,
            "denied_income": (denied_mw * market.price).sum() * hours,
            "tracking_score": 1 - market.undelivered_mw[:, chosen].sum() / called_mw if called_mw else math.nan,
        }
    return metrics
