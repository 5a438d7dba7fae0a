"""Days that differ, surprises in the real-time price, their fit, and the metrics of risk."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid, run_log, scenario, series_file
from scipy.stats import johnsonsu

from fleetbid.experiments import Scenario, build_model, compare, run
from fleetbid.experiments.report.scoreboard import Scoreboard
from fleetbid.experiments.results.risk import tail_mean
from fleetbid.market.system.surprises import covariance, heavy_tailed

NOBODY = {"strategy": "uncontrolled", "vehicles": 0}
SURPRISES = {"sd_per_mwh": 10, "at_load_mw": 20000, "load_exponent": 2, "correlation": 0.7, "tail": 0.8, "skew": 0.4}
LOAD = {"weekdays": [1, 1, 1, 1, 1, 0.9, 0.85], "sd": 0.08, "correlation": 0.8}
PRICE = {"sd": 0.1, "correlation": 0.5}


def hours(days, step_minutes=60, **tables):
    """The market with no vehicles, which needs no steps."""
    market = {"ramp_pricing": "uplift", "surprises": SURPRISES, "daily": PRICE} | tables.pop("market", {})
    system = {"daily": LOAD} | tables.pop("system", {})
    own = build_model(scenario(NOBODY, days=days, step_minutes=step_minutes, market=market, system=system, **tables))
    steps, market = own.clock.counted, own.market
    columns = {
        "load_mw": market.load.base_mw[steps],
        "day_ahead": market.price_forecast(steps, -1),
        "real_time": market.real_time.per_step(market.pricing.spot.price)[steps],
    }
    own.release()
    return pd.DataFrame(columns, own.clock.time[steps].rename("time"))


def test_surprises_have_johnsons_distribution():
    normal, exact = np.array([-2.326348, 0, 2.326348]), johnsonsu(-0.4 / 0.8, 1 / 0.8)
    expected = (exact.ppf([0.01, 0.5, 0.99]) - exact.mean()) / exact.std()
    assert heavy_tailed(normal, 0.8, 0.4) == pytest.approx(expected, rel=1e-5)
    pairs = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 400_000)
    assert covariance(0.6, 0.5, 0.4) == pytest.approx(np.cov(np.sinh(0.5 * pairs.T + 0.4))[0, 1], rel=0.01)


def test_weekends_have_their_level_and_midnight_has_no_ramp():
    tables = {"time": {"start": "2017-07-17 00:00"}, "step_minutes": 5}
    plain = hours(7, system={"daily": {}}, **tables).load_mw
    varied = hours(7, system={"daily": {"weekdays": LOAD["weekdays"]}}, **tables).load_mw
    assert list(varied.resample("D").mean() / plain.mean()) == pytest.approx(LOAD["weekdays"], abs=0.01)
    assert varied.diff().abs().max() < 1.2 * plain.diff().abs().max()


def test_an_hour_keeps_its_load_and_prices_whatever_the_step_the_start_and_the_warm_up():
    exact = {"system": {"forecast_error": 0}}
    one = hours(3, time={"start": "2017-07-17 00:00"}, **exact)
    other = hours(1, 5, time={"start": "2017-07-18 18:00", "warm_up_days": 1}, **exact).resample("h").mean()
    assert other.to_numpy() == pytest.approx(one.loc[other.index].to_numpy(), rel=0.01, abs=0.15)


def test_strategies_cannot_see_surprises_coming_and_pay_them_only_on_their_deviations():
    def with_sd(sd):
        market = {"surprises": SURPRISES | {"sd_per_mwh": sd}}
        return run(scenario({"strategy": "price-ranking", "vehicles": 30}, step_minutes=30, market=market))

    calm, risky = with_sd(0), with_sd(10)
    pd.testing.assert_frame_equal(calm.aggregators, risky.aggregators)
    assert list(calm.system.day_ahead_price) == list(risky.system.day_ahead_price)
    surprise = risky.system.real_time_price - calm.system.real_time_price
    deviation_mw = risky.aggregators.metered_mw - risky.aggregators.day_ahead_mw
    assert surprise.std() > 2
    assert risky.ledger.amount.sum() - calm.ledger.amount.sum() == pytest.approx(surprise @ deviation_mw / 2)


def calibrated(tmp_path, file, *flags):
    files = ("--prices", file, "--load", file, "--real-time-prices", file)
    done = fleetbid("calibrate", *files, *flags, "--timezone", "America/New_York", "--out", tmp_path / "fit")
    return done, tomllib.loads(done.stdout.partition("For your scenario:")[2])


FLAGS = ("--location", "day_ahead", "--real-time-location", "real_time", "--load-location", "load_mw")


def test_calibrate_finds_the_keys_that_made_its_data(tmp_path):
    hours(700).to_csv(tmp_path / "market.csv")
    _, fitted = calibrated(tmp_path, tmp_path / "market.csv", *FLAGS)
    found = fitted["market"]["surprises"]
    found["sd_per_mwh"] *= (20000 / found["at_load_mw"]) ** found["load_exponent"]
    assert found | {"at_load_mw": 20000} == pytest.approx(SURPRISES, rel=0.1, abs=0.12)
    assert fitted["system"]["daily"]["weekdays"] == pytest.approx(LOAD["weekdays"], abs=0.02)
    for table, given in ((fitted["system"]["daily"], LOAD), (fitted["market"]["daily"], PRICE)):
        assert table["sd"] == pytest.approx(given["sd"], rel=0.15)
        assert table["correlation"] == pytest.approx(given["correlation"], abs=0.1)
    assert Scenario.from_dict(fitted).market.surprises.sd_per_mwh > 0
    assert fleetbid("report", tmp_path / "fit").exit_code == 0
    assert "Surprises" in (tmp_path / "fit/report.html").read_text()


@pytest.mark.parametrize(
    ("days", "flags", "message"), [(10, FLAGS, "needs 14"), (20, FLAGS[:2] + FLAGS[4:], "--real-time-location")]
)
def test_calibrate_refuses_too_few_days_and_the_same_prices_twice(tmp_path, days, flags, message):
    hours(days).to_csv(tmp_path / "market.csv")
    done, _ = calibrated(tmp_path, tmp_path / "market.csv", *flags)
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_calibrate_warns_where_its_days_are_those_of_utc(tmp_path):
    hours(30).to_csv(file := tmp_path / "market.csv")
    files = ("--prices", file, "--load", file, "--real-time-prices", file)
    assert "taken in UTC" in fleetbid("calibrate", *files, *FLAGS, "--out", tmp_path / "utc").stderr
    assert "taken in UTC" not in calibrated(tmp_path, file, *FLAGS)[0].stderr


def test_new_york_holds_the_fit_to_its_summer(tmp_path, data):
    flags = ("--location", "da_weighted", "--real-time-location", "rt_weighted", "--load-location", "load_mw")
    fitted = Scenario.from_dict(calibrated(tmp_path, data / "nyiso/summer_2017_hourly.csv", *flags)[1])
    built_in = Scenario.from_file("new-york")
    assert (fitted.market.surprises, fitted.market.daily) == (built_in.market.surprises, built_in.market.daily)
    assert fitted.system.daily == built_in.system.daily


def test_keys_that_recorded_data_overrule_are_warned_of(tmp_path):
    prices, load = (series_file(tmp_path / f"{name}.csv", name, [20000] * 24) for name in ("price", "load_mw"))
    recorded = {"pricing": "replay", "day_ahead_prices": prices, "real_time_prices": prices, "price_impact": False}
    market = recorded | {"surprises": SURPRISES, "daily": PRICE, "virtual_bidding": 1}
    results = run(scenario(NOBODY, market=market, system={"load": load, "daily": LOAD}))
    assert set(results.system.real_time_price) == set(results.system.base_mw) == {20000}
    for key in ("system.daily", "market.daily", "market.surprises", "market.virtual_bidding"):
        assert any(f"{key} is not used" in warning for warning in results.summary["warnings"])


def test_the_spread_and_the_worst_tenth_are_those_of_the_days_cost_per_mwh(tmp_path):
    sessions = [(24 * day + 1, 24 * day + 3, 5 + day, 20) for day in range(15)]
    prices = np.repeat([20.0] * 13 + [50, 80], 24)
    metrics = run_log(tmp_path, "uncontrolled", sessions, prices=prices, days=15, step_minutes=30).metrics
    assert metrics["daily_cost_sd_per_mwh"] == pytest.approx(((13 * 6**2 + 24**2 + 54**2) / 14) ** 0.5)
    assert metrics["a.worst_tenth_cost_per_mwh"] == pytest.approx((80 + 50 / 2) / 1.5)
    assert tail_mean(np.array([3.0, 9, 4]), 0.1) == 9


def test_a_comparison_shows_the_risk():
    risky = scenario({"vehicles": 20}, days=3, market={"surprises": SURPRISES})
    runs = compare(risky, ["uncontrolled", "delayed"], seeds=2, yardstick=False, workers=0).runs
    [first, _] = Scoreboard(runs, None).risk_rows()
    spread = runs[runs.strategy == first["Strategy"]].daily_cost_sd_per_mwh.mean()
    assert [cell.split()[0] for cell in first.values()][1] == f"{spread:.2f}"
