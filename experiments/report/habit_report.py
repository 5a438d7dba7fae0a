"""Fitted habits beside the part of a log that was held out: the table that `held_out.compared` gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

MEASURED, SIMULATED = "#0072B2", "#D55E00"
MOST_ERROR = 0.15
LEAST_CORRELATION = 0.9
_AMOUNTS = {"plug_ins_a_week": "Plug-ins a week", "kwh_a_day": "kWh a day"}
_PROFILES = {"arrivals": "Arrivals by hour", "load_kw": "Uncontrolled load by hour"}
_SIDES = {"fitted": "Fitted part", "log": "Held out", "model": "Model"}
_PANELS = {
    "arrivals": ("Arrivals", "Hour of day", "Plug-ins per driver and day"),
    "load_kw": ("Load if all charge on arrival", "Hour of day", "kW per driver"),
    "by_weekday": ("Plug-ins by weekday", "", "Plug-ins per driver"),
    "session_kwh": ("Energy of a session", "kWh", "Share of sessions below"),
    "dwell_hours": ("Dwell time", "Hours", "Share of sessions below"),
}


@dataclass(frozen=True)
class Agreement:
    table: pd.DataFrame

    def error(self, statistic: str) -> float:
        own = self._of(statistic)
        return float(own.model.sum() / own.log.sum() - 1)

    def correlation(self, statistic: str) -> float:
        own = self._of(statistic)
        with np.errstate(invalid="ignore", divide="ignore"):  # a flat profile has none
            return float(np.corrcoef(own.log, own.model)[0, 1])

    def misses(self) -> list[str]:
        """The statistics that are further off than `MOST_ERROR` or `LEAST_CORRELATION` allow."""
        amounts = [label for name, label in _AMOUNTS.items() if not abs(self.error(name)) <= MOST_ERROR]
        profiles = [label for name, label in _PROFILES.items() if not self.correlation(name) >= LEAST_CORRELATION]
        return [label if label.startswith("kWh") else label.lower() for label in amounts + profiles]

    def verdict(self) -> str:
        bounds = f"amounts within {MOST_ERROR:.0%}, and profiles with a correlation of at least {LEAST_CORRELATION}"
        if misses := self.misses():
            return f"The model misses the held-out {' and '.join(misses)} (wanted: {bounds})."
        return f"The model reproduces the held-out sessions: {bounds}."

    def rows(self) -> list[dict[str, str]]:
        def row(label: str, values: pd.Series, form: str, agreement: str) -> dict[str, str]:
            texts = {header: form.format(values[side]) for side, header in _SIDES.items()}
            return {"Statistic": label, **texts, "Agreement": agreement}

        rows = [
            row(label, self._of(name).iloc[0], "{:.3g}", f"{self.error(name):+z.1%}")
            for name, label in _AMOUNTS.items()
        ]
        for name, label in _PROFILES.items():
            peaks = self._of(name).set_index("at")[list(_SIDES)].idxmax()
            rows.append(row(label, peaks, "peak {:02.0f}:00", f"r = {self.correlation(name):.3f}"))
        for name, label in {"session_kwh": "Median session, kWh", "dwell_hours": "Median dwell time, h"}.items():
            medians = self._of(name).set_index("at").loc[0.5]
            rows.append(row(label, medians, "{:.1f}", f"{medians.model / medians.log - 1:+z.1%}"))
        return rows

    def in_one_row(self) -> dict[str, str]:
        """Each amount as the model's / the held-out log's."""
        row = {}
        for name, label in _AMOUNTS.items():
            own = self._of(name).iloc[0]
            row[label] = f"{own.model:.3g} / {own.log:.3g} ({self.error(name):+z.0%})"
        return row | {
            "Arrivals, r": f"{self.correlation('arrivals'):.3f}",
            "Load, r": f"{self.correlation('load_kw'):.3f}",
        }

    def own_error(self) -> float:
        """How far the model is from the part that it was fitted on, in the amount where that is furthest."""
        return max(abs(float(self._of(name).model.sum() / self._of(name).fitted.sum() - 1)) for name in _AMOUNTS)

    def figure(self) -> Figure:
        figure = Figure(figsize=(9.5, 6))
        names = list(_PANELS)
        panels = figure.subplot_mosaic([list(np.repeat(names[:2], 3)), list(np.repeat(names[2:], 2))])
        for name, (title, x_label, y_label) in _PANELS.items():
            own, axes = self._of(name), panels[name]
            for side, label, colour in (("log", "Log, held out", MEASURED), ("model", "Model", SIMULATED)):
                if name in _PROFILES:
                    axes.stairs(own[side], np.arange(25), baseline=None, color=colour, label=label, linewidth=1.6)
                    axes.set_xticks(range(0, 25, 6))
                elif name == "by_weekday":
                    axes.bar(own["at"] + (-0.2 if side == "log" else 0.2), own[side], 0.4, color=colour)
                    axes.set_xticks(range(7), ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"])
                else:
                    axes.plot(own[side], own["at"], color=colour)
            axes.set(title=title, xlabel=x_label, ylabel=y_label)
            axes.set_ylim(bottom=0)
        figure.legend(*panels["arrivals"].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        return figure

    def _of(self, statistic: str) -> pd.DataFrame:
        return self.table[self.table.statistic == statistic]
