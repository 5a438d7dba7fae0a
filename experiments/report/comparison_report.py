"""The sections of a comparison's report."""

import math
import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .page import Section
from .scoreboard import COST, GAP, SHORTFALL, STEP, Scoreboard
from .time_axis import TimeAxis

_SERVED, _SHORT = "#0072B2", "#D55E00"


def comparison_sections(runs: pd.DataFrame, profiles: pd.DataFrame, as_name: str | None) -> list[Section]:
    board = Scoreboard(runs, as_name)
    if not board.ranked:
        return []
    money, system = board.tables()
    sections = [
        Section("Costs", f"{board.verdict()} {board.legend()}", money),
        Section("Load and feeder", "Compute time is that of bidding, clearing and dispatch.", system),
        Section(
            f"Paired differences from {board.baseline}",
            "Bars are 95% intervals. Orange marks a strategy that leaves drivers short.",
            draw=partial(_differences, board),
        ),
    ]
    if len(profiles):
        text = "On the first seed. The shaded area is the vehicles' load."
        sections.append(Section("Net load under each strategy", text, draw=partial(_loads, profiles, board)))
    return sections


def _name(text: str) -> str:
    return textwrap.fill(text[-68:], 34)


def _differences(board: Scoreboard) -> Figure:
    measures = [measure for measure in (COST, GAP, STEP, SHORTFALL) if board.by_seed(measure).notna().any(axis=None)]
    figure = Figure(figsize=(9.5, 1.3 + 0.32 * len(board.ranked)))
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, measure in zip(panels, measures, strict=True):
        for row, strategy in enumerate(board.ranked):
            mean, margin = board.difference(measure, strategy)
            colour = _SHORT if strategy in board.short else _SERVED
            axes.errorbar(mean, row, xerr=np.nan_to_num(margin), fmt="o", markersize=4, capsize=3, color=colour)
        axes.axvline(0, color="#1c2430", linewidth=0.8)
        axes.locator_params(axis="x", nbins=3)
        axes.set_xlabel(measure.label)
    panels[0].set_yticks(range(len(board.ranked)), [_name(board.label(name)) for name in board.ranked])
    panels[0].set_ylim(len(board.ranked) - 0.5, -0.5)
    return figure


def _loads(profiles: pd.DataFrame, board: Scoreboard) -> Figure:
    present = list(profiles.strategy.unique())
    names = sorted(present, key=[*board.ranked, *present].index)
    columns = min(len(names), 2)
    figure = Figure(figsize=(9.5, 0.5 + 1.7 * math.ceil(len(names) / columns)))
    panels = figure.subplots(math.ceil(len(names) / columns), columns, sharex=True, sharey=True, squeeze=False)
    for number, (axes, name) in enumerate(zip(panels.flat, names, strict=False)):
        rows = profiles[profiles.strategy == name]
        time = TimeAxis(rows.time)
        time.band(axes, (rows.net_mw - rows.vehicles_mw) / 1e3, rows.net_mw / 1e3, color="#9ecae1")
        time.line(axes, rows.net_mw / 1e3, color="#1c2430", linewidth=0.9)
        axes.set(title=_name(board.label(name)), ylabel="" if number % columns else "Load (GW)")
        time.label(axes, most_ticks=6)
        is_lowest = number + columns >= len(names)
        axes.tick_params(labelbottom=is_lowest)
        axes.xaxis.label.set_visible(is_lowest)
    for axes in panels.flat[len(names) :]:
        axes.set_visible(False)
    return figure
