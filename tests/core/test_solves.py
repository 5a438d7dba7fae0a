"""Solvers that really stop short, for want of iterations or because no answer could meet their tolerance."""

import json

import clarabel
import numpy as np
import pytest
from cases import fleetbid, run, run_log, scenario
from scipy.optimize import Bounds, LinearConstraint, milp

from fleetbid.agents.planning import interior_point, min_norm
from fleetbid.agents.planning.planner import Limits, plan
from fleetbid.agents.planning.problem import Cost, Needs
from fleetbid.core.notes import Notes
from fleetbid.core.solves import note_highs, noting_solves
from fleetbid.experiments import build_model, load

FEEDER = {"network": "ieee33"}


def fleet(strategy, vehicles=20, **more):
    return {"name": strategy, "strategy": strategy, "vehicles": vehicles, **more}


def stopped_short(warnings):
    return [text for text in warnings if "stopped short" in text]


def assert_told_only_after(hobble, case, problem):
    sound = run(case).summary
    hobble()
    short = run(case).summary
    assert not stopped_short(sound["warnings"])
    assert sound["worst_duality_gap"] < 1e-5
    assert any(problem in text for text in stopped_short(short["warnings"]))
    return short["worst_duality_gap"]


@pytest.mark.parametrize(
    ("module", "limit", "value", "vehicles"),
    [(interior_point, "_MOST_ITERATIONS", 3, 20), (min_norm, "_MOST_RANKINGS", 3, 2000)],
)
def test_a_planner_that_runs_out_of_iterations_warns(monkeypatch, module, limit, value, vehicles):
    case = scenario(fleet("valley-fill", vehicles), feeder={"copies": 600_000 // vehicles})
    assert assert_told_only_after(lambda: monkeypatch.setattr(module, limit, value), case, "a charging plan") > 1e-7


@pytest.mark.parametrize(
    ("case", "problem"),
    [
        (scenario(fleet("uncontrolled"), market={"pricing": "merit-order"}), "generators"),
        (scenario(fleet("flexible-block"), feeder={"copies": 30_000}), "flexible blocks"),
        (scenario(fleet("wind-following", battery={}), feeder=FEEDER), "wind-following"),
    ],
)
def test_clarabel_almost_solving_warns(monkeypatch, case, problem):
    solver = clarabel.DefaultSolver

    def unattainable(*given):
        given[-1].tol_gap_abs = given[-1].tol_gap_rel = given[-1].tol_feas = 0.0
        given[-1].max_iter = 25
        return solver(*given)

    assert_told_only_after(lambda: monkeypatch.setattr(clarabel, "DefaultSolver", unattainable), case, problem)


def test_highs_at_its_node_limit_warns_with_its_gap():
    weights = np.random.default_rng(0).integers(20, 100, (8, 50))
    knapsack = LinearConstraint(weights, ub=weights.sum(axis=1) / 2)
    found = milp(
        -weights.sum(axis=0) - 50.5, constraints=knapsack, integrality=1, bounds=Bounds(0, 1), options={"node_limit": 1}
    )
    with noting_solves(notes := Notes(quiet=True)):
        note_highs("a knapsack", found)
    assert stopped_short(notes.warnings)
    assert notes.worst_duality_gap == pytest.approx(found.mip_dual_bound / found.fun - 1)


def test_limits_that_never_settle_warn():
    """The bound is 5 kW for a load over 10, and 20 kW for any other."""
    one = np.zeros(1, np.int64)
    needs = Needs.of_stays(np.arange(3), 1.0, one, one + 2, np.array([18.0]), np.array([30.0]), one)
    with noting_solves(notes := Notes(quiet=True)):
        limits = Limits(np.ones((1, 1)), lambda kw: np.where(kw > 10, 5.0, 20.0), np.array([1e-4]))
        plan(needs, Cost(linear=np.array([1.0, 2])), limits)
    assert "feeder's limits" in stopped_short(notes.warnings)[0]


def test_a_model_that_is_stepped_by_hand_warns_too(monkeypatch):
    monkeypatch.setattr(interior_point, "_MOST_ITERATIONS", 3)
    model = build_model(scenario(fleet("price-maker")))
    model.step()
    model.release()
    assert stopped_short(model.notes.warnings)


def test_a_run_that_solves_nothing_has_no_gap(tmp_path):
    assert run_log(tmp_path, "uncontrolled", [(1, 9, 20, 10)]).summary["worst_duality_gap"] is None


@pytest.mark.slow
def test_the_gap_is_printed_saved_and_reported_and_older_results_open_without_it(monkeypatch, tmp_path):
    monkeypatch.setattr(interior_point, "_MOST_ITERATIONS", 3)
    out = tmp_path / "out"
    printed = fleetbid("run", "tiny", "--out", out, "--set", "aggregators.north.strategy=price-maker").output
    summary = json.loads((out / "summary.json").read_text())
    for text in (printed, (out / "report.html").read_text()):
        assert "Worst duality gap" in text
        assert f"{summary['worst_duality_gap']:.1e}" in text
    del summary["worst_duality_gap"]
    (out / "summary.json").write_text(json.dumps(summary))
    assert fleetbid("report", out).exit_code == 0
    assert "Worst duality gap" not in (out / "report.html").read_text()
    assert load(out).metrics["energy_mwh"] > 0
