"""A finished model's arrays as the result tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..agents import Aggregator
from ..agents.model import FleetModel
from ..core.arrays import Floats, share_of
from ..market.ancillary import SERVICES
from .long_table import long_table
from .system_tables import SystemTables

_SERVICE_COLUMNS = ("price", "sold_mw", "held_mw", "denied_mw", "called_mw", "undelivered_mw")
_SMALLEST_SHORTFALL_KWH = 1e-6  # anything less is rounding


def result_tables(model: FleetModel, system: SystemTables) -> dict[str, pd.DataFrame]:
    market, stations, time = model.market, model.stations, model.clock.time
    aggregators: list[Aggregator] = list(model.aggregators)
    names = np.array([aggregator.name for aggregator in aggregators], dtype=object)
    items = np.array(list(market.ledger.amounts), dtype=object)
    return {
        "system": _system(model).assign(**system.columns),
        "aggregators": long_table(
            time,
            {"aggregator": names},
            day_ahead_mw=market.cleared_mw,
            requested_mw=np.column_stack([aggregator.requested_kw for aggregator in aggregators]) * market.mw_per_kw,
            allowed_mw=np.column_stack([aggregator.allowed_kw for aggregator in aggregators]) * market.mw_per_kw,
            metered_mw=market.metered_mw,
            contract_mw=market.contract_mw,
            forced_drop_mw=_forced_drops_mw(model),
        ),
        "days": long_table(
            time[[day.start for day in model.clock.days]],
            {"aggregator": names},
            vehicles=model.retail.vehicles,
            market_share=model.retail.vehicles / max(model.vehicle_count, 1),
            retail_price=model.retail.price,
        ),
        "ledger": long_table(
            time,
            {"aggregator": names.repeat(len(items)), "item": np.tile(items, len(names))},
            amount=np.stack(list(market.ledger.amounts.values()), axis=-1),
        ),
        "sessions": pd.concat([_sessions(model, aggregator) for aggregator in aggregators], ignore_index=True),
        "stations": long_table(
            time, {"bus": stations.buses}, requested_kw=stations.requested_kw, delivered_kw=stations.delivered_kw
        ),
        "services": _services(model, names),
        **_feeder_tables(model),
        **system.tables,
    }


def _forced_drops_mw(model: FleetModel) -> Floats:
    """By how much each fall exceeded the ramp limit, as only departures, full batteries and cuts can make it."""
    market = model.market
    limit_mw = np.inf if market.ramp_limit_kw is None else market.ramp_limit_kw * market.mw_per_kw
    called_mw = np.column_stack([own.called_kw for own in model.aggregators]) * market.mw_per_kw
    over_mw = -np.diff(market.metered_mw - called_mw, axis=0, prepend=0.0) - limit_mw
    return np.where(over_mw > 1e-9 * limit_mw, over_mw, 0.0)


def _system(model: FleetModel) -> pd.DataFrame:
    market, feeder, steps = model.market, model.feeder, model.clock.steps
    columns = {
        "time": model.clock.time,
        "base_mw": market.load.base_mw[:steps],
        "forecast_mw": market.load.forecast_mw[:steps],
        "vehicles_mw": market.vehicles_mw,
        "net_mw": market.net_mw(slice(steps)),
        "day_ahead_price": market.day_ahead_price[:, -1],
        "real_time_price": market.real_time_price[:, -1],
        "ramp_cost": market.ramp_cost,
    }
    if feeder:
        columns |= {
            "min_voltage_pu": feeder.voltage_pu.min(axis=1),
            "max_loading_percent": feeder.loading_percent.max(axis=1),
            "losses_kw": feeder.losses_kw,
            "cut_kw": feeder.cut_kw,
            "own_violation": feeder.own_violation,
        }
    return pd.DataFrame(columns)


def _sessions(model: FleetModel, aggregator: Aggregator) -> pd.DataFrame:
    clock, fleet, sessions = model.clock, aggregator.fleet, aggregator.fleet.sessions
    fleet.admit(clock.steps)  # those that arrive as the run ends
    feasible_kwh, missing_kwh, has_ended = fleet.feasible_kwh(), fleet.missing_kwh(), sessions.departure <= clock.steps
    return pd.DataFrame(
        {
            "aggregator": np.full(len(sessions), aggregator.name, dtype=object),
            "vehicle_id": fleet.vehicle_ids[sessions.vehicle],
            "bus": sessions.bus,
            "arrival": clock.time_at(sessions.arrival),
            "departure": clock.time_at(sessions.departure),
            "stated_departure": clock.time_at(sessions.stated_departure),
            "max_kw": sessions.max_kw,
            "requested_kwh": fleet.requested_kwh,
            "feasible_kwh": feasible_kwh,
            "delivered_kwh": fleet.delivered_kwh,
            "shortfall_kwh": np.where(has_ended & (missing_kwh > _SMALLEST_SHORTFALL_KWH), missing_kwh, 0.0),
            "ended": has_ended,
            **fleet.columns(),
        }
    )[fleet.is_own]


def _services(model: FleetModel, names: np.ndarray) -> pd.DataFrame:
    """With no market for them, the table has its columns and no rows."""
    if model.reserves is None:
        labels = dict.fromkeys(("aggregator", "service"), names[:0])
        return long_table(model.clock.time, labels, **dict.fromkeys(_SERVICE_COLUMNS, np.empty(0)))
    market = model.reserves.market
    called_mw = market.sold_mw * market.called_share[:, None]
    undelivered_mw = market.undelivered_mw[:, :, None] * share_of(called_mw, called_mw.sum(axis=2, keepdims=True))
    price = np.broadcast_to(market.price[:, None], called_mw.shape)
    values = (price, market.sold_mw, market.held_mw, market.denied_mw, called_mw, undelivered_mw)
    labels = {"aggregator": names.repeat(len(SERVICES)), "service": np.tile(np.array(SERVICES, object), len(names))}
    return long_table(model.clock.time, labels, **dict(zip(_SERVICE_COLUMNS, values, strict=True)))


def _feeder_tables(model: FleetModel) -> dict[str, pd.DataFrame]:
    """With no feeder, these tables have their columns and no rows."""
    feeder, time = model.feeder, model.clock.time
    forecast_kw = np.empty(0) if model.wind_forecast_kw is None else model.wind_forecast_kw[: len(time)]

    def labels(*names: str) -> dict[str, Any]:
        return {name: getattr(feeder.network, name) if feeder else np.empty(0, np.int64) for name in names}

    def values(*names: str) -> dict[str, Any]:
        return {name: getattr(feeder, name) if feeder else np.empty(0) for name in names}

    return {
        "buses": long_table(
            time,
            {"bus": labels("buses")["buses"]},
            **values("base_kw", "base_kvar", "vehicles_kw", "wind_kw", "voltage_pu"),
            wind_forecast_kw=forecast_kw,
        ),
        "lines": long_table(time, labels("from_bus", "to_bus"), **values("current_a", "loading_percent")),
    }
