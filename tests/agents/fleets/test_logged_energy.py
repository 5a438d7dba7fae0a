"""A log's energy is kept at any step, or the run says how much is not."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import nonzero, run, run_log, scenario, write

from fleetbid.agents.fleets.whole_steps import whole_steps


def replayed(tmp_path, rows, step_minutes, own=None, **tables):
    """Each row is a vehicle, its times on the first evening, kWh and kW."""
    lines = [f"{car},2017-07-18 {came},2017-07-18 {left},{kwh},{kw}" for car, came, left, kwh, kw in rows]
    log = write(tmp_path / "log.csv", "\n".join(["vehicle_id,arrival,departure,energy_kwh,max_kw", *lines]))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": str(log), "foresight": "perfect"} | (own or {})
    return run(scenario(own, step_minutes=step_minutes, **tables))


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
def test_short_sessions_keep_their_energy_at_any_step(tmp_path, step_minutes):
    rows = [("x", "18:05", "18:25", 30, ""), ("y", "19:05", "19:55", 40, 50), ("z", "19:05", "21:55", 25, "")]
    results = replayed(tmp_path, rows, step_minutes)
    assert list(results.sessions.delivered_kwh) == pytest.approx([30, 40, 25])
    assert results.summary["warnings"] == []


@pytest.mark.parametrize(
    ("kwh", "kw_by_step"),
    [
        (4, {13: 8}),  # 18:30 to 19:00 is enough
        (8, {13: 8, 14: 8}),  # it is there for 20 minutes after 19:00, and only 10 before 18:30
        (30, {13: 8, 14: 8}),  # its charger gives 8 kWh in its hour, at any step
    ],
)
def test_a_session_takes_the_step_that_it_covers_more_and_only_if_it_must(tmp_path, kwh, kw_by_step):
    results = replayed(tmp_path, [("x", "18:20", "19:20", kwh, 8)], 30)
    assert nonzero(results.system.vehicles_mw) == kw_by_step
    assert results.sessions.departure[0].minute == (0 if kwh == 4 else 30)


def test_steps_that_outlast_a_session_give_no_more_than_its_charger_could(tmp_path):
    results = replayed(tmp_path, [("x", "18:05", "18:25", 30, 9)], 30)
    assert (results.sessions.delivered_kwh[0], results.metrics["infeasible_kwh"]) == pytest.approx((3, 27))


def test_two_sessions_of_a_vehicle_in_one_step_warn_of_the_smaller(tmp_path):
    rows = [("x", "18:00", "18:10", 1, 12), ("x", "18:15", "18:30", 2.5, 12)]
    results = replayed(tmp_path, rows, 30, feeder={"count": 2})
    [warning] = results.summary["warnings"]
    assert re.search(r"1\.00 kWh .* time\.step_minutes", warning)
    assert results.metrics["infeasible_kwh"] == pytest.approx(1)
    assert replayed(tmp_path, rows, 5).summary["warnings"] == []


def test_a_charger_that_the_log_does_not_state_makes_up_for_a_step_that_is_taken(tmp_path):
    results = replayed(tmp_path, [("x", "18:00", "18:15", 9, ""), ("x", "18:20", "19:00", 8, "")], 30)
    assert list(results.sessions.delivered_kwh) == pytest.approx([9, 8])


def test_a_vehicles_sessions_never_overlap_nor_reach_a_step_in_which_it_was_away():
    rng = np.random.default_rng(3)
    arrives, leaves = rng.exponential(0.7, (20, 100)).cumsum(axis=1).reshape(-1, 2).T
    vehicle = np.arange(20).repeat(50)
    arrival, departure = whole_steps(vehicle, arrives, leaves, (leaves - arrives) * rng.random(1000))
    assert (arrival[1:] >= departure[:-1])[np.diff(vehicle) == 0].all()
    draws = departure > arrival
    assert draws.sum() > 500
    assert ((arrival >= np.floor(arrives)) & (departure <= np.ceil(leaves)))[draws].all()


def test_a_small_battery_warns_and_the_capacity_that_it_names_holds_the_energy(tmp_path):
    rows = [("x", "13:00", "23:00", 70, 11)]
    [warning] = replayed(tmp_path, rows, 30, {"battery": {"capacity_kwh": 57}}).summary["warnings"]
    assert f"{70 - 57 * 0.8 / 0.9:.2f} kWh" in warning
    advised_kwh = int(re.search(r"aggregators\.a\.battery\.capacity_kwh = (\d+)", warning)[1])
    results = replayed(tmp_path, rows, 30, {"battery": {"capacity_kwh": advised_kwh}})
    assert (results.sessions.delivered_kwh[0], results.summary["warnings"]) == (pytest.approx(70), [])


def test_a_planner_buys_what_a_short_session_takes(tmp_path):
    results = run_log(tmp_path, "price-ranking", [(6.1, 6.4, 3, 11)], step_minutes=30)
    assert results.aggregators.day_ahead_mw.sum() / 2 == pytest.approx(3)


@pytest.mark.slow
def test_an_elaadnl_week_keeps_its_energy_at_hourly_steps(data):
    path = data / "sessions/elaadnl_open_transactions.csv"
    log = pd.read_csv(path, sep=";", decimal=",")
    is_in_week = pd.to_datetime(log.UTCTransactionStart, dayfirst=True).between("2019-03-04", "2019-03-11", "left")
    own = {"strategy": "uncontrolled", "sessions": str(path), "foresight": "perfect"}
    results = run(scenario(own, days=7, time={"start": "2019-03-04 00:00", "timezone": "UTC"}))
    assert results.sessions.feasible_kwh.sum() == pytest.approx(log.TotalEnergy[is_in_week].sum(), rel=1e-3)
