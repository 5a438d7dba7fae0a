"""A finished model's arrays as the result tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...agents.model import FleetModel
from ...agents.rules.ancillary_services import COLUMNS as SERVICE_COLUMNS
from ...agents.rules.demand_response.portfolio import COLUMNS as RESPONSE_COLUMNS
from ...core.arrays import sums
from ...core.clock import Clock
from ...core.long_table import long_table
from .flow_tables import flow_tables, on_feeders
from .session_table import Columns, session_table
from .system_tables import SystemTables
from .waiting import queue_columns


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
        "stations": _stations(model),
        "services": _blank(time, ("aggregator", "service"), SERVICE_COLUMNS),
        "responses": _blank(time, ("aggregator",), RESPONSE_COLUMNS),
        "feeders": _feeders(model, sessions),
        **flow_tables(model.feeder, time),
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
        if feeder.network.phases > 1:
            columns["max_unbalance_percent"] = feeder.record.max_unbalance_percent
    return pd.DataFrame(columns)


def _stations(model: FleetModel) -> pd.DataFrame:
    """A row for each bus, whatever phases its chargers are on."""
    stations = model.stations
    columns = {"requested_kw": stations.kept_requested_kw, "delivered_kw": stations.kept_delivered_kw}
    columns |= queue_columns(model)
    sites = np.unique(stations.site[: stations.kept_delivered_kw.shape[1]])
    if len(sites) < stations.kept_delivered_kw.shape[1]:
        columns = {name: np.add.reduceat(values, sites, axis=1) for name, values in columns.items()}
    return long_table(model.clock.time, on_feeders(stations.kept_feeders, bus=np.unique(stations.buses)), **columns)


def _feeders(model: FleetModel, sessions: Sequence[Columns]) -> pd.DataFrame:
    """A row for every simulated feeder, whatever else is kept of it."""
    count = model.stations.feeders
    energy = {
        column: sum(sums(own["feeder"], own[column], count) for own in sessions)
        for column in ("feasible_kwh", "delivered_kwh", "shortfall_kwh")
    }
    flows = model.feeder.record.per_feeder(model.clock.step_hours) if model.feeder else {}
    return pd.DataFrame({"feeder": np.arange(count), **energy, **flows})
