"""A fitted price curve against the hours that it was fitted to."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...market.curve import PriceCurve
from ...market.pricing.calibration import predicted

_RECORDED, _FITTED = "#0072B2", "#D55E00"


def calibration_figure(points: pd.DataFrame, curve: PriceCurve) -> Figure:
    figure = Figure(figsize=(9.5, 4.2))
    against_load, by_hour = figure.subplots(1, 2, width_ratios=[3, 2])
    load_mw = np.linspace(points.load_mw.min(), points.load_mw.max(), 200)
    against_load.scatter(
        points.load_mw / 1e3, points.price, s=5, alpha=0.3, linewidths=0, color=_RECORDED, rasterized=True
    )
    against_load.plot(load_mw / 1e3, curve.steady_price(load_mw), color=_FITTED, linewidth=2)
    against_load.set(
        title="Each hour, and the curve without its ramp term", xlabel="Load (GW)", ylabel="Price (per MWh)"
    )
    means = points.assign(fitted=predicted(curve, points)).groupby(points.time.dt.hour)[["price", "fitted"]].mean()
    by_hour.plot(means.price, "o-", markersize=3, color=_RECORDED, label="Recorded")
    by_hour.plot(means.fitted, color=_FITTED, linewidth=2, label="Fitted")
    by_hour.set(
        title="The mean day", xlabel=f"Hour ({points.time.dt.tz})", ylabel="Price (per MWh)", xticks=range(0, 25, 6)
    )
    by_hour.legend()
    return figure


def gap_figure(gap: pd.Series, drawn: pd.DataFrame, load_mw: pd.Series) -> Figure:
    """Real-time less day-ahead prices as recorded, and some draws of them at the same load."""
    figure = Figure(figsize=(9.5, 3.8))
    by_size, by_load = figure.subplots(1, 2)
    shares = np.linspace(0.002, 0.998, 200)
    fitted = drawn.quantile(shares)
    by_size.fill_between(100 * shares, fitted.min(axis=1), fitted.max(axis=1), color=_FITTED, alpha=0.3, linewidth=0)
    by_size.plot(100 * shares, fitted.median(axis=1), color=_FITTED, label="Fitted, and its range")
    by_size.plot(100 * shares, gap.quantile(shares), color=_RECORDED, label="Recorded")
    by_size.set(title="Hours in order of the gap", xlabel="Percentile", ylabel="Real time less day-ahead (per MWh)")
    by_size.legend()
    eighth = pd.qcut(load_mw.to_numpy(), 8, labels=False, duplicates="drop")
    load_gw, spread = load_mw.groupby(eighth).mean() / 1e3, drawn.groupby(eighth).std()
    by_load.fill_between(load_gw, spread.min(axis=1), spread.max(axis=1), color=_FITTED, alpha=0.3, linewidth=0)
    by_load.plot(load_gw, spread.median(axis=1), color=_FITTED)
    by_load.plot(load_gw, gap.groupby(eighth).std(), "o-", markersize=3, color=_RECORDED)
    by_load.set(title="Its spread against load", xlabel="Load (GW)", ylabel="Standard deviation (per MWh)", ylim=0)
    return figure
