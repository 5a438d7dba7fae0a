"""Selling, holding and delivering ancillary services, in whole runs."""

import numpy as np
import pandas as pd
import pytest
from battery_cases import PACK, PRICES, driven, paid, signal
from cases import ROOT, nonzero, price_taker, run, scenario

from fleetbid.experiments import Scenario, build_model
from fleetbid.market.services.signals import synthetic_signal

SELLER = """
    stops_at_target = False
    def offer(self, now):
        return Offer({up}, {down}, {reserve})
    def dispatch(self, now):
        return np.zeros(len(now.vehicle))
"""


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


GREEDY = """
    def offer(self, now):
        return Offer(regulation_up_kw=now.max_kw.sum())
    def dispatch(self, now):
        return now.max_kw
"""


@pytest.mark.parametrize("limit_kw", [0, 2])
def test_only_power_that_a_station_lets_flow_can_be_given_up(tmp_path, limit_kw):
    # It asks for 5 kW, cannot discharge, and sells all 5. Half of what it holds is called in the second hour.
    tables = {
        "ancillary": PRICES | signal(tmp_path, [0, 0.5] + [0] * 22),
        "stations": [{"bus": 3, "limit_kw": limit_kw}],
    }
    battery = PACK | {"discharge_kw": 0}
    results = driven(tmp_path, GREEDY, (0, 2, 15, 5), battery=battery, own={"buses": [3]}, **tables)
    assert list(results.system.vehicles_mw[:2]) == pytest.approx([limit_kw, limit_kw / 2])
    figures = [results.metrics[name] for name in ("ancillary_income", "denied_income", "tracking_score", "cut_kwh")]
    assert figures == pytest.approx([16 * limit_kw, 16 * (5 - limit_kw), limit_kw / 5, 2 * (5 - limit_kw)])


def test_only_power_that_the_feeder_lets_flow_can_be_given_up(tmp_path):
    battery, own = {"capacity_kwh": 20_000, "discharge_kw": 0}, {"buses": [18]}
    tables = {"ancillary": PRICES | signal(tmp_path, [0] * 24), "feeder": {"network": "ieee33", "copies": 1}}
    results = driven(tmp_path, GREEDY, *[(0, 1, 300, 300)] * 10, battery=battery, own=own, **tables)
    flowing_mw = results.system.vehicles_mw[0]
    assert 0 < flowing_mw < 1
    assert results.services.held_mw.sum() == pytest.approx(flowing_mw)
    assert results.system.cut_kw[0] == pytest.approx(3000 - 1e3 * flowing_mw)


def test_a_ramp_limit_neither_slows_calls_nor_piles_them_up(tmp_path):
    tables = {"ancillary": PRICES | signal(tmp_path, [1, 1] + [0] * 22), "market": {"ramp_limit_mw_per_minute": 0.001}}
    results = driven(tmp_path, SELLER.format(up=2, down=0, reserve=0), (0, 4, 1, 5), **tables)
    assert nonzero(results.system.vehicles_mw) == {0: -2, 1: -2}
    assert results.metrics["largest_forced_drop_mw"] == 0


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


@pytest.mark.slow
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
    assert list(next(iter(market.rules)).rule.market.base_price[0]) == [2.5, 2.5, 5]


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


def test_an_aware_strategy_heeds_the_feeder_with_no_forecast_of_its_vehicles(tmp_path):
    own, battery = {"buses": [18], "foresight": "forecast"}, {"capacity_kwh": 2000}
    tables = {"ancillary": PRICES, "feeder": {"network": "ieee33", "copies": 1}, "system": {"forecast_error": 0}}
    metrics = driven(tmp_path, "v2g-ancillary", *[(1, 5, 100, 300)] * 10, battery=battery, own=own, **tables).metrics
    assert metrics["denied_income"] < 0.01 * metrics["ancillary_income"]


def test_a_day_that_starts_with_no_vehicle_still_has_a_first_plan(tmp_path):
    # It plans to stand by for its six hours with all its 5 kW.
    ancillary = {"spinning_reserve_price": 10, "reserve_calls_per_day": 0}
    battery, market = PACK | {"capacity_kwh": 200, "wear_cost_per_mwh": 1e4}, price_taker(tmp_path, [50] * 24)
    metrics = driven(
        tmp_path, "v2g-ancillary", (3, 9, 1e-9, 5), battery=battery, ancillary=ancillary, market=market
    ).metrics
    assert metrics["a.planned_income"] == pytest.approx(6 * 5 * 10)


def test_a_full_battery_earns_nothing_from_negative_prices_in_one_step(tmp_path):
    battery = PACK | {"target_soc": 1.0, "wear_cost_per_mwh": 0}
    results = driven(
        tmp_path, "v2g-ancillary", (1, 2, 1e-6, 5), battery=battery, market=price_taker(tmp_path, [-500] * 24)
    )
    assert results.metrics["energy_mwh"] == pytest.approx(0, abs=1e-5)
