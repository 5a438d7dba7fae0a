"""Wind on the feeder, and following it."""

import numpy as np
import pandapower
import pandas as pd
import pytest
from battery_cases import driven
from cases import run, scenario, series_file, write

from fleetbid.agents import Batteries, stand_in_now
from fleetbid.agents.strategies.wind_following import WindFollowing
from fleetbid.experiments import Scenario


@pytest.mark.slow
def test_huangs_case_holds_every_limit_and_serves_its_vehicles():
    results = run(Scenario.from_file("huang-2016"))
    assert results.buses.voltage_pu.between(0.9, 1.05).all()
    assert results.lines.loading_percent.max() <= 100
    assert results.metrics["stations.plan_excess"] <= 0
    assert (results.sessions.groupby("vehicle_id").shortfall_kwh.max() == 0).sum() >= 0.9985 * 2500
    wind = results.buses.query("wind_forecast_kw > 0")
    assert set(wind.bus) == {16, 28}
    assert (wind.wind_kw / wind.wind_forecast_kw).between(0.8 - 1e-9, 1.2 + 1e-9).all()


def test_a_plan_fills_the_hour_of_wind_and_gives_back_in_the_others(tmp_path):
    # Own load is flat, and 24 kW of wind blow for one hour, which a lossless battery can level.
    wind = {"bus": 2, "capacity_kw": 24, "outcome": series_file(tmp_path / "w.csv", "MW", [0] * 5 + [3] + [0] * 18)}
    system = {"load": series_file(tmp_path / "l.csv", "load_mw", [20_000] * 24), "forecast_error": 0}
    battery = {"capacity_kwh": 200, "target_soc": 0.5, "discharge_efficiency": 1}
    own = {"travel": {"efficiency": 1}, "buses": [2]}
    results = driven(
        tmp_path,
        "wind-following",
        (0, 24, 1e-9, 50),
        battery=battery,
        own=own,
        system=system,
        renewables=[wind],
        feeder={"network": "ieee33"},
    )
    kw = results.stations.delivered_kw.to_numpy()
    assert kw[5] - np.delete(kw, 5) == pytest.approx(24, abs=0.01)
    assert list(results.aggregators.day_ahead_mw) == pytest.approx(list(kw), abs=0.01)


def test_a_tight_plan_holds_at_the_ends_of_its_intervals_as_pandapower_confirms():
    changes = {"time.days": 1, "time.step_minutes": 60, "system.forecast_error": 0, "feeder.load_scale": 0.8}
    own = {"vehicles": 900, "buses": [18], "bus_shares": [1], "foresight": "perfect"}
    results = run(
        Scenario.from_file(
            "huang-2016", overrides=changes | {f"aggregators.stations.{key}": value for key, value in own.items()}
        )
    )
    net, lowest_pu = pandapower.from_json_string(results.feeder_json), []
    net.load = net.load.iloc[:0]
    pandapower.create_loads(net, range(1, 34), 0.0)
    for (_, buses), planned_mw in zip(results.buses.groupby("time"), results.aggregators.day_ahead_mw, strict=True):
        net.load["p_mw"] = (
            (1.06 * buses.base_kw - 0.8 * buses.wind_forecast_kw) / 1e3 + planned_mw * (buses.bus == 18)
        ).to_numpy()
        net.load["q_mvar"] = 1.06 * buses.base_kvar.to_numpy() / 1e3
        pandapower.runpp(net, numba=False)
        lowest_pu.append(net.res_bus.vm_pu.min())
    assert 0.9 <= min(lowest_pu) < 0.903


@pytest.mark.parametrize(("plan_kw", "kw"), [(12, [5, 5, 2, 0]), (-3, [5, 0, -3, -5]), (-99, [5, 0, -5, -5])])
def test_a_stations_plan_is_met_in_order_of_surplus_time_but_never_at_a_drivers_cost(plan_kw, kw):
    four = np.ones(4)
    battery = Batteries(20 * four, 10 * four, 15 * four, 0 * four, 20 * four, 0 * four, 5 * four, 0 * four)
    strategy = WindFollowing(spare_hours=0)
    strategy._plan_kw = np.array([[plan_kw]], float)
    assert (
        list(strategy.dispatch(stand_in_now(max_kw=5, remaining_kwh=5, steps_left=[1, 2, 5, 9], battery=battery))) == kw
    )


def test_recorded_output_is_scaled_and_shifted_and_may_dip_below_zero(tmp_path):
    file = write(
        tmp_path / "w.csv",
        "time,Load MW,Wind kW\n" + "".join(f"2020-01-05 {h:02}:00,7,{1000 * (h - 1)}\n" for h in range(24)),
    )
    plant = {
        "bus": 5,
        "capacity_kw": 100,
        "outcome": str(file),
        "recorded_capacity_mw": 50,
        "files_start": "2020-01-05 00:00",
    }
    buses = run(scenario({"vehicles": 1}, renewables=[plant], feeder={"network": "ieee33"})).buses
    assert list(buses.wind_kw[buses.bus == 5]) == pytest.approx([0, *range(0, 46, 2)])


def test_a_recorded_farm_has_its_forecast_and_its_outcome(data):
    files = {"forecast": str(data / "wind/DAY_AHEAD_wind.csv"), "outcome": str(data / "wind/REAL_TIME_wind.csv")}
    plant = {"bus": 5, "capacity_kw": 148.3, "recorded_capacity_mw": 148.3, "location": "309_WIND_1", **files}
    plant |= {"files_start": "2020-01-01 00:00", "files_format": {"timezone": "UTC"}}
    buses = run(scenario({"vehicles": 1}, renewables=[plant], feeder={"network": "ieee33"})).buses.query("bus == 5")
    forecast, outcome = (pd.read_csv(path)["309_WIND_1"].to_numpy() for path in files.values())
    assert list(buses.wind_forecast_kw) == pytest.approx(list(forecast[:24]))
    assert list(buses.wind_kw) == pytest.approx(list(outcome[:288].reshape(24, 12).mean(axis=1)))


def test_a_plan_in_thousands_of_kw_is_found_with_wide_intervals_too():
    changes = {"time.days": 1, "aggregators.stations.options.gamma": 4}
    metrics = run(Scenario.from_file("huang-2016", overrides=changes)).metrics
    assert (metrics["stations.plan_excess"] <= 0, metrics["served_share"]) == (True, 1)
