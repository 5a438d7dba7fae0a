"""The sections of a comparison's report."""

import math
import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..scenarios.scenario import Scenario
from .page import Section
from .scoreboard import Scoreboard
from .time_axis import TimeAxis
from .units import Units, system_power

_SERVED, _SHORT, _FAILED = "#0072B2", "#D55E00", "#8a94a3"
_RISK_TEXT = "Over the trading days of each run: their standard deviation, and the mean of the dearest tenth of them."
_ENERGY_TEXT = "Carried energy is what open sessions still need as the run starts, and as it ends."
_GAP_TEXT = (
    "What the whole market's charging costs beyond the benchmark's, which has perfect foresight. The gap and its parts "
    "are divided by the benchmark's energy. The ramp part is only as sure as the price's ramp terms."
)
_RAMP_TEXT = (
    "Changes in the load of all vehicles, up or down. A coincidence of 1 means that all aggregators make their largest "
    "rise together."
)


def comparison_sections(
    runs: pd.DataFrame, profiles: pd.DataFrame, as_name: str | None, scenario: Scenario | None = None
) -> list[Section]:
    """With the `scenario`, money has its currency, and a small run is in kW and kWh."""
    if not (runs.status == "ok").any():
        return []
    board = Scoreboard(runs, as_name, Units.of_runs(scenario, runs))
    sections = [Section("Costs", f"{board.verdict()} {board.legend()}", board.cost_rows())]
    tables = [
        Section("Price risk", _RISK_TEXT, board.risk_rows()),
        Section("Energy", _ENERGY_TEXT, board.energy_rows()),
        Section("Gap to the benchmark", _GAP_TEXT, board.gap_rows()),
        Section("Ramps", _RAMP_TEXT, board.ramp_rows()),
        Section("Load and feeder", "Compute time is that of bidding, clearing and dispatch.", board.feeder_rows()),
    ]
    sections += [section for section in tables if section.rows]
    if board.means(board.cost).notna().any():
        text = (
            "Bars are 95% intervals: one that crosses 0 still allows any effect along it. Orange marks a strategy that "
            "leaves drivers short, and grey one that failed."
        )
        sections.append(Section(f"Paired differences from {board.baseline}", text, draw=partial(_differences, board)))
    if len(profiles):
        title = "Load under each strategy" if board.units.is_small else "Net load under each strategy"
        text = "On the first seed. The shaded area is the vehicles' load."
        sections.append(Section(title, text, draw=partial(_loads, profiles, board)))
    return sections


def _name(text: str) -> str:
    return textwrap.fill(text[-68:], 34)


def _differences(board: Scoreboard) -> Figure:
    ramps = board.ramps()
    ramp = [one for one in ramps if one.column == "largest_ramp_15min_mw"] or ramps[-1:]
    measures = [one.in_units(board.units) for one in (board.cost, *board.gaps()[:1], *ramp, board.shortfall)]
    figure = Figure(figsize=(9.5, 1.5 + 0.32 * len(board.ranked)))
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, measure in zip(panels, measures, strict=True):
        for row, strategy in enumerate(board.ranked):
            mean, margin = board.difference(measure, strategy)
            colour = _FAILED if strategy in board.failed else _SHORT if strategy in board.short else _SERVED
            axes.errorbar(mean, row, xerr=np.nan_to_num(margin), fmt="o", markersize=4, capsize=3, color=colour)
        axes.axvline(0, color="#1c2430", linewidth=0.8)
        axes.locator_params(axis="x", nbins=3)
        axes.set_xlabel(textwrap.fill(measure.label, 16))
    panels[0].set_yticks(range(len(board.ranked)), [_name(board.label(name)) for name in board.ranked])
    panels[0].set_ylim(len(board.ranked) - 0.5, -0.5)
    return figure


def _loads(profiles: pd.DataFrame, board: Scoreboard) -> Figure:
    present = list(profiles.strategy.unique())
    names = sorted(present, key=[*board.ranked, *present].index)
    columns = min(len(names), 2)
    figure = Figure(figsize=(9.5, 0.5 + 1.7 * math.ceil(len(names) / columns)))
    panels = figure.subplots(math.ceil(len(names) / columns), columns, sharex=True, sharey=True, squeeze=False)
    unit = board.units.power if board.units.is_small else system_power(profiles.net_mw)
    for number, (axes, name) in enumerate(zip(panels.flat, names, strict=False)):
        rows = profiles[profiles.strategy == name]
        time = TimeAxis(rows.time)
        load = unit.factor * (rows.vehicles_mw if board.units.is_small else rows.net_mw)
        time.band(axes, load - unit.factor * rows.vehicles_mw, load, color="#9ecae1")
        time.line(axes, load, color="#1c2430", linewidth=0.9)
        axes.set(title=_name(board.label(name)), ylabel="" if number % columns else unit.axis("Load"))
        time.label(axes, most_ticks=6)
        is_lowest = number + columns >= len(names)
        axes.tick_params(labelbottom=is_lowest)
        axes.xaxis.label.set_visible(is_lowest)
    for axes in panels.flat[len(names) :]:
        axes.set_visible(False)
    return figure
