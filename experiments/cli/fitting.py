"""`fleetbid fit`: drivers' habits from a charging log, and a report of how well they predict it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w

from ...agents.fleets.habits.fit import fit_habits
from ...agents.fleets.habits.held_out import compared, every_fourth_week
from ...agents.fleets.habits.parameters import Habits
from ...agents.fleets.habits.plug_ins import PlugIns
from ...agents.fleets.reading.log import read_log
from ...core.errors import listing
from ...core.notes import Notes
from ...core.reading.request import Request
from ..report.habit_report import Agreement
from ..report.page import Section, render
from ..results.folder import replace_file
from .converting import check_out


@dataclass(frozen=True)
class Fit:
    habits: Habits
    agreement: Agreement | None
    """None if the log is too thin to hold weeks out."""
    notes: Notes
    out: Path

    @property
    def report(self) -> Path:
        return self.out.with_suffix(".html")

    def scenario_lines(self) -> str:
        return "[[aggregators]]\n" + tomli_w.dumps({"habits": str(self.out), "vehicles": 200})

    def verdict(self) -> str:
        return self.agreement.verdict() if self.agreement else "The habits are not checked on held-out weeks."

    def page(self) -> str:
        habits, sections = self.habits, []
        if self.agreement:
            method = (
                "Every fourth week was held out (of a log under four weeks, the last), habits were fitted on the "
                "others, and a synthetic fleet that follows them is set beside the held-out weeks. A user counts from "
                "their first plug-in to their last, and amounts are per driver. "
                "The saved habits are then fitted on all weeks."
            )
            sections.append(Section("Log against model", method, self.agreement.rows(), draw=self.agreement.figure))
        kinds = [
            {
                "Share": f"{kind.share:.1%}",
                "Use, kWh a day": f"{kind.kwh_per_day:.3g}",
                "Lack at even odds, kWh": f"{kind.even_odds_kwh:.3g}",
                "Rate of further plug-ins": f"{kind.further_rate:.2f}",
                "Chargers, kW": listing(f"{kw:g}" for kw in sorted(set(kind.chargers_kw))),
            }
            for kind in habits.kinds
        ]
        shape = (
            f"The odds of plugging in grow as the lack to the power {habits.steepness:g}. A day's use has a standard "
            f"deviation of {habits.use_spread:.0%} of its mean. Days start at {habits.day_starts_hour:02}:00."
        )
        read = [{"What": label, "As understood": text} for label, text in self.notes.understood.items()]
        sections += [
            Section("Kinds of driver", shape, kinds, text_columns=0),
            Section("For your scenario", code=self.scenario_lines()),
            Section("How the log was read", rows=read, text_columns=2, folded=True),
        ]
        return render("Drivers' habits", f"{self.verdict()} {habits.source}", sections, notes=self.notes.warnings)


def fit(sources: list[str], out: Path, request: Request, *, force: bool) -> Fit:
    """Write the habits to `out`, and the report beside it."""
    check_out(out, (".json",), sources, force=force)
    check_out(out.with_suffix(".html"), (".html",), sources, force=force)
    notes, name = Notes(), listing(dict.fromkeys(sources), most=3)
    log = PlugIns.of(read_log(tuple(map(Path, dict.fromkeys(sources))), request, notes), name, request, notes)
    split = every_fourth_week(log)
    can_check = split.fitted.can_be_fitted and split.held_out.can_be_fitted
    if not can_check:
        notes.warn(f"{name}: is too short to hold weeks out, so nothing checks the fit.")
    found = Fit(fit_habits(log, _source(log)), Agreement(compared(split)) if can_check else None, notes, out)
    page = found.page()
    out.parent.mkdir(parents=True, exist_ok=True)
    replace_file(found.report, page.encode())
    replace_file(out, found.habits.to_json().encode())
    return found


def _source(log: PlugIns) -> str:
    """It names no file, as the habits may be shared."""
    first, last = (f"{pd.Timestamp(int(day), unit='D'):%B %Y}" for day in log.days[[0, -1]])
    users = log.counted.driver.nunique()
    return f"Fitted on {len(log.sessions):,} sessions from {first} to {last}, with {users:,} returning user(s)."
