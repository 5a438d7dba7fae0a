import numpy as np
import pandas as pd
import pytest
from cases import START, log_file, nonzero, run_log, scenario, steps_of, write

from fleetbid.core import InputError
from fleetbid.experiments import run
from fleetbid.grid.network import ieee33

HEADER = "vehicle_id,arrival,departure,energy_kwh"
PUNCTUAL = {"home_hour_sd": 0, "away_hour_sd": 0, "log_miles_sd": 0}


def sessions(**own):
    tables = own.pop("tables", {})
    return run(scenario({"strategy": "uncontrolled", **own}, **tables)).sessions


def test_commuters_follow_their_distributions():
    rows = sessions(vehicles=6000, tables={"step_minutes": 10, "time": {"start": "2017-07-18 06:00"}})
    rows = rows[rows.departure.dt.day == 19]
    midnight = START.normalize()
    home, away = ((rows[end] - midnight) / pd.Timedelta(hours=1) for end in ("arrival", "departure"))
    assert (home.mean(), home.std()) == pytest.approx((17.6 + 1 / 12, 3.4), abs=0.12)
    assert (away.mean(), away.std()) == pytest.approx((32 - 1 / 12, 1.5), abs=0.06)
    log_miles = np.log(rows.requested_kwh * 0.9 / 0.3)
    assert (log_miles.mean(), log_miles.std()) == pytest.approx((3.2, 0.88), abs=0.04)
    assert rows.max_kw.value_counts().to_dict() == pytest.approx({3.6: 2000, 7.2: 2000, 11: 2000}, abs=10)


def test_every_parameter_of_the_commuter_model_can_be_set():
    travel = PUNCTUAL | {"home_hour_mean": 19.5, "away_hour_mean": 6.5, "log_miles_mean": np.log(40)}
    travel |= {"kwh_per_mile": 0.25, "efficiency": 0.8, "chargers_kw": [2, 5], "charger_shares": [1, 3]}
    rows = sessions(vehicles=8, travel=travel)
    assert (set(rows.arrival.dt.hour), set(rows.departure.dt.hour)) == ({20}, {6})
    assert list(rows.requested_kwh) == pytest.approx([12.5] * 8)
    assert sorted(rows.max_kw) == [2] * 2 + [5] * 6


def test_a_stay_within_one_day_can_be_drawn():
    [stay] = sessions(vehicles=1, travel=PUNCTUAL | {"home_hour_mean": 13, "away_hour_mean": 17}).itertuples()
    assert stay.departure - stay.arrival == pd.Timedelta(hours=4)


def test_whoever_came_home_before_the_start_is_plugged_in_at_it():
    rows = sessions(vehicles=1, travel=PUNCTUAL, tables={"time": {"start": "2017-07-18 00:00"}})
    assert list(rows.arrival.dt.hour) == [0, 18]
    assert list(rows.ended) == [True, False]


def test_even_wild_travel_never_puts_a_vehicle_in_two_stays():
    wild = {"home_hour_sd": 12, "away_hour_sd": 12}
    rows = sessions(vehicles=200, travel=wild, departure_error_minutes=600, tables={"days": 4})
    assert (rows.departure >= rows.arrival).all()
    assert not (rows.groupby("vehicle_id").departure.shift() > rows.arrival).any()


def test_departures_can_be_off_by_a_normal_error():
    rows = sessions(vehicles=3000, travel=PUNCTUAL, departure_error_minutes=30, tables={"step_minutes": 5})
    assert set(rows.stated_departure.dt.strftime("%H:%M")) == {"08:00"}
    assert ((rows.departure - rows.stated_departure) / pd.Timedelta(minutes=1)).std() == pytest.approx(30, rel=0.05)


def test_only_those_who_leave_early_are_caught_out_by_a_late_plan():
    own = {"strategy": "delayed", "options": {"window": ["09:00", "10:00"]}, "travel": PUNCTUAL, "vehicles": 50}
    rows = run(scenario(own | {"departure_error_minutes": 60}, step_minutes=15)).sessions
    assert list(rows.shortfall_kwh > 0) == list(rows.departure < rows.stated_departure)
    assert 10 < (rows.shortfall_kwh > 0).sum() < 40


def test_vehicles_sit_in_proportion_to_load_or_evenly_on_listed_buses():
    feeder = {"feeder": {"network": "ieee33", "enforce": False}}
    counts = sessions(vehicles=743, travel=PUNCTUAL, tables=feeder).bus.value_counts().sort_index()
    assert list(counts.index) == list(range(2, 34))
    assert list(counts) == pytest.approx(list(ieee33().load_kw[1:] / 5), abs=1)
    assert sessions(vehicles=4, travel=PUNCTUAL, buses=[9, 29], tables=feeder).bus.tolist() == [9, 9, 29, 29]


def test_a_forecast_is_another_draw_and_perfect_foresight_is_the_same_one():
    def gap_mw(foresight):
        rows = run(scenario({"strategy": "uncontrolled", "vehicles": 2000, "foresight": foresight})).aggregators
        return (rows.metered_mw - rows.day_ahead_mw).abs().sum() / rows.metered_mw.sum()

    assert gap_mw("perfect") < 1e-12
    assert 0.01 < gap_mw("forecast") < 0.15


def test_energy_is_infeasible_short_or_neither(tmp_path):
    stays = [(1.5, 4.9, 50, 10), (6.1, 6.8, 3, 10), (20, 30, 60, 10)]
    results = run_log(tmp_path, "uncontrolled", stays, stations=[{"bus": 1, "limit_kw": 8}])
    rows = results.sessions
    assert (list(steps_of(results, rows.arrival)), list(steps_of(results, rows.departure))) == ([1, 6, 20], [5, 7, 30])
    assert list(rows.feasible_kwh) == pytest.approx([3.4 * 10, 3, 60])
    assert list(rows.delivered_kwh) == pytest.approx([4 * 8, 3, 32])
    assert list(rows.shortfall_kwh) == pytest.approx([2, 0, 0])
    assert (results.metrics["infeasible_kwh"], results.metrics["shortfall_share"]) == pytest.approx((16, 2 / 97))


def test_an_aggregator_passes_a_cut_to_those_who_can_wait(tmp_path):
    stays = [(1, 2, 10, 10), (1, 20, 10, 10)]
    assert run_log(tmp_path, "uncontrolled", stays, stations=[{"bus": 1, "limit_kw": 12}]).metrics["shortfall_kwh"] == 0


def test_a_log_in_trondheims_format_is_shifted_by_the_clock(tmp_path):
    log = write(
        tmp_path / "log.csv",
        """
        session_ID;User_ID;Start_plugin;End_plugout;El_kWh
        1;Ab-1;02.01.2020 18:00;03.01.2020 07:00;10,5
        2;Ab-1;02.01.2020 19:00;02.01.2020 21:00;22
        3;Ab-2;02.01.2020 19:00;NA;4
        4;Ab-2;03.01.2020 12:00;03.01.2020 15:00;4
        """,
    )
    rows = sessions(sessions=log, sessions_start="2020-01-02 12:00", tables={"time": {"start": "2017-11-04 12:00"}})
    assert list(rows.vehicle_id) == ["Ab-1", "Ab-1#2"]
    assert list(rows.max_kw) == [7.2, 11]
    assert list(rows.requested_kwh) == [10.5, 22]
    assert rows.departure[0] == pd.Timestamp("2017-11-05 07:00", tz="America/New_York")  # 14 hours later


def test_a_log_with_offsets_keeps_its_instants_unless_it_is_shifted(tmp_path):
    log = write(tmp_path / "log.csv", f"{HEADER}\n007,2017-07-18T20:00Z,2017-07-19T01:00+02:00,5\n")
    [stay] = sessions(sessions=log).itertuples()
    assert (stay.vehicle_id, stay.arrival.hour, stay.departure.hour) == ("007", 16, 19)
    assert sessions(sessions=log, sessions_start="2017-07-18 13:00").arrival[0].hour == 19


def test_a_log_is_forecast_from_last_week_or_else_from_yesterday(tmp_path):
    def bought(*stays):
        results = run(scenario({"strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", *stays)}))
        return nonzero(results.aggregators.day_ahead_mw), results.summary["warnings"]

    today, yesterday, last_week = (3, 9, 1, 5), (5 - 24, 9 - 24, 2, 5), (7 - 168, 9 - 168, 3, 5)
    assert bought(today, yesterday, last_week) == ({7: 3}, [])
    assert bought(today, yesterday) == ({5: 2}, [])
    assert bought(today, yesterday, (22 - 168, 23 - 168, 3, 5)) == ({5: 2}, [])  # last week's evening is missing
    nothing, [warning] = bought(today)
    assert nothing == {}
    assert "no earlier day in its log" in warning


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        (",max_kwh", "5,7", 'column "max_kwh" is known. Did you mean "max_kw"'),
        (",bus", "5,2.5", "not a bus number"),
        (",bus", "5,34", "no bus 34"),
        ("", "0", "is usable: 1 have no energy"),
    ],
)
def test_a_bad_log_is_refused(tmp_path, columns, cells, message):
    log = write(tmp_path / "log.csv", f"{HEADER}{columns}\na,2017-07-18 18:00,2017-07-19 07:00,{cells}\n")
    with pytest.raises(InputError, match=message):
        sessions(sessions=log, tables={"feeder": {"network": "ieee33"}})


@pytest.mark.parametrize("at_once", [10, 400])  # a part of a feeder, and two feeders
def test_the_size_of_the_blocks_in_which_trips_are_drawn_changes_nothing(monkeypatch, at_once):
    travel = {"work_charging_share": 0.1, "unplanned_trip_share": 0.2}
    own = {"strategy": "price-ranking", "vehicles": 40, "battery": {}, "travel": travel, "departure_error_minutes": 30}
    case = scenario(own, days=2, feeder={"count": 5, "copies": 1000})
    whole = run(case)
    monkeypatch.setattr("fleetbid.agents.fleets.commuters._DRAWN_AT_ONCE", at_once)
    in_blocks = run(case)
    assert in_blocks.sessions.equals(whole.sessions)
    assert in_blocks.aggregators.equals(whole.aggregators)
