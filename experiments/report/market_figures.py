"""Figures of load and prices."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .overview import strategy_label
from .page import colours
from .time_axis import TimeAxis


def load_and_prices(results: RunData) -> Figure:
    system, time = results.system, TimeAxis(results.system.time)
    figure = Figure(figsize=(9.5, 6))
    load, price = figure.subplots(2, sharex=True)
    without_gw = (system.net_mw - system.vehicles_mw) / 1e3
    if "wind_mw" in system:
        time.band(load, without_gw, without_gw + system.wind_mw / 1e3, color="#d3ecdf", label="Wind")
    time.band(load, without_gw, system.net_mw / 1e3, color="#c9d3e0", label="Vehicles")
    time.line(load, system.base_mw / 1e3, color="#8a94a3", label="Base load")
    time.line(load, system.net_mw / 1e3, color="#1c2430", label="Net load")
    load.set(title="System load", ylabel="Load (GW)")
    time.line(price, system.real_time_price, color="#a23b72", linewidth=0.9, label="Real-time")
    time.line(price, system.day_ahead_price, color="#1c2430", label="Day-ahead")
    price.set(title="Prices in both markets", ylabel="Price (per MWh)")
    if np.ptp(system.real_time_price) > 10 * np.ptp(system.day_ahead_price) > 0:
        price.set_yscale("symlog", linthresh=2 * system.day_ahead_price.abs().max(), linscale=3)
        price.set_ylabel("Price (per MWh; spikes compressed)")
        price.yaxis.set_major_formatter("{x:,.0f}")
    for axes in (load, price):
        axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4)
    time.label(price)
    return figure


def load_against_purchase(results: RunData) -> Figure:
    listed, time = (results.scenario.aggregators, TimeAxis(results.system.time))
    colour = colours([own.name for own in listed])
    figure = Figure(figsize=(9.5, 0.6 + 1.9 * len(listed)))
    panels = figure.subplots(len(listed), sharex=True, squeeze=False)[:, 0]
    for axes, own in zip(panels, listed, strict=True):
        rows = results.aggregators[results.aggregators.aggregator == own.name]
        time.band(axes, 0 * rows.metered_mw, rows.metered_mw, color=colour[own.name], alpha=0.75, label="Metered")
        time.band(axes, rows.metered_mw, rows.allowed_mw, color="#c4c4c4", label="Curtailed")
        time.line(axes, rows.day_ahead_mw, color="#1c2430", linewidth=1.0, label="Bought day-ahead")
        title = textwrap.fill(f"{own.name} ({strategy_label(own.strategy)})", 48, max_lines=2, placeholder="…")
        axes.set(title=title, ylabel="Load (MW)", ylim=(None if own.battery else 0, None))
        axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4)
    time.label(panels[-1])
    return figure


def market_shares(results: RunData) -> Figure:
    names = [own.name for own in results.scenario.aggregators]
    figure = Figure(figsize=(9.5, 5))
    share, price = figure.subplots(2, sharex=True)
    for name, colour in colours(names).items():
        rows = results.days[results.days.aggregator == name]
        time = TimeAxis(rows.time)
        time.line(share, 100 * rows.market_share, color=colour)
        time.line(price, rows.retail_price, color=colour)
    share.set(title="Each aggregator's share of the drivers", ylabel="Share (%)", ylim=(0, None))
    price.set(title="Its retail price", ylabel="Price (per MWh)")
    time.label(price)
    figure.legend(share.lines, [textwrap.fill(name, 20) for name in names], loc="outside right upper")
    return figure
