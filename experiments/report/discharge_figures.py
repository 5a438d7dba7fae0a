"""Figures for runs with ancillary services or with generation on the feeder."""

from matplotlib.figure import Figure

from ...market.services.ancillary import SERVICES
from ..results.run_data import RunData
from .page import colours
from .time_axis import TimeAxis
from .units import Units

_INK, _WIND = "#1c2430", "#009E73"
_KINDS = {"Solar": "solar_kw", "Wind": "wind_turbine_kw"}
_COLOURS = {"Solar": "#E69F00", "Other generation": "#0072B2"}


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
    kw = results.buses.filter(regex="time|_kw$").groupby("time").sum() / results.scenario.feeder.kept
    kinds = {name: kw[column] for name, column in _KINDS.items() if column in kw and kw[column].any()}
    if (other_kw := kw.wind_kw - sum(kinds.values())).abs().max() > 1e-6:
        kinds["Other generation" if "solar_kw" in kw else "Wind and solar"] = other_kw
    for name, own_kw in kinds.items():
        time.line(axes, own_kw, color=_COLOURS.get(name, _WIND), label=name)
    time.line(axes, kw.wind_forecast_kw, color=_WIND, linestyle=":", label="Forecast of all generation")
    time.line(axes, kw.base_kw - kw.wind_kw, color="#8a8f98", label="Own load less generation")
    time.line(axes, kw.base_kw - kw.wind_kw + kw.vehicles_kw, color=_INK, label="With the vehicles")
    axes.set(title="One feeder's load, less its generation", ylabel="Power (kW)")
    figure.legend(loc="outside upper left", ncols=4)
    time.label(axes)
    return figure
