"""The commands that do many runs: compare, study and sweep."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.errors import InputError, located
from ...core.notes import Notes
from .options import Assignments, Data, Force, Out, ScenarioName, overrides_of, scenario_of
from .reporting import reporting

if TYPE_CHECKING:
    import pandas as pd

    from ..batch.parallel.execution import Execution

Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core. 0: this one.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Cluster = Annotated[str | None, typer.Option(metavar="KIND", help="Submit jobs to slurm, pbs, sge or lsf.")]
ClusterFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file with the [cluster] table.")]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Do only this share of the runs, in a job array.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="A run that takes longer fails.")]


def compare(
    scenario: ScenarioName = "default",
    *,
    strategies: Annotated[
        str, typer.Option(metavar="A,B,...", help="Built-in names or FILE.py:CLASS, each with any {options}.")
    ],
    as_name: Annotated[str | None, typer.Option("--as", metavar="NAME", help="Change only this aggregator.")] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Run seeds 1 to N.")] = 5,
    yardstick: Annotated[bool, typer.Option(help="Also run the benchmark, social-optimum, for the gap.")] = True,
    shortfall_price: Annotated[float, typer.Option(min=0, help="Per MWh of shortfall, in the gap.")] = 1000.0,
    out: Out,
    assignments: Assignments = None,
    data: Data = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    cluster_file: ClusterFile = None,
    shard: Shard = None,
    time_limit: TimeLimit = None,
) -> None:
    """Run each strategy on the same trips and forecast errors, and compare it with the first."""
    with reporting():
        from ..comparison import FILES, compare, split_list
        from ..report.scoreboard import Scoreboard
        from ..report.terminal import print_table
        from ..report.units import Units
        from ..results.folder import check_free

        chosen = scenario_of(scenario, assignments, data)
        check_free(out, FILES, force=force)
        names = split_list(strategies, [Path(), Path(scenario).parent, *([data] if data else [])])
        with _executing(_execution(workers, scheduler, cluster, cluster_file, shard, time_limit), out):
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
        board = Scoreboard(comparison.runs, as_name, Units.of_runs(chosen, comparison.runs))
        for rows in board.tables():
            print_table(rows, text_columns=1)
        print(
            "\n\n".join(textwrap.fill(text, 100, break_on_hyphens=False) for text in (board.legend(), board.verdict()))
        )
        _finish(comparison.runs, out)


def study(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A study's name, or the file of your copy.")
    ] = None,
    *,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write the results to.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small size, to see that it works.")] = False,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="For a study that reads data files.")] = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    cluster_file: ClusterFile = None,
    shard: Shard = None,
    time_limit: TimeLimit = None,
) -> None:
    """Run a study. Without NAME, list the studies."""
    with reporting():
        from ..study import list_studies, run_study

        if name is None:
            print(list_studies())
        elif out is None:
            raise InputError("a study needs --out DIR, the folder to write its results to.")
        else:
            with _executing(_execution(workers, scheduler, cluster, cluster_file, shard, time_limit), out):
                runs = run_study(name, out, quick=quick, force=force, data=data)
            _finish(runs, out)


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sweep's TOML file.")],
    *,
    out: Out,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check every variant, and count the runs.")] = False,
    assignments: Assignments = None,
    data: Data = None,
    force: Annotated[bool, typer.Option("--force", help="Do saved runs again, or replace another result.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    shard: Shard = None,
    time_limit: TimeLimit = None,
) -> None:
    """Run a scenario's variants on every seed. Run it again to do what is missing."""
    with reporting():
        from ..batch.cases import batch_notes
        from ..sweeps.sweep import Sweep

        execution = _execution(workers, scheduler, cluster, None, shard, time_limit)
        planned = Sweep(file, out, execution, overrides_of(assignments), data, force=force)
        if dry_run:
            variants, runs = planned.design.variants, len(planned.design)
            print(f"{runs} runs: {variants} variant(s) on {runs // variants} seed(s).", end=" ")
            print(f"Left to do{' in this shard' if shard else ''}: {len(planned.batch.missing(again=force))}.")
            return
        table = planned.run(progress=True)
        for note in batch_notes(table[table.status == "ok"]):
            Notes().warn(note)
        if shard is None:
            print(f"{(table.status == 'ok').sum():,} of {len(table):,} runs are done: {out / 'runs.parquet'}")
        _finish(table, out, to_gather="" if shard is None else "--shard and --force" if force else "--shard")


def _execution(
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    cluster_file: Path | None,
    shard: str | None,
    time_limit: float | None,
) -> "Execution":
    from ..batch.parallel.execution import ClusterSettings, Execution
    from ..sweeps.settings import read_sweep

    jobs = read_sweep(cluster_file).cluster if cluster_file else ClusterSettings()
    return Execution(workers, scheduler, cluster, jobs, shard, time_limit)


@contextmanager
def _executing(execution: "Execution", out: Path) -> Iterator[None]:
    from ..batch.cases import ShardDone, executing

    try:
        with executing(execution, out):
            yield
    except ShardDone as done:
        _finish(done.runs, out, to_gather="--shard")
        raise typer.Exit from None


def _finish(runs: "pd.DataFrame", out: Path, *, to_gather: str = "") -> None:
    """After a shard, `to_gather` names the flags to leave out."""
    gather = f"This shard's {len(runs):,} run(s) have ended. The same command without {to_gather} gathers all."
    print(gather if to_gather else f"\nReport: {out / 'report.html'}")
    failed = runs[runs.status == "failed"]
    if len(failed):
        print(f"Error: {len(failed)} of {len(runs)} runs failed. The first: {failed.error.iloc[0]}", file=sys.stderr)
        if repeat := failed.iloc[0].get("repeat"):
            print(f"To repeat it alone: {repeat}", file=sys.stderr)
        raise typer.Exit(1)
