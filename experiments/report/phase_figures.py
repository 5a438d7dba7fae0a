"""Each phase of an unbalanced feeder, as a figure and as a table."""

import numpy as np
from matplotlib.figure import Figure

from ...core.arrays import Floats
from ..results.run_data import RunData
from .feeder_figures import LIMIT_LINE, per_step, voltage_limits_pu
from .overview import number
from .page import colours
from .time_axis import TimeAxis

_NAMES = ("Phase a", "Phase b", "Phase c")


def _by_phase(results: RunData, column: str) -> Floats:
    """Per phase, step and bus of the feeder that is shown."""
    return per_step(results, "phases", column).reshape(len(results.system), -1, 3).transpose(2, 0, 1)


def _totals_kw(results: RunData) -> tuple[Floats, Floats]:
    """Per phase and step: the feeder's own load less its generation, and the vehicles'."""
    own_kw = _by_phase(results, "base_kw") - _by_phase(results, "generation_kw")
    return own_kw.sum(axis=2), _by_phase(results, "vehicles_kw").sum(axis=2)


def phase_rows(results: RunData) -> list[dict[str, str]]:
    own_kw, vehicles_kw = _totals_kw(results)
    voltage_pu, hours = _by_phase(results, "voltage_pu"), results.scenario.time.step_minutes / 60
    return [
        {
            "Phase": name[-1],
            "Vehicles' energy (kWh)": number(vehicles_kw[at].sum() * hours, ",.1f"),
            "Peak net load (kW)": number((own_kw + vehicles_kw)[at].max(), ",.1f"),
            "Lowest voltage (pu)": number(np.nanmin(voltage_pu[at]), ".4f"),
            "Highest voltage (pu)": number(np.nanmax(voltage_pu[at]), ".4f"),
        }
        for at, name in enumerate(_NAMES)
    ]


def load_and_voltage_by_phase(results: RunData) -> Figure:
    figure = Figure(figsize=(9.5, 7.2))
    load, voltage, unbalance = figure.subplots(3, sharex=True, height_ratios=[2, 2, 1])
    time, colour = TimeAxis(results.system.time), colours(_NAMES)
    net_kw = np.add(*_totals_kw(results))
    for name, kw, pu in zip(_NAMES, net_kw, _by_phase(results, "voltage_pu"), strict=True):
        time.line(load, kw, color=colour[name], linewidth=1, label=name)
        for extreme_pu in (pu.min(axis=1), pu.max(axis=1)):
            time.line(voltage, extreme_pu, color=colour[name], linewidth=1)
    for limit_pu in voltage_limits_pu(results):
        voltage.axhline(limit_pu, **LIMIT_LINE)
    time.line(unbalance, results.system.max_unbalance_percent, color="#1c2430", linewidth=1)
    if (limit_percent := results.scenario.feeder.max_unbalance_percent) is not None:
        unbalance.axhline(limit_percent, **LIMIT_LINE)
    load.set(title="Load with the vehicles, less generation", ylabel="Power (kW)")
    voltage.set(title="The lowest and highest voltage of each phase, and the limits", ylabel="Voltage (pu)")
    unbalance.set(title="The highest voltage unbalance", ylabel="Unbalance (%)", ylim=(0, None))
    figure.legend(loc="outside upper left", ncols=3)
    time.label(unbalance)
    return figure
