"""What a log tells of chargers and batteries, and forecasts of logs over several days."""

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid, log_file, scenario, write

from fleetbid.agents.fleets.reading.log import read_log
from fleetbid.core import InputError
from fleetbid.core.reading.request import FileFormat, Request
from fleetbid.experiments import build_model, run

HEADER = "vehicle_id,arrival,departure,energy_kwh"
NIGHTS = ("2017-07-18 18:00,2017-07-19 06:00", "2017-07-19 18:00,2017-07-20 06:00", "2017-07-20 18:00,2017-07-21 06:00")


def replayed(tmp_path, header, *rows, days=3, **own):
    log = write(tmp_path / "log.csv", "\n".join([header, *rows]))
    own = {"strategy": "uncontrolled", "sessions": str(log), "foresight": "perfect", **own}
    return run(scenario(own, days=days, step_minutes=30))


def test_a_users_charger_is_the_weakest_that_explains_all_their_sessions(tmp_path):
    hour = "2017-07-01 18:00,2017-07-01 19:00"  # before the run
    users = {"slow": 3.7, "usual": 3.9, "fast": 10}
    rows = [f"{user},{times},{kwh}" for user, kwh in users.items() for times in (hour, NIGHTS[0])]
    results = replayed(tmp_path, HEADER, *rows, f",{NIGHTS[0]},5", days=1, infer_chargers=True, default_max_kw=6)
    kw = results.sessions.set_index("vehicle_id").max_kw.to_dict()
    assert kw == {"slow": 3.6, "usual": 7.2, "fast": 11, "unknown-1": 6}
    assert "1 session(s) have no user to judge by" in results.summary["warnings"][0]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Start SoC (%),End SoC (%),Battery Capacity (kWh)", "20,65,40"),
        ("SOC_arrival,SOC_departure,battery_size", "0.2,0.65,40"),
        ("initialSoC,finalSoC,batteryCapacityWh", "20%,65%,40000"),
        ("State of Charge (Start %),State of Charge (End %),Battery kWh", "20 %,65 %,40 kWh"),
        ("SoC Start in %,SoC Ende in %,Akkukapazität", "20,65,40"),
    ],
)
def test_charge_and_size_are_found_and_convert_keeps_them(tmp_path, notes, headers, cells):
    log = write(tmp_path / "log.csv", f"User,Start,End,Energy (kWh),{headers}\na,{NIGHTS[0]},20,{cells}")
    assert fleetbid("convert", "sessions", log, "--out", tmp_path / "plain.csv").exit_code == 0
    for path in (log, tmp_path / "plain.csv"):
        row = read_log(path, Request(), notes).iloc[0]
        assert (row.energy_kwh, row.arrival_soc, row.departure_soc, row.capacity_kwh) == (20, 0.2, 0.65, 40)
    assert notes.warnings == []


def test_a_doubtful_column_warns_unless_it_was_named(tmp_path, notes):
    rows = [
        f"a,{night},9,{soc},{size}" for night, soc, size in zip(NIGHTS, (20, 255, 30), (40, 40, "big"), strict=True)
    ]
    log = write(tmp_path / "log.csv", "\n".join([f"{HEADER},SoC,Battery size", *rows]))
    assert not {"arrival_soc", "capacity_kwh"} & set(read_log(log, Request(), notes))
    assert ["is not a number" in notes.warnings[0], "--column arrival_soc=SoC" in notes.warnings[1]] == [True, True]
    named = read_log(log, Request(FileFormat(columns={"arrival_soc": "SoC"})), notes)
    assert list(named.arrival_soc) == pytest.approx([0.2, np.nan, 0.3], nan_ok=True)
    with pytest.raises(InputError, match='"big" is not a number'):
        read_log(log, Request(FileFormat(columns={"capacity_kwh": "Battery size"})), notes)


@pytest.mark.parametrize("strategy", ["uncontrolled", "price-ranking"])
@pytest.mark.parametrize(
    "columns", [("arrival_soc", "capacity_kwh"), ("departure_soc", "capacity_kwh"), ("arrival_soc", "departure_soc")]
)
def test_a_battery_follows_its_log(tmp_path, columns, strategy):
    """At 90%, 20 kWh fill 45% of 40 kWh. It first comes under min_soc, and charges elsewhere before the third night."""
    logged = pd.DataFrame({"kwh": [20, 10, 4], "arrival_soc": [0.05, 0.3, 0.9], "departure_soc": [0.5, 0.525, 0.99]})
    logged = logged.assign(capacity_kwh=40)[["kwh", *columns]]
    rows = [f"a,{night},{','.join(map(str, row))}" for night, row in zip(NIGHTS, logged.values, strict=True)]
    results = replayed(tmp_path, f"{HEADER},{','.join(columns)}", *rows, battery={}, strategy=strategy)
    sessions = results.sessions
    assert list(sessions.capacity_kwh) == pytest.approx([40] * 3)
    assert list(sessions.arrival_soc) == pytest.approx([0.05, 0.3, 0.9])
    assert list(sessions.departure_soc) == pytest.approx([0.5, 0.525, 0.99])
    assert list(sessions.delivered_kwh) == pytest.approx([20, 10, 4])
    assert list(sessions.trip_kwh[1:] - sessions.elsewhere_kwh[1:]) == pytest.approx([8, -15])
    assert results.aggregators.day_ahead_mw.sum() / 2 == pytest.approx(34)
    assert results.summary["warnings"] == []


def test_a_log_that_contradicts_itself_or_the_scenario_keeps_its_energy_and_warns(tmp_path):
    rows = f"a,{NIGHTS[0]},20,0.8,40", f"b,{NIGHTS[0]},20,,"
    results = replayed(tmp_path, f"{HEADER},arrival_soc,capacity_kwh", *rows, days=1, battery={"capacity_kwh": 60})
    sessions = results.sessions.sort_values("vehicle_id")
    assert sessions[["capacity_kwh", "departure_soc", "delivered_kwh"]].values.ravel() == pytest.approx(
        [40, 1, 20, 60, 0.9, 20]
    )
    sizes, charge = results.summary["warnings"]
    assert "capacity_kwh holds only for any others" in sizes
    assert "in 50.0% of sessions" in charge


@pytest.mark.parametrize(("days_logged", "kwh"), [(2, [21, 22, 21, 22, 21]), (9, [15, 16, 16, 17, 17])])
def test_a_log_is_forecast_for_days_from_what_came_before(tmp_path, days_logged, kwh):
    """Sessions start at 12:00 + 2 h and + 14 h of each day, with 21 kWh + the day. The forecast is made at + 30 h."""
    sessions = [(24 * day + at, 24 * day + at + 8, 21 + day, 7) for day in range(-days_logged, 5) for at in (2, 14)]
    model = build_model(scenario({"sessions": log_file(tmp_path / "log.csv", *sessions)}, days=2))
    expected = model.in_order[0].fleet.customers.expected(slice(30, 90))
    assert list(expected.arrival) == [38, 50, 62, 74, 86]
    assert list(expected.energy_kwh) == kwh


@pytest.mark.parametrize("own", [{}, {"battery": {}, "travel": {"work_charging_share": 0.5}}])
def test_commuters_are_forecast_past_the_end_as_in_a_longer_run(own):
    short, long = (
        build_model(scenario({"vehicles": 40, **own}, days=days)).in_order[0].fleet.customers for days in (2, 4)
    )
    for name in ("vehicle", "arrival", "departure", "energy_kwh"):
        assert list(getattr(short.expected(slice(17, 72)), name)) == list(getattr(long.expected(slice(17, 72)), name))
