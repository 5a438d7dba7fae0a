"""The real-time market's own interval, against hand calculations. One kW is one MW."""

import numpy as np
import pandas as pd
import pytest
from cases import START, log_file, price_taker, run, run_log, scenario, series_file, strategy_file
from power_systems import dispatched

from fleetbid.experiments import build_model
from fleetbid.experiments.rl import gym_env

CURVE = [10, 1, 0.1, 0.03, 0.5, 0.2]
BURST = (1, 9, 50, 1500)
"""1,500 MW from 13:00 to 13:02, which is 600 MW over five minutes."""
UP = 0.03 * 20.6 * 7.2 + 0.5 * 7.2 + 0.2 * 7.2**2
DOWN = 0.03 * 20 * 7.2 + 0.5 * 7.2 + 0.2 * 7.2**2
"""The ramp terms of 0.6 GW in five minutes, to 20.6 GW and back to 20."""
STEADY = 10 + 20.6 + 0.1 * 20.6**2
PRICINGS = ["regression", "replay", "merit-order", "takers", "merit-order takers"]


def flat_load(tmp_path):
    return {"load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 48), "forecast_error": 0}


def burst(tmp_path, strategy="uncontrolled", **market):
    tables = {"system": flat_load(tmp_path), "market": {"coefficients": CURVE, **market}}
    return run_log(tmp_path, strategy, [BURST], step_minutes=1, **tables)


def per_interval(values):
    """Of the four intervals from 12:55."""
    return np.asarray(values[55:75]).reshape(4, 5)


def test_an_interval_is_priced_on_its_mean_load_and_shares_its_ramp_cost_among_its_steps(tmp_path):
    results = burst(tmp_path, deviation_penalty_per_mwh=3)
    assert (
        pytest.approx(np.tile([70, STEADY + UP, 70 + DOWN, 70], (5, 1)))
        == per_interval(results.system.real_time_price).T
    )
    assert (
        pytest.approx(np.tile([0, UP * 20600 / 60, DOWN * 20000 / 60, 0], (5, 1)))
        == per_interval(results.system.ramp_cost).T
    )
    paid = results.ledger.groupby("item").amount.sum()
    # It bought 50 MW for the hour: it lacks 550 MW in the first interval, and sells 50 in the other eleven.
    assert paid.real_time_energy == pytest.approx((550 * (STEADY + UP) - 50 * (70 + DOWN) - 10 * 50 * 70) / 12)
    assert paid.deviation_penalty == pytest.approx(3 * (2 * 1450 + 58 * 50) / 60)
    area = (10 * 0.6 + (20.6**2 - 20**2) / 2 + 0.1 * (20.6**3 - 20**3) / 3) * 1000 / 12
    assert results.metrics["system_cost"] == pytest.approx(area + (UP * 20600 + DOWN * 20000) / 12)


def test_an_interval_of_one_step_prices_each_step(tmp_path):
    price = burst(tmp_path, real_time_minutes=1).system.real_time_price
    steady = 10 + 21.5 + 0.1 * 21.5**2
    rest = 0.5 * 90 + 0.2 * 90**2
    assert list(price[59:64]) == pytest.approx([70, steady + 0.03 * 21.5 * 90 + rest, steady, 70 + 54 + rest, 70])


def test_recorded_prices_move_by_the_intervals_mean_load_unless_the_vehicles_take_them(tmp_path):
    market = price_taker(tmp_path, [30] * 26)
    market["real_time_prices"] = series_file(tmp_path / "spot.csv", "price", np.arange(300.0), 5)
    takers, makers = burst(tmp_path, **market), burst(tmp_path, **market | {"price_impact": True})
    assert per_interval(takers.system.real_time_price)[:, 4] == pytest.approx([11, 12, 13, 14])
    assert per_interval(makers.system.real_time_price)[:, 4] == pytest.approx([11, STEADY + UP - 58, 13 + DOWN, 14])
    assert takers.metrics["system_cost"] == pytest.approx(50 * 12 + (UP * 20600 + DOWN * 20000) / 12)


def test_generators_follow_the_intervals_mean_load_within_its_ramp_limit(tmp_path):
    """60 MW for two minutes are 24 over five, of which the cheap unit can add 5 × 4."""
    table = "name,capacity_mw,cost_per_mwh,ramp_mw_per_min\ncheap,100,10,4\ndear,100,50,"
    own = {"strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", (1, 9, 2, 60))}
    results = dispatched(tmp_path, [40], own, generators=table, step_minutes=1)
    assert per_interval(results.system.real_time_price)[1] == pytest.approx([50] * 5)
    assert pytest.approx(np.tile([40, 64, 40, 40], (5, 1))) == per_interval(results.system.generation_mw).T
    assert results.metrics["system_cost"] == pytest.approx((20 * 10 + 4 * 50) / 12)


def test_the_ramp_charge_is_levied_on_the_move_between_intervals(tmp_path):
    charge = burst(tmp_path, ramp_charge=0.5).ledger.query("item == 'ramp_charge'").amount
    assert per_interval(charge).sum(axis=1) == pytest.approx([0, 0.5 * UP * 20600 / 12, 0.5 * DOWN * 20000 / 12, 0])


def test_a_strategy_sees_the_last_closed_interval(tmp_path):
    body = """
        seen = {}
        def dispatch(self, now):
            self.seen |= {f"price{now.step}": now.last_price, f"ramp{now.step}": now.last_ramp_cost}
            return now.max_kw
        def figures(self):
            return self.seen
    """
    metrics = burst(tmp_path, strategy_file(tmp_path / "mine.py", body)).metrics
    prices, ramp_costs = ([metrics[f"a.{what}{step}"] for step in range(60, 75)] for what in ("price", "ramp"))
    assert prices == pytest.approx(np.repeat([70, STEADY + UP, 70 + DOWN], 5))
    assert ramp_costs == pytest.approx(np.repeat([0, UP * 20600 / 60, DOWN * 20000 / 60], 5))


@pytest.mark.parametrize(
    ("step", "asked", "minutes", "warns"),
    [(2, 5, 6, False), (4, 5, 8, False), (15, 5, 15, False), (5, 15, 15, False), (10, 25, 30, True), (5, 1, 5, True)],
)
def test_an_interval_is_lengthened_to_whole_steps_and_says_so_unless_it_is_the_default(step, asked, minutes, warns):
    results = run(scenario({"vehicles": 0}, step_minutes=step, market={"real_time_minutes": asked}))
    changes = np.flatnonzero(np.diff(results.system.real_time_price)) + 1
    assert list(changes * step) == list(range(minutes, 1440, minutes))
    assert any(f"intervals last {minutes} minutes" in text for text in results.summary["warnings"]) == warns


def market_of(tmp_path, pricing, start):
    if "merit-order" in pricing:
        return {"pricing": "merit-order", "price_impact": "takers" not in pricing}
    if pricing == "regression":
        return {}
    start = pd.Timestamp(start, tz=START.tz)
    prices = series_file(tmp_path / "prices.csv", "price", 30 + 10 * np.sin(np.arange(80) / 3), start=start)
    return {"pricing": "replay", "day_ahead_prices": prices, "price_impact": pricing == "replay"}


@pytest.mark.parametrize("ramp_pricing", ["price", "uplift"])
@pytest.mark.parametrize("pricing", PRICINGS)
@pytest.mark.parametrize(("start", "hours"), [("2017-03-11 12:00", 23), ("2017-11-04 12:00", 25)])
def test_intervals_start_afresh_at_a_gate_and_every_step_is_settled_when_clocks_change(
    tmp_path, start, hours, pricing, ramp_pricing
):
    """Intervals of 210 minutes divide none of these days."""
    market = market_of(tmp_path, pricing, start) | {"real_time_minutes": 210, "ramp_charge": 1}
    contract = {"contract_share": 0.5, "contract_prices": [20]}
    fleets = {"name": "a", "vehicles": 6, "strategy": "rolling"}, {"name": "b", "vehicles": 6, **contract}
    tables = {"time": {"start": start}, "market": market | {"ramp_pricing": ramp_pricing}, "feeder": {"copies": 30_000}}
    results = run(scenario(*fleets, step_minutes=30, days=2, **tables))

    opens = [*range(0, 2 * hours, 7), *range(2 * hours, 2 * hours + 48, 7)]
    intervals = results.system.groupby(np.searchsorted(opens, results.system.index, side="right"))
    assert (intervals[["real_time_price", "ramp_cost"]].nunique() == 1).all(axis=None)
    rows = results.aggregators.merge(results.system, on="time")
    owed = (rows.metered_mw - rows.contract_mw - rows.day_ahead_mw) * rows.real_time_price / 2
    paid = results.ledger.query("item == 'real_time_energy'").set_index(["time", "aggregator"]).amount
    assert list(paid[pd.MultiIndex.from_frame(rows[["time", "aggregator"]])]) == pytest.approx(list(owed))


def test_a_days_last_interval_is_priced_on_its_own_steps(tmp_path):
    """Seven-hour intervals leave three hours before the gate. The ramp into them takes (7 + 3) ÷ 2 hours."""
    tables = {"system": flat_load(tmp_path), "market": {"coefficients": [0, 1, 0, 0, 1, 0], "real_time_minutes": 420}}
    system = run_log(tmp_path, "uncontrolled", [(23, 24, 3000, 3000)], step_minutes=30, **tables).system
    assert list(system.real_time_price[41:]) == pytest.approx([20] + [21 + 1 / 5] * 6)


def small_case(tmp_path):
    """12 MW from 13:00 to 14:00, all bought in real time at 10, 20, 30 and 40 by the quarter-hour."""
    market = price_taker(tmp_path, [30] * 26) | {"real_time_minutes": 15}
    market["real_time_prices"] = series_file(tmp_path / "spot.csv", "price", [10, 20, 30, 40] * 26, 15)
    strategy = strategy_file(tmp_path / "mine.py", "def dispatch(self, now):\n    return now.max_kw")
    own = {"name": "a", "strategy": strategy, "sessions": log_file(tmp_path / "log.csv", (1, 2, 12, 12))}
    return scenario(own, step_minutes=5, market=market)


def test_the_data_collector_counts_energy_at_once_and_cost_as_intervals_close(tmp_path):
    model = build_model(small_case(tmp_path))
    for _ in range(18):
        model.step()
    rows = model.datacollector.get_model_vars_dataframe().tail(6)
    assert list(rows.energy_mwh) == pytest.approx([1, 2, 3, 4, 5, 6])
    assert list(rows.cost_per_mwh) == pytest.approx([np.nan, np.nan, 10, 10, 10, 15], nan_ok=True)
    assert list(rows.real_time_price) == [40, 40, 10, 10, 10, 20]


def test_a_learner_pays_for_an_interval_as_it_closes(tmp_path):
    env = gym_env(small_case(tmp_path))
    env.reset(seed=1)
    rewards = [env.step([1] * 4)[1] for _ in range(24)]
    assert rewards[12:] == pytest.approx([0, 0, -30, 0, 0, -60, 0, 0, -90, 0, 0, -120])
