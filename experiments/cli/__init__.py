"""The `fleetbid` command. Heavy libraries are imported by the commands that need them."""

import typer

from .batches import compare, study, sweep
from .data import calibrate, convert, fit
from .single import init, report, run

app = typer.Typer(
    help="Simulate electric-vehicle aggregators in a two-settlement market, on a feeder with limits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (run, compare, study, sweep, convert, fit, calibrate, init, report):
    app.command()(command)
