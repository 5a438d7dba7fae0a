"""One run, from scenario to results."""

from time import perf_counter

from ..agents import Station, Vehicle
from ..agents.model import AgentClasses, FleetModel
from ..core.notes import Notes
from ..core.solves import noting_solves
from ..grid.audit import audit
from ..grid.bounds import json_with_bounds
from .build import model_of
from .report.terminal import progress_bar
from .results.folder import FORMAT_VERSION
from .results.invariants import check_invariants
from .results.metrics import headline_metrics
from .results.provenance import filled_in, input_checksums, network_library, versions
from .results.rule_tables import add_rules_tables
from .results.session_table import session_columns
from .results.system_tables import SystemTables
from .results.tables import result_tables, without_warm_up
from .run_results import Results
from .scenarios.scenario import Scenario


def run(
    scenario: Scenario,
    *,
    progress: bool = False,
    vehicle_class: type[Vehicle] | None = None,
    station_class: type[Station] | None = None,
) -> Results:
    """Simulate the scenario. With `progress`, a bar shows on standard error.

    The classes are subclasses of your own, and take the place of any under `[agents]`.
    """
    notes = Notes()
    with progress_bar("Steps", show=progress) as report_progress, noting_solves(notes):
        started = perf_counter()
        model = model_of(scenario, notes, AgentClasses(vehicle_class, station_class))
        model.datacollector = None  # nobody could read it
        try:
            checksums = input_checksums(scenario)
            model.stopwatch.seconds["setup"] = perf_counter() - started
            while model.running:
                model.step()
                report_progress(model.now, model.clock.steps)
            return _results(scenario, model, checksums)
        except MemoryError as error:  # strategies may take more than was estimated
            advice = "Lower feeder.count, time.days or the aggregators' vehicles, or allow the run more memory."
            raise MemoryError(f"out of memory. {advice}") from error
        finally:
            model.release()


def _results(scenario: Scenario, model: FleetModel, checksums: dict[str, str]) -> Results:
    feeder, audited, feeder_json = model.feeder, None, None
    model.market.pricing.close()
    with model.stopwatch("audit"):
        check_invariants(model)
        if feeder:
            feeder.close()
            audited = audit(feeder, model.notes)
    with model.stopwatch("tables"):
        system = SystemTables(model, scenario.emissions)
        sessions = [session_columns(own) for own in model.in_order]
        tables = result_tables(model, sessions, system)
        rule_tables = without_warm_up(add_rules_tables(tables, model.rules), model.clock)
        tables = without_warm_up(tables, model.clock)
        metrics = headline_metrics(model, sessions, tables["aggregators"], scenario.frequency, system.metrics)
        if feeder:
            feeder_json = json_with_bounds(feeder.network, feeder.bounds)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "run",
        "metrics": metrics,
        "warnings": model.notes.warnings,
        "audit": audited,
        "worst_duality_gap": model.notes.worst_duality_gap,
        "versions": versions() | network_library(scenario),
        "input_checksums": checksums,
        "phase_seconds": dict(model.stopwatch.seconds),
    }
    full = filled_in(scenario, model.market.peak_mw)
    return Results(scenario=full, summary=summary, feeder_json=feeder_json, rule_tables=rule_tables, **tables)
