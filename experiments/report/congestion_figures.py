"""The figure of the congestion auction's prices."""

import pandas as pd
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .feeder_figures import draw_on_buses
from .time_axis import TimeAxis
from .units import Units

_COLUMNS = {"time", "feeder", "bus", "phase", "congestion_price"}


def published_prices(results: RunData) -> pd.DataFrame | None:
    """The rows of the feeder whose prices are furthest from 0; None if nothing bound."""
    table = results.rule_tables.get("congestion")
    if table is None or table.empty or not set(table) >= _COLUMNS:
        return None
    return table[table.feeder == table.congestion_price.abs().groupby(table.feeder).sum().idxmax()]


def congestion_prices(results: RunData, prices: pd.DataFrame) -> Figure:
    """A bus with stations on several phases shows the one that is furthest from 0."""
    figure, label = Figure(figsize=(9.5, 6.4)), f"Congestion price ({Units.of_run(results).price.name})"
    feeder, history = figure.subplots(2, height_ratios=[3, 2])
    means = prices.groupby(["bus", "phase"], observed=True).congestion_price.mean()
    means = means[means.abs().groupby("bus").idxmax()].droplevel("phase")
    most = means.abs().max()
    colours = {"cmap": "RdBu_r", "vmin": -most} if means.min() < -0.01 * most else {"cmap": "Reds", "vmin": 0}
    dots = draw_on_buses(results, feeder, means, vmax=most, **colours)
    figure.colorbar(dots, ax=feeder, label=label, pad=0.01)
    feeder.set_title("Each station's mean price while the feeder binds")

    time = TimeAxis(results.system.time)
    spread = prices.groupby("time").congestion_price.agg(["max", "min"]).reindex(results.system.time, fill_value=0.0)
    time.line(history, spread["max"], color="#D55E00", label="Highest")
    time.line(history, spread["min"], color="#0072B2", label="Lowest")
    history.set(title="Prices among the stations", ylabel=label)
    history.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    time.label(history)
    return figure
