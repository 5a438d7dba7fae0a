"""Figures of the feeder."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core.arrays import Bools, Floats, Ints
from ...grid.bounds import Bounds, bounds_of
from ...grid.circuit import closed_couplers, is_open
from ...grid.limits import TIGHT_PERCENT, TIGHT_PU
from ...grid.network import Network
from ...grid.readers.checks import checked
from ...grid.readers.pandapower_json import network_of_json
from ...grid.topology import layout
from ..results.run_data import RunData
from .time_axis import TimeAxis

_MOST_LABELLED_BUSES = 80
LIMIT_LINE: dict[str, Any] = {"color": "#e31a1c", "linestyle": "--", "linewidth": 1}
_VOLTAGE_COLOURS = colormaps["viridis"].with_extremes(under="#e31a1c", over="#ff7f00", bad="#bdbdbd")
_LOADING_COLOURS = ListedColormap(colormaps["magma_r"](np.linspace(0.1, 0.95, 128))).with_extremes(over="#00b7eb")


def shown_feeder(results: RunData) -> int:
    """Of those that the results keep in detail, the one with the lowest voltage."""
    return int(results.feeders.min_voltage_pu[: results.scenario.feeder.kept].idxmin())


def per_step(results: RunData, table: str, column: str) -> Floats:
    values = getattr(results, table)[column].to_numpy().reshape(len(results.system), results.scenario.feeder.kept, -1)
    return np.asarray(values[:, shown_feeder(results)])


@lru_cache(maxsize=1)
def _network(feeder_json: str) -> Network:
    return checked(network_of_json(feeder_json, lambda _: None))


def _bounds(results: RunData) -> Bounds:
    feeder = results.scenario.feeder
    return bounds_of(_network(str(results.feeder_json)), feeder.v_min_pu, feeder.v_max_pu, feeder.own_limits)


def voltage_limits_pu(results: RunData) -> tuple[float, float]:
    """The band that suits every bus."""
    return _bounds(results).shared_band_pu(_network(str(results.feeder_json)))


def _voltages_pu(results: RunData) -> tuple[Floats, Floats]:
    """Per step and bus: that of its lowest phase, and that of its highest."""
    lowest_pu = per_step(results, "buses", "voltage_pu")
    if results.phases.empty:
        return lowest_pu, lowest_pu
    return lowest_pu, per_step(results, "phases", "voltage_pu").reshape(*lowest_pu.shape, 3).max(axis=2)


def _is_free(results: RunData) -> Bools:
    """Per bus: whether it is no source, and so moves with the load."""
    is_free = np.isnan(_network(str(results.feeder_json)).held_pu)
    return is_free if is_free.any() else ~is_free


def _voltage_scale(results: RunData) -> Normalize:
    """From the lower limit."""
    bounds, highest_pu = _bounds(results), results.buses.voltage_pu.max()
    lowest_pu = bounds.v_min_pu.min()
    return Normalize(lowest_pu, min(max(1.0, lowest_pu + 0.01, highest_pu), bounds.v_max_pu.max()) + 1e-9)


def _marked_pu(results: RunData) -> Floats:
    """Per step and bus. Whatever breaks its limit is moved off the scale, and so takes a colour of its own."""
    bounds, (pu, highest_pu) = _bounds(results), _voltages_pu(results)
    return np.select([pu < bounds.v_min_pu - 1e-9, highest_pu > bounds.v_max_pu + 1e-9], [0.0, 10.0], pu)


def _draw_nearest(time: TimeAxis, axes: Axes, values: Floats, limits: Floats, sign: int) -> None:
    """Per step, the bus or branch that is nearest to its own upper (`sign` 1) or lower (−1) limit, and that limit."""
    nearest = np.nan_to_num(sign * (values - limits), nan=-np.inf).argmax(axis=1)
    time.line(axes, values[np.arange(len(values)), nearest], color="#1c2430")
    time.line(axes, limits[nearest], **LIMIT_LINE)


def _draw_lowest_voltage(results: RunData, time: TimeAxis, axes: Axes) -> None:
    is_free = _is_free(results)
    limits_pu = _bounds(results).v_min_pu[is_free]
    if np.ptp(limits_pu):
        _draw_nearest(time, axes, per_step(results, "buses", "voltage_pu")[:, is_free], limits_pu, -1)
        axes.set_title("The voltage that is nearest to its bus's lower limit, and that limit")
    else:
        time.line(axes, results.system.min_voltage_pu, color="#1c2430")
        axes.axhline(limits_pu[0], **LIMIT_LINE)
        axes.set_title("The lowest voltage, and its limit")
    axes.set_ylabel("Voltage (pu)")


def _draw_highest_loading(results: RunData, time: TimeAxis, axes: Axes) -> None:
    limits_percent = _bounds(results).loading_percent
    if np.ptp(limits_percent):
        _draw_nearest(time, axes, per_step(results, "lines", "loading_percent"), limits_percent, 1)
        axes.set_title("The loading of the line or transformer that is nearest to its own limit, and that limit")
    else:
        time.line(axes, results.system.max_loading_percent, color="#1c2430")
        axes.axhline(limits_percent[0], **LIMIT_LINE)
        axes.set_title("The highest loading of a rated line or transformer, and its limit")
    axes.set_ylabel("Loading (%)")


def voltage_by_bus_and_time(results: RunData) -> Figure:
    time, buses = (TimeAxis(results.system.time), results.buses.bus.unique())
    figure = Figure(figsize=(9.5, 7.2))
    heat, lowest, highest = figure.subplots(3, sharex=True, height_ratios=[3, 1.1, 1.1])
    image = heat.imshow(
        _marked_pu(results).T,
        extent=(time.edges[0], time.edges[-1], -0.5, len(buses) - 0.5),
        cmap=_VOLTAGE_COLOURS,
        norm=_voltage_scale(results),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    rows = [int(row) for row in MaxNLocator(10, integer=True).tick_values(0, len(buses) - 1) if row < len(buses)]
    heat.set_yticks(rows, [str(bus) for bus in buses[rows]])
    heat.set(title="Voltage at every bus" + ", on its lowest phase" * results.scenario.feeder.unbalanced, ylabel="Bus")
    heat.grid(False)
    figure.colorbar(image, ax=heat, label="Voltage (pu)", extend="both", pad=0.01)
    _draw_lowest_voltage(results, time, lowest)
    _draw_highest_loading(results, time, highest)
    time.label(highest)
    return figure


def worst_step(results: RunData) -> int:
    """The step that is nearest to a limit, or furthest past one."""
    limits, (voltage_pu, highest_pu) = _bounds(results), _voltages_pu(results)
    moves = np.nanmax(voltage_pu, axis=0) - np.nanmin(voltage_pu, axis=0) > 1e-9  # a source's voltage does not
    excess_pu = np.maximum(limits.v_min_pu - voltage_pu, highest_pu - limits.v_max_pu)
    excess_pu = excess_pu.max(axis=1, where=moves, initial=-np.inf)
    excess_percent = (per_step(results, "lines", "loading_percent") - limits.loading_percent).max(axis=1)
    return int(np.nanargmax(np.maximum(excess_pu / TIGHT_PU, excess_percent / TIGHT_PERCENT)))


def _routes(network: Network, xy: Floats, one_bus: Ints, other_bus: Ints) -> Floats:
    """The near end, corner and far end of each connection between two buses."""
    one, other = (xy[np.searchsorted(network.buses, ends)] for ends in (one_bus, other_bus))
    is_outward = one[:, :1] <= other[:, :1]
    near, far = np.where(is_outward, one, other), np.where(is_outward, other, one)
    corner = np.where(far[:, :1] == near[:, :1] + 1, np.column_stack([near[:, 0], far[:, 1]]), near)
    return np.stack([near, corner, far], axis=1)


def _draw_branches(axes: Axes, network: Network, xy: Floats, loading_percent: Floats) -> LineCollection:
    """Rated branches take the colour of their loading, the highest on top. A legend names whatever else there is."""
    routes, couplers = _routes(network, xy, network.from_bus, network.to_bus), closed_couplers(network)
    is_parted, is_rated = is_open(network), np.isfinite(network.rating_kva)
    shown = np.flatnonzero(is_rated & ~is_parted)
    shown = shown[np.argsort(loading_percent[shown])]
    lines = LineCollection(list(routes[shown]), cmap=_LOADING_COLOURS, linewidths=4, array=loading_percent[shown])
    lines.set_clim(0, 100)
    axes.add_collection(lines)
    for label, others, colour, width, style in (
        ("No rating", routes[~is_rated & ~is_parted], "#bdbdbd", 3, "-"),
        ("Closed switch", _routes(network, xy, couplers.bus, couplers.element), "#1c2430", 1, "-"),
        ("Open", routes[is_parted], "#8a8f98", 1, ":"),
    ):
        if len(others):
            drawn = LineCollection(list(others), colors=colour, linewidths=width, linestyles=style, label=label)
            axes.add_collection(drawn).set_zorder(1)
    if len(transformers := routes[len(network.lines) :][(network.from_bus != network.to_bus)[len(network.lines) :]]):
        x, y = transformers[:, 1:].mean(axis=1).T
        axes.scatter(x, y, s=40, marker="D", c="white", edgecolors="#1c2430", zorder=4, label="Transformer")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    return lines


def draw_on_buses(results: RunData, axes: Axes, values: pd.Series, **colours: Any) -> PathCollection:
    """The feeder in grey, with a dot on each of the buses that `values` has, in the colour of its value."""
    network = _network(str(results.feeder_json))
    xy, couplers, is_closed = layout(network), closed_couplers(network), ~is_open(network)
    for ends in ((network.from_bus[is_closed], network.to_bus[is_closed]), (couplers.bus, couplers.element)):
        axes.add_collection(LineCollection(list(_routes(network, xy, *ends)), colors="#bdbdbd", linewidths=2, zorder=1))
    x, y = xy[np.searchsorted(network.buses, values.index)].T
    is_small = len(xy) <= _MOST_LABELLED_BUSES
    dots = axes.scatter(x, y, c=values, s=150 if is_small else 30, edgecolors="#1c2430", linewidths=0.5, **colours)
    for bus, *place in zip(values.index if is_small else (), x, y, strict=False):
        axes.annotate(str(bus), (place[0], place[1]), xytext=(5, 7), textcoords="offset points", fontsize=8)
    axes.margins(0.03, 0.12)
    axes.set_axis_off()
    return dots


def feeder_at_worst(results: RunData) -> Figure:
    network, step = _network(str(results.feeder_json)), worst_step(results)
    xy = layout(network)
    figure = Figure(figsize=(9.5, min(2.6 + 0.5 * np.ptp(xy[:, 1]), 12)))
    axes = figure.subplots()
    limits_percent = _bounds(results).loading_percent
    percent = per_step(results, "lines", "loading_percent")[step] * (100 / limits_percent)
    lines = _draw_branches(axes, network, xy, percent)
    is_small = len(xy) <= _MOST_LABELLED_BUSES
    is_roomy = np.ptp(xy[:, 0]) <= _MOST_LABELLED_BUSES  # or else large dots would hide the lines between them
    dots = axes.scatter(
        xy[:, 0],
        xy[:, 1],
        c=_marked_pu(results)[step],
        s=150 if is_small else 25 if is_roomy else 4,
        cmap=_VOLTAGE_COLOURS,
        norm=_voltage_scale(results),
        edgecolors="white" if is_roomy else "none",
        zorder=3,
    )
    for bus, (x, y) in zip(network.buses, xy if is_small else (), strict=False):
        axes.annotate(str(bus), (x, y), xytext=(5, 7), textcoords="offset points", fontsize=8)
    axes.set_title(f"The feeder at {results.system.time.iloc[step]:%Y-%m-%d %H:%M}")
    axes.margins(0.03, 0.12)
    axes.set_axis_off()
    for left, shown, label, ends in (
        (0.04, dots, "Bus voltage (pu)", "both"),
        (0.54, lines, f"Loading (% of {'rating' if (limits_percent == 100).all() else 'its limit'})", "max"),
    ):
        bar = axes.inset_axes((left, -0.08, 0.42, 0.04))
        figure.colorbar(shown, cax=bar, orientation="horizontal", label=label, extend=ends)
    return figure
