"""Synthetic drivers beside real ones: the built-in fleets, and habits fitted on part of each public log."""

from pathlib import Path
from typing import Any

import pandas as pd

from ...agents.fleets.habits.held_out import compared, every_fourth_week, later_weeks, other_users
from ...agents.fleets.habits.plug_ins import PlugIns
from ...agents.fleets.reading.log import read_log
from ...core.notes import Notes
from ...core.reading.request import FileFormat, Request
from ..batch.cases import Tables, run_cases
from ..report.habit_report import LEAST_CORRELATION, MOST_ERROR, Agreement
from ..report.intervals import Estimate
from ..report.page import Section
from ..run_results import Results
from ..scenarios.scenario import Scenario
from ..study import find_file

TRONDHEIM = "Trondheim"
_LOGS = {  # the file, its drivers' zone if it is in UTC, and what it is
    TRONDHEIM: ("norway2021_trondheim.csv", None, "The log is of flats in Trondheim (Sørensen et al. 2021)."),
    "UK": (
        "uk_dft_domestic_2017_sample.csv",
        None,
        "The log is a sample of the Department for Transport's home sessions of 2017. It holds a few sessions of each "
        "charge point, so its times and energies are real drivers', but its rates are far below theirs.",
    ),
    "ElaadNL": (
        "elaadnl_open_transactions.csv",
        "Europe/Amsterdam",
        "The log is a sample of ElaadNL's public sessions of 2019. Most cards appear once, and only those that "
        "return give rates and energy.",
    ),
}
_SPLITS = {"every fourth week": every_fourth_week, "the last weeks": later_weeks, "every second user": other_users}
_FLEETS: dict[str, dict[str, Any]] = {
    "Commuters, the default": {},
    'habits = "trondheim"': {"habits": "trondheim"},
    "Its readiness only, with US travel and 35% idle days": {
        "habits": "trondheim",
        "habits_scope": "readiness",
        "travel": {"idle_day_share": 0.35},
    },
}
_MEASURED = {"Drivers": "Measured in Trondheim", "Plug-ins a week": "3.11", "kWh a day": "5.72"}
"""Of the 73 users who are seen for 8 weeks or more, each from their first plug-in to their last."""


def simulate(quick: bool, data: Path | None) -> Tables:
    files = {} if data is None else {name: find_file(data, pattern) for name, (pattern, *_) in _LOGS.items()}
    cases = []
    for drivers, keys in _FLEETS.items():
        for seed in [1] if quick else [1, 2, 3, 4, 5]:
            own = {"strategy": "uncontrolled", "vehicles": 100 if quick else 1000, **keys}
            time = {"days": 7 if quick else 14, "step_minutes": 60 if quick else 15}
            tables = {"seed": seed, "time": time, "feeder": {"network": "none", "copies": 1}, "aggregators": [own]}
            cases.append(({"drivers": drivers}, Scenario.from_dict(tables)))
    ran = run_cases(cases, keep=rates, progress=True)
    found = {"runs": ran["runs"], "driver_rates": ran["profiles"]}
    if files:
        found["held_out"] = pd.concat([_held_out(name, path, quick) for name, path in files.items()], ignore_index=True)
    return found


def rates(results: Results) -> pd.DataFrame:
    vehicle_days = (results.scenario.aggregators[0].vehicles or 0) * results.scenario.time.days
    sessions = results.sessions[results.sessions.arrival > results.system.time.iloc[0]]
    amounts = {"Plug-ins a week": 7 * len(sessions), "kWh a day": sessions.requested_kwh.sum()}
    return pd.DataFrame([amounts]) / vehicle_days


def _held_out(name: str, path: Path, quick: bool) -> pd.DataFrame:
    request, notes = Request(FileFormat(timezone=_LOGS[name][1])), Notes(quiet=True)
    log = PlugIns.of(read_log(path, request, notes), name, request, notes)
    splits = list(_SPLITS)[: None if name == TRONDHEIM and not quick else 1]
    return pd.concat([compared(_SPLITS[split](log)).assign(source=name, split=split) for split in splits])


def report(tables: Tables) -> list[Section]:
    rows = [_MEASURED]
    for drivers, own in tables["driver_rates"].groupby("drivers", sort=False):
        rows.append({"Drivers": drivers} | {name: Estimate.of(own[name]).text(".2f") for name in list(_MEASURED)[1:]})
    built_in = Section(
        "The built-in drivers",
        "Runs of each synthetic fleet, with 95% intervals over seeds. The built-in habits are fitted on the whole "
        "Trondheim log, so this row is no test of prediction. US drivers travel further, and have no log here.",
        rows,
    )
    title = "Habits on sessions that the fit has not seen"
    if "held_out" not in tables:
        return [built_in, Section(title, "This needs --data, with the logs of Trondheim, the UK and ElaadNL.")]
    checks = {key: Agreement(own) for key, own in tables["held_out"].groupby(["source", "split"], sort=False)}
    summary = [{"Log": name, "Held out": split, **own.in_one_row()} for (name, split), own in checks.items()]
    first = next(iter(_SPLITS))
    missed = [f"{name} with {split} held out" for (name, split), own in checks.items() if own.misses()]
    text = (
        f"Wanted are amounts within {MOST_ERROR:.0%}, and hour-of-day profiles with a correlation of at least "
        f"{LEAST_CORRELATION}. Of these {len(checks)} checks, {len(checks) - len(missed)} meet that"
        f"{', and these do not: ' if missed else ''}{'; '.join(missed)}. The model is always within "
        f"{max(own.own_error() for own in checks.values()):.1%} of the amounts that it was fitted on, so a larger miss "
        "is a difference between the log's two parts, such as the season or the people. Amounts are the model's / the "
        "held-out log's, per driver, who counts from their first plug-in to their last."
    )
    each = [
        Section(f"{name}, {first} held out", f"{own.verdict()} {_LOGS[name][2]}", own.rows(), draw=own.figure)
        for (name, split), own in checks.items()
        if split == first
    ]
    return [Section(title, text, summary, text_columns=2), *each, built_in]
