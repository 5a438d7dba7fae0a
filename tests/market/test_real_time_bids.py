"""Bids in the real-time market. One kW is one MW, and on `LINE` each adds 0.01 to a price of 30."""

import numpy as np
import pandas as pd
import pytest
from bidding import bidding
from cases import log_file, price_taker, scenario, series_file, strategy_file

from fleetbid.core import InputError
from fleetbid.experiments import run

LINE = {"coefficients": [0, 10, 0, 0, 0, 0]}
SHORT = 0.5  # hours


def fleet(tmp_path, name, *sessions, bus=None, **keys):
    """Each session is a charger's kW for the first half hour, or (arrives, kW)."""
    stays = [(0, own) if np.ndim(own) == 0 else own for own in sessions]
    log = log_file(tmp_path / f"{name}.csv", *[(arrives, SHORT, 1e4, kw) for arrives, kw in stays], bus=bus)
    return {"name": name, "strategy": "uncontrolled", "sessions": log} | keys


def first_half_hour(tmp_path, fleets, prices, market=LINE, step_minutes=30, **tables):
    system = {"load": series_file(tmp_path / "load.csv", "load_mw", [3000] * 72), "forecast_error": 0}
    chosen = scenario(*fleets, step_minutes=step_minutes, market=market, **{"system": system} | tables)
    return run(chosen, vehicle_class=prices and bidding(prices))


def mean_kw(results):
    return list(results.sessions.sort_values(["aggregator", "vehicle_id"]).delivered_kwh / SHORT)


def test_bids_clear_where_the_supply_curve_meets_them_and_ties_share_pro_rata(tmp_path):
    fleets = [fleet(tmp_path, "a", 100, 300, 50), fleet(tmp_path, "b", 100)]
    results = first_half_hour(tmp_path, fleets, {"a": [40, 32, 31], "b": [32]})
    assert mean_kw(results) == pytest.approx([100, 75, 0, 25])
    assert results.system.real_time_price[0] == pytest.approx(32)
    assert results.ledger.query("item == 'real_time_energy'").amount[:2].sum() == pytest.approx(
        (200 - results.aggregators.day_ahead_mw[:2].sum()) * 32 * SHORT
    )


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_load_that_names_no_price_is_counted_whatever_the_order(tmp_path, names):
    bidder, rival = names
    fleets = [fleet(tmp_path, bidder, 500), fleet(tmp_path, rival, 150)]
    results = first_half_hour(tmp_path, fleets, {bidder: [32], rival: [None]})
    assert dict(zip("ab", mean_kw(results), strict=True)) == pytest.approx({bidder: 50, rival: 150})


def test_a_station_passes_on_only_its_highest_bids(tmp_path):
    fleets = [fleet(tmp_path, "a", 80, 80, 80, 500, bus=[1, 1, 1, 2])]
    results = first_half_hour(tmp_path, fleets, [50, 60, 40, 33], stations=[{"bus": 1, "limit_kw": 100}])
    assert mean_kw(results) == pytest.approx([20, 80, 0, 200])


def test_a_share_holds_through_its_interval_and_a_newcomer_clears_on_top(tmp_path):
    fleets = [fleet(tmp_path, "a", 500, (0.25, 500), (0.25, 500))]
    results = first_half_hour(tmp_path, fleets, [32, 33, 32], LINE | {"real_time_minutes": 30}, step_minutes=5)
    assert list(results.system.vehicles_mw[:6]) == pytest.approx([200] * 3 + [300] * 3)
    assert mean_kw(results) == pytest.approx([200, 50, 0])


def test_price_takers_meet_the_recorded_real_time_price(tmp_path):
    spot = series_file(tmp_path / "spot.csv", "price", [45] * 72)
    market = price_taker(tmp_path, [30] * 72) | {"real_time_prices": spot}
    results = first_half_hour(tmp_path, [fleet(tmp_path, "a", 10, 10, 10)], [44.9, 45, 90], market)
    assert mean_kw(results) == pytest.approx([0, 10, 10])


def test_a_surprise_is_in_the_price_that_bids_meet(tmp_path):
    market = LINE | {"surprises": {"sd_per_mwh": 3}}
    idle = first_half_hour(tmp_path, [fleet(tmp_path, "a", 5000)], [-100], market).system.real_time_price[0]
    results = first_half_hour(tmp_path, [fleet(tmp_path, "a", 5000)], [50], market)
    assert abs(idle - 30) > 0.1
    assert mean_kw(results) == pytest.approx([(50 - idle) / 0.01])


def test_a_bid_is_for_the_price_with_its_tariff(tmp_path):
    rules = [{"rule": "tariff", "options": {"energy_prices": [100]}}]
    assert mean_kw(first_half_hour(tmp_path, [fleet(tmp_path, "a", 500)], [132], rules=rules)) == pytest.approx([200])


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [({}, [100, 200, 0]), ({"ramp_pricing": "uplift"}, [100, 200, 0]), ({"price_impact": False}, [100, 400, 100])],
)
def test_under_a_merit_order_bids_take_what_the_cheaper_plant_has_left(tmp_path, keys, expected_kw):
    plants = {"name": ["gas", "oil"], "fuel": ["gas", "oil"], "max_mw": [3300, 2000], "cost_per_mwh": [20, 80]}
    pd.DataFrame(plants).to_csv(tmp_path / "plants.csv", index=False)
    market = {"pricing": "merit-order", "generators": str(tmp_path / "plants.csv")} | keys
    results = first_half_hour(tmp_path, [fleet(tmp_path, "a", 100, 400, 100)], [90, 50, 25], market)
    assert mean_kw(results) == pytest.approx(expected_kw, abs=1e-3)


def answering(tmp_path, answer):
    body = f"def dispatch(self, now):\n    from fleetbid.agents import RealTimeBid\n    return {answer}"
    return strategy_file(tmp_path / "mine.py", body)


def test_firm_power_flows_at_any_price_and_a_drivers_own_price_comes_first(tmp_path):
    fleets = [fleet(tmp_path, "a", 100, 100, strategy=answering(tmp_path, "RealTimeBid(now.max_kw, 10, 40)"))]
    assert mean_kw(first_half_hour(tmp_path, fleets, None)) == pytest.approx([40, 40])
    assert mean_kw(first_half_hour(tmp_path, fleets, [None, 31])) == pytest.approx([40, 60])


def test_discharge_is_sold_until_the_price_falls_to_its_offer(tmp_path):
    log = log_file(tmp_path / "log.csv", (0, 20, 1, 500))
    own = {"name": "a", "strategy": answering(tmp_path, "RealTimeBid(-now.max_kw, 28)"), "sessions": log}
    results = first_half_hour(tmp_path, [own | {"battery": {"capacity_kwh": 5000, "discharge_kw": 500}}], None)
    assert (results.system.vehicles_mw[0], results.system.real_time_price[0]) == pytest.approx((-200, 28))


@pytest.mark.parametrize(("contract_price", "kw"), [(20, 100), (26, 0)])
def test_bids_under_a_contract_meet_its_price(tmp_path, contract_price, kw):
    keys = {"strategy": answering(tmp_path, "RealTimeBid(now.max_kw, 25)"), "contract_share": 0.5}
    fleets = [fleet(tmp_path, "a", 100, 100, contract_prices=[contract_price], **keys)]
    assert sorted(mean_kw(first_half_hour(tmp_path, fleets, None))) == pytest.approx([0, kw])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("RealTimeBid(now.max_kw, [1, 2, 3])", "max_price must be one number, or one for each"),
        ("RealTimeBid(now.max_kw, 'high')", "not numbers"),
        ("RealTimeBid(now.max_kw, np.inf)", "any price is firm_kw"),
        ("RealTimeBid(now.max_kw, 30, -1)", "negative firm_kw"),
        ("RealTimeBid(now.max_kw * np.nan, 30)", "returned NaN"),
    ],
)
def test_a_bad_bid_is_refused(tmp_path, answer, message):
    with pytest.raises(InputError, match=f"aggregators.a: at 2017-07-18 12:00, Mine.dispatch.*{message}"):
        first_half_hour(tmp_path, [fleet(tmp_path, "a", 10, strategy=answering(tmp_path, answer))], None)
