"""A finished model's arrays as the result tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...agents.model import FleetModel
from ...agents.rules.ancillary_services import COLUMNS as SERVICE_COLUMNS
from ...agents.rules.demand_response.portfolio import COLUMNS as RESPONSE_COLUMNS
from ...core.arrays import Ints, sums
from ...core.clock import Clock
from ...core.long_table import long_table
from .session_table import Columns, session_table
from .system_tables import SystemTables
from .waiting import queue_columns

_BUS_COLUMNS = ("base_kw", "base_kvar", "vehicles_kw", "wind_kw", "voltage_pu", "wind_forecast_kw")


def result_tables(model: FleetModel, sessions: Sequence[Columns], system: SystemTables) -> dict[str, pd.DataFrame]:
    market, stations, time = model.market, model.stations, model.clock.time
    names = np.array([aggregator.name for aggregator in model.in_order], dtype=object)
    items = np.array(list(market.ledger.amounts), dtype=object)
    return {
        "system": _system(model).assign(**system.columns),
        "aggregators": long_table(
            time,
            {"aggregator": names},
            day_ahead_mw=market.cleared_mw,
            requested_mw=np.column_stack([load.requested_kw for load in stations.loads]) * market.mw_per_kw,
            allowed_mw=np.column_stack([load.allowed_kw for load in stations.loads]) * market.mw_per_kw,
            metered_mw=market.metered_mw,
            contract_mw=market.contract_mw,
            forced_drop_mw=np.zeros_like(market.metered_mw),
        ),
        "days": long_table(
            time[[day.start for day in model.clock.days]],
            {"aggregator": names},
            vehicles=model.customers,
            market_share=model.customers / np.maximum(model.customers.sum(axis=1, keepdims=True), 1),
            retail_price=np.full(model.customers.shape, np.nan),
        ),
        "ledger": long_table(
            time,
            {"aggregator": names.repeat(len(items)), "item": np.tile(items, len(names))},
            amount=np.stack(list(market.ledger.amounts.values()), axis=-1),
        ),
        "sessions": session_table(model, sessions),
        "stations": long_table(
            time,
            _on_feeders(model, bus=stations.buses),
            requested_kw=stations.kept_requested_kw,
            delivered_kw=stations.kept_delivered_kw,
            **queue_columns(model),
        ),
        "services": _blank(time, ("aggregator", "service"), SERVICE_COLUMNS),
        "responses": _blank(time, ("aggregator",), RESPONSE_COLUMNS),
        "feeders": _feeders(model, sessions),
        **_flow_tables(model),
        **system.tables,
    }


def without_warm_up(tables: dict[str, pd.DataFrame], clock: Clock) -> dict[str, pd.DataFrame]:
    """Each table with a column `time` of instants loses its rows before the start. Those with no zone are local."""
    start = clock.time[clock.counted.start]

    def counted(table: pd.DataFrame) -> pd.DataFrame:
        if "time" not in table or not pd.api.types.is_datetime64_any_dtype(table.time):
            return table
        return table[~(table.time < (start if table.time.dt.tz else start.tz_localize(None)))].reset_index(drop=True)

    return {name: counted(table) for name, table in tables.items()} if clock.warm_up_days else tables


def _blank(time: pd.DatetimeIndex, labels: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """A table that a rule may fill has its columns in every result."""
    return long_table(time, dict.fromkeys(labels, np.empty(0, object)), **dict.fromkeys(values, np.empty(0)))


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
        names = ("min_voltage_pu", "max_loading_percent", "losses_kw", "cut_kw", "own_violation")
        columns |= {name: getattr(feeder.record, name) for name in names}
    return pd.DataFrame(columns)


def _on_feeders(model: FleetModel, **labels: Ints) -> dict[str, Ints]:
    """The labels of one feeder, for each that results keep."""
    kept, each = model.stations.kept_feeders, len(next(iter(labels.values())))
    return {"feeder": np.arange(kept).repeat(each)} | {name: np.tile(label, kept) for name, label in labels.items()}


def _feeders(model: FleetModel, sessions: Sequence[Columns]) -> pd.DataFrame:
    """A row for every simulated feeder, whatever else is kept of it."""
    count = model.stations.feeders
    energy = {
        column: sum(sums(own["feeder"], own[column], count) for own in sessions)
        for column in ("feasible_kwh", "delivered_kwh", "shortfall_kwh")
    }
    flows = model.feeder.record.per_feeder(model.clock.step_hours) if model.feeder else {}
    return pd.DataFrame({"feeder": np.arange(count), **energy, **flows})


def _flow_tables(model: FleetModel) -> dict[str, pd.DataFrame]:
    """With no feeder, these tables have their columns and no rows."""
    time, none = model.clock.time, np.empty(0, np.int64)
    if model.feeder is None or model.capacity.wind_forecast_kw is None:
        return {
            "buses": long_table(time, _on_feeders(model, bus=none), **dict.fromkeys(_BUS_COLUMNS, np.empty(0))),
            "lines": long_table(
                time, _on_feeders(model, from_bus=none, to_bus=none), current_a=np.empty(0), loading_percent=np.empty(0)
            ),
        }
    network, flows = model.feeder.network, model.feeder.record.first
    wind_kw, forecast_kw = (
        kw[: len(time), None].repeat(flows.scale.shape[1], axis=1)
        for kw in (model.feeder.own_load.wind_kw, model.capacity.wind_forecast_kw)
    )
    base_kw, base_kvar = (flows.scale[..., None] * nominal for nominal in (network.load_kw, network.load_kvar))
    values = (base_kw, base_kvar, flows.vehicles_kw, wind_kw, flows.voltage_pu, forecast_kw)
    ends = _on_feeders(model, from_bus=network.from_bus, to_bus=network.to_bus)
    return {
        "buses": long_table(
            time, _on_feeders(model, bus=network.buses), **dict(zip(_BUS_COLUMNS, values, strict=True))
        ),
        "lines": long_table(time, ends, current_a=flows.current_a, loading_percent=flows.loading_percent),
    }
