"""Figures of load and prices."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .groups import groups_of, is_crowded
from .page import palette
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
    groups, time = groups_of(results), TimeAxis(results.system.time)
    with_batteries = {own.name for own in results.scenario.aggregators if own.battery}
    figure = Figure(figsize=(9.5, 0.6 + 1.9 * len(groups)))
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, group, colour in zip(panels, groups, palette(len(groups)), strict=True):
        rows = group.total(results.aggregators, ["metered_mw", "allowed_mw", "day_ahead_mw"])
        time.band(axes, 0 * rows.metered_mw, rows.metered_mw, color=colour, alpha=0.75, label="Metered")
        time.band(axes, rows.metered_mw, rows.allowed_mw, color="#c4c4c4", label="Curtailed")
        time.line(axes, rows.day_ahead_mw, color="#1c2430", linewidth=1.0, label="Bought day-ahead")
        title = textwrap.fill(f"{group.name} ({group.detail})", 48, max_lines=2, placeholder="…")
        axes.set(title=title, ylabel="Load (MW)", ylim=(0 if with_batteries.isdisjoint(group.members) else None, None))
        axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4)
    time.label(panels[-1])
    return figure


def market_shares(results: RunData) -> Figure:
    groups = groups_of(results)
    figure = Figure(figsize=(9.5, 5))
    share, price = figure.subplots(2, sharex=True)
    time = TimeAxis(results.days.time.drop_duplicates())
    for group, colour in zip(groups, palette(len(groups)), strict=True):
        days = group.rows(results.days).groupby("time")
        time.line(share, 100 * days.market_share.sum(), color=colour)
        time.line(price, days.retail_price.median(), color=colour)
        if len(group.members) > 1:
            time.band(price, days.retail_price.min(), days.retail_price.max(), color=colour, alpha=0.15)
    whose, prices = "aggregator", "Its retail price"
    if is_crowded(results):
        whose, prices = "strategy", "Its aggregators' retail prices: the median, and the lowest to the highest"
    share.set(title=f"Each {whose}'s share of the drivers", ylabel="Share (%)", ylim=(0, None))
    price.set(title=prices, ylabel="Price (per MWh)")
    time.label(price)
    figure.legend(share.lines, [textwrap.fill(group.name, 20) for group in groups], loc="outside right upper")
    return figure
