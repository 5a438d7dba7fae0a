"""A sweep's report: each metric against each varied key, and heat maps for two of them."""

import math
import tomllib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from ..batch.cases import batch_notes
from ..report.intervals import Estimate
from ..report.overview import ramp_windows
from ..report.page import Section, colours, render
from ..report.units import Units
from .effects import comparable, effect, levels

_MONEY_LABELS = {
    "cost_per_mwh": "Cost",
    "adjusted_cost_per_mwh": "Cost with carried energy",
    "system_cost": "System cost",
    "load_payment": "Payment by all load",
}
_LABELS = {
    "energy_mwh": "Energy (MWh)",
    "shortfall_kwh": "Shortfall (kWh)",
    "shortfall_share": "Shortfall (share)",
    "min_voltage_pu": "Lowest voltage (pu)",
    "peak_mw": "Peak net load (MW)",
}
_COINCIDENCES = {"ramp_coincidence": "Ramp coincidence", "independent_ramp_coincidence": "Coincidence if independent"}
_SUPERSEDED = ["sync_index", "independent_sync_index"]
_AREA, _EXCURSION = "frequency.area_mw", "frequency_excursion_hz"
_POINTS: dict[str, Any] = {"markersize": 3, "capsize": 2, "linewidth": 1}
_ALL, _MOST_TICKS, _MOST_FAILURES = "#1c2430", 14, 20
_LEAST_SPAN = 2e-5  # of a colour scale, as a share of its values, so that rounding does not look like an effect


def sweep_report(runs: pd.DataFrame) -> str:
    about, runs = runs.attrs, runs.copy(deep=False)
    runs.attrs = {}
    failed = runs[runs.status == "failed"]
    lead = (
        f"{len(runs):,} runs on {runs.seed.nunique():,} seed(s). Each point is a mean over seeds and over the other "
        "keys' values. Bars are 95% intervals over seeds."
    )
    notes = batch_notes(runs)
    if len(failed):
        notes.insert(0, _failures_note(runs))
    sections = list(_Figures(_without_misleading(runs, about), about).sections()) if len(failed) < len(runs) else []
    if len(failed):
        shown = failed.head(_MOST_FAILURES)
        lines = [
            f"# {' '.join(error.split())}\n{repeat}" for error, repeat in zip(shown.error, shown.repeat, strict=True)
        ]
        text = f"The first {len(shown)}, each with the command that repeats it alone. All are in runs.parquet."
        sections.append(Section("Failed runs", text, code="\n\n".join(lines)))
    sections += [
        Section("Sweep", code=about["sweep"], folded=True),
        Section("Scenario of the first run", code=about["first_scenario"], folded=True),
    ]
    return render("fleetbid sweep", lead, sections, notes=notes)


def _variants(runs: pd.DataFrame) -> pd.Series:
    return runs.groupby("seed").cumcount()


def _is_compared(runs: pd.DataFrame) -> pd.Series:
    """Whether a run finished, and is not left out for another's failure."""
    return comparable(runs.seed.where(runs.status == "ok"), _variants(runs), runs.seed).notna()


def _failures_note(runs: pd.DataFrame) -> str:
    is_compared = _is_compared(runs)
    variants = _variants(runs)
    return (
        f"{(runs.status == 'failed').sum():,} run(s) failed. So that all points share their seeds, the figures use "
        f"{runs.seed[is_compared].nunique():,} of {runs.seed.nunique():,} seed(s) and "
        f"{variants[is_compared].nunique():,} of {variants.nunique():,} variant(s). A cross marks a mean that lacks "
        "some of its variants, so its mix of the other keys may differ from its neighbours'."
    )


def _without_misleading(runs: pd.DataFrame, about: dict[str, Any]) -> pd.DataFrame:
    """Without the synchronization index, and with a frequency excursion only where the area's size is given."""
    shown = runs.drop(columns=_SUPERSEDED, errors="ignore")
    has_area = pd.Series("area_mw" in tomllib.loads(about["first_scenario"]).get("frequency", {}), runs.index)
    if _AREA in runs:
        has_area = pd.to_numeric(runs[_AREA], errors="coerce").notna()
    return shown.assign(**{_EXCURSION: runs[_EXCURSION].where(has_area)})


class _Figures:
    def __init__(self, runs: pd.DataFrame, about: dict[str, Any]) -> None:
        self._runs, self._about = runs, about
        self._levels = {key: levels(runs[key], is_sampled=key in about["sampled"]) for key in about["factors"]}
        self._variant = _variants(runs)
        self._is_left_out = ~_is_compared(runs).groupby(self._variant).transform("any")
        measured = runs.loc[:, "error":"warnings"].columns[1:-1].drop("compute_s")
        self._columns = [column for column in measured if runs[column].notna().any()]
        own = [column.rpartition(".")[0] for column in self._columns if "." in column]
        self._colours = colours(list(dict.fromkeys(own)) if len(set(own)) > 1 else [])
        whole = [column for column in self._columns if "." not in column]
        changing = {column.rpartition(".")[2] for column in self._columns if runs[column].nunique() > 1}
        ramps = {metric: f"Largest ramp in {window} (MW)" for metric, window in ramp_windows(whole).items()}
        units = Units(tomllib.loads(about["first_scenario"]).get("currency"))
        money = {
            metric: (units.price if metric.endswith("_per_mwh") else units.money).axis(label)
            for metric, label in _MONEY_LABELS.items()
        }
        self._labels = money | _LABELS | ramps | _COINCIDENCES
        self._metrics = [metric for metric in self._labels if metric in whole and metric in changing] or whole[:1]
        self._others = [metric for metric in whole if metric not in self._labels and metric in changing]
        self._steady = [metric for metric in whole if metric not in changing]

    def sections(self) -> Iterator[Section]:
        if not self._levels:
            rows = [{"Metric": name, "Mean": Estimate.of(self._runs[name]).text(",.5g")} for name in self._columns]
            yield Section("Metrics", "No key is varied.", rows)
        for key in self._levels:
            binned = "Sampled values are grouped in bins, in which the other keys' samples differ too."
            text = binned if key in self._about["sampled"] else ""
            yield Section(f"Against {key}", text, draw=partial(self._against, key, self._metrics))
            if self._others:
                draw = partial(self._against, key, self._others)
                yield Section(f"More metrics against {key}", draw=draw, folded=True)
        if self._levels and self._steady:
            rows = [{"Metric": name, "Value": _number(self._runs[name].max())} for name in self._steady]
            yield Section("Metrics that are the same in every run", rows=rows, folded=True)
        if len(pair := self._about["heat_map"]) == 2:
            text = "Means over seeds and any other keys. A blank cell has no value, or lacks a seed."
            yield Section(f"{pair[0]} and {pair[1]} together", text, draw=partial(self._heat_maps, *pair))

    def _effect(self, column: str, *keys: str) -> pd.DataFrame:
        return effect(self._runs[column], [self._levels[key] for key in keys], self._variant, self._runs.seed)

    def _lacks_variants(self, *keys: str) -> pd.Series:
        """For each point, in the order of `_effect`: whether failures took any of its variants."""
        return self._is_left_out.groupby([self._levels[key] for key in keys], observed=True).any()

    def _titles(self, metrics: list[str]) -> list[str]:
        return [self._labels.get(metric, metric) for metric in metrics]

    def _against(self, key: str, metrics: list[str]) -> Figure:
        is_text = isinstance(self._levels[key].dtype, pd.CategoricalDtype)
        figure, panels = _panels(self._titles(metrics), 2.1, 1.0 if is_text else 0.0)
        is_partial = self._lacks_variants(key).to_numpy()
        for axes, metric in zip(panels, metrics, strict=True):
            own = [(name, f"{name}.{metric}", colour) for name, colour in self._colours.items()]
            series = [("All", metric, _ALL), *(one for one in own if one[1] in self._columns)]
            for number, (name, column, colour) in enumerate(series):
                points = self._effect(column, key)
                found = points.index.get_level_values(0)
                places = np.arange(len(found)) + 0.4 * number / len(series) if is_text else found
                style = {"fmt": "o" if is_text else "o-", "color": colour, "label": _short(name), **_POINTS}
                axes.errorbar(places, points["mean"], points.margin.fillna(0), **style)
                axes.plot(places[is_partial], points["mean"][is_partial], "x", color=colour, markersize=9)
            if is_text:
                _name_ticks(axes.xaxis, list(self._levels[key].cat.categories), slanted=True)
                axes.set_xlim(-0.5, len(self._levels[key].cat.categories) - 0.4)
            elif key in self._about.get("logarithmic", ()) and found.max() > 20 * found.min():
                _log_scale(axes, found.max() / found.min())
            else:
                axes.locator_params(axis="x", nbins=4, integer=pd.api.types.is_integer_dtype(found))
            axes.yaxis.set_major_formatter(_number)
        handles: list[Any] = max((axes.containers for axes in panels), key=len)
        if len(handles) > 1:
            figure.legend(handles, [str(handle.get_label()) for handle in handles], loc="outside upper left", ncols=6)
        figure.supxlabel(key, fontsize=10)
        return figure

    def _heat_maps(self, across: str, up: str) -> Figure:
        figure, panels = _panels(self._titles(self._metrics), 2.3, 1.0, share_y=True)
        columns, rows = (self._levels[key].drop_duplicates().sort_values().tolist() for key in (across, up))
        is_partial = self._lacks_variants(across, up)
        for axes, metric in zip(panels, self._metrics, strict=True):
            means = self._effect(metric, across, up)["mean"]
            grid = [[means.get((column, row), math.nan) for column in columns] for row in rows]
            image = axes.imshow(grid, origin="lower", aspect="auto", cmap="viridis", interpolation="none")
            for column, row in means.index[is_partial.to_numpy() & means.notna()]:
                axes.plot(columns.index(column), rows.index(row), "X", color="white", markeredgecolor=_ALL)
            low, high = image.get_clim()
            if high - low < (least := _LEAST_SPAN * abs(high)):
                image.set_clim(low - least, high + least)
            figure.colorbar(image, ax=axes, format=FuncFormatter(_number))
            axes.grid(False)
            _name_ticks(axes.xaxis, columns, slanted=True)
            _name_ticks(axes.yaxis, rows, slanted=False)
        figure.supxlabel(across, fontsize=10)
        figure.supylabel(up, fontsize=10)
        return figure


def _panels(titles: list[str], height: float, margin: float, *, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(len(titles) / 3)
    figure = Figure(figsize=(9.5, 0.6 + margin + height * rows))
    panels = list(figure.subplots(rows, 3, sharex=True, sharey=share_y, squeeze=False).flat)
    for number, (axes, title) in enumerate(zip(panels, titles, strict=False)):
        axes.set_title(title)
        axes.tick_params(labelbottom=number + 3 >= len(titles))
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    return figure, panels[: len(titles)]


def _log_scale(axes: Axes, span: float) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)) if span < 200 else LogLocator(numticks=5))
    axes.xaxis.set_major_formatter(_number)
    axes.xaxis.set_minor_formatter("")


def _name_ticks(axis: Any, values: list[Any], *, slanted: bool) -> None:
    places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    names = [_short(values[at]) if isinstance(values[at], str) else f"{values[at]:.4g}" for at in places]
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted and max(map(len, names)) > 2 else {}
    axis.set_ticks(places, names, fontsize=8, **slant)


def _number(value: float, _: object = None) -> str:
    return f"{value / 1e6:z.6g} M" if abs(value) >= 1e6 else f"{round(value, 12):z,.6g}"


def _short(text: str) -> str:
    return text if len(text) <= 24 else f"…{text[-23:]}"
