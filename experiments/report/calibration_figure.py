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
