"""Virtual bidders close the gap that unbid load opens between the two prices."""

import numpy as np
import pytest
from cases import run_log, strategy_file

from fleetbid.market.virtual_bidders import PastDay, virtual_mw

LINE = [10, 1, 0, 0, 0, 0]  # the price rises by 1 for each GW
NIGHTS = [(24 * day + 12, 24 * day + 14, 2000, 1000) for day in range(6)]  # 1 GW from midnight, for two hours


def nightly(tmp_path, bid_kw, share=1.0, **market):
    body = f"""
        def bid(self, day): return FixedBid(({bid_kw}) * (day.time.hour < 2))
        def dispatch(self, now): return now.max_kw
    """
    market = {"coefficients": LINE, "virtual_bidding": share, "gate_lead_hours": 5, "real_time_minutes": 60} | market
    time = {"start": "2017-07-21 12:00", "warm_up_days": 3}
    tables = {"market": market, "system": {"forecast_error": 0}, "time": time}
    results = run_log(tmp_path, strategy_file(tmp_path / "mine.py", body), NIGHTS, days=3, step_minutes=30, **tables)
    night = results.system[results.system.vehicles_mw > 0]
    return results, night, list(night.real_time_price - night.day_ahead_price)


@pytest.mark.parametrize("share", [0, 0.4, 1])
@pytest.mark.parametrize("bid_kw", [0, 700, 1500])
def test_they_close_their_share_of_the_gap_and_earn_the_rest_on_it(tmp_path, bid_kw, share):
    results, _, gaps = nightly(tmp_path, bid_kw, share)
    unbid_mw = 1000 - bid_kw
    assert gaps == pytest.approx([(1 - share) * unbid_mw / 1e3] * 12, abs=1e-9)
    if share:
        assert results.system.virtual_mw.sum() / 2 == pytest.approx(6 * share * unbid_mw)
        assert results.metrics["virtual_profit"] == pytest.approx(6 * share * unbid_mw * gaps[0], abs=1e-6)


def test_load_pays_for_its_own_energy_only(tmp_path):
    results = nightly(tmp_path, 0, 0.5)[0]
    system = results.system
    paid = (system.base_mw * system.day_ahead_price + system.vehicles_mw * system.real_time_price).sum() / 2
    assert results.metrics["load_payment"] == pytest.approx(paid)


def test_they_trade_in_a_merit_order_too(tmp_path):
    _, with_bid, _ = nightly(tmp_path, 1000, 0, pricing="merit-order")
    results, without, _ = nightly(tmp_path, 0, 1, pricing="merit-order")
    assert list(without.day_ahead_price) == pytest.approx(list(with_bid.day_ahead_price))
    assert results.aggregators.day_ahead_mw.sum() == 0


def test_teaching_them_to_sell_in_the_warm_up_does_not_lower_the_price(tmp_path):
    honest = nightly(tmp_path, 1000)[0].metrics["cost_per_mwh"]
    assert nightly(tmp_path, "9000 if day.is_warm_up else 1000")[0].metrics["cost_per_mwh"] == pytest.approx(honest)


def day(cheapest, loaded):
    price, mw = np.abs(np.arange(24.0) - cheapest - 0.1), 100.0 * (np.arange(24) == loaded)[:, None]
    return PastDay(price, mw, 0 * mw)


@pytest.mark.parametrize(("loaded", "expected"), [((2, 3, 2), 4), ((3, 3, 3), 3)], ids=["cheapest hour", "timer"])
def test_they_expect_load_where_it_has_been_in_time_or_in_the_ranking_of_prices(loaded, expected):
    past = [day(cheapest, hour) for cheapest, hour in zip((2, 3, 2), loaded, strict=True)]
    coming = day(4, expected)
    assert virtual_mw(coming.price_forecast, coming.bought_mw, past) == pytest.approx(coming.metered_mw)


def test_they_hardly_trade_on_errors_that_are_chance():
    rng, price = np.random.default_rng(1), np.arange(24.0)
    past = [PastDay(price, 100 + rng.normal(0, 10, (24, 50)), np.full((24, 50), 100.0)) for _ in range(7)]
    assert virtual_mw(price, past[0].bought_mw, past).std() < 0.25 * 10 / 7**0.5


@pytest.mark.parametrize(("bid_kw", "share", "warns"), [(0, 0, True), (900, 0, False), (0, 1, False)])
def test_a_run_warns_of_a_gap_that_nobody_trades_on(tmp_path, bid_kw, share, warns):
    """At 5 per GW on a price of 10 or so, 1 GW unbid opens a gap of half the price, and 0.1 GW of a thirtieth."""
    warnings = nightly(tmp_path, bid_kw, share, coefficients=[-75, 5, 0, 0, 0, 0])[0].summary["warnings"]
    assert any("market.virtual_bidding = 1" in warning for warning in warnings) == warns
