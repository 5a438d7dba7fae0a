"""Figures of load and prices."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .groups import groups_of, is_crowded
from .overview import own_load_kw
from .page import palette
from .time_axis import TimeAxis
from .units import Unit, Units, system_power


def _draw_system_load(results: RunData, time: TimeAxis, axes: Axes) -> None:
    system, unit = results.system, system_power(results.system.net_mw)
    net = system.net_mw * unit.factor
    without = net - system.vehicles_mw * unit.factor
    if "wind_mw" in system:
        time.band(axes, without, without + system.wind_mw * unit.factor, color="#d3ecdf", label="Wind")
    time.band(axes, without, net, color="#c9d3e0", label="Vehicles")
    time.line(axes, system.base_mw * unit.factor, color="#8a94a3", label="Base load")
    time.line(axes, net, color="#1c2430", label="Net load")
    axes.set(title="System load", ylabel=unit.axis("Load"))


def _draw_local_load(results: RunData, time: TimeAxis, axes: Axes) -> None:
    unit, own_kw = Units.of_run(results).power, own_load_kw(results)
    vehicles_kw = results.system.vehicles_mw.reset_index(drop=True) * unit.factor
    without_kw = 0 * vehicles_kw if own_kw is None else own_kw
    time.band(axes, without_kw, without_kw + vehicles_kw, color="#c9d3e0", label="Vehicles")
    if own_kw is not None:
        time.line(axes, own_kw, color="#8a94a3", label="Without vehicles")
        time.line(axes, own_kw + vehicles_kw, color="#1c2430", linewidth=0.9, label="Net load")
    axes.set(title="The vehicles' load" if own_kw is None else "The feeder's load", ylabel=unit.axis("Load"))


def _draw_prices(results: RunData, time: TimeAxis, axes: Axes, unit: Unit) -> None:
    real_time, day_ahead = (results.system[column] * unit.factor for column in ("real_time_price", "day_ahead_price"))
    time.line(axes, real_time, color="#a23b72", linewidth=0.9, label="Real-time")
    time.line(axes, day_ahead, color="#1c2430", label="Day-ahead")
    axes.set(title="Prices in both markets", ylabel=unit.axis("Price"))
    if np.ptp(real_time) > 10 * np.ptp(day_ahead) > 0:
        axes.set_yscale("symlog", linthresh=2 * day_ahead.abs().max(), linscale=3)
        axes.set_ylabel(f"Price ({unit.name}; spikes compressed)")
        axes.yaxis.set_major_formatter("{x:,.10g}")


def load_and_prices(results: RunData) -> Figure:
    units, time = Units.of_run(results), TimeAxis(results.system.time)
    figure = Figure(figsize=(9.5, 6))
    load, price = figure.subplots(2, sharex=True)
    draw_load = _draw_local_load if units.is_small else _draw_system_load
    draw_load(results, time, load)
    _draw_prices(results, time, price, units.price)
    for axes in (load, price):
        axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4)
    time.label(price)
    return figure


def load_against_purchase(results: RunData) -> Figure:
    groups, time = groups_of(results), TimeAxis(results.system.time)
    unit = Units.of_run(results).power
    with_batteries = {own.name for own in results.scenario.aggregators if own.battery}
    figure = Figure(figsize=(9.5, 0.6 + 1.9 * len(groups)))
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, group, colour in zip(panels, groups, palette(len(groups)), strict=True):
        rows = group.total(results.aggregators, ["metered_mw", "allowed_mw", "day_ahead_mw"])
        metered, allowed, bought = (
            unit.factor * rows[column] for column in ("metered_mw", "allowed_mw", "day_ahead_mw")
        )
        time.band(axes, 0 * metered, metered, color=colour, alpha=0.75, label="Metered")
        time.band(axes, metered, allowed, color="#c4c4c4", label="Curtailed")
        time.line(axes, bought, color="#1c2430", linewidth=1.0, label="Bought day-ahead")
        title = textwrap.fill(f"{group.name} ({group.detail})", 48, max_lines=2, placeholder="…")
        axes.set(title=title, ylabel=unit.axis("Load"))
        axes.set_ylim(0 if with_batteries.isdisjoint(group.members) else None, None)
        axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4)
    time.label(panels[-1])
    return figure


def market_shares(results: RunData) -> Figure:
    groups, unit = groups_of(results), Units.of_run(results).price
    figure = Figure(figsize=(9.5, 5))
    share, price = figure.subplots(2, sharex=True)
    time = TimeAxis(results.days.time.drop_duplicates())
    for group, colour in zip(groups, palette(len(groups)), strict=True):
        days = group.rows(results.days).groupby("time")
        time.line(share, 100 * days.market_share.sum(), color=colour)
        time.line(price, unit.factor * days.retail_price.median(), color=colour)
        if len(group.members) > 1:
            lowest, highest = unit.factor * days.retail_price.min(), unit.factor * days.retail_price.max()
            time.band(price, lowest, highest, color=colour, alpha=0.15)
    whose, prices = "aggregator", "Its retail price"
    if is_crowded(results):
        whose, prices = "strategy", "Its aggregators' retail prices: the median, and the lowest to the highest"
    share.set(title=f"Each {whose}'s share of the drivers", ylabel="Share (%)", ylim=(0, None))
    price.set(title=prices, ylabel=unit.axis("Price"))
    time.label(price)
    figure.legend(share.lines, [textwrap.fill(group.name, 20) for group in groups], loc="outside right upper")
    return figure
