"""Every session as columns of numbers, which the metrics count, and the table of those that results keep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...agents import Aggregator
from ...agents.model import FleetModel
from ...core.arrays import Floats
from ...grid.wiring import PHASES
from .waiting import waiting_columns

Columns = dict[str, Any]
_SMALLEST_SHORTFALL_KWH = 1e-6  # anything less is rounding
_TIMES = ("arrival", "departure", "stated_departure")
_FROM_THE_METER = ("requested_kwh", "feasible_kwh", "delivered_kwh")


def session_columns(aggregator: Aggregator) -> Columns:
    """Of its own sessions on all feeders, with times in steps."""
    steps, fleet, sessions = aggregator.model.clock.steps, aggregator.fleet, aggregator.fleet.sessions
    fleet.admit()  # those that arrive as the run ends
    feasible_kwh, missing_kwh, has_ended = fleet.feasible_kwh(), fleet.missing_kwh(), sessions.departure <= steps
    columns = {
        "vehicle_id": sessions.vehicle,
        "feeder": fleet.customers.feeder[sessions.vehicle],
        "bus": sessions.bus,
        **{name: getattr(sessions, name) for name in _TIMES},
        "max_kw": fleet.highest_max_kw(),
        "requested_kwh": fleet.requested_kwh,
        "feasible_kwh": feasible_kwh,
        "delivered_kwh": fleet.delivered_kwh,
        "shortfall_kwh": np.where(has_ended & (missing_kwh > _SMALLEST_SHORTFALL_KWH), missing_kwh, 0.0),
        "ended": has_ended,
        **fleet.columns(),
        **waiting_columns(aggregator.model, aggregator.number),
    }
    if (feeder := aggregator.model.feeder) and feeder.network.phases > 1:
        columns["phase"] = np.array(PHASES, object)[sessions.phase]
    is_kept = fleet.is_own
    if start := aggregator.model.clock.counted.start:
        columns |= _after_warm_up(columns, fleet.before, start)
        is_kept = is_kept & ~fleet.over_before
    return columns if is_kept.all() else {name: values[is_kept] for name, values in columns.items()}


def _after_warm_up(columns: Columns, before: Mapping[str, Floats], start: int) -> Columns:
    """A session that was open then counts as if it arrived at the start, with what it still needed."""
    changed = {name: np.maximum(columns[name], start) for name in _TIMES}
    changed |= {name: columns[name] - before["delivered_kwh"] for name in _FROM_THE_METER}
    if "stored_kwh" in before:
        is_new = columns["arrival"] >= start
        changed |= {name: columns[name] * is_new for name in ("trip_kwh", "elsewhere_kwh")}
        changed["discharged_kwh"] = columns["discharged_kwh"] - before["discharged_kwh"]
        changed["arrival_soc"] = columns["arrival_soc"] + before["stored_kwh"] / columns["capacity_kwh"]
    return changed | {name: np.maximum(changed[name], 0.0) for name in ("requested_kwh", "feasible_kwh")}


def session_table(model: FleetModel, sessions: Sequence[Columns]) -> pd.DataFrame:
    parts = []
    for own, columns in zip(model.in_order, sessions, strict=True):
        is_kept = columns["feeder"] < model.stations.kept_feeders
        kept = {name: values[is_kept] for name, values in columns.items()}
        kept |= {name: model.clock.time_at(kept[name]) for name in _TIMES}
        kept["vehicle_id"] = own.fleet.customers.vehicle_ids[kept["vehicle_id"]]
        names = np.array([own.name], object).repeat(is_kept.sum())
        parts.append(pd.DataFrame({"aggregator": names, **kept}, copy=False))
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
