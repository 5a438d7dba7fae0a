"""The `fleetbid` command. Heavy libraries are imported by the commands that need them."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError, located

if TYPE_CHECKING:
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
        from .overview import aggregator_rows, system_rows
        from .results import FILES
        from .runner import run
        from .terminal import print_table

        chosen = _scenario(scenario, assignments, data)
        check_free(out, FILES, force=force)
        with located(scenario):
            results = run(chosen, progress=True)
        results.save(out, force=force)
        print_table(aggregator_rows(results, cost_parts=False), text_columns=2)
        for label, value in system_rows(results):
            print(f" {label:<28}{value}")
        print(f"\nReport: {out / 'report.html'}")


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
        from .folder import replace_file
        from .report.run_report import run_report
        from .results import load

        replace_file(folder / "report.html", run_report(load(folder)).encode())
        print(f"Report: {folder / 'report.html'}")


def _scenario(name: str, assignments: list[str] | None, data: Path | None) -> "Scenario":
    from .overrides import parse_assignment
    from .scenario import Scenario

    return Scenario.from_file(name, overrides=dict(map(parse_assignment, assignments or [])), data=data)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looks up sys.stderr each time, because the progress bar stands in for it while it shows.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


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
