"""Figures of generators, the transmission network, system wind and demand response."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .groups import groups_of, is_crowded
from .page import colours
from .time_axis import TimeAxis
from .units import Units, system_power

_MOST_FUELS, _IDLE_MW = 9, 1e-3


def generation_by_fuel(results: RunData) -> Figure:
    units, time = results.generators, TimeAxis(results.system.time)
    most_mw = units[["output_mw", "without_vehicles_mw"]].abs().max(axis="columns")
    units = units[most_mw.groupby(units.fuel).transform("max") >= min(_IDLE_MW, most_mw.max())]
    largest = units.groupby("fuel").output_mw.sum().abs().nlargest(_MOST_FUELS).index
    by_fuel = units.groupby(["time", units.fuel.where(units.fuel.isin(largest), "all others")])
    output_mw, without_mw = (by_fuel[column].sum().unstack() for column in ("output_mw", "without_vehicles_mw"))
    fuels = list(
        (output_mw.std() / output_mw.mean().abs()).fillna(0).sort_values(kind="stable").index
    )  # steadiest lowest
    figure = Figure(figsize=(9.5, 6.4))
    whole, added = figure.subplots(2, sharex=True)
    whole_unit, added_unit = system_power(results.system.base_mw), Units.of_run(results).power
    _stack(whole, time, output_mw[fuels] * whole_unit.factor, colours(fuels))
    _stack(added, time, (output_mw - without_mw)[fuels] * added_unit.factor, colours(fuels))
    whole.set(title="Generation by fuel", ylabel=whole_unit.axis("Power"))
    added.set(title="What the vehicles add to it", ylabel=added_unit.axis("Power"))
    labels = [textwrap.fill(fuel, 20, max_lines=2, placeholder="…") for fuel in fuels]
    figure.legend(whole.collections[::-1], labels[::-1], loc="outside right upper")
    time.label(added)
    return figure


def _stack(axes: Axes, time: TimeAxis, parts: pd.DataFrame, colour: dict[str, str]) -> None:
    """Upward from 0 where a part is positive, and downward where it is negative."""
    top, bottom = np.zeros((2, len(parts)))
    for name, values in parts.items():
        start = np.where(values > 0, top, bottom)
        time.band(axes, start, start + values, color=colour[name])
        top, bottom = top + values.clip(lower=0), bottom + values.clip(upper=0)


def nodal_prices(results: RunData) -> Figure:
    system, time = results.system, TimeAxis(results.system.time)
    unit = Units.of_run(results).price
    price = (unit.factor * results.nodes.day_ahead_price).groupby(results.nodes.time)
    figure = Figure(figsize=(9.5, 3.4))
    axes = figure.subplots()
    time.band(axes, price.min(), price.max(), color="#c9d3e0", label="Cheapest to dearest node")
    time.line(axes, unit.factor * system.day_ahead_price, color="#1c2430", label="The market's node")
    axes.set(title="Day-ahead prices", ylabel=unit.axis("Price"))
    figure.legend(loc="outside upper right", ncols=2)
    time.label(axes)
    return figure


def system_wind(results: RunData) -> Figure:
    system, time = results.system, TimeAxis(results.system.time)
    figure = Figure(figsize=(9.5, 3.4))
    axes, unit = figure.subplots(), system_power(system.base_mw)
    taken = system.wind_mw * unit.factor
    time.band(axes, 0 * taken, taken, color="#8fd0b4", label="Taken")
    time.band(axes, taken, taken + system.curtailed_mw * unit.factor, color="#D55E00", label="Spilled")
    time.line(axes, system.wind_forecast_mw * unit.factor, color="#1c2430", label="Forecast")
    axes.set(title="System wind against its day-ahead forecast", ylabel=unit.axis("Power"), ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=3)
    time.label(axes)
    return figure


def responses(results: RunData) -> Figure:
    time, responding = TimeAxis(results.system.time), set(results.responses.aggregator.unique())
    groups = [group for group in groups_of(results) if not responding.isdisjoint(group.members)]
    parts = {"classes_mw": "Classes of load", "vehicles_mw": "Vehicles", "firming_mw": "Battery, firming"}
    parts["sold_mw"] = "Battery, trading"
    colour = dict(zip(parts, ("#5b7fa6", "#8fd0b4", "#E69F00", "#c4c4c4"), strict=True))
    unit = Units.of_run(results).power
    figure = Figure(figsize=(9.5, 0.9 + 2.2 * len(groups)))
    for axes, group in zip(figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0], groups, strict=True):
        rows = group.total(results.responses, [*parts, "called_mw"]) * unit.factor
        name = f"aggregators that use {group.name}" if is_crowded(results) else group.name
        _stack(axes, time, rows[list(parts)], colour)
        time.line(axes, rows.called_mw, color="#1c2430", linewidth=1.0)
        axes.set(title=textwrap.shorten(f"Reductions by {name}", 70, placeholder="…"), ylabel=unit.axis("Power"))
    figure.legend([*axes.collections, *axes.lines], [*parts.values(), "Called"], loc="outside upper right", ncols=5)
    time.label(axes)
    return figure
