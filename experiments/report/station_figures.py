"""The figure of a station that has few plugs."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...agents.fleets.settings import StationSettings
from ..results.run_data import RunData
from .time_axis import TimeAxis

_INK, _BLUE, _ORANGE, _RED = "#1c2430", "#0072B2", "#E69F00", "#D55E00"


def busiest_station(results: RunData) -> tuple[int, StationSettings] | None:
    """The feeder and the settings of the station with the most waiting, of those kept in detail that have few plugs."""
    listed = {own.bus: own for own in results.scenario.stations if own.plugs is not None}
    rows = results.stations[results.stations.bus.isin(listed)]
    if not len(rows):
        return None
    totals = rows.groupby(["feeder", "bus"])[["queued", "plugged"]].sum()
    feeder, bus = totals.sort_values(["queued", "plugged"], ascending=False, kind="stable").index[0]
    return int(feeder), listed[bus]


def power_plugs_and_queue(results: RunData, feeder: int, station: StationSettings) -> Figure:
    rows = results.stations[(results.stations.feeder == feeder) & (results.stations.bus == station.bus)]
    figure = Figure(figsize=(9.5, 6.2))
    power, plugs, queue = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    time, none = TimeAxis(rows.time), 0 * rows.delivered_kw
    time.line(power, rows.requested_kw, color=_INK, linewidth=0.6, label="Asked by strategies")
    time.band(power, none, rows.delivered_kw, color=_BLUE, alpha=0.6, label="Delivered")
    if station.limit_kw is not None:
        power.axhline(station.limit_kw, color=_RED, linestyle="--", linewidth=1, label="Site limit")
    time.band(plugs, none, rows.plugged, color=_BLUE, alpha=0.6)
    time.band(queue, none, rows.queued, color=_ORANGE, alpha=0.8)
    power.set(title=f"Power of the station at bus {station.bus}", ylabel="Power (kW)")
    plugs.set(title=f"Plugs in use, of {station.plugs}", ylabel="Plugs", ylim=(0, 1.1 * (station.plugs or 1)))
    queue.set(title="Vehicles waiting for a plug", ylabel="Vehicles", ylim=(0, 1.1 * max(rows.queued.max(), 1)))
    for axes in (plugs, queue):
        axes.yaxis.set_major_locator(MaxNLocator(nbins=4, integer=True))
    figure.legend(loc="outside upper left", ncols=3)
    time.label(queue)
    return figure
