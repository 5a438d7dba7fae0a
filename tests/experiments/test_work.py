"""Counts of work, which guard speed without a clock: calls in fleetbid's own code, and power flows."""

import sys
from collections import Counter

import pytest
from cases import run, scenario

from fleetbid.agents.planning.planner import plan
from fleetbid.experiments.results import carried_cost
from fleetbid.grid.fixed_point_engine import FixedPointEngine

STEPS = 48


def work(monkeypatch, strategy, vehicles=600, days=1, feeders=1):
    """Per step of a whole run, after one that warms the caches."""
    feeder = {"network": "ieee33", "copies": 900_000 // vehicles, "count": feeders}
    case, counts = (
        scenario({"strategy": strategy, "vehicles": vehicles}, step_minutes=30, days=days, feeder=feeder),
        Counter(),
    )
    run(scenario({"strategy": strategy, "vehicles": 2000}, feeder={"network": "ieee33"}))
    solve_many, before = FixedPointEngine.solve_many, sys.getprofile()

    def counted(engine, load_kw, load_kvar):
        counts.update(batches=1, flows=len(load_kw) / feeders)
        return solve_many(engine, load_kw, load_kvar)

    def count_call(frame, event, _):
        counts["calls"] += event in ("call", "c_call") and frame.f_globals.get("__name__", "").startswith("fleetbid.")

    def uncounted(solver):
        """A solver's iterations are not the loop's calls."""

        def solve(*given, **options):
            calls = counts["calls"]
            answer = solver(*given, **options)
            counts["calls"] = calls
            return answer

        return solve

    with monkeypatch.context() as patch:
        patch.setattr(carried_cost, "plan", uncounted(plan))
        patch.setattr(FixedPointEngine, "solve_many", counted)
        sys.setprofile(count_call)
        try:
            run(case)
        finally:
            sys.setprofile(before)
    return {name: count / (STEPS * days) for name, count in counts.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "most_calls"),
    [("uncontrolled", 350), ("least-laxity", 390), ("price-ranking", 390), ("valley-fill", 600)],
)
def test_work_per_step_hardly_grows_with_vehicles_days_or_feeders(monkeypatch, strategy, most_calls):
    """One call for each vehicle, or one for each feeder in each round of cuts, would break these bounds."""
    is_planner = strategy == "valley-fill"
    small = work(monkeypatch, strategy)
    crowded = work(monkeypatch, strategy, vehicles=3000 if is_planner else 30_000)
    longer, wider = work(monkeypatch, strategy, days=3), work(monkeypatch, strategy, feeders=5 if is_planner else 300)
    assert small["calls"] < most_calls
    assert longer["calls"] < 1.2 * small["calls"]
    assert max(crowded["calls"], wider["calls"]) < small["calls"] + 500  # for the cuts, and bookings
    assert small["batches"] < 1.3
    assert small["flows"] < 2.3  # one with vehicles, at most one without, and a few for cuts
    assert crowded["flows"] < 6  # it is cut in nearly every step
    assert wider["flows"] < 1.6  # only the feeders that are cut are solved again
    assert wider["batches"] < 3
