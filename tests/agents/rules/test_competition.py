import numpy as np
import pandas as pd
import pytest
from cases import log_file, nonzero, price_taker, run_log, scenario, series_file, strategy_file, wide

from fleetbid.agents import Vehicle
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import build_model, load, run

WATCHER = """
def bid(self, day):
    self.days = [*getattr(self, "days", []), day]
def dispatch(self, now):
    return now.max_kw
"""


def forecasts(tmp_path, *fleets):
    """What each is told on three days whose prices are 10, 20 and 50."""
    watchers = [{"strategy": strategy_file(tmp_path / "mine.py", WATCHER), "vehicles": 0, **own} for own in fleets]
    model = build_model(
        scenario(*watchers, days=3, step_minutes=30, market=price_taker(tmp_path, np.repeat([10, 20, 50], 24)))
    )
    model.run_model()
    return [np.array([day.price_forecast for day in own.strategy.days]) for own in model.aggregators]


def test_prices_are_forecast_from_the_base_load_from_yesterday_or_from_a_smoothed_history(tmp_path):
    found = forecasts(
        tmp_path, {}, {"price_forecast": "yesterday"}, {"price_forecast": "smoothed", "price_smoothing": 0.25}
    )
    assert [list(prices[:, 7]) for prices in found] == [[10, 20, 50], [10, 10, 20], [10, 10, 12.5]]


def test_each_has_its_own_noise_in_each_interval(tmp_path):
    one, other = (prices - [[10], [20], [50]] for prices in forecasts(tmp_path, *[{"price_noise_per_mwh": 3}] * 2))
    assert (one[:, ::2] == one[:, 1::2]).all()
    assert one.std() == pytest.approx(3, rel=0.25)
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.3


@pytest.fixture
def two_valleys(tmp_path):
    """Each day has 17 GW in hour 10 and 18 GW in hour 11, the price is the load in GW, and all else is dear."""
    file = series_file(tmp_path / "load.csv", "load_mw", ([29000] * 10 + [17000, 18000] + [29000] * 12) * 8)
    return {"system": {"load": file, "forecast_error": 0}, "market": {"coefficients": [0, 1, 0, 0, 0, 0]}, "days": 8}


def daily(tmp_path, kwh):
    return log_file(tmp_path / "log.csv", *[(24 * day + 9, 24 * day + 13, kwh, 9000) for day in range(8)])


def test_forecasting_from_yesterday_herds_from_one_hour_to_the_other(tmp_path, two_valleys):
    own = {"sessions": daily(tmp_path, 3000), "foresight": "perfect", "price_forecast": "yesterday"}
    assert [step % 24 for step in nonzero(run(scenario(own, **two_valleys)).system.vehicles_mw)] == [10, 11] * 4


def test_two_price_makers_converge_to_cournots_equilibrium(tmp_path, two_valleys):
    """With x in the first hour and 2 − x in the second, equal marginal costs need 17 + 3x = 18 + 3(2 − x)."""
    own = {
        "sessions": daily(tmp_path, 2000),
        "foresight": "perfect",
        "strategy": "price-maker",
        "options": {"rivals": "learned"},
    }
    first_hour_mw = run(scenario(own, own, **two_valleys)).system.vehicles_mw[10::24].to_numpy()
    assert first_hour_mw[0] == pytest.approx(2 * 1125, abs=1)  # acting alike, they start as one monopolist
    assert first_hour_mw[-1] == pytest.approx(2 * 7000 / 6, abs=1.5)


def test_revenue_and_profit_at_a_fixed_price_and_at_cost_plus_a_margin(tmp_path):
    log = log_file(tmp_path / "log.csv", *[(24 * day + 1, 24 * day + 2, 10, 10) for day in range(3)])
    sellers = [{"name": "fixed", "retail_price": 45}, {"name": "margin", "retail_margin": 5}, {"name": "none"}]
    market = price_taker(tmp_path, np.repeat([20, 30, 70], 24))
    results = run(
        scenario(*(own | {"sessions": log, "strategy": "uncontrolled"} for own in sellers), days=3, market=market)
    )
    assert list(wide(results.days, "retail_price", "aggregator").margin) == [25, 25, 30]
    metrics = results.metrics
    assert [metrics[f"{own['name']}.cost_per_mwh"] for own in sellers] == [40, 40, 40]
    assert (metrics["fixed.revenue"], metrics["fixed.profit"], metrics["margin.profit"]) == (1350, 150, -400)
    assert np.isnan(metrics["none.profit"])
    assert results.ledger.query("aggregator == 'fixed'").amount.sum() == -150


def test_with_no_retail_price_the_ledger_holds_only_costs(tmp_path):
    assert "retail_revenue" not in set(run_log(tmp_path, "uncontrolled", [(1, 2, 3, 4)]).ledger.item)


def switching(*fleets, share=0.5, days=6, **drivers):
    return scenario(*fleets, days=days, drivers={"switching_share": share, **drivers}, feeder={"copies": 10})


def test_shares_move_toward_the_logit_at_the_pace_of_the_inertia():
    fleets = [
        {"name": name, "vehicles": 2000, "strategy": "uncontrolled", "retail_price": price}
        for name, price in [("a", 40), ("b", 40 + 3 * np.log(4))]
    ]
    shares = wide(run(switching(*fleets)).days, "market_share", "aggregator")
    assert list(shares.a) == pytest.approx(list(0.8 - 0.3 * 0.5 ** np.arange(6)), abs=0.02)
    assert list(shares.a + shares.b) == pytest.approx([1] * 6)


def test_drivers_leave_an_aggregator_that_leaves_them_short():
    careless = {
        "name": "a",
        "strategy": "delayed",
        "options": {"window": ["03:00", "04:00"], "strict": True},
        "retail_price": 20,
    }
    fleets = [careless, {"name": "b", "strategy": "uncontrolled", "retail_price": 40}]
    for price, low, high in [(1000, 0, 0.1), (0, 0.9, 1)]:
        shares = wide(run(switching(*fleets, shortfall_price_per_mwh=price)).days, "market_share", "aggregator")
        assert low <= shares.a.iloc[-1] <= high


@pytest.mark.slow
def test_switching_keeps_every_trip_once_and_every_vehicle_one_agent(tmp_path):
    fleets = [{"name": f"{number:02}", "strategy": name, "vehicles": 3} for number, name in enumerate(BUILT_IN)]
    fleets.append(
        {"name": "log", "sessions": log_file(tmp_path / "log.csv", (-20, -9, 5, 5), (5, 30, 9, 7), (31, 44, 9, 7))}
    )
    chosen = switching(*fleets, share=1, days=2)
    moving, staying = run(chosen), run(switching(*fleets, share=0, days=2)).sessions
    staying["vehicle_id"] = staying.aggregator + "/" + staying.vehicle_id

    def trips(rows):
        return rows[["vehicle_id", "arrival", "departure", "requested_kwh"]].sort_values(
            ["vehicle_id", "arrival"], ignore_index=True
        )

    pd.testing.assert_frame_equal(trips(moving.sessions), trips(staying))
    assert (moving.sessions.vehicle_id.str.split("/").str[0] != moving.sessions.aggregator).any()
    assert moving.metrics["shortfall_kwh"] == 0

    model = build_model(chosen)
    vehicles = model.agents.select(agent_type=Vehicle)
    assert len(vehicles) == 3 * len(BUILT_IN) + 2
    for step in range(48):
        model.step()
        assert sum(vehicles.get("power_kw")) / 100 == pytest.approx(moving.system.vehicles_mw[step])
    moving.save(tmp_path / "out")
    assert "Market share" in (tmp_path / "out/report.html").read_text()
    pd.testing.assert_frame_equal(load(tmp_path / "out").days, moving.days)
