import numpy as np
import pytest
from cases import START, log_file, run_log, scenario, series_file, strategy_file
from scipy.integrate import quad

from fleetbid.core.clock import Clock, TimeSettings
from fleetbid.core.reading.request import Request
from fleetbid.experiments import run
from fleetbid.market.curve import NEW_YORK
from fleetbid.market.system.daily_levels import DailyLevels
from fleetbid.market.system.load import system_load

CURVE = [10, 1, 0.1, 0.03, 0.5, 0.2]


def flat_load(tmp_path):
    return {"load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 48), "forecast_error": 0}


@pytest.fixture
def half_an_hour(tmp_path):
    """1 GW from 13:00 to 13:30, on a flat 20 GW."""

    def go(**market):
        tables = {"system": flat_load(tmp_path), "market": {"coefficients": CURVE, **market}, "step_minutes": 30}
        return run_log(tmp_path, "uncontrolled", [(1, 9, 500, 1000)], **tables)

    return go


def test_regression_prices_and_payments_match_a_hand_calculation(half_an_hour):
    results = half_an_hour(deviation_penalty_per_mwh=3)
    # Real time: 2 GW/h up to 21 GW, then down to 20. Day-ahead: 0.5 GW/h up to 20.5 GW, then down.
    up, down = 0.03 * 21 * 2 + 0.5 * 2 + 0.2 * 4, 0.03 * 20 * 2 + 0.5 * 2 + 0.2 * 4
    spot = [70, 70, 75.1 + up, 70 + down, 70]
    ahead = 10 + 20.5 + 42.025 + 0.03 * 20.5 * 0.5 + 0.25 + 0.05
    assert list(results.system.real_time_price[:5]) == pytest.approx(spot)
    assert list(results.system.ramp_cost[:5]) == pytest.approx([0, 0, up * 21000 / 2, down * 20000 / 2, 0])
    assert list(results.system.day_ahead_price[:8:2]) == pytest.approx([70, ahead, 70.6, 70])

    paid = results.ledger.groupby("item").amount.sum().to_dict()
    spot_cost = 250 * (spot[2] - spot[3])
    assert paid == pytest.approx(
        {"day_ahead_energy": 500 * ahead, "real_time_energy": spot_cost, "deviation_penalty": 1500}
    )
    area = (10 + (21**2 - 20**2) / 2 + 0.1 * (21**3 - 20**3) / 3) * 1000 / 2
    expected = {
        "energy_mwh": 500,
        "cost_per_mwh": (500 * ahead + spot_cost + 1500) / 500,
        "largest_step_mw": 1000,
        "system_cost": area + up * 10500 + down * 10000,
        "load_payment": 22 * 20000 * 70 + 20000 * 70.6 + 20500 * ahead + spot_cost,
    }
    assert {name: results.metrics[name] for name in expected} == pytest.approx(expected)


def test_replay_adds_the_curves_change_to_the_recorded_prices(half_an_hour, tmp_path):
    ahead = series_file(tmp_path / "da.csv", "price", np.arange(24) - 5.0)
    spot = series_file(tmp_path / "rt.csv", "price", np.arange(96) * 2.0, minutes=15)
    curve = half_an_hour().system
    replay = half_an_hour(pricing="replay", day_ahead_prices=ahead, real_time_prices=spot).system
    assert list(replay.day_ahead_price) == pytest.approx(
        list((np.arange(24) - 5).repeat(2) + curve.day_ahead_price - 70)
    )
    assert list(replay.real_time_price) == pytest.approx(list(np.arange(48) * 4 + 1 + curve.real_time_price - 70))
    assert list(replay.ramp_cost) == list(curve.ramp_cost)

    taker = half_an_hour(pricing="replay", day_ahead_prices=ahead, price_impact=False)
    assert (
        list(taker.system.real_time_price) == list(taker.system.day_ahead_price) == list((np.arange(24) - 5).repeat(2))
    )
    assert taker.metrics["system_cost"] == pytest.approx(500 * -4 + curve.ramp_cost.sum())


def test_a_ramp_is_zero_in_the_first_step_and_carries_over_the_gate(tmp_path):
    tables = {"system": flat_load(tmp_path), "market": {"coefficients": [0, 0, 0, 0, 1, 0]}, "days": 2}
    system = run_log(tmp_path, "uncontrolled", [(0, 24, 24000, 1000)], **tables).system
    assert list(system.day_ahead_price) == list(system.real_time_price) == [0] * 24 + [1] + [0] * 23


def test_more_load_never_lowers_the_price_and_its_mean_matches_quadrature():
    assert np.diff(NEW_YORK.steady_price(np.linspace(0, 40000, 400))).min() == 0
    assert NEW_YORK.steady_price(np.array(20000.0)) == pytest.approx(28.2314 - 60.778 + 59.6)
    for low, high in [(5000.0, 8000.0), (8000.0, 15000.0), (15000.0, 30000.0)]:
        area = quad(NEW_YORK.steady_price, low, high, points=[10197.65])[0]
        assert NEW_YORK.mean_steady_price(np.array([low]), np.array([high])) * (high - low) == pytest.approx(area)


def test_the_built_in_load_keeps_its_hours_and_its_forecast_errs_as_stated(notes):
    load = system_load(
        "winter", Request(), 0.024, DailyLevels(), Clock(TimeSettings(days=2000, step_minutes=30)), 1, notes
    )
    assert load.base_mw[:4].reshape(2, 2).mean(axis=1) == pytest.approx([19429, 19361])  # from noon
    assert load.peak_mw == 23907
    error = (load.forecast_mw / load.base_mw - 1).reshape(-1, 2).mean(axis=1)
    assert error.std() == pytest.approx(0.024, rel=0.05)
    assert np.corrcoef(error[1:], error[:-1])[0, 1] == pytest.approx(0.944, abs=0.005)


def test_the_peak_is_the_files_and_not_the_runs(tmp_path):
    load = series_file(tmp_path / "load.csv", "load_mw", [15000] * 288 + [30000], minutes=5)
    results = run(scenario({"vehicles": 0}, system={"load": load}, feeder={"network": "ieee33", "load_scale": 0.8}))
    assert results.scenario.system.peak_mw == 30000
    assert results.buses[results.buses.time == START].base_kw.sum() == pytest.approx(3715 * 0.5 * 0.8)


def test_the_default_curve_warns_where_it_does_not_belong(tmp_path):
    small = {"load": series_file(tmp_path / "load.csv", "load_mw", [5000] * 24)}
    prices = {"pricing": "replay", "day_ahead_prices": series_file(tmp_path / "da.csv", "price", [30] * 24)}
    for tables, text in [
        ({"system": small}, "fitted from 12 to 30 GW"),
        ({"market": prices}, 'built-in "summer" load'),
    ]:
        [warning] = run(scenario({"vehicles": 1}, **tables)).summary["warnings"]
        assert text in warning
        assert "fleetbid calibrate" in warning
    assert not run(scenario({"vehicles": 1}, system=small, market={"coefficients": CURVE})).summary["warnings"]


def test_a_flexible_bid_from_a_strategy_is_placed_and_shown_in_its_view(tmp_path):
    strategy = strategy_file(
        tmp_path / "mine.py",
        """
        def bid(self, day):
            return [FlexibleBid(day.energy_kwh.sum(), np.full(len(day.time), day.max_kw.sum()))]
        def dispatch(self, now):
            return np.full(len(now.max_kw), now.day_ahead_kw)
        """,
    )
    prices = series_file(tmp_path / "da.csv", "price", [9] * 5 + [2, 1] + [9] * 17)
    own = {"strategy": strategy, "sessions": log_file(tmp_path / "log.csv", (0, 24, 15, 10))}
    market = {"pricing": "replay", "day_ahead_prices": prices, "price_impact": False}
    results = run(scenario(own, market=market, feeder={"copies": 2000}, step_minutes=30))
    assert list(results.aggregators.metered_mw[8:16]) == pytest.approx([0, 0, 10, 10, 20, 20, 0, 0])
    assert results.metrics["cost_per_mwh"] == pytest.approx((5 * 2 + 10 * 1) / 15)
