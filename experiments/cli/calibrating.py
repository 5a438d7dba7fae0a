"""`fleetbid calibrate`: from files to a fit, its verdict in words, and its folder."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.reading.request import Request
from ...market.pricing.calibration import Calibration, Fit, calibrate, hourly_points
from ...market.pricing.variation_fit import fit_variation, gap_figures, price_gap, simulated_gaps
from ...market.readers.series import read_load, read_prices
from ..batch.saving import load_batch
from ..scenarios.text import inline

FILES = ("points.parquet", "report.html")
_ENOUGH_DAYS = 28
_Files = tuple[tuple[Path, ...], Request]


def read_points(
    prices: _Files,
    load: _Files,
    real_time: _Files | None,
    days: tuple[datetime | None, datetime | None],
    notes: Notes,
) -> pd.DataFrame:
    """The hours that all the files cover, from the first to the last of `days`."""
    with located("--prices"):
        price_series = read_prices(*prices, notes)
    about_prices = _take_understood(notes)
    with located("--load"):
        load_series = read_load(*load, notes)
        points = hourly_points(price_series, load_series)
    understood = {"Prices": about_prices, "Load": _take_understood(notes)}
    if real_time:
        with located("--real-time-prices"):
            spot = hourly_points(read_prices(*real_time, notes), load_series)
        understood["Real time"] = _take_understood(notes)
        spot_price = spot.price.set_axis(spot.time.dt.tz_convert("UTC"))
        points = points.assign(real_time_price=points.time.dt.tz_convert("UTC").map(spot_price))
        if prices[1].zone is None and str(points.time.dt.tz) == "UTC":
            notes.warn("Days and weekdays are taken in UTC. Name the market's zone, as in --timezone Europe/Oslo.")
    notes.understood = understood
    dates = points.time.dt.tz_localize(None).dt.normalize()
    points = points[dates.between(days[0] or dates.min(), days[1] or dates.max())]
    if points.empty:
        raise InputError(f"no hour is between --start and --end. The files share {dates.min():%F} to {dates.max():%F}.")
    if lacking := (is_lacking := points.drop(columns="previous_mw").isna().any(axis="columns")).sum():
        notes.warn(
            f"{lacking:,} hour(s) lack a price or a load and are left out, from {points.time[is_lacking].min():%F %R}."
        )
    if (~is_lacking).sum() < 24 * _ENOUGH_DAYS:
        notes.warn(f"With fewer than {_ENOUGH_DAYS} days, the intervals are too narrow and the fit may not carry over.")
    return points[~is_lacking].reset_index(drop=True)


def _take_understood(notes: Notes) -> str:
    """In one line, how the last file was read."""
    said, notes.understood = notes.understood, {}
    return "; ".join(said[label] for label in ("Values", "Location", "Unit", "Time", "Zone") if label in said)


class Findings:
    def __init__(self, points: pd.DataFrame) -> None:
        self.points = points
        self.calibration: Calibration = calibrate(points)
        has_real_time = "real_time_price" in points
        self.variation = fit_variation(points, self.calibration.chosen.curve) if has_real_time else None

    def lead(self) -> str:
        time, load_gw = self.points.time, self.points.load_mw / 1e3
        blocks = "weeks" if self.calibration.block_days == 7 else "days"
        return (
            f"a0 + a1·P + a2·P² + a3·P·r, fitted to {len(time):,} hours from {time.min():%F} to {time.max():%F} "
            f"({time.dt.tz}), with load P from {load_gw.min():.3g} to {load_gw.max():.3g} GW and its ramp r in GW per "
            f"hour. Intervals are 95%, from resampling whole {blocks}. Each day is held out once, in five folds of "
            f"{blocks}."
        )

    def rows(self) -> list[dict[str, str]]:
        fits = {"Steady": self.calibration.steady, "Ramping": self.calibration.with_ramp}
        columns = {label: _cells(fit) for label, fit in fits.items()}
        return [{"Figure": row, **{label: cells[row] for label, cells in columns.items()}} for row in columns["Steady"]]

    def verdict(self) -> list[str]:
        found = self.calibration
        a3, chosen = found.with_ramp.coefficients["a3"], found.chosen
        if found.supports_ramp:
            ramp = "These data support the ramp term: a3 is above 0, and it lowers the error on held-out days."
        else:
            why = (
                "is negative"
                if a3.high < 0
                else "cannot be told from 0"
                if a3.low <= 0
                else "does not help on held-out days"
            )
            ramp = f"The ramp term is not supported by these data: a3 {why}. The scenario lines set it to 0."
        lines = [f"{ramp} With an intercept for each day, a3 would be {found.a3_within_days:.3g}."]
        gain = "beats" if chosen.held_out_rmse < found.mean_price_rmse else "does NOT beat"
        lines.append(
            f"On held-out days the curve {gain} the plain mean price, whose RMSE is {found.mean_price_rmse:.4g}."
        )
        if "a2" not in chosen.coefficients:
            shape = "a straight line" if "a1" in chosen.coefficients else "flat"
            lines.append(f"A free fit would fall at high load, which a scenario refuses, so the curve is {shape}.")
        elif (below := (self.points.load_mw < 1e3 * chosen.curve.vertex_gw).mean()) > 0.01:
            lines.append(
                f"Runs hold the curve flat below {chosen.curve.vertex_gw:.3g} GW, where {below:.0%} of these hours lie."
            )
        return lines

    def gap_rows(self) -> list[dict[str, str]]:
        if self.variation is None:
            return []
        recorded = gap_figures(price_gap(self.points))
        drawn = simulated_gaps(self.variation.surprises, self.points).apply(gap_figures).T
        return [
            {
                "Real time less day-ahead": name,
                "Recorded": f"{recorded[name]:.3g}",
                "Fitted": f"{values.median():.3g} ({values.min():.3g} to {values.max():.3g})",
            }
            for name, values in drawn.items()
        ]

    def gap_verdict(self) -> list[str]:
        if self.variation is None:
            return []
        lines = [
            "Fitted figures are the median and the range of 20 draws at the recorded load. The recorded gap has a "
            f"mean of {price_gap(self.points).mean():.3g}, and surprises have a mean of 0, so that neither market is "
            "a sure gain."
        ]
        if self.variation.price is None:
            lines.append("Some days' prices are too far from the curve for a factor, so there is no market.daily.")
        return lines

    def scenario_lines(self) -> str:
        lines = [f"[market]\ncoefficients = {inline(_rounded(self.calibration.chosen.curve, 6))}\n"]
        if found := self.variation:
            tables = {"market.surprises": found.surprises, "market.daily": found.price, "system.daily": found.load}
            lines += [_table(name, settings) for name, settings in tables.items() if settings]
        return "\n".join(lines)

    def page(self, warnings: list[str]) -> str:
        from ..report.calibration_figure import calibration_figure, gap_figure
        from ..report.page import Section, render

        sections = [
            Section("The fit", draw=lambda: calibration_figure(self.points, self.calibration.chosen.curve)),
            Section("Coefficients and errors", " ".join(self.verdict()), self.rows()),
        ]
        if self.variation:
            drawn = simulated_gaps(self.variation.surprises, self.points)
            figure = partial(gap_figure, price_gap(self.points), drawn, self.points.load_mw)
            sections.append(Section("Surprises", " ".join(self.gap_verdict()), self.gap_rows(), draw=figure))
        sections.append(Section("For your scenario", code=self.scenario_lines()))
        return render("fleetbid calibration", self.lead(), sections, notes=warnings)


def saved_calibration_page(folder: Path) -> str:
    tables, summary = load_batch(folder)
    return Findings(tables["points"]).page(summary["warnings"])


def _rounded(value: Any, digits: int) -> Any:
    return [_rounded(item, digits) for item in value] if isinstance(value, tuple) else float(f"{value:.{digits}g}")


def _table(name: str, settings: BaseModel) -> str:
    return "".join([f"[{name}]\n", *(f"{key} = {inline(_rounded(value, 3))}\n" for key, value in settings)])


def _cells(fit: Fit) -> dict[str, str]:
    shown = {name: f"{value:.6g} ({low:.3g} to {high:.3g})" for name, (value, low, high) in fit.coefficients.items()}
    return {
        **{name: shown.get(name, "0") for name in ("a0", "a1", "a2", "a3")},
        "R²": f"{fit.r_squared:.3f}",
        "Held-out RMSE": f"{fit.held_out_rmse:.4g}",
        "Held-out MAE": f"{fit.held_out_mae:.4g}",
    }
