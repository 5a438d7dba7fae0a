"""What a release promises: its names, flags and keys keep working, and what it saved keeps opening."""

import dataclasses
import importlib
import inspect
import shutil
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
import typer
from cases import fleetbid
from pydantic import BaseModel

from fleetbid.agents.rules.registry import RULES
from fleetbid.agents.strategies.registry import STRATEGIES
from fleetbid.core.plugins import option_defaults
from fleetbid.experiments import Scenario, load, run
from fleetbid.experiments.cli import app
from fleetbid.experiments.results.run_data import RunData
from fleetbid.experiments.run_results import TABLES
from fleetbid.experiments.study import list_studies
from fleetbid.experiments.sweeps.settings import SweepSettings

HERE = Path(__file__).parent
FORMAT_1 = HERE / "fixtures/format-1"
PACKAGES = ("core", "market", "agents", "agents.flexibility", "experiments", "experiments.rl", "experiments.studies")
# The model makes these, and users only read them: their constructors and their other members are not promised.
VIEWS = {
    "Vehicle": "aggregator bid_price bus feeder hours_left max_kw override plug_in plugged_in power_kw remaining_kwh "
    "remove step stored_kwh unplug vehicle_id",
    "Station": "bus delivered_kw feeder limit_kw requested_kw share step",
    "Aggregator": "cost name power_kw strategy vehicles",
    "Batteries": "capacity_kwh ceiling_kwh charge_efficiency discharge_efficiency discharge_kw floor_kwh stored_kwh "
    "taper_from_soc target_kwh trip_kwh wear_cost_per_mwh",
}
MADE_BY_FLEETBID = (
    "Comparison",
    "Day",
    "Grid",
    "GridForecast",
    "Interval",
    "Now",
    "Results",
    "Run",
    "Scenario",
    "Step",
)


def called(name, function):
    """A line for each argument, so that one can be added and the others stay."""
    yield f"{name}()"
    arguments = [one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")]
    for place, one in enumerate(arguments):
        default = "" if one.default is one.empty else f"={getattr(one.default, '__name__', None) or repr(one.default)}"
        yield f"{name}({'*' if one.kind is one.KEYWORD_ONLY else place}: {one.name}{default})"


def members(name, kind):
    if kind.__name__ in VIEWS:
        yield from (f"{name}.{member}" for member in VIEWS[kind.__name__].split())
        return
    if kind.__name__ not in MADE_BY_FLEETBID and not issubclass(kind, Exception):
        yield from called(name, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = vars(RunData) if issubclass(kind, RunData) else {}
    for member in {*fields, *vars(kind), *inherited}:
        if not member.startswith(("_", "model_")):
            found = getattr(kind, member, None)
            yield from (
                called(f"{name}.{member}", found)
                if inspect.isroutine(found) and callable(found)
                else [f"{name}.{member}"]
            )


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(f"fleetbid.{package}")
        for own in module.__all__:
            name, found = f"{package}.{own}", getattr(module, own)
            yield name
            if own != "Tables":
                yield from members(name, found) if inspect.isclass(found) else called(name, found)


def keys(table, settings):
    def inner(kind):
        return (
            [kind]
            if inspect.isclass(kind) and issubclass(kind, BaseModel)
            else [x for one in get_args(kind) for x in inner(one)]
        )

    for key, field in settings.model_fields.items():
        yield f"{table}.{key}"
        for nested in inner(field.annotation):
            yield from keys(f"{table}.{key}" if nested.__name__ != "FileFormat" else "format", nested)


def surface():
    yield from (f"python {name}" for name in python_names())
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for one in command.params for flag in one.opts + one.secondary_opts)
    yield from (f"key {key}" for key in (*keys("scenario", Scenario), *keys("sweep", SweepSettings)))
    for registry in (STRATEGIES, RULES):
        for name in registry.built_in:
            options = option_defaults(registry.find(name))
            yield from (f"{registry.key} {name} {option}".strip() for option in ("", *options))
    yield from (f"study {line.split()[0]}" for line in list_studies().split("\n\n")[0].splitlines())


def test_the_public_surface_is_the_promised_one():
    """A line of promised.txt is never removed or changed. A new name gets a new line, and is then promised too."""
    promised, present = set((HERE / "promised.txt").read_text().splitlines()), set(surface())
    assert sorted(promised - present) == [], "these were promised, and are gone"
    assert sorted(present - promised) == [], "these are new: make them private, or add them to promised.txt"


def test_a_result_of_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    results = load(folder)
    for file in folder.glob("*.parquet"):
        stored = pd.read_parquet(file)
        pd.testing.assert_frame_equal(getattr(results, file.stem)[list(stored)], stored, check_dtype=False)
    assert results.metrics["energy_mwh"] == pytest.approx(results.system.vehicles_mw.sum() * 4)
    assert fleetbid("report", folder).exit_code == 0
    assert "Generators" in (folder / "report.html").read_text()


def test_its_scenario_still_runs_and_gives_every_table_column_and_metric_that_it_did():
    saved = load(FORMAT_1 / "run")
    again = run(Scenario.from_file(FORMAT_1 / "run/scenario.toml"))
    assert set(saved.metrics) <= set(again.metrics)
    for table in TABLES:
        assert set(getattr(saved, table)) <= set(getattr(again, table))


def test_a_sweep_of_format_1_opens_and_goes_on(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep")
    stored = pd.read_parquet(folder / "runs.parquet")
    assert fleetbid("report", folder).exit_code == 0
    assert "feeder.copies" in (folder / "report.html").read_text()
    kept = {file: file.read_bytes() for file in folder.glob("runs/*.json")}
    assert fleetbid("sweep", FORMAT_1 / "sweep.toml", "--out", folder, "--workers", 0).exit_code == 0
    assert set(stored) <= set(again := pd.read_parquet(folder / "runs.parquet"))
    assert list(again.status) == list(stored.status) == ["ok"] * 4
    assert len(kept) == 4
    assert all(file.read_bytes() == data for file, data in kept.items())
