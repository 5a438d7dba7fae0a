"""The strategy whose vehicles bid."""

import pytest
from cases import ROOT, nonzero, run_log, scenario, series_file

from fleetbid.agents import stand_in_day, stand_in_now
from fleetbid.agents.strategies.transactive import Transactive
from fleetbid.experiments import Scenario, run

AUCTION = [{"rule": "congestion-auction"}]
ENVELOPES = [{"rule": "operating-envelope"}]
NAMES = ("north", "south", "west")
FLEET = {"name": "a", "strategy": "transactive", "vehicles": 60}


def test_a_vehicle_bids_the_dearest_hour_that_it_would_need_plus_its_urgency():
    """Each needs 1.5 hours. The prices after this half hour are 50, 20, 40, 10, 30 and then 60."""
    day = stand_in_day(step_hours=0.5, price_forecast=[70, 50, 20, 40, 10, 30] + [60] * 42)
    bid = Transactive().dispatch(stand_in_now(day=day, max_kw=10, remaining_kwh=15, steps_left=[11, 5, 4, 3]))
    assert bid.max_price[:3] == pytest.approx([30 + 10 / 4**2, 40 + 10 / 1**2, 50 + 10 / 0.5**2])
    assert list(bid.kw) == [10] * 4
    assert list(bid.firm_kw) == [0, 0, 0, 10]


def test_it_waits_out_a_spike_in_an_hour_that_it_had_bought(tmp_path):
    ahead = [50, 20, 25, 50, 50, 50] + [60] * 66
    market = {"real_time_prices": series_file(tmp_path / "spot.csv", "price", [50, 300, 25, 45, *ahead[4:]])}
    results = run_log(tmp_path, "transactive", [(0, 6, 20, 10)], prices=ahead, market=market)
    assert nonzero(results.aggregators.day_ahead_mw) == {1: 10, 2: 10}
    assert nonzero(results.system.vehicles_mw) == {2: 10, 3: 10}


def test_it_buys_and_charges_where_price_and_tariff_together_are_lowest(tmp_path):
    rules = [{"rule": "tariff", "options": {"energy_prices": [0] * 13 + [100] + [0] * 10}}]
    results = run_log(tmp_path, "transactive", [(0, 4, 10, 10)], prices=[50, 20, 25] + [60] * 69, rules=rules)
    assert nonzero(results.aggregators.day_ahead_mw) == nonzero(results.system.vehicles_mw) == {2: 10}


def test_it_buys_and_charges_under_a_stations_limit(tmp_path):
    prices = [90, 80, 70, 60, 50, 40, 30, 20] + [99] * 64
    stations = [{"bus": 1, "limit_kw": 10}]
    results = run_log(tmp_path, "transactive", [(0, 8, 10, 10)] * 4, prices=prices, stations=stations, step_minutes=15)
    assert nonzero(results.aggregators.day_ahead_mw[::4]) == pytest.approx({4: 10, 5: 10, 6: 10, 7: 10}, abs=0.01)
    assert (results.metrics["shortfall_kwh"], results.metrics["cut_kwh"]) == pytest.approx((0, 0))
    assert results.system.vehicles_mw[:8].sum() == 0


@pytest.mark.parametrize(
    ("own", "tables"),
    [
        ({}, {"market": {"random_delay_minutes": 90}}),
        ({}, {"market": {"ramp_limit_mw_per_minute": 0.3}}),
        ({}, {"market": {"pricing": "merit-order"}, "step_minutes": 60}),
        ({}, {"stations": [{"bus": 1, "limit_kw": 70}]}),
        ({"min_kw": 4.14}, {"stations": [{"bus": 1, "limit_kw": 70}]}),
        ({"contract_share": 0.5, "contract_prices": [20, 30]}, {}),
        ({"battery": {"taper_from_soc": 0.7}}, {}),
        ({"buses": [18], "vehicles": 250}, {"feeder": {"network": "ieee33", "load_scale": 1.1}}),
        ({"buses": [18], "vehicles": 250}, {"feeder": {"network": "ieee33", "load_scale": 1.1}, "rules": AUCTION}),
        ({"buses": [18], "vehicles": 250}, {"feeder": {"network": "ieee33"}, "rules": ENVELOPES}),
    ],
)
def test_through_price_spikes_it_leaves_no_driver_short_whom_charging_at_once_would_serve(own, tables):
    market = {"surprises": {"sd_per_mwh": 60, "correlation": 0.9}} | tables.get("market", {})
    tables = {"step_minutes": 15, "days": 2} | tables | {"market": market}
    bidding, at_once = (
        run(scenario(FLEET | own | {"strategy": name}, **tables)).metrics for name in ("transactive", "least-laxity")
    )
    assert bidding["shortfall_kwh"] <= at_once["shortfall_kwh"] + 1e-6
    assert bidding["adjusted_cost_per_mwh"] < at_once["adjusted_cost_per_mwh"]


def reversals(mw):
    """How often load turns and then moves by over a tenth of its peak."""
    count, way, extreme = 0, 1, mw[0]
    for value in mw:
        if way * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > 0.1 * max(mw):
            count, way, extreme = count + 1, -way, value
    return count


def all_transactive(name, **keys):
    chosen = Scenario.from_file(name)
    return chosen.changed({f"aggregators.{own.name}.strategy": "transactive" for own in chosen.aggregators} | keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "new-york"])
def test_it_reverses_no_more_often_at_one_minute_than_at_five_and_leaves_nobody_short(name):
    keys = {"time.days": 1, "time.warm_up_days": 1}
    fine, coarse = (run(all_transactive(name, **keys, **{"time.step_minutes": minutes})) for minutes in (1, 5))
    assert reversals(list(fine.system.vehicles_mw)) <= reversals(list(coarse.system.vehicles_mw))
    assert fine.metrics["system_cost"] == pytest.approx(coarse.metrics["system_cost"], rel=0.02)
    assert (fine.metrics["shortfall_kwh"], coarse.metrics["shortfall_kwh"]) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [[], AUCTION])
def test_it_leaves_nobody_short_on_a_congested_feeder_in_new_york(rules):
    keys = {f"aggregators.{name}.vehicles": 1000 for name in NAMES} | {"feeder.copies": 300, "feeder.load_scale": 1.1}
    results = run(all_transactive("new-york", **keys, **{"time.days": 1, "time.warm_up_days": 1}, rules=rules))
    assert results.metrics["min_voltage_pu"] < 0.903
    assert results.metrics["shortfall_kwh"] < 0.01


@pytest.mark.slow
def test_misstating_its_bids_saves_under_two_percent():
    def cost(**options):
        own = FLEET | {"buses": [18, 33], "vehicles": 200}
        lying = own | {"strategy": f"{ROOT}/tests/support/bidding.py:Lying", "options": options}
        tables = {"feeder": {"network": "ieee33", "copies": 1500}, "market": {"ramp_pricing": "uplift"}}
        metrics = run(scenario(lying, own | {"name": "b"}, step_minutes=15, rules=AUCTION, **tables)).metrics
        assert metrics["congestion-auction.congested_hours"] > 0
        return metrics["a.adjusted_cost_per_mwh"]

    tricks = [*({"added": added} for added in (-5, -1, 1, 5)), {"all_firm": True}, {"flickers": True}]
    assert min(cost(**trick) for trick in tricks) > 0.98 * cost()
