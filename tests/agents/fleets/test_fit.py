"""Habits from charging logs. The invented logs come from plain rules that are not the model's."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid, scenario

from fleetbid.agents.fleets.habits.parameters import Habits
from fleetbid.experiments import build_model

MONDAY = pd.Timestamp("2023-04-03")


def invented(rule, users=30, days=84):
    """`rule(rng, user, day)` gives that day's sessions: (hour, hours, kWh). A user who is plugged in has none."""
    rng, rows = np.random.default_rng(1), []
    for user in range(users):
        free = 0
        for day in range(days):
            for hour, hours, kwh in rule(rng, user, day):
                if (start := 24 * day + hour) >= free:
                    rows.append((f"person-{user}", start, free := start + hours, kwh))
    log = pd.DataFrame(rows, columns=["user", "arrival", "departure", "energy_kwh"])
    return log.assign(
        **{end: (MONDAY + pd.to_timedelta(log[end], "h")).dt.round("s") for end in ("arrival", "departure")}
    )


def workplace(rng, user, day):
    comes = day % 7 < 5 and rng.random() < (0.9 if user % 2 else 0.3)
    return [(rng.normal(8.5, 0.7), rng.uniform(7, 9), rng.uniform(5, 20))] * comes


def every_night(rng, user, day):
    return [(18.2, 13, 10)]


def night_shift(rng, user, day):
    return [(rng.normal(27, 1.5), rng.uniform(3, 6), rng.uniform(5, 15))] * (rng.random() < 0.6)


def taxis(rng, user, day):
    hours = rng.uniform(0.3, 0.8, 3)
    return zip(np.sort(rng.uniform(6, 23, 3)), hours, hours * rng.uniform(30, 48, 3), strict=True)


def airport(rng, user, day):
    return [(rng.normal(9, 2), rng.uniform(48, 200), rng.uniform(20, 50))] * (rng.random() < 0.2)


def long_and_short_stays(rng, user, day):
    return airport(rng, user, day) if user % 2 else [(rng.normal(18, 1.5), rng.uniform(2, 12), rng.uniform(3, 7))]


def depot(rng, user, day):
    return [(rng.normal(17, 1), 61 if day % 7 == 4 else 13, rng.uniform(40, 80))] * (day % 7 < 5)


def weekends_only(rng, user, day):
    return [(rng.normal(13, 2), rng.uniform(2, 5), rng.uniform(4, 12))] * (day % 7 >= 5 and rng.random() < 0.7)


def fitted(tmp_path, log, *flags):
    log.to_csv(tmp_path / "log.csv", index=False)
    return fleetbid("fit", tmp_path / "log.csv", "--out", tmp_path / "habits.json", *flags)


def fleet_of(habits, vehicles=1500):
    """Four weeks of its sessions, as a log."""
    made = scenario({"habits": str(habits), "vehicles": vehicles}, days=28, step_minutes=5, time={"start": MONDAY})
    sessions = build_model(made, vehicle_class=None).in_order[0].fleet.sessions.arriving(slice(1, 10**6))
    times = {end: MONDAY + pd.to_timedelta(5 * getattr(sessions, end) - 2.5, "min") for end in ("arrival", "departure")}
    return pd.DataFrame({**times, "energy_kwh": sessions.energy_kwh, "max_kw": sessions.max_kw})


def shares(values, count):
    return np.bincount(values, minlength=count) / len(values)


def numbers(value):
    if isinstance(value, dict | list | tuple):
        return [number for item in (value.values() if isinstance(value, dict) else value) for number in numbers(item)]
    return [] if isinstance(value, str) else [value]


RULES = [workplace, every_night, night_shift, taxis, airport, long_and_short_stays, depot, weekends_only]


@pytest.mark.parametrize("rule", [RULES[0], *(pytest.param(rule, marks=pytest.mark.slow) for rule in RULES[1:])])
def test_a_fleet_with_fitted_habits_is_like_its_log(tmp_path, rule):
    log = invented(rule, days=140)
    result = fitted(tmp_path, log)
    assert (result.exit_code, "The model reproduces" in result.stdout) == (0, True)
    fleet = fleet_of(tmp_path / "habits.json")
    assert len(fleet) / 1500 / 28 == pytest.approx(len(log) / 30 / 140, rel=0.06)
    assert fleet.energy_kwh.sum() / 1500 / 28 == pytest.approx(log.energy_kwh.sum() / 30 / 140, rel=0.06)
    assert shares(fleet.arrival.dt.hour, 24) == pytest.approx(shares(log.arrival.dt.hour, 24), abs=0.03)
    assert shares(fleet.arrival.dt.weekday, 7) == pytest.approx(shares(log.arrival.dt.weekday, 7), abs=0.02)
    stays_h = [((own.departure - own.arrival) / pd.Timedelta(hours=1)).quantile([0.25, 0.75]) for own in (fleet, log)]
    assert list(stays_h[0]) == pytest.approx(list(stays_h[1]), rel=0.1, abs=0.1)
    assert fleet.energy_kwh.std() == pytest.approx(log.energy_kwh.std(), abs=0.25 * log.energy_kwh.mean())

    text = (tmp_path / "habits.json").read_text()
    assert len(text) < 30_000
    assert not any(word in text for word in ("person", "2023-", "log.csv"))
    assert "held out" in (tmp_path / "habits.html").read_text()


@pytest.mark.slow
def test_users_count_only_while_they_are_in_the_log_and_missing_weeks_not_at_all(tmp_path, caplog):
    log = invented(every_night, days=112).assign(max_kw=11)
    day, number = (log.arrival - MONDAY).dt.days, log.user.str[7:].astype(int)
    assert fitted(tmp_path, log[(day >= 2 * number) & ~day.between(70, 83)]).exit_code == 0
    assert "nobody plugs in for 2 whole week(s), first from 2023-06-12" in caplog.text
    fleet = fleet_of(tmp_path / "habits.json", 100)
    assert (len(fleet) / 2800, fleet.energy_kwh.mean()) == pytest.approx((1, 10), rel=0.02)
    assert set(fleet.max_kw) == {11}


@pytest.mark.slow
def test_a_log_in_utc_goes_on_its_drivers_clock_or_warns(tmp_path, caplog):
    log = invented(every_night, users=2, days=21).rename(columns={"arrival": "Start UTC", "departure": "End UTC"})
    assert fitted(tmp_path, log).exit_code == 0
    assert all(words in caplog.text for words in ("its times are in UTC", "is short", "only 2 returning user"))
    assert "exists" in fitted(tmp_path, log).stderr
    assert fitted(tmp_path, log, "--timezone", "Europe/Oslo", "--force").exit_code == 0
    assert fleet_of(tmp_path / "habits.json", 20).arrival.dt.hour.median() == 20


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (lambda: invented(workplace, days=10), "is too short to fit. It covers 10 day"),
        (lambda: invented(workplace).drop(columns="user"), "has no user ids"),
        (lambda: invented(workplace).assign(user=lambda log: log.index), "Does each user keep one id"),
    ],
)
def test_a_log_that_cannot_tell_of_habits_is_refused(tmp_path, log, message):
    result = fitted(tmp_path, log())
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.slow
def test_the_built_in_habits_are_a_fresh_fit_of_the_trondheim_log(tmp_path, data):
    assert fleetbid("fit", data / "sessions/norway2021_trondheim.csv", "--out", tmp_path / "new.json").exit_code == 0
    fresh, built_in = json.loads((tmp_path / "new.json").read_text()), Habits.read("trondheim")
    assert "Sørensen" in built_in.source
    flat = [numbers(habits) for habits in (fresh, built_in.model_dump())]
    assert flat[0] == pytest.approx(flat[1], rel=0.02, abs=1e-4)  # another processor may round a draw the other way
