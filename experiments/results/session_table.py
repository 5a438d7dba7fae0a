"""Every session as columns of numbers, which the metrics count, and the table of those that results keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...agents import Aggregator
from ...agents.model import FleetModel

Columns = dict[str, Any]
_SMALLEST_SHORTFALL_KWH = 1e-6  # anything less is rounding
_TIMES = ("arrival", "departure", "stated_departure")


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
    }
    return columns if fleet.is_own.all() else {name: values[fleet.is_own] for name, values in columns.items()}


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
