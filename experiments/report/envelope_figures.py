"""The figure of a run's operating envelopes."""

import numpy as np
from matplotlib.figure import Figure

from ..results.run_data import RunData
from .time_axis import TimeAxis

_INK, _BLUE, _GREEN = "#1c2430", "#0072B2", "#009E73"
_MOST_LABELS = 16


def envelopes_and_load(results: RunData) -> Figure:
    """Of the first feeder."""
    rows = results.rule_tables["envelopes"].query("feeder == 0").groupby(["time", "bus", "phase"]).sum()
    totals = rows.groupby("time").sum()
    figure = Figure(figsize=(9.5, 6.4))
    total, each = figure.subplots(2, sharex=True)
    time, none = TimeAxis(totals.index.to_series()), 0 * totals.import_kw
    time.band(total, none, totals.import_kw, color=_BLUE, alpha=0.3, label="Import limits")
    if totals.export_kw.any():
        time.band(total, -totals.export_kw, none, color=_GREEN, alpha=0.3, label="Export limits")
    time.line(total, totals.chargers_kw, color=_INK, linestyle="--", linewidth=0.8, label="Chargers' power")
    time.line(total, totals.vehicles_kw, color=_INK, linewidth=1, label="Vehicles' load")
    total.set(title="The sum of all connections' envelopes, and of their load", ylabel="Power (kW)")

    limit_kw = rows.import_kw.where(rows.vehicles_kw >= 0, -rows.export_kw)
    used = (100 * rows.vehicles_kw / limit_kw).where(limit_kw != 0, 100.0).where(rows.chargers_kw > 0).unstack("time")
    places = np.arange(len(used) + 1) - 0.5
    mesh = each.pcolormesh(time.edges, places, used.to_numpy(), cmap="YlOrRd", vmin=0, vmax=100, rasterized=True)
    figure.colorbar(mesh, ax=each, label="Used (%)", pad=0.01)
    labels = [f"{bus}{'' if phase == 'abc' else phase}" for bus, phase in used.index]
    every = -(-len(labels) // _MOST_LABELS)
    each.set_yticks(range(0, len(labels), every), labels[::every])
    each.set(title="How much of its envelope each connection uses. One of 0 kW counts as full.", ylabel="Bus")
    each.grid(visible=False)
    figure.legend(loc="outside upper left", ncols=4)
    time.label(each)
    return figure
