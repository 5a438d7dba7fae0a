import numpy as np
import pytest
from cases import log_file, nonzero, price_taker, run_log, scenario, series_file, steps_of
from per_vehicle_qp import solve_per_vehicle
from reference import wu_lp_cost

from fleetbid.agents.planning.problem import Cost, Needs
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import Scenario, run

PLANNERS = ["valley-fill", "ramp-aware", "price-maker", "flexible-block", "rolling"]
LINEAR = [0, 1, 0, 0, 0, 0]  # the price is the load in GW


def stays(count, seed=0, last_hour=24):
    rng = np.random.default_rng(seed)
    arrives = rng.uniform(0, 16, count)
    leaves = np.minimum(arrives + rng.uniform(1, 16, count), last_hour)
    return list(zip(arrives, leaves, rng.uniform(5, 200, count), rng.choice([15, 70], count), strict=True))


def dip(tmp_path):
    """A flat 20 GW, but for 17 GW in hour 10 and 18 GW in hour 11."""
    return {
        "load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 10 + [17000, 18000] + [20000] * 12),
        "forecast_error": 0,
    }


def test_valley_fill_delivers_the_optimum_of_the_per_vehicle_qp(tmp_path):
    results = run_log(tmp_path, "valley-fill", stays(80), step_minutes=15, system={"forecast_error": 0})
    rows, system = results.sessions, results.system
    times = steps_of(results, rows.arrival), steps_of(results, rows.departure)
    needs = Needs.of_stays(
        np.arange(97), 0.25, *times, rows.feasible_kwh.to_numpy(), rows.max_kw.to_numpy(), 0 * times[0]
    )
    cost = Cost(square=1.0, target_kw=-system.base_mw.to_numpy())
    best_mw = solve_per_vehicle(needs, cost)
    assert system.vehicles_mw.to_numpy() == pytest.approx(best_mw, abs=0.5)
    assert (system.net_mw**2).sum() / 2 == pytest.approx(cost.of(best_mw), rel=1e-9)
    assert results.metrics["shortfall_kwh"] == 0


@pytest.mark.parametrize(("rivals", "expected_mw"), [("alike", {10: 2000, 11: 1000}), ("none", {10: 3000, 11: 0})])
def test_three_valley_fillers_fill_the_valley_once(tmp_path, rivals, expected_mw):
    log = log_file(tmp_path / "log.csv", (0, 24, 1000, 5000))
    trio = [{"name": name, "strategy": "valley-fill", "sessions": log, "options": {"rivals": rivals}} for name in "abc"]
    vehicles_mw = run(scenario(*trio, system=dip(tmp_path))).system.vehicles_mw
    assert list(vehicles_mw) == pytest.approx([expected_mw.get(step, 0) for step in range(24)], abs=2)


def test_a_planner_can_learn_its_rivals_load(tmp_path):
    load = series_file(tmp_path / "load.csv", "load_mw", ([20000] * 10 + [17000, 18000] + [20000] * 12) * 2)
    own = {"strategy": "valley-fill", "options": {"rivals": "learned"}, "foresight": "perfect"}
    own |= {"name": "a", "sessions": log_file(tmp_path / "a.csv", (24, 48, 1000, 5000))}
    rival = {
        "name": "b",
        "strategy": "uncontrolled",
        "sessions": log_file(tmp_path / "b.csv", (10, 11, 2500, 2500), (34, 35, 2500, 2500)),
    }
    rows = run(scenario(own, rival, days=2, system={"load": load, "forecast_error": 0})).aggregators
    assert nonzero(rows.metered_mw[rows.aggregator == "a"].round()) == {35: 1000}


@pytest.mark.parametrize(
    ("strategy", "expected_mw"),
    [
        ("flexible-block", {10: 2000, 11: 1000}),  # equal prices: 17 + 2 = 18 + 1
        ("social-optimum", {10: 2000, 11: 1000}),
        ("price-maker", {10: 1500, 11: 1000}),  # equal marginal costs: 17 + 2 × 1.5 = 18 + 2 × 1 = 20
        ("rolling", {10: 1500, 11: 1000}),
        ("ramp-aware", {10: 1500, 11: 1000}),
    ],
)
def test_a_linear_price_by_hand(tmp_path, strategy, expected_mw):
    stay = (0, 24, sum(expected_mw.values()), 5000)
    results = run_log(tmp_path, strategy, [stay], system=dip(tmp_path), market={"coefficients": LINEAR})
    expected = [expected_mw.get(step, 0) for step in range(24)]
    assert list(results.system.vehicles_mw) == pytest.approx(expected, abs=8)
    # Buying ahead would raise the price of 17 GW of other load, so ramp-aware leaves it all to real time.
    assert list(results.aggregators.day_ahead_mw) == pytest.approx(
        [0] * 24 if strategy == "ramp-aware" else expected, abs=8
    )


def test_ramp_aware_buys_ahead_where_that_smooths_the_day_ahead_ramp(tmp_path):
    def go(strategy):
        market = {"coefficients": [0, 1, 0, 0, 5, 0]}
        return run_log(tmp_path, strategy, [(0, 24, 5000, 5000)], system=dip(tmp_path), market=market)

    results = go("ramp-aware")
    assert results.aggregators.day_ahead_mw[10] > 1000
    assert results.aggregators.day_ahead_mw.sum() <= 5000 + 1e-6
    assert results.metrics["load_payment"] <= go("valley-fill").metrics["load_payment"] * (1 + 1e-6)


@pytest.mark.parametrize("strategy", ["price-maker", "flexible-block", "rolling", "ramp-aware", "social-optimum"])
def test_a_planner_that_takes_prices_as_given_pays_wus_optimum(tmp_path, strategy):
    prices = np.random.default_rng(0).permutation(24) - 3.0
    results = run_log(tmp_path, strategy, stays(30), prices=prices, market={"coefficients": [0] * 6})
    rows = results.sessions
    times = steps_of(results, rows.arrival), steps_of(results, rows.departure)
    best = wu_lp_cost(prices, *times, rows.feasible_kwh, rows.max_kw.to_numpy(), 1.0)
    assert results.ledger.amount.sum() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("options", "moves"), [({}, True), ({"deviation_per_mwh": 100}, False)])
def test_rolling_leaves_its_purchase_when_real_time_prices_make_that_worth_it(tmp_path, options, moves):
    ahead = [30] * 10 + [20, 30, 30, 21] + [30] * 10
    spot = series_file(tmp_path / "rt.csv", "price", np.array(ahead) + 50 * (np.arange(24) == 9))
    results = run_log(tmp_path, "rolling", [(0, 14, 10, 10)], options, ahead, market={"real_time_prices": spot})
    assert nonzero(results.aggregators.day_ahead_mw.round(3)) == {10: 10}
    assert nonzero(results.aggregators.metered_mw.round(3)) == {13 if moves else 10: 10}


@pytest.fixture(scope="module")
def one_day_of_each(tmp_path_factory):
    log = log_file(tmp_path_factory.mktemp("log") / "log.csv", *stays(60, seed=1))
    tables = {"system": {"forecast_error": 0}, "feeder": {"network": "ieee33", "copies": 3000, "load_scale": 0.6}}
    fleets = {name: {"strategy": name, "sessions": log, "foresight": "perfect"} for name in BUILT_IN}
    return {name: run(scenario(own, step_minutes=30, **tables)).metrics for name, own in fleets.items()}


@pytest.mark.parametrize(("metric", "winner"), [("system_cost", "social-optimum"), ("load_payment", "ramp-aware")])
def test_each_objective_is_lowest_under_the_strategy_that_pursues_it(one_day_of_each, metric, winner):
    served = {name: metrics[metric] for name, metrics in one_day_of_each.items() if metrics["shortfall_share"] < 1e-4}
    assert len(served) > 8
    assert min(served, key=served.get) == winner


def test_the_yardstick_knows_when_drivers_really_leave():
    own = {"strategy": "social-optimum", "vehicles": 60, "departure_error_minutes": 240}
    assert run(scenario(own, days=2)).metrics["shortfall_kwh"] == 0
    assert run(scenario(own | {"strategy": "valley-fill"}, days=2)).metrics["shortfall_kwh"] > 1


def crowded(strategy, options, foresight="forecast"):
    fleets = [
        {"name": name, "strategy": strategy, "options": options, "vehicles": 45, "foresight": foresight}
        for name in "ab"
    ]
    fleets[0]["buses"], fleets[1]["buses"] = [17, 18, 25], [18, 33]
    travel = {"log_miles_mean": 4.7, "log_miles_sd": 0.2, "chargers_kw": [22]}
    feeder = {"network": "ieee33", "copies": 300}
    return run(
        scenario(*(own | {"travel": travel} for own in fleets), feeder=feeder, stations=[{"bus": 25, "limit_kw": 90}])
    )


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [*PLANNERS, "social-optimum"])
def test_a_feeder_aware_planner_is_seldom_cut(strategy):
    blind, aware = (crowded(strategy, {"feeder_aware": choice}).metrics for choice in (False, True))
    assert blind["cut_kwh"] > 500
    assert aware["cut_kwh"] < 0.02 * blind["cut_kwh"]
    assert aware["shortfall_share"] < 0.005
    assert aware["min_voltage_pu"] < 0.905  # and it does not buy that with needless caution


@pytest.mark.parametrize("strategy", [*PLANNERS, "social-optimum"])
def test_a_planner_with_too_little_room_serves_what_it_can(tmp_path, strategy):
    station = [{"bus": 1, "limit_kw": 5}]
    results = run_log(tmp_path, strategy, [(2, 10, 30, 10)] * 2, {"feeder_aware": True}, stations=station)
    assert results.metrics["energy_mwh"] == pytest.approx(40, abs=1e-3)
    assert results.metrics["shortfall_kwh"] == pytest.approx(20, abs=1e-3)


def test_a_yardstick_that_only_some_follow_says_so():
    results = run(Scenario.from_file("tiny", overrides={"aggregators.west.strategy": "social-optimum"}))
    assert "no optimum" in results.summary["warnings"][0]


def test_a_price_takers_stay_across_the_gate_is_split_by_a_flexible_block(tmp_path):
    own = {
        "strategy": "flexible-block",
        "sessions": log_file(tmp_path / "log.csv", (20, 28, 15, 10)),
        "foresight": "perfect",
    }
    results = run(scenario(own, days=2, market=price_taker(tmp_path, [30] * 22 + [12, 30, 30, 10] + [30] * 22)))
    assert (
        nonzero(results.aggregators.day_ahead_mw.round(3))
        == nonzero(results.aggregators.metered_mw.round(3))
        == {22: 5, 25: 10}
    )


def test_caution_about_the_forecast_gives_way_to_a_driver(tmp_path):
    """At 0.99 of the load at which it breaks a limit, the feeder has a little room, but none with a margin."""
    load = {"load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 24), "forecast_error": 0.005}
    own = {"strategy": "valley-fill", "options": {"feeder_aware": True}, "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", (1, 21, 60, 60), bus=18)
    results = run(scenario(own, system=load, feeder={"network": "ieee33", "load_scale": 1.126}))
    assert results.metrics["shortfall_kwh"] < 1
