"""The model beside measurements. The measured sides are worked out here with pandas alone."""

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid

from fleetbid.experiments import Scenario, run
from fleetbid.experiments.report.habit_report import Agreement
from fleetbid.experiments.validation import garage, habits

pytestmark = pytest.mark.slow


def test_garage_bl2s_replay_follows_its_meter(data):
    tables = garage.simulate(quick=False, data=data)
    correlations = [
        own.simulated_kw.corr(own.measured_kw) for _, own in tables["garage"].groupby("chargers", sort=False)
    ]
    assert len(tables["garage"]) == 2 * 30 * 24
    assert correlations[0] >= 0.96
    assert correlations == pytest.approx([0.978, 0.919], abs=0.002)  # of a replay in continuous time
    assert "which meets the 0.96" in garage.report(tables)[0].text


@pytest.mark.parametrize("held_out", [0, 1])
def test_habits_from_every_other_week_of_trondheim_predict_the_rest(tmp_path, data, held_out):
    log = pd.read_csv(data / "sessions/norway2021_trondheim.csv", sep=";", decimal=",")
    start, end = (pd.to_datetime(log[name], format="%d.%m.%Y %H:%M") for name in ("Start_plugin", "End_plugout"))
    log = pd.DataFrame({"vehicle_id": log.User_ID, "arrival": start, "departure": end, "energy_kwh": log.El_kWh})
    log = log[end > start]

    def is_held(time):
        return (time - pd.Timestamp("2018-12-17")).days // 7 % 2 == held_out

    rest = log[is_held(pd.DatetimeIndex(log.arrival))]
    log.drop(rest.index).to_csv(tmp_path / "part.csv", index=False)
    assert fleetbid("fit", tmp_path / "part.csv", "--out", tmp_path / "habits.json").exit_code == 0
    own = {"strategy": "uncontrolled", "vehicles": 1000, "habits": str(tmp_path / "habits.json")}
    tables = {"time": {"days": 14, "start": "2019-06-03 00:00"}, "feeder": {"network": "none", "copies": 1}}
    results = run(Scenario.from_dict(tables | {"aggregators": [own]}))
    fleet = results.sessions[results.sessions.arrival > results.system.time[0]]

    spans = log.groupby("vehicle_id").arrival.agg(["min", "max"])
    days = sum(is_held(pd.date_range(first, last)).sum() for first, last in spans.itertuples(index=False))
    assert len(fleet) / 14_000 == pytest.approx(len(rest) / days, rel=0.15)
    assert fleet.delivered_kwh.sum() / 14_000 == pytest.approx(rest.energy_kwh.sum() / days, rel=0.15)
    arrivals = [np.bincount(own.arrival.dt.hour) for own in (fleet, rest)]
    assert np.corrcoef(arrivals)[0, 1] >= 0.9

    needed_kw = log.energy_kwh / ((log.departure - log.arrival) / pd.Timedelta(hours=1))
    kw = np.where(needed_kw.groupby(log.vehicle_id).transform("max")[rest.index] > 3.8, 7.2, 3.6)
    by_minute = np.zeros(1440)
    for time, kwh, own_kw in zip(rest.arrival, rest.energy_kwh, kw, strict=True):
        np.add.at(by_minute, (60 * time.hour + time.minute + np.arange(round(60 * kwh / own_kw))) % 1440, own_kw)
    load_mw = results.system.groupby(results.system.time.dt.hour).vehicles_mw.mean()
    assert np.corrcoef(load_mw, by_minute.reshape(24, 60).mean(axis=1))[0, 1] >= 0.9


def test_the_study_reports_every_log_on_held_out_weeks(data):
    tables = habits.simulate(quick=True, data=data)
    checks = {name: Agreement(own) for name, own in tables["held_out"].groupby("source")}
    assert set(checks) == {"Trondheim", "UK", "ElaadNL"}
    assert checks["Trondheim"].misses() == []
    assert [section.title.split(",")[0] for section in habits.report(tables) if section.draw] == [
        "Trondheim",
        "UK",
        "ElaadNL",
    ]


def test_without_data_the_study_says_what_it_leaves_out(tmp_path):
    assert fleetbid("study", "validation", "--out", tmp_path, "--quick", "--workers", 1).exit_code == 0
    page = (tmp_path / "report.html").read_text()
    assert "This needs --data" in page
    assert "Measured in Trondheim" in page
    assert fleetbid("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_text() == page
