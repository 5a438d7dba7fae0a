"""Stations with few plugs."""

import math
import pickle

import numpy as np
import pytest
from cases import fleetbid, log_file, scenario, strategy_file
from erlang import erlang_b, erlang_c, impatient_loss, simulated

from fleetbid.agents import Vehicle
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.core.errors import InputError
from fleetbid.experiments import Scenario, build_model, compare, load, run

THREE = [(0, 4, 10, 10), (1, 6, 40, 10), (2, 9, 10, 10)]


def depot(tmp_path, logs, station=None, own=None, **tables):
    """One plug, and an aggregator for each log."""
    aggregators = [
        {"name": name, "strategy": "uncontrolled", "foresight": "perfect"}
        | {"sessions": log_file(tmp_path / f"{name}.csv", *sessions, bus=1)}
        | (own or {})
        for name, sessions in logs.items()
    ]
    return scenario(*aggregators, stations=[{"bus": 1, "plugs": 1} | (station or {})], **{"step_minutes": 15} | tables)


@pytest.mark.parametrize("own", [{}, {"battery": {"capacity_kwh": 100}}], ids=["plain", "batteries"])
@pytest.mark.parametrize(
    ("station", "wait_minutes", "lost", "shortfall_kwh"),
    [
        ({}, [0, 180, 240], [0, 0, 0], [0, 20, 0]),
        ({"patience_minutes": 180}, [0, 180, 180], [0, 0, 1], [0, 20, 10]),
        ({"patience_minutes": 179}, [0, 165, 120], [0, 1, 0], [0, 40, 0]),
        ({"patience_minutes": 0}, [0, 0, 0], [0, 1, 1], [0, 40, 10]),
        ({"leave_when_charged": True}, [0, 0, 180], [0, 0, 0], [0, 0, 0]),
    ],
)
def test_three_vehicles_share_a_plug_as_by_hand(tmp_path, own, station, wait_minutes, lost, shortfall_kwh):
    results = run(depot(tmp_path, {"a": THREE}, station, own))
    sessions, metrics = results.sessions, results.metrics
    assert list(sessions.wait_minutes) == wait_minutes
    assert list(sessions.lost) == lost
    assert list(sessions.shortfall_kwh) == pytest.approx(shortfall_kwh)
    assert list(sessions.delivered_kwh + sessions.shortfall_kwh) == pytest.approx([10, 40, 10])
    assert metrics["a.mean_wait_minutes"] == pytest.approx(sum(wait_minutes) / 3)
    assert metrics["lost_sessions"] == sum(lost)
    assert metrics["lost_session_kwh"] == pytest.approx(np.dot(lost, shortfall_kwh))
    assert results.stations.queued.sum() * 15 == sum(wait_minutes)  # Little's law


def test_a_driver_who_must_leave_before_a_plug_is_free_is_lost(tmp_path):
    sessions = run(depot(tmp_path, {"a": [(0, 4, 10, 10), (1, 4, 5, 10)]})).sessions
    assert list(sessions.lost) == [False, True]
    assert list(sessions.wait_minutes) == [0, 180]


def test_the_first_to_come_is_served_first_whoever_its_aggregator(tmp_path):
    logs = {"a": [(0, 4, 9, 10), (2, 12, 9, 10)], "b": [(1, 8, 9, 10), (3, 16, 9, 10)]}
    assert list(run(depot(tmp_path, logs)).sessions.wait_minutes) == [0, 360, 180, 540]


def test_ties_favour_no_name(tmp_path):
    log = [(hour / 4, hour / 4 + 0.25, 1, 10) for hour in range(384)]
    metrics = run(depot(tmp_path, {"a": log, "b": log}, days=4)).metrics
    assert metrics["lost_sessions"] == 384
    assert metrics["a.lost_sessions"] == pytest.approx(192, abs=30)  # three standard deviations


def test_strategies_and_agents_meet_a_vehicle_as_it_gets_its_plug(tmp_path):
    body = """
        def dispatch(self, now):
            assert len(now.vehicle) <= 1
            return np.where(now.steps_plugged == 0, 4.0, 0.0)
        """
    plugged_in = []

    class Watched(Vehicle):
        def plug_in(self, session):
            super().plug_in(session)
            plugged_in.append(self.model.now)

    own = {"strategy": strategy_file(tmp_path / "s.py", body)}
    results = run(depot(tmp_path, {"a": THREE}, own=own), vehicle_class=Watched)
    assert plugged_in == list(np.flatnonzero(results.system.vehicles_mw)) == [0, 16, 24]


def test_a_vehicle_that_is_removed_leaves_the_queue(tmp_path):
    class Scrapped(Vehicle):
        def step(self):
            if self.vehicle_id == "car001" and self.model.now == 6:
                self.remove()

    sessions = run(depot(tmp_path, {"a": THREE}), vehicle_class=Scrapped).sessions
    assert list(sessions.lost) == [False, True, False]
    assert sessions.wait_minutes[2] == 120


@pytest.mark.parametrize("own", [{}, {"battery": {"capacity_kwh": 100}}], ids=["plain", "batteries"])
@pytest.mark.parametrize("station", [{}, {"patience_minutes": 200}, {"leave_when_charged": True}])
def test_the_shortfall_that_a_queue_carries_past_the_end_is_what_a_longer_run_finds(tmp_path, own, station):
    log = [(20, 28, 70, 10), (21, 30, 50, 10), (22, 29, 10, 10), (23.9, 31, 40, 10)]
    short, long = (run(depot(tmp_path, {"a": log}, station, own, days=days)).metrics for days in (1, 2))
    assert long["shortfall_kwh"] > 10
    assert short["shortfall_kwh"] + short["carried_shortfall_kwh"] == pytest.approx(long["shortfall_kwh"])


def test_a_warm_up_hands_its_queue_to_the_run(tmp_path):
    log = [(-4, 4, 70, 10), (-3, 6, 50, 10), (-2, -1, 5, 10), (10, 12, 5, 10)]
    results = run(depot(tmp_path, {"a": log}, time={"warm_up_days": 1}))
    assert list(results.sessions.wait_minutes) == [0, 420, 0]
    assert results.metrics["lost_sessions"] == 0
    assert results.metrics["shortfall_kwh"] == pytest.approx(30)
    assert results.metrics["carried_shortfall_kwh"] == pytest.approx(-30)


def test_each_feeder_has_its_own_plugs(tmp_path):
    one, three = (run(depot(tmp_path, {"a": THREE}, feeder={"count": count})).metrics for count in (1, 3))
    for metric in ("mean_wait_minutes", "shortfall_kwh", "energy_mwh"):
        assert three[metric] == pytest.approx(one[metric])


def test_enough_plugs_change_nothing_and_no_plugs_add_no_results():
    own = {"name": "a", "vehicles": 20, "buses": [1], "battery": {}, "travel": {"unplanned_trip_share": 0.3}}
    free, enough = (run(scenario(own, stations=listed)) for listed in ([], [{"bus": 1, "plugs": 20}]))
    assert {name: enough.metrics[name] for name in free.metrics} == pytest.approx(free.metrics, nan_ok=True)
    assert enough.metrics["waited_share"] == 0
    assert enough.summary["warnings"] == free.summary["warnings"]
    assert "waited_share" not in free.metrics
    assert "wait_minutes" not in free.sessions


def test_a_model_with_a_queue_can_be_pickled(tmp_path):
    model = build_model(depot(tmp_path, {"a": THREE}))
    for _ in range(10):
        model.step()
    model = pickle.loads(pickle.dumps(model))
    model.run_model()
    assert list(model.in_order[0].fleet.delivered_kwh) == pytest.approx([10, 20, 10])


@pytest.mark.slow
def test_a_strategy_that_blocks_a_plug_does_not_look_cheap(tmp_path):
    log = [(0, 15, 10, 10), (1, 9, 10, 10), (2, 9, 10, 10)]
    own = depot(tmp_path, {"a": log}, {"leave_when_charged": True})
    runs = compare(own, ["uncontrolled", "delayed"], seeds=1).runs.set_index("strategy")
    assert runs.cost_per_mwh["delayed"] < runs.cost_per_mwh["uncontrolled"]
    assert runs.gap["delayed"] > runs.gap["uncontrolled"] > 0


def test_a_station_can_make_vehicles_charge_at_once_while_others_wait(tmp_path):
    station = {"leave_when_charged": True, "full_power_when_queued": True}
    results = run(depot(tmp_path, {"a": [(0, 15, 10, 10), (1, 15, 10, 10)]}, station, {"strategy": "delayed"}))
    assert list(np.flatnonzero(results.system.vehicles_mw)) == [4, 5, 6, 7, 40, 41, 42, 43]  # its timer opens at 22:00


def test_patience_needs_plugs():
    with pytest.raises(InputError, match="need plugs"):
        scenario({"name": "a"}, stations=[{"bus": 1, "patience_minutes": 5}])


def test_the_formulas_give_textbook_values():
    assert erlang_b(2, 1.0) == pytest.approx(0.2)
    assert erlang_c(2, 1.0) == pytest.approx(1 / 3)
    assert impatient_loss(2, 1.0, 0.0) == pytest.approx(0.2)
    assert impatient_loss(1, 0.5, 1.0) == pytest.approx(0.25 * math.exp(-0.5) / (1 - 0.25 * math.exp(-0.5)))


@pytest.mark.slow
def test_drivers_who_never_wait_are_lost_as_by_erlang_b(tmp_path):
    sessions, warnings = simulated(tmp_path, step_minutes=1, patience_minutes=0)
    assert sessions.lost.mean() == pytest.approx(erlang_b(3, 2.0), rel=0.05)
    assert not any("hold a plug" in warning for warning in warnings)


@pytest.mark.slow
def test_drivers_who_always_wait_do_so_as_by_erlang_c(tmp_path):
    sessions, _ = simulated(tmp_path, step_minutes=1)
    assert (sessions.wait_minutes > 0).mean() == pytest.approx(erlang_c(3, 2.0), rel=0.05)
    assert sessions.wait_minutes.mean() == pytest.approx(erlang_c(3, 2.0) * 60 / (3 - 2.0), rel=0.12)


@pytest.mark.slow
def test_drivers_with_some_patience_are_lost_as_in_the_m_m_c_plus_d_queue(tmp_path):
    sessions, _ = simulated(tmp_path, step_minutes=1, patience_minutes=30)
    assert sessions.lost.mean() == pytest.approx(impatient_loss(3, 2.0, 0.5), rel=0.08)


def test_long_steps_lengthen_the_queue_and_are_warned_of(tmp_path):
    sessions, warnings = simulated(tmp_path, step_minutes=30, sites=20)
    assert sessions.wait_minutes.mean() > 1.5 * erlang_c(3, 2.0) * 60 / (3 - 2.0)
    assert sum("hold a plug" in warning for warning in warnings) == 1


def test_the_depot_has_a_queue_a_charging_curve_and_a_limit_that_binds(tmp_path):
    done = fleetbid("run", "depot", "--out", tmp_path, "--set", "time.days=1")
    assert "Mean wait for a plug" in done.output
    assert "Plugs and queues" in (tmp_path / "report.html").read_text()
    results = load(tmp_path)
    site = results.stations
    assert results.summary["warnings"] == []
    assert results.metrics["shortfall_kwh"] == 0
    assert (site.plugged.max(), site.delivered_kw.max()) == pytest.approx((4, 300))
    assert site.queued.max() > 4
    assert (site.delivered_kw > 299).sum() > 60
    assert site.delivered_kw[site.plugged == 1].between(40, 140).any()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", sorted(set(BUILT_IN) - {"v2g-ancillary", "wind-following"}))
def test_every_charging_strategy_runs_the_depot(strategy):
    changes = {"aggregators.vans.strategy": strategy, "time.days": 1}
    results = run(Scenario.from_file("depot").changed(changes))
    assert results.stations.delivered_kw.max() <= 300 + 1e-6
    assert len(results.summary["warnings"]) == (strategy == "social-optimum")
