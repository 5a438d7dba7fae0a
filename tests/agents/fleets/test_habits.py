"""Synthetic drivers who skip days."""

import json
import pickle
from dataclasses import fields

import numpy as np
import pytest
from cases import scenario, write

from fleetbid.agents.fleets.habits.drivers import HabitualDrivers
from fleetbid.agents.fleets.habits.parameters import Habits
from fleetbid.agents.fleets.sessions import Sessions
from fleetbid.agents.fleets.sites import Sites
from fleetbid.core import InputError
from fleetbid.core.clock import Clock
from fleetbid.core.notes import Notes
from fleetbid.experiments import build_model, run

FITTED = {"habits": "trondheim"}
IDLE = {"travel": {"idle_day_share": 0.35}}
BORROWED = FITTED | IDLE | {"habits_scope": "readiness"}
SMALL_BATTERIES = BORROWED | {"battery": {"capacity_kwh": 57}}
ALL = pytest.mark.parametrize("own", [FITTED, IDLE, BORROWED], ids=["fitted", "idle", "borrowed"])
PUNCTUAL = {"home_hour_sd": 0, "away_hour_sd": 0, "log_miles_sd": 0, "log_miles_mean": np.log(30)}  # 10 kWh
US_KWH_A_DAY = 0.65 * np.exp(3.2 + 0.88**2 / 2) * 0.3 / 0.9


def drivers(own, vehicles=4000, feeders=1, step_minutes=30, days=14, notes=None, **time):
    made = scenario({"name": "a", "vehicles": vehicles, **own}, step_minutes=step_minutes, days=days, time=time)
    sites = Sites(None, (1, 2, 3), feeders)
    return HabitualDrivers(made.aggregators[0], sites, Clock(made.time), made.seed, notes or Notes())


def rows(sessions, steps, shift=0, vehicles=np.inf):
    own = sessions.arriving(slice(steps.start + shift, steps.stop + shift))
    own = own[own.vehicle < vehicles]
    columns = own.vehicle, own.arrival - shift, own.departure - shift, own.energy_kwh, own.max_kw, own.bus
    return sorted(zip(*columns, strict=True))


def test_trondheims_drivers_plug_in_as_often_and_take_as_much_as_its_log_says():
    sessions = drivers(FITTED).sessions.arriving(slice(1, 14 * 48))
    assert len(sessions) / 4000 / 2 == pytest.approx(3.11, rel=0.05)
    assert sessions.energy_kwh.sum() / 4000 / 14 == pytest.approx(5.72, rel=0.05)
    each = np.bincount(sessions.vehicle)
    assert each.var() > 2 * each.mean()  # equal drivers would vary less than a Poisson count


@pytest.mark.parametrize("step_minutes", [5, 60])
@pytest.mark.parametrize("own", [IDLE, BORROWED])
def test_all_that_is_driven_is_charged_at_any_step(own, step_minutes):
    sessions = drivers(own, step_minutes=step_minutes).sessions.arriving(slice(1, 10**6))
    assert sessions.energy_kwh.sum() / 4000 / 14 == pytest.approx(US_KWH_A_DAY, rel=0.02)
    assert sessions.feasible_kwh(step_minutes / 60) == pytest.approx(sessions.energy_kwh)


def test_a_session_takes_the_days_since_the_last_and_more_lack_makes_drivers_readier():
    travel = PUNCTUAL | {"chargers_kw": [50]}
    sessions = drivers(BORROWED | {"travel": travel}, days=28).sessions.arriving(slice(1, 10**6))
    sessions = sessions[sessions.vehicle.argsort(kind="stable")]
    follows = np.diff(sessions.vehicle) == 0
    gap_days = np.diff(sessions.arrival)[follows] / 48
    assert sessions.energy_kwh[1:][follows] == pytest.approx(10 * gap_days)
    assert gap_days.max() > 3

    further = drivers(BORROWED | {"travel": travel | {"log_miles_mean": np.log(90)}}, days=28).sessions
    assert len(further) > 1.3 * len(sessions)


def test_a_vehicle_stays_plugged_in_over_days_without_travel():
    sessions = drivers({"travel": PUNCTUAL | IDLE["travel"]}).sessions.arriving(slice(1, 10**6))
    assert len(sessions) / 4000 / 14 == pytest.approx(0.65, abs=0.01)
    assert sessions.energy_kwh == pytest.approx(10)
    idle_days = (sessions.departure - sessions.arrival - 28) / 48  # from 18:00 to 08:00 is 28 steps
    assert np.bincount(idle_days.astype(int))[:3] / len(sessions) == pytest.approx([0.65, 0.2275, 0.0796], abs=0.01)


@ALL
@pytest.mark.parametrize("start", ["2017-07-18 12:00", "2017-07-23 00:00"])
def test_the_first_day_is_like_the_same_day_three_weeks_on(own, start):
    sessions = drivers(own, vehicles=30_000, days=22, start=start).sessions
    first, later = (sessions.arriving(slice(day * 48 + 1, day * 48 + 48)) for day in (0, 21))
    assert len(first) == pytest.approx(len(later), rel=0.03)
    assert first.energy_kwh.mean() == pytest.approx(later.energy_kwh.mean(), rel=0.03)
    plugged = [((sessions.arrival <= step) & (sessions.departure > step)).sum() for step in (0, 21 * 48)]
    assert plugged[0] == pytest.approx(plugged[1], rel=0.05)


@ALL
def test_a_longer_run_a_warm_up_and_more_feeders_change_no_session(own):
    own, steps = own | {"departure_error_minutes": 90}, slice(1, 3 * 48)
    usual = rows(drivers(own, 300, days=3).sessions, steps)
    assert rows(drivers(own, 300, days=9).sessions, steps) == usual
    assert rows(drivers(own, 300, days=3, feeders=3).sessions, steps, vehicles=300) == usual
    for days in (1, 60):
        assert rows(drivers(own, 300, days=3, warm_up_days=days).sessions, steps, shift=48 * days) == usual


@ALL
def test_a_vehicle_is_never_in_two_sessions(own):
    own = own | {"departure_error_minutes": 600}
    fleet = drivers(own, 300, days=20, warm_up_days=30, start="2017-10-28 12:00")
    for sessions in (fleet.sessions, fleet.expected(slice(700, 850))):
        sessions = sessions[sessions.vehicle.argsort(kind="stable")]
        follows = np.diff(sessions.vehicle) == 0
        assert (sessions.arrival[1:] >= sessions.departure[:-1])[follows].all()


@pytest.mark.parametrize("own", [FITTED, IDLE, BORROWED, SMALL_BATTERIES])
@pytest.mark.parametrize("start", [0, 113, 330])
def test_the_forecast_is_unbiased_from_any_step_and_past_the_end(own, start):
    steps = slice(start + 1, start + 120)
    expected = drivers(own, 30_000, days=7).expected(slice(start, steps.stop)).arriving(steps)
    outcome = drivers(own, 30_000, days=10).sessions.arriving(steps)
    assert len(expected) == pytest.approx(len(outcome), rel=0.02)
    assert expected.energy_kwh.sum() == pytest.approx(outcome.energy_kwh.sum(), rel=0.025)
    assert len(set(rows(expected, steps)) & set(rows(outcome, steps))) < 0.01 * len(outcome)


def test_the_forecast_uses_the_past_and_nothing_else():
    fleet, steps = drivers(FITTED), slice(200, 248)
    expected = fleet.expected(steps)
    shorter = drivers(FITTED, days=5)  # which has drawn none of the later days
    history = shorter._history
    is_coming = history["arrives_s"] > shorter._clock_s(steps.start - 1)
    history["arrives_s"][is_coming] += 10**6
    history["leaves_s"][is_coming] = history["lack_kwh"][is_coming] = history["kwh"][is_coming] = 0
    for field in fields(Sessions):
        assert np.array_equal(getattr(shorter.expected(steps), field.name), getattr(expected, field.name))

    before = fleet.sessions.arriving(slice(0, steps.start))
    free_from = np.zeros(4000, int)
    np.maximum.at(free_from, before.vehicle, before.departure)
    assert (expected.arrival >= free_from[expected.vehicle]).all()


def test_chargers_are_the_habits_unless_the_scenario_has_its_own(notes):
    assert set(drivers(FITTED).sessions.max_kw) == {3.6, 7.2, 11}
    assert set(drivers(FITTED | {"travel": {"chargers_kw": [22]}}, notes=notes).sessions.max_kw) == {22}
    assert notes.warnings == []
    drivers(FITTED | {"travel": {"chargers_kw": [3.6, 7.2, 11], "home_hour_mean": 17.6}}, notes=notes)
    assert ["home_hour_mean" in notes.warnings[0], "charger_shares" in notes.warnings[1]] == [True, True]


def test_chargers_that_cannot_keep_up_get_a_warning(notes):
    drivers(FITTED | {"travel": {"chargers_kw": [0.7]}}, notes=notes)
    assert "charges less than its vehicles use" in notes.warnings[0]


def test_drivers_plug_in_before_a_small_battery_runs_out():
    own = BORROWED | {"travel": PUNCTUAL | IDLE["travel"], "battery": {"capacity_kwh": 24}}
    sessions = run(scenario({"strategy": "uncontrolled", "vehicles": 60, **own}, days=5)).sessions
    assert sessions.elsewhere_kwh.sum() == 0
    assert sessions.trip_kwh.max() == pytest.approx(18)  # two days' trips fit in 19.2 kWh, and three do not


def test_a_vehicle_with_no_session_has_a_station_and_a_charger():
    own = FITTED | {"vehicles": 12, "buses": list(range(2, 14)), "travel": {"chargers_kw": [5]}}
    model = build_model(scenario(own, feeder={"network": "ieee33", "count": 2}))
    assert len(set(model.in_order[0].fleet.sessions.vehicle)) < 20
    model.step()
    assert list(model.capacity.installed_kw(None)) == [10] * 12
    assert len(pickle.loads(pickle.dumps(model)).in_order[0].fleet.customers.expected(slice(0, 48)))


@ALL
def test_a_rival_and_switching_change_no_trip(own):
    mine, columns = {"name": "a", "vehicles": 30, **own}, ["arrival", "departure", "requested_kwh"]
    alone = run(scenario(mine, days=2))
    shared = run(scenario(mine, {"name": "b", **own}, days=2, drivers={"switching_share": 0.5})).sessions
    shared = shared[shared.vehicle_id.str.startswith("a/")]
    assert sorted(map(tuple, shared[columns].values)) == sorted(map(tuple, alone.sessions[columns].values))
    assert (alone.metrics["shortfall_share"], alone.summary["warnings"]) == (pytest.approx(0), [])


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (FITTED | IDLE, 'travel.idle_day_share would not be used. Remove it, or set habits_scope = "readiness"'),
        (FITTED | IDLE, "a scenario that you build on, set it to 0.0"),
        ({"habits_scope": "readiness"}, "habits_scope needs habits"),
        ({"habits": "trondhiem"}, 'Did you mean "trondheim"'),
        (FITTED | {"sessions": __file__}, "Give one or the other"),
        (FITTED | {"battery": {}, "travel": {"work_charging_share": 0.5}}, "cannot be combined with habits"),
        ({"infer_chargers": True}, "infer_chargers needs sessions"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(own, message):
    with pytest.raises(InputError, match=message):
        scenario(own)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda habits: "arrival,departure", "is not JSON"),
        (lambda habits: "[1]", "is no file of habits"),
        (lambda habits: habits | {"fleetbid_habits": 2}, "has format 2"),
        (lambda habits: habits | {"steepnes": 2}, 'Did you mean "steepness"'),
        (lambda habits: habits | {"use_spread": float("nan")}, "use_spread: should be a finite number"),
        (lambda habits: habits | {"weekday_odds": [0] * 7}, "weekday_odds: needs a number above 0"),
        (lambda habits: habits | {"weekday_odds": [1] * 5}, "weekday_odds: .* at least 7"),
        (lambda habits: habits | {"kinds": [habits["kinds"][0] | {"share": -1}]}, r"kinds\[1\].share"),
    ],
)
def test_a_faulty_file_of_habits_is_refused_with_its_fault(tmp_path, change, message):
    changed = change(Habits.read("trondheim").model_dump())
    path = write(tmp_path / "habits.json", changed if isinstance(changed, str) else json.dumps(changed))
    with pytest.raises(InputError, match=f"habits: .*habits.json: .*{message}"):
        drivers({"habits": str(path)})
