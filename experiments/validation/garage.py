"""A garage's charging log, replayed beside its meter."""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..batch.cases import Tables, run_cases
from ..report.habit_report import MEASURED, SIMULATED
from ..report.page import Section
from ..report.time_axis import TimeAxis
from ..run_results import Results
from ..scenarios.scenario import Scenario
from ..study import find_file

LEAST_CORRELATION = 0.96
_ZONE = "Europe/Oslo"
_CHARGERS = {"judged from each user's sessions": True, "7.2 kW for all": False}
_SHOWN_HOURS = 168


def simulate(quick: bool, data: Path | None) -> Tables:
    if data is None:
        return {}
    log = {"sessions": find_file(data, "norway2021_trondheim.csv"), "sessions_format": {"where": {"Garage_ID": "Bl2"}}}
    meter = _meter(find_file(data, "norway2021_garage_Bl2_meter.csv"))
    time = {"start": "2019-11-01 12:00", "timezone": _ZONE, "days": 7 if quick else 30, "warm_up_days": 3}
    cases = []
    for chargers, is_inferred in _CHARGERS.items():
        own = log | {"strategy": "uncontrolled", "infer_chargers": is_inferred}
        tables = {"time": time, "feeder": {"network": "none", "copies": 1}, "aggregators": [own]}
        cases.append(({"chargers": chargers}, Scenario.from_dict(tables)))
    ran = run_cases(cases, keep=hourly_kw, progress=True)
    hours = ran["profiles"][["chargers", "time", "simulated_kw"]]
    return {"runs": ran["runs"], "garage": hours.assign(measured_kw=meter.reindex(hours.time).to_numpy())}


def hourly_kw(results: Results) -> pd.DataFrame:
    kw = 1e3 * results.system.set_index("time").vehicles_mw
    return kw.resample("h").mean().rename("simulated_kw").reset_index()


def _meter(path: Path) -> pd.Series:
    """Of the file's columns, only `AMS_kWh` is measured."""
    rows = pd.read_csv(path, sep=";", decimal=",")
    time = pd.DatetimeIndex(pd.to_datetime(rows.date_from, format="%d.%m.%Y %H:%M"))
    kw = rows.AMS_kWh.set_axis(time.tz_localize(_ZONE, ambiguous="NaT", nonexistent="NaT"))
    return kw[kw.index.notna()]


def report(tables: Tables) -> list[Section]:
    title = "A garage's log against its meter"
    if "garage" not in tables:
        return [Section(title, "This needs --data, with the Trondheim log and the meter of its garage Bl2.")]
    replays = dict(list(tables["garage"].dropna().groupby("chargers", sort=False)))
    correlation = {name: own.simulated_kw.corr(own.measured_kw) for name, own in replays.items()}
    inferred = next(iter(replays))
    hours = replays[inferred]

    def row(name: str, kw: pd.Series, follows: str) -> dict[str, str]:
        return {"Load": name, "kWh": f"{kw.sum():,.0f}", "Highest hour, kW": f"{kw.max():.1f}", "Correlation": follows}

    rows = [row("Measured", hours.measured_kw, "")]
    rows += [row(f"Chargers {name}", own.simulated_kw, f"{correlation[name]:.3f}") for name, own in replays.items()]
    verdict = "meets" if correlation[inferred] >= LEAST_CORRELATION else "misses"
    text = (
        f"The replay follows the hourly meter with a correlation of {correlation[inferred]:.3f}, which {verdict} the "
        f"{LEAST_CORRELATION} that is wanted. These are {len(hours)} hours from 1 November 2019 in garage Bl2, "
        "Trondheim (Sørensen et al. 2021). Vehicles charge on arrival. The log gives no charger power, so "
        "infer_chargers judges it, without the meter."
    )
    return [Section(title, text, rows, draw=partial(_figure, hours))]


def _figure(hours: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.5, 3.6))
    week, scatter = figure.subplots(1, 2, width_ratios=[5, 2])
    shown = hours.head(_SHOWN_HOURS)
    time = TimeAxis(shown.time)
    time.line(week, shown.measured_kw, color=MEASURED, label="Measured")
    time.line(week, shown.simulated_kw, color=SIMULATED, label="Simulated", linewidth=1)
    time.label(week)
    week.set(title="The first week", ylabel="Load (kW)")
    scatter.axline((0, 0), slope=1, color="#8a94a3", linewidth=0.8)
    scatter.scatter(hours.measured_kw, hours.simulated_kw, s=8, alpha=0.4, linewidths=0, color=SIMULATED)
    scatter.set(title="Every hour", xlabel="Measured (kW)", ylabel="Simulated (kW)")
    figure.legend(*week.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
