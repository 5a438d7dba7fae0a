"""Prices on another grid than their market's are averaged only with a warning, whose advice keeps them."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import START, price_taker, run, run_log, scenario, series_file

QUARTERS = np.tile([20, 60, 100, 140], 26)


def warnings_of(results, words="averaged"):
    return [text for text in results.summary["warnings"] if words in text]


def test_quarter_hour_prices_in_an_hourly_market_warn_and_the_advice_keeps_them(tmp_path):
    def night(**market):
        market |= price_taker(tmp_path, QUARTERS, 15)
        return run_log(tmp_path, "price-ranking", [(8, 12, 10, 10)], step_minutes=15, market=market)

    hourly, advised = night(), night(interval_minutes=15)
    assert "set market.interval_minutes = 15." in warnings_of(hourly)[0]
    assert (hourly.metrics["cost_per_mwh"], advised.metrics["cost_per_mwh"]) == pytest.approx((80, 20))
    assert not warnings_of(advised)


def test_fine_rows_that_hold_one_price_an_hour_lose_nothing(tmp_path):
    market = price_taker(tmp_path, np.arange(30.1, 56).repeat(4), 15)
    assert not warnings_of(run(scenario({"vehicles": 1}, market=market)))


def test_hourly_prices_that_straddle_the_markets_hours_warn(tmp_path):
    prices = series_file(tmp_path / "prices.csv", "price", np.arange(30, 56), start=START - pd.Timedelta(minutes=30))
    [warning] = warnings_of(run(scenario({"vehicles": 1}, market={"pricing": "replay", "day_ahead_prices": prices})))
    assert "market.interval_minutes = 30 and time.step_minutes = 30." in warning


@pytest.mark.parametrize(("step_minutes", "count"), [(30, 1), (15, 0), (5, 0)])
def test_real_time_prices_warn_in_longer_steps(tmp_path, step_minutes, count):
    market = price_taker(tmp_path, [30] * 26)
    market["real_time_prices"] = series_file(tmp_path / "spot.csv", "price", QUARTERS, 15)
    results = run(scenario({"vehicles": 1}, step_minutes=step_minutes, market=market))
    assert len(warnings_of(results, "time.step_minutes = 15")) == len(warnings_of(results)) == count


@pytest.mark.parametrize(
    ("step_minutes", "advice"),
    [(1, "market.real_time_minutes = 1."), (15, "market.real_time_minutes = 1 and time.step_minutes = 1.")],
)
def test_real_time_prices_finer_than_their_market_warn_and_the_advice_keeps_them(tmp_path, step_minutes, advice):
    price = np.tile([10, 20, 30, 40, 50], 26 * 12)
    market = price_taker(tmp_path, [30] * 26)
    market["real_time_prices"] = series_file(tmp_path / "spot.csv", "price", price, 1)
    [warning] = warnings_of(run(scenario({"vehicles": 1}, step_minutes=step_minutes, market=market)))
    assert warning.endswith(f"set {advice}")
    advised = run(scenario({"vehicles": 1}, step_minutes=1, market=market | {"real_time_minutes": 1}))
    assert not warnings_of(advised)
    assert list(advised.system.real_time_price) == pytest.approx(price[:1440])


def test_service_prices_warn_whether_listed_or_recorded(tmp_path):
    listed = run(scenario({"vehicles": 1, "battery": {}}, ancillary={"regulation_up_price": [4, 8] * 24}))
    assert "ancillary.regulation_up_price" in warnings_of(listed)[0]
    assert listed.services.query("service == 'regulation_up'").price.to_numpy() == pytest.approx(6)
    time = pd.date_range(START, periods=len(QUARTERS), freq="15min")
    pd.DataFrame({"time": time, "regup": 3, "regdown": 2, "spin": QUARTERS}).to_csv(tmp_path / "s.csv", index=False)
    assert warnings_of(run(scenario({"vehicles": 1}, ancillary={"prices": str(tmp_path / "s.csv")})))


@pytest.mark.parametrize(("capacity_mw", "count"), [(100, 1), (140, 0)])
def test_recorded_output_above_its_capacity_is_cut_off_with_a_warning(tmp_path, capacity_mw, count):
    outcome = series_file(tmp_path / "wind.csv", "output_mw", QUARTERS)
    wind = {"share": 0.1, "outcome": outcome, "recorded_capacity_mw": capacity_mw}
    assert len(warnings_of(run(scenario({"vehicles": 1}, wind=wind)), "wind.recorded_capacity_mw")) == count


@pytest.mark.parametrize(
    ("step_minutes", "real_time_minutes", "file", "advised"),
    [(5, 30, "real_time_prices", 15), (2, 5, "real_time_prices", 3), (4, 5, "day_ahead_prices", 4)],
)
def test_prices_that_change_within_a_real_time_interval_warn_and_the_advice_keeps_them(
    tmp_path, step_minutes, real_time_minutes, file, advised
):
    minutes = 15 if file == "real_time_prices" else 60
    market = price_taker(tmp_path, [30] * 26) | {"real_time_minutes": real_time_minutes}
    market[file] = series_file(tmp_path / "own.csv", "price", QUARTERS, minutes)
    case = scenario({"vehicles": 1}, step_minutes=step_minutes, market=market)
    [warning] = warnings_of(run(case))
    assert f"set market.real_time_minutes = {advised}" in warning

    results = run(case.changed({key: int(value) for key, value in re.findall(r"(\w+\.\w+) = (\d+)", warning)}))
    assert not warnings_of(results)
    assert set(results.system.real_time_price) == set(QUARTERS)
