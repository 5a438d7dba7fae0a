"""The `fleetbid` command. Heavy libraries are imported by the commands that need them."""

import io
import logging
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError, located

if TYPE_CHECKING:
    import pandas as pd

    from .scenario import Scenario

app = typer.Typer(
    help="Simulate electric-vehicle aggregators in a two-settlement market, on a feeder with limits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a built-in name such as tiny.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write the results to.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key, as in feeder.enforce=false.")
]
Data = Annotated[Path | None, typer.Option("--data", metavar="DIR", help="Where the scenario's relative paths start.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier result in the folder.")]


@app.command()
def run(
    scenario: ScenarioName = "default",
    *,
    out: Out,
    assignments: Assignments = None,
    data: Data = None,
    force: Force = False,
) -> None:
    """Run a scenario, and write its tables and report."""
    with _reporting():
        from .folder import check_free
        from .overview import aggregator_rows, step_rows, system_rows
        from .results import FILES
        from .runner import run
        from .terminal import print_table

        chosen = _scenario(scenario, assignments, data)
        check_free(out, FILES, force=force)
        with located(scenario):
            results = run(chosen, progress=True)
        results.save(out, force=force)
        print_table(aggregator_rows(results, cost_parts=False), text_columns=2)
        for label, value in system_rows(results) + step_rows(results):
            print(f" {label:<31}{value}")
        print(f"\nReport: {out / 'report.html'}")


@app.command()
def compare(
    scenario: ScenarioName = "default",
    *,
    strategies: Annotated[
        str, typer.Option(metavar="A,B,...", help="Built-in names or FILE.py:CLASS, each with any {options}.")
    ],
    as_name: Annotated[str | None, typer.Option("--as", metavar="NAME", help="Change only this aggregator.")] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Run seeds 1 to N.")] = 5,
    yardstick: Annotated[bool, typer.Option(help="Also run social-optimum, for the gap to it.")] = True,
    shortfall_price: Annotated[float, typer.Option(min=0, help="Per MWh of shortfall, in the gap.")] = 1000.0,
    out: Out,
    assignments: Assignments = None,
    data: Data = None,
    force: Force = False,
) -> None:
    """Run each strategy on the same trips and forecast errors, and compare it with the first."""
    with _reporting():
        from .comparison import FILES, compare, split_list
        from .folder import check_free
        from .scoreboard import Scoreboard
        from .terminal import print_table

        chosen = _scenario(scenario, assignments, data)
        check_free(out, FILES, force=force)
        names = split_list(strategies, [Path(), Path(scenario).parent, *([data] if data else [])])
        with located(scenario):
            comparison = compare(
                chosen,
                names,
                as_name=as_name,
                seeds=seeds,
                yardstick=yardstick,
                shortfall_price=shortfall_price,
                progress=True,
            )
        comparison.save(out, force=force)
        board = Scoreboard(comparison.runs, as_name)
        for rows in board.tables():
            print_table(rows, text_columns=1)
        print(textwrap.fill(f"{board.legend()} {board.verdict()}", 100))
        _finish_batch(comparison.runs, out)


@app.command()
def study(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A study's name, or the file of your copy.")
    ] = None,
    *,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write the results to.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small size, to see that it works.")] = False,
    force: Force = False,
) -> None:
    """Run a study. Without NAME, list the studies."""
    with _reporting():
        from .study import list_studies, run_study

        if name is None:
            print(list_studies())
        elif out is None:
            raise InputError("a study needs --out DIR, the folder to write its results to.")
        else:
            _finish_batch(run_study(name, out, quick=quick, force=force), out)


@app.command()
def init(scenario: ScenarioName = "default", *, data: Data = None) -> None:
    """Print a commented scenario to start from."""
    with _reporting():
        from .scenario_text import to_toml

        sys.stdout.buffer.write(to_toml(_scenario(scenario, None, data), comments=True).encode())


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of saved results.")]) -> None:
    """Rebuild the report from saved results."""
    with _reporting():
        from .comparison import saved_comparison
        from .folder import read_summary, replace_file
        from .report.run_report import run_report
        from .results import load
        from .study import saved_study_page

        pages: dict[str, Callable[[], str]] = {
            "run": lambda: run_report(load(folder)),
            "comparison": lambda: saved_comparison(folder).page(),
            "study": lambda: saved_study_page(folder),
        }
        replace_file(folder / "report.html", pages[read_summary(folder)["kind"]]().encode())
        print(f"Report: {folder / 'report.html'}")


def _finish_batch(runs: "pd.DataFrame", out: Path) -> None:
    print(f"\nReport: {out / 'report.html'}")
    failed = runs[runs.status == "failed"]
    if len(failed):
        print(f"Error: {len(failed)} of {len(runs)} runs failed. The first: {failed.error.iloc[0]}", file=sys.stderr)
        raise typer.Exit(1)


def _scenario(name: str, assignments: list[str] | None, data: Path | None) -> "Scenario":
    from .overrides import parse_assignment
    from .scenario import Scenario

    return Scenario.from_file(name, overrides=dict(map(parse_assignment, assignments or [])), data=data)


class _Warnings(logging.Handler):
    """Prints each warning once, however many runs give it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            print(f"Warning: {message}", file=sys.stderr)  # the progress bar stands in for sys.stderr while it shows


@contextmanager
def _reporting() -> Iterator[None]:
    """Send warnings to standard error, and end with status 2 on bad input and 1 on other foreseen trouble."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    log, handler = logging.getLogger("fleetbid"), _Warnings()
    log.addHandler(handler)
    try:
        yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        message = "interrupted." if isinstance(error, KeyboardInterrupt) else str(error) or "out of memory."
        print(f"Error: {message}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    finally:
        log.removeHandler(handler)
