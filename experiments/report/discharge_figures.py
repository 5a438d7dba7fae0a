"""Figures for runs with ancillary services or with wind on the feeder."""

from matplotlib.figure import Figure

from ...market.services.ancillary import SERVICES
from ..results.run_data import RunData
from .page import colours
from .time_axis import TimeAxis
from .units import Units

_INK, _WIND = "#1c2430", "#009E73"


def capacity_and_prices(results: RunData) -> Figure:
    figure = Figure(figsize=(9.5, 5.4))
    power, prices = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    time, colour = TimeAxis(results.system.time), colours(SERVICES)
    rows = results.services.groupby(["time", "service"]).agg({"held_mw": "sum", "price": "first"}).unstack()
    units = Units.of_run(results)
    up, down, reserve = (units.power.factor * rows.held_mw[service] for service in SERVICES)
    for service, low, high in zip(SERVICES, (-up, 0 * up, -up - reserve), (0 * up, down, -up), strict=True):
        time.band(power, low, high, color=colour[service], alpha=0.5, label=service.replace("_", " ").capitalize())
        time.line(prices, units.capacity_price.factor * rows.price[service], color=colour[service])
    time.line(power, units.power.factor * results.system.vehicles_mw, color=_INK, linewidth=0.7, label="Vehicles' load")
    power.set(title="Capacity held to draw more (above 0) or less (below), and the load itself")
    power.set_ylabel(units.power.axis("Power"))
    prices.set(title="Clearing prices", ylabel=units.capacity_price.axis("Price"), ylim=(0, None))
    figure.legend(loc="outside upper left", ncols=4)
    time.label(prices)
    return figure


def feeder_load_and_wind(results: RunData) -> Figure:
    figure = Figure(figsize=(9.5, 3.8))
    axes, time = figure.subplots(), TimeAxis(results.system.time)
    kw = results.buses.groupby("time")[["base_kw", "vehicles_kw", "wind_kw", "wind_forecast_kw"]].sum()
    kw /= results.scenario.feeder.kept
    time.line(axes, kw.wind_kw, color=_WIND, label="Wind and solar")
    time.line(axes, kw.wind_forecast_kw, color=_WIND, linestyle=":", label="Their forecast")
    time.line(axes, kw.base_kw - kw.wind_kw, color="#8a8f98", label="Own load less those")
    time.line(axes, kw.base_kw - kw.wind_kw + kw.vehicles_kw, color=_INK, label="With the vehicles")
    axes.set(title="One feeder's load, less its wind and solar", ylabel="Power (kW)")
    figure.legend(loc="outside upper left", ncols=4)
    time.label(axes)
    return figure
