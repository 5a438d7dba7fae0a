"""The tables of buses, lines and phases, for the feeders that results keep."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.long_table import long_table
from ...grid.feeder import Feeder
from ...grid.wiring import PHASES

_OF_BUSES = (
    "base_kw", "base_kvar", "vehicles_kw", "wind_kw", "voltage_pu", "wind_forecast_kw", "solar_kw", "wind_turbine_kw",
)  # fmt: skip
_OF_LINES = ("current_a", "loading_percent")
_OF_PHASES = ("base_kw", "base_kvar", "generation_kw", "vehicles_kw", "voltage_pu")


def on_feeders(kept: int, **labels: Any) -> dict[str, Any]:
    """The labels of one feeder, for each that results keep."""
    each = len(next(iter(labels.values())))
    return {"feeder": np.arange(kept).repeat(each)} | {name: np.tile(label, kept) for name, label in labels.items()}


def flow_tables(feeder: Feeder | None, time: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    """A table that does not apply has its columns and no rows.

    Where each phase is solved, a bus has the power of all three and the lowest voltage, and a line the highest current.
    """
    none: Ints = np.empty(0, np.int64)

    def blank(columns: tuple[str, ...], **labels: Any) -> pd.DataFrame:
        return long_table(time, on_feeders(0, **labels), **dict.fromkeys(columns, np.empty(0)))

    no_phases = blank(_OF_PHASES, bus=none, phase=np.empty(0, object))
    if feeder is None:
        return {
            "buses": blank(_OF_BUSES, bus=none),
            "lines": blank(_OF_LINES, from_bus=none, to_bus=none),
            "phases": no_phases,
        }
    network, flows, kept = feeder.network, feeder.record.first, feeder.settings.kept
    at_terminals = _at_terminals(feeder, len(time))
    at_branches = {name: getattr(flows, name) for name in _OF_LINES}
    at_buses, phases = at_terminals, no_phases
    if network.phases > 1:
        labels = on_feeders(
            kept, bus=network.buses.repeat(3), phase=np.tile(np.array(PHASES[1:], object), len(network.buses))
        )
        named = at_terminals | {"generation_kw": at_terminals["wind_kw"]}
        phases = long_table(time, labels, **{name: named[name] for name in _OF_PHASES})
        at_buses = {
            name: _of_three(np.minimum if name == "voltage_pu" else np.add, own) for name, own in at_terminals.items()
        }
        at_branches = {name: _of_three(np.maximum, own) for name, own in at_branches.items()}
    return {
        "buses": long_table(time, on_feeders(kept, bus=network.buses), **{name: at_buses[name] for name in _OF_BUSES}),
        "lines": long_table(time, on_feeders(kept, from_bus=network.from_bus, to_bus=network.to_bus), **at_branches),
        "phases": phases,
    }


def _at_terminals(feeder: Feeder, steps: int) -> dict[str, Floats]:
    """Per step, kept feeder and terminal."""
    own_load, flows, run = feeder.own_load, feeder.record.first, slice(steps)
    levels = own_load.levels(run, flows.variation)
    base_kw, base_kvar = own_load.kw_and_kvar(levels.reshape(-1, levels.shape[2]))
    plants, shape = own_load.generation, flows.vehicles_kw.shape
    generation_kw = {
        "wind_kw": plants.outcome_kw(run),
        "wind_forecast_kw": plants.kw.on_terminals(plants.forecast[run]),
        "solar_kw": plants.outcome_kw(run, "solar"),
        "wind_turbine_kw": plants.outcome_kw(run, "wind"),
    }
    return {
        "base_kw": base_kw.reshape(shape),
        "base_kvar": base_kvar.reshape(shape),
        "vehicles_kw": flows.vehicles_kw,
        "voltage_pu": flows.voltage_pu,
        **{
            name: kw[:, None].repeat(shape[1], axis=1) if shape[1] != 1 else kw[:, None]
            for name, kw in generation_kw.items()
        },
    }


def _of_three(combine: np.ufunc, values: Floats) -> Floats:
    return np.asarray(combine(combine(values[..., 0::3], values[..., 1::3]), values[..., 2::3]))
