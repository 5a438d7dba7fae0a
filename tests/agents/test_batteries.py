"""Batteries, discharge, ancillary services and wind, in whole runs."""

import numpy as np
import pandapower
import pandas as pd
import pytest
from cases import ROOT, log_file, nonzero, price_taker, run, scenario, series_file, strategy_file, wide, write
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.agents import Batteries, stand_in_now
from fleetbid.agents.strategies.wind_following import WindFollowing
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model, compare
from fleetbid.market.signals import synthetic_signal

PACK = {"capacity_kwh": 20, "min_soc": 0.1, "target_soc": 0.9, "discharge_efficiency": 0.8, "wear_cost_per_mwh": 40}


def driven(tmp_path, body, *stays, battery=PACK, own=None, **tables):
    strategy = strategy_file(tmp_path / "mine.py", body) if "def" in body else body
    fleet = {"name": "a", "strategy": strategy, "sessions": log_file(tmp_path / "log.csv", *stays), "battery": battery}
    return run(scenario(fleet | {"foresight": "perfect"} | (own or {}), **tables))


def paid(results):
    return results.ledger.groupby("item").amount.sum()


def test_a_battery_by_hand(tmp_path):
    # It comes with 18 − 9 kWh. Giving 4 kW takes 5, and the last 2 above its floor give 1.6. It then gains 4.5 an hour.
    body = "def dispatch(self, now):\n    return np.full(len(now.vehicle), -99 if now.step < 3 else 99)"
    battery = PACK | {"discharge_kw": 4}
    results = driven(tmp_path, body, (0, 6, 10, 5), battery=battery, market=price_taker(tmp_path, [100] * 24))
    assert nonzero(results.system.vehicles_mw) == {0: -4, 1: -1.6, 3: 5, 4: 5, 5: 5}
    [stay] = results.sessions.itertuples()
    assert (stay.arrival_soc, stay.departure_soc, stay.discharged_kwh) == pytest.approx((0.45, 15.5 / 20, 5.6))
    assert (stay.requested_kwh, stay.delivered_kwh, stay.shortfall_kwh) == pytest.approx((10, 9.4, 2.5 / 0.9))
    assert paid(results)[["battery_wear", "real_time_energy"]].tolist() == pytest.approx([7 * 40, 940])


def test_charge_carries_over_less_the_trip_and_stops_at_the_target_unless_told(tmp_path):
    log = "vehicle_id,arrival,departure,energy_kwh,max_kw\n" + "".join(
        f"v,2017-07-18 {start}:00,2017-07-18 {end}:00,{kwh},5\n"
        for start, end, kwh in ((12, 13, 10), (14, 20, 5), (21, 22, 30))
    )
    own = {"sessions": str(write(tmp_path / "v.csv", log)), "battery": PACK}
    stays = run(scenario(own | {"strategy": "uncontrolled"})).sessions
    assert list(20 * stays.arrival_soc) == pytest.approx([9, 9, 2])
    assert list(20 * stays.departure_soc) == pytest.approx([13.5, 18, 6.5])
    assert list(stays.elsewhere_kwh) == pytest.approx([0, 0, 11])
    assert list(stays.shortfall_kwh) == [0, 0, 0]
    greedy = strategy_file(
        tmp_path / "g.py", "stops_at_target = False\ndef dispatch(self, now):\n    return now.max_kw"
    )
    assert run(scenario(own | {"strategy": greedy})).sessions.departure_soc[1] == pytest.approx(1)


def test_power_tapers_near_full_and_that_is_no_shortfall(tmp_path):
    # From 16 of 20 kWh, with the knee at 80%: 2 kW, then 2 × (1 − 17.8/20) / 0.2 = 1.1 kW.
    battery = PACK | {"target_soc": 1.0, "taper_from_soc": 0.8}
    results = driven(tmp_path, "uncontrolled", (0, 2, 4 / 0.9, 2), battery=battery)
    assert nonzero(results.system.vehicles_mw) == {0: 2, 1: 1.1}
    assert (results.sessions.feasible_kwh[0], results.sessions.shortfall_kwh[0]) == pytest.approx((3.1, 0))


def test_work_and_unplanned_trips_keep_the_miles_and_the_stated_departure():
    own = {"name": "a", "strategy": "uncontrolled", "vehicles": 300, "battery": {}}
    travel = {"home_hour_sd": 1, "away_hour_sd": 1}
    extra = {"work_charging_share": 0.5, "work_buses": [7], "unplanned_trip_share": 0.25}
    plain, busy = (
        run(scenario(own | {"travel": travel | more}, days=3, step_minutes=15)).sessions for more in ({}, extra)
    )
    at_work, broken = busy[busy.stay == "work"], busy[busy.unplanned_departure]
    assert (at_work.vehicle_id.nunique(), set(at_work.bus)) == (150, {7})
    assert len(broken) / (len(busy) - len(broken)) == pytest.approx(0.25, abs=0.04)
    assert (broken.departure < broken.stated_departure).all()
    assert not (busy.arrival < busy.groupby("vehicle_id").departure.shift()).any()
    last_morning = at_work[at_work.arrival > busy.arrival.max().normalize()].query("trip_kwh != 3")
    assert busy.query("trip_kwh != 3").trip_kwh.sum() - last_morning.trip_kwh.sum() == pytest.approx(
        plain.trip_kwh.sum()
    )


SELLER = """
    stops_at_target = False
    def offer(self, now):
        return Offer({up}, {down}, {reserve})
    def dispatch(self, now):
        return np.zeros(len(now.vehicle))
"""
PRICES = {
    "regulation_up_price": 8,
    "regulation_down_price": 6,
    "spinning_reserve_price": 10,
    "reserve_calls_per_day": 0,
}


def signal(tmp_path, values, minutes=60):
    return {"signal": series_file(tmp_path / "signal.csv", "signal", values, minutes)}


def test_regulation_is_followed_and_paid_by_hand(tmp_path):
    ancillary = PRICES | signal(tmp_path, [1, 0, -1, -1, 0.5, -0.5] + [0] * 42, 30)
    results = driven(tmp_path, SELLER.format(up=2, down=3, reserve=1), (0, 3, 5, 5), ancillary=ancillary)
    assert nonzero(results.system.vehicles_mw) == {0: -1, 1: 3, 2: 0.25}
    assert paid(results)[["regulation_up", "regulation_down", "spinning_reserve"]].tolist() == pytest.approx(
        [-48, -54, -30]
    )
    assert (results.metrics["tracking_score"], results.metrics["ancillary_income"]) == pytest.approx((1, 132))


def test_capacity_that_vehicles_lack_is_not_paid_twice_and_is_penalised_when_called(tmp_path):
    # The vehicle can give 5 kW, and 5 are sold as regulation and again as reserve. Half of each is held.
    ancillary = PRICES | signal(tmp_path, [1] + [0] * 23) | {"penalty_per_mwh": 100}
    results = driven(tmp_path, SELLER.format(up=5, down=0, reserve=5), (0, 1, 1, 5), ancillary=ancillary)
    assert paid(results)[["regulation_up", "spinning_reserve", "undelivered_penalty"]].tolist() == pytest.approx(
        [-20, -25, 250]
    )
    assert results.metrics["tracking_score"] == pytest.approx(0.5)


def test_reserve_is_called_as_often_as_stated_and_prices_fall_with_the_offers(tmp_path):
    ancillary = {
        "spinning_reserve_price": 10,
        "reserve_depth_mw": 4,
        "reserve_calls_per_day": 12,
        "reserve_call_minutes": 6,
    }
    results = driven(tmp_path, SELLER.format(up=1, down=0, reserve=1), (0, 9, 1, 5), ancillary=ancillary, days=40)
    rows = results.services.groupby("service")[["price", "sold_mw", "called_mw"]].mean()
    assert rows.loc["spinning_reserve"].tolist() == pytest.approx([7.5, 1, 12 * 6 / 1440], rel=0.12)
    assert rows.sold_mw["regulation_up"] == 0


def test_the_synthetic_signal_has_the_recorded_ones_shares():
    values = synthetic_signal(500_000, np.random.default_rng(1))
    assert [np.maximum(sign * values, 0).mean() for sign in (1, -1)] == pytest.approx([0.227, 0.278], abs=0.006)


def test_the_ercot_example_runs_on_recorded_prices_and_signal(data):
    small = {"time.days": 1, "time.step_minutes": 15, "aggregators.houston.vehicles": 30, "feeder.network": "none"}
    results = run(
        Scenario.from_file(
            ROOT / "examples/ercot-v2g.toml", data=data, overrides=small | {"ancillary.reserve_depth_mw": None}
        )
    )
    recorded = pd.read_csv(data / "ercot/NP4-181-ER_DAMASMCPC_2016.zip").set_index(["Delivery Date", "Hour Ending"])
    assert (
        results.services.query("service == 'spinning_reserve'").price.iloc[0]
        == recorded.RRS[recorded.index.isin([("08/01/2016", "07:00")])].item()
    )
    assert results.metrics["ancillary_income"] > 0


def test_nyisos_one_regulation_price_is_split_between_the_directions(data):
    ancillary = {"prices": str(data / "nyiso/20240413damasp.csv"), "location": "CAPITL"}
    market = build_model(scenario({"vehicles": 1}, time={"start": "2024-04-13 00:00"}, ancillary=ancillary))
    assert list(market.reserves.market.base_price[0]) == [2.5, 2.5, 5]


def test_discharge_is_cut_at_the_upper_voltage_limit_as_pandapower_confirms(tmp_path):
    body = "def dispatch(self, now):\n    return np.where(now.bus == 18, -now.max_kw, now.max_kw)"
    fleet = {
        "strategy": strategy_file(tmp_path / "s.py", body),
        "battery": {"capacity_kwh": 500},
        "vehicles": 400,
        "buses": [18, 18, 18, 22],
    }
    results = run(scenario(fleet | {"travel": {"chargers_kw": [11]}}, feeder={"network": "ieee33"}))
    stations = wide(results.stations, "delivered_kw", "bus") - wide(results.stations, "requested_kw", "bus")
    assert (stations[18].max() > 500, stations[22].abs().max()) == (True, 0)
    step = results.system.time[results.system.cut_kw.idxmax()]
    buses, net = results.buses[results.buses.time == step], pandapower.from_json_string(results.feeder_json)
    net.load = net.load.iloc[:0]
    pandapower.create_loads(
        net, buses.bus, (buses.base_kw + buses.vehicles_kw).to_numpy() / 1e3, buses.base_kvar.to_numpy() / 1e3
    )
    pandapower.runpp(net, numba=False)
    assert 1.048 < net.res_bus.vm_pu.max() <= 1.05 + 1e-8


def test_the_feeder_costs_income_and_an_aware_strategy_sells_only_what_it_can_carry():
    changes = {
        "time.days": 1,
        "time.step_minutes": 30,
        "aggregators.houston.vehicles": 400,
        "aggregators.houston.buses": [18],
    }
    aware, unaware = (
        run(
            Scenario.from_file("sortomme-2012", overrides=changes | {"aggregators.houston.options.feeder_aware": value})
        ).metrics
        for value in (True, False)
    )
    assert unaware["denied_income"] > 0.1 * unaware["ancillary_income"]
    assert aware["denied_income"] < 0.01 * aware["ancillary_income"]
    assert aware["houston.feeder_cost"] > 0.1 * aware["ancillary_income"]


def test_a_full_battery_earns_nothing_from_negative_prices_in_one_step(tmp_path):
    battery = PACK | {"target_soc": 1.0, "wear_cost_per_mwh": 0}
    results = driven(
        tmp_path, "v2g-ancillary", (1, 2, 1e-6, 5), battery=battery, market=price_taker(tmp_path, [-500] * 24)
    )
    assert results.metrics["energy_mwh"] == pytest.approx(0, abs=1e-5)


WILD = """
    stops_at_target = False
    def bid(self, day):
        self.rng = day.rng
        return FixedBid(day.rng.normal(0, 30, len(day.time)))
    def offer(self, now):
        return Offer(*self.rng.uniform(0, 3000, 3))
    def dispatch(self, now):
        from fleetbid.agents import Standby
        kw, *held = self.rng.uniform(-1, 1, (4, len(now.vehicle))) * 1.5 * now.max_kw
        return kw if self.rng.random() < 0.5 else Standby(kw, *np.abs(held))
"""


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["wild", "wild", "v2g-ancillary", "wind-following", "valley-fill"]),
    st.data(),
)
def test_energy_balances_with_losses_and_charge_stays_in_bounds(tmp_path, seed, strategy, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    rng, efficiency, size = np.random.default_rng(seed), pick(0.85, 1.0), pick(1, 60)
    battery = {
        "capacity_kwh": [10 * size, 40 * size],
        "max_soc": 0.95,
        "taper_from_soc": pick(None, 0.7),
        "discharge_kw": pick(None, 0, 2 * size),
    }
    travel = {
        "efficiency": efficiency,
        "chargers_kw": [3 * size, 9 * size],
        "kwh_per_mile": 0.3 * size,
        "work_charging_share": pick(0, 0.6),
        "unplanned_trip_share": pick(0, 0.5),
    }
    own = {
        "name": "a",
        "vehicles": pick(1, 9),
        "buses": [18, 33, 25],
        "battery": battery,
        "travel": travel,
        "foresight": pick("forecast", "perfect"),
    }
    own |= {
        "strategy": strategy_file(tmp_path / "wild.py", WILD) if strategy == "wild" else strategy,
        "departure_error_minutes": pick(0, 60),
    }
    rival = (
        own | {"name": "b"}
        if pick(True, False)
        else {"name": "b", "vehicles": 2, "strategy": pick("v2g-ancillary", "uncontrolled")}
    )
    ancillary = PRICES | signal(tmp_path, rng.uniform(-1, 1, 48), 30) | {"reserve_calls_per_day": 20}
    market = {
        "ramp_limit_mw_per_minute": pick(None, None, 0.1),
        "random_delay_minutes": pick(0, 0, 40),
        "interval_minutes": pick(60, 120),
    }
    tables = {
        "feeder": {"network": "ieee33", "load_scale": pick(0.3, 1.0)},
        "stations": [{"bus": 25, "limit_kw": 4 * size}],
    }
    results = run(
        scenario(
            own,
            rival,
            seed=seed,
            ancillary=ancillary,
            market=market,
            renewables=[{"bus": 17, "capacity_kw": pick(0, 2500)}],
            **tables,
        )
    )

    stays = results.sessions.query("aggregator == 'a'")
    assert stays[["arrival_soc", "departure_soc"]].stack().between(0.1 - 1e-9, 0.95 + 1e-9).all()
    gained_kwh = (stays.departure_soc - stays.arrival_soc) * stays.capacity_kwh
    charged_kwh = stays.delivered_kwh + stays.discharged_kwh
    assert list(gained_kwh) == pytest.approx(list(efficiency * charged_kwh - stays.discharged_kwh / 0.9), abs=1e-6)
    left_kwh = stays.groupby("vehicle_id").departure_soc.shift(fill_value=0.9) * stays.capacity_kwh
    assert list(stays.arrival_soc * stays.capacity_kwh) == pytest.approx(
        list(left_kwh - stays.trip_kwh + stays.elsewhere_kwh)
    )
    assert results.sessions.delivered_kwh.sum() == pytest.approx(results.system.vehicles_mw.sum(), abs=1e-6)

    held = wide(results.services.query("aggregator == 'a'"), "held_mw", "service")
    span_mw = [(stays.max_kw * 2)[(stays.arrival <= time) & (stays.departure > time)].sum() for time in held.index]
    assert (held.sum(axis="columns") <= np.array(span_mw) + 1e-6).all()
    assert (results.services.held_mw <= results.services.sold_mw + 1e-9).all()
    assert paid(results).filter(regex="regulation|reserve").sum() == pytest.approx(-results.metrics["ancillary_income"])
    is_fair = ~results.buses.time.isin(results.system.time[results.system.own_violation])
    assert results.buses.voltage_pu[is_fair].between(0.9 - 1e-9, 1.05 + 1e-8).all()
    assert (results.stations.query("bus == 25").delivered_kw.abs() <= 4 * size + 1e-9).all()
    assert results.summary["audit"]["agrees"]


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


def test_a_comparison_of_fleets_with_batteries_has_no_yardstick():
    runs = compare(scenario({"vehicles": 3, "battery": {}}), ["uncontrolled", "v2g-ancillary"], seeds=1, workers=0).runs
    assert (list(runs.status), runs.gap.isna().all()) == (["ok"] * 2, True)


@pytest.mark.parametrize(
    ("own", "tables", "words"),
    [
        ({"battery": {"target_soc": 0.05}}, {}, "above min_soc"),
        ({"travel": {"work_charging_share": 1}}, {}, "need batteries"),
        ({"battery": {}, "strategy": "social-optimum"}, {}, "only charge"),
        ({}, {"renewables": [{"bus": 3, "capacity_kw": 1}]}, 'is "none"'),
        ({}, {"renewables": [{"bus": 99, "capacity_kw": 1}], "feeder": {"network": "ieee33"}}, "no bus 99"),
    ],
)
def test_settings_that_cannot_work_are_refused(own, tables, words):
    with pytest.raises(InputError, match=words):
        run(scenario(own, **tables))
