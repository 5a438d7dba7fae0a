"""The commands about one scenario or one folder: run, init and report."""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import located
from .options import Assignments, Data, Force, Out, ScenarioName, scenario_of
from .reporting import reporting
from .starting import lasting_imports

NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report. fleetbid report DIR makes it later.")]


def run(
    scenario: ScenarioName = "default",
    *,
    out: Out,
    assignments: Assignments = None,
    data: Data = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Run a scenario, and write its tables and report."""
    with reporting():
        with lasting_imports():
            from ..report.overview import aggregator_rows, step_rows, system_rows
            from ..report.terminal import print_table
            from ..results.folder import check_free
            from ..run_results import FILES
            from ..runner import run

            chosen = scenario_of(scenario, assignments, data)
            check_free(out, FILES, force=force)
            if chosen.feeder.network != "none":
                import_module("pandapower")
        with located(scenario):
            results = run(chosen, progress=True)
        results.save(out, force=force, report=not no_report)
        print_table(aggregator_rows(results, cost_parts=False), text_columns=2)
        for label, value in system_rows(results) + step_rows(results):
            print(f" {label:<31}{value}")
        print(f"\nResults: {out}" if no_report else f"\nReport: {out / 'report.html'}")


def init(scenario: ScenarioName = "default", *, data: Data = None) -> None:
    """Print a commented scenario to start from."""
    with reporting():
        from ..scenarios.text import to_toml

        sys.stdout.buffer.write(to_toml(scenario_of(scenario, None, data), comments=True).encode())


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of saved results.")]) -> None:
    """Rebuild the report from saved results."""
    with reporting():
        from ..comparison import saved_comparison
        from ..report.run_report import run_report
        from ..results.folder import add_file, read_summary
        from ..run_results import load
        from ..study import saved_study_page
        from ..sweeps.sweep import saved_sweep_page
        from .calibrating import saved_calibration_page

        pages: dict[str, Callable[[], str]] = {
            "run": lambda: run_report(load(folder)),
            "comparison": lambda: saved_comparison(folder).page(),
            "study": lambda: saved_study_page(folder),
            "calibration": lambda: saved_calibration_page(folder),
            "sweep": lambda: saved_sweep_page(folder),
        }
        add_file(folder, "report.html", pages[read_summary(folder)["kind"]]().encode())
        print(f"Report: {folder / 'report.html'}")
