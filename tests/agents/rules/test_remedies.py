import numpy as np
import pytest
from battery_cases import PRICES, driven
from cases import log_file, nonzero, price_taker, run_log, scenario, series_file, strategy_file, wide, write
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.agents.rules.ramp_charge import ramp_charges
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import run

VALLEY = [abs(step - 15.2) + 20 for step in range(24)]
ERRATIC = "def dispatch(self, now):\n    return now.max_kw * now.day.rng.choice([-1, 0, 0, 1, 1e9])"
FLAT_OUT = "def dispatch(self, now):\n    return now.max_kw * (now.step in (1, 2, 3, 4))"


def test_a_ramp_limit_slows_a_strategy_both_ways(tmp_path):
    strategy = strategy_file(tmp_path / "mine.py", FLAT_OUT)
    rows = run_log(tmp_path, strategy, [(0, 20, 999, 100)], market={"ramp_limit_mw_per_minute": 0.5}).aggregators
    assert nonzero(rows.requested_mw) == {1: 100, 2: 100, 3: 100, 4: 100}
    assert nonzero(rows.metered_mw) == nonzero(rows.allowed_mw) == {1: 30, 2: 60, 3: 90, 4: 100, 5: 70, 6: 40, 7: 10}
    assert not rows.forced_drop_mw.any()


@pytest.mark.parametrize("stay", [(0, 4, 999, 100), (0, 20, 280, 100)], ids=["it leaves", "it is full"])
def test_a_drop_that_cannot_be_helped_is_reported(tmp_path, stay):
    results = run_log(tmp_path, "uncontrolled", [stay], market={"ramp_limit_mw_per_minute": 0.5})
    assert nonzero(results.aggregators.metered_mw) == {0: 30, 1: 60, 2: 90, 3: 100}
    assert nonzero(results.aggregators.forced_drop_mw) == {4: 70}
    assert results.metrics["largest_forced_drop_mw"] == pytest.approx(70)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), limit_mw=st.sampled_from([0.1, 2, 20]), delay=st.sampled_from([0, 25]))
def test_no_increase_exceeds_the_limit_whatever_a_strategy_returns(tmp_path_factory, seed, limit_mw, delay):
    erratic = strategy_file(tmp_path_factory.mktemp("mine") / "mine.py", ERRATIC)
    own = {"vehicles": 30, "buses": [18], "travel": {"chargers_kw": [50], "log_miles_mean": 5}}
    fleets = [own | {"strategy": erratic, "contract_share": 0.3, "contract_prices": 20}, own | {"strategy": "delayed"}]
    market = {"ramp_limit_mw_per_minute": limit_mw, "random_delay_minutes": delay}
    results = run(scenario(*fleets, seed=seed, step_minutes=15, market=market, feeder={"network": "ieee33"}))
    changes_mw = wide(results.aggregators, "metered_mw", "aggregator").diff()[1:]
    assert changes_mw.max(axis=None) <= 15 * limit_mw + 1e-6
    forced_mw = wide(results.aggregators, "forced_drop_mw", "aggregator")[1:]
    assert (-changes_mw - forced_mw).max(axis=None) <= 15 * limit_mw + 1e-6


@pytest.mark.parametrize("strategy", ["v2g-ancillary", "wind-following"])
def test_a_strategy_that_discharges_plans_within_the_limit_and_so_leaves_nobody_short(tmp_path, strategy):
    """Load and price fall all night, so they would sell early and buy at the last, faster than the limit lets them."""
    prices = np.arange(48, 0, -1.0) ** 2
    load = {"load": series_file(tmp_path / "load.csv", "load_mw", 15000 + 5 * prices), "forecast_error": 0}
    market = price_taker(tmp_path, prices) | {"ramp_limit_mw_per_minute": 0.1}
    battery, stays = {"capacity_kwh": 100}, [(2, 20, 30, 30)] * 4
    results = driven(tmp_path, strategy, *stays, battery=battery, system=load, market=market, step_minutes=30)
    rows = results.aggregators[:40]
    assert (results.metrics["shortfall_kwh"], results.metrics["discharged_kwh"] > 10) == (0, True)
    assert rows.requested_mw.diff().max() <= 3 + 1e-6
    assert list(rows.allowed_mw) == pytest.approx(list(rows.requested_mw))


def test_services_that_are_sold_under_a_ramp_limit_are_delivered(tmp_path):
    """One vehicle must charge all along, while the others may discharge. A limit that never binds changes nothing."""
    stays = [(1, 9, 40, 5), *[(1 + hour, 10 + hour, 10, 7) for hour in range(5)]]
    free, slack, tight = (
        driven(
            tmp_path,
            "v2g-ancillary",
            *stays,
            battery={"capacity_kwh": 60},
            ancillary=PRICES,
            market={"ramp_limit_mw_per_minute": limit},
            step_minutes=30,
        ).metrics
        for limit in (None, 1e3, 0.2)
    )
    assert slack["ancillary_income"] == pytest.approx(free["ancillary_income"], rel=0.01)
    assert min(slack["tracking_score"], tight["tracking_score"]) > 0.99


@pytest.mark.parametrize(
    "strategy", ["valley-fill", "ramp-aware", "price-maker", "rolling", "flexible-block", "social-optimum"]
)
def test_a_planner_plans_within_the_limit_and_so_leaves_nobody_short(tmp_path, strategy):
    """All want the last hours before they leave, which the limit cannot reach in time from a standing start."""
    prices, stays = np.arange(24, 0, -1.0), [(2, 20, 30, 30)] * 4
    load = {"load": series_file(tmp_path / "load.csv", "load_mw", 15000 + 300 * prices), "forecast_error": 0}
    tables = {"prices": prices, "system": load, "market": {"ramp_limit_mw_per_minute": 0.1}}
    assert run_log(tmp_path, "price-ranking", stays, **tables).metrics["shortfall_kwh"] > 50
    results = run_log(tmp_path, strategy, stays, **tables)
    assert results.metrics["shortfall_kwh"] < 1e-3
    assert list(results.aggregators.requested_mw) == pytest.approx(list(results.aggregators.metered_mw), abs=1e-3)


def test_the_levy_falls_on_those_who_moved_with_the_ramp():
    moved_mw = np.array([30.0, 10, -5, 0])
    assert list(ramp_charges(100, moved_mw, 35)) == [75, 25, 0, 0]
    assert list(ramp_charges(100, moved_mw, -2)) == [0, 0, 100, 0]
    assert list(ramp_charges(100, 0 * moved_mw, 2)) == [0, 0, 0, 0]
    assert list(ramp_charges(100, np.array([30, -2e-14]), -2)) == [0, 0], "rounding is no move"


def test_the_ramp_charge_by_hand(tmp_path):
    load = series_file(tmp_path / "load.csv", "load_mw", [20000] * 3 + [21000] * 21)
    fleets = [
        {"name": name, "strategy": "uncontrolled", "sessions": log_file(tmp_path / f"{name}.csv", stay)}
        for name, stay in [("a", (1, 3, 1500, 750)), ("b", (1, 5, 1000, 250))]
    ]
    results = run(
        scenario(*fleets, system={"load": load}, market={"coefficients": [30, 0, 0, 0, 2, 0], "ramp_charge": 0.5})
    )
    paid = wide(results.ledger.query("item == 'ramp_charge'"), "amount", "aggregator")
    # Hour 1: up 1 GW to 21 GW. Hour 3: a's drop eases the base load's rise, so nothing is added. Hour 5: down 0.25 GW.
    assert nonzero(paid.a) == {1: 0.75 * 0.5 * 2 * 21000}
    assert nonzero(paid.b) == {1: 0.25 * 0.5 * 2 * 21000, 5: 0.5 * 2 * 0.25 * 21000}


@pytest.mark.parametrize("strategy", ["price-maker", "rolling", "flexible-block", "ramp-aware"])
def test_a_strategy_that_weighs_cost_responds_to_the_ramp_charge(tmp_path, strategy):
    load = {"load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 24), "forecast_error": 0}
    free, charged = (
        run_log(tmp_path, strategy, [(5, 22, 1000, 1000)], prices=VALLEY, system=load, market={"ramp_charge": share})
        for share in (0, 1)
    )
    assert free.metrics["largest_step_mw"] == pytest.approx(1000, abs=1)
    assert charged.metrics["largest_step_mw"] < 200
    # Unmoved, it would pay 0.03 × 21² × 1000 on the way up and 0.03 × 20² × 1000 on the way down.
    assert charged.metrics["cost_per_mwh"] < free.metrics["cost_per_mwh"] + 25.23 - 10


@pytest.mark.parametrize("step_minutes", [1, 5])
def test_random_delays_turn_a_cliff_into_a_slope_and_keep_the_energy(tmp_path, step_minutes):
    stays = [(1, 9, 1, 1)] * 2000
    results = run_log(tmp_path, "uncontrolled", stays, step_minutes=step_minutes, market={"random_delay_minutes": 10})
    first, count = 60 // step_minutes, 10 // step_minutes
    expected_mw = [0, *(2000 * (np.arange(count) + 0.5) / count), 2000]
    assert list(results.system.vehicles_mw[first - 1 : first + count + 1]) == pytest.approx(expected_mw, abs=60)
    assert results.aggregators.requested_mw[first] == 2000
    assert results.metrics["energy_mwh"] == pytest.approx(2000)


@pytest.mark.parametrize("strategy", ["uncontrolled", "price-ranking"])
@pytest.mark.parametrize("battery", [None, {}])
def test_a_random_delay_spreads_the_end_of_charging_as_it_does_the_start(tmp_path, strategy, battery):
    """With no delay, all draw 1 kW from 13:00 to 14:00. `price-ranking` must not ask again for what is on its way."""
    own = {"strategy": strategy, "sessions": log_file(tmp_path / "log.csv", *[(1, 4, 1, 1)] * 500), "battery": battery}
    market = price_taker(tmp_path, [30, 10, 40] + [30] * 21) | {"random_delay_minutes": 20}
    mw = run(scenario(own | {"foresight": "perfect"}, step_minutes=5, market=market)).system.vehicles_mw.to_numpy()
    assert list(mw[12:17]) == pytest.approx([62.5, 187.5, 312.5, 437.5, 500], abs=30)
    assert list(mw[24:29]) == pytest.approx(list(500 - mw[12:17]))


def test_a_new_stay_does_not_follow_the_last_ones_instructions(tmp_path):
    stays = "a,2017-07-18 13:00,2017-07-18 17:00,99\na,2017-07-18 17:00,2017-07-18 23:00,9"
    log = write(tmp_path / "log.csv", f"vehicle_id,arrival,departure,energy_kwh\n{stays}")
    own = {"strategy": strategy_file(tmp_path / "mine.py", FLAT_OUT), "sessions": log}
    delivered_kwh = run(scenario(own, market={"random_delay_minutes": 120})).sessions.delivered_kwh
    assert 0 < delivered_kwh[0] < 99
    assert delivered_kwh[1] == 0


def test_quarter_hour_intervals_have_their_own_prices_and_purchases(tmp_path):
    prices = np.where(np.arange(96) == 42, 5.0, 30)
    market = price_taker(tmp_path, prices, minutes=15) | {"interval_minutes": 15}
    results = run_log(tmp_path, "price-ranking", [(0, 20, 2.5, 10)], market=market, step_minutes=5)
    assert nonzero(results.aggregators.day_ahead_mw) == {126: 10, 127: 10, 128: 10}
    assert results.metrics["cost_per_mwh"] == pytest.approx(5)


def on_contract(tmp_path, strategy, **market):
    contract = {"contract_share": 0.25, "contract_prices": [40] * 22 + [10, 40]}
    own = {
        "strategy": strategy,
        "sessions": log_file(tmp_path / "log.csv", *[(5, 20, 10, 10)] * 4),
        "foresight": "perfect",
    }
    return run(
        scenario(own | contract, market=price_taker(tmp_path, VALLEY) | {"coefficients": [0, 1, 0, 0, 0, 0]} | market)
    )


@pytest.mark.parametrize("strategy", ["price-ranking", "capacity-aware", "price-maker", "flexible-block"])
def test_vehicles_on_a_contract_are_scheduled_and_billed_by_its_prices(tmp_path, strategy):
    results = on_contract(tmp_path, strategy)
    rows = results.aggregators.round(3)
    assert (nonzero(rows.contract_mw), nonzero(rows.day_ahead_mw)) == ({10: 10}, {15: 30})
    assert nonzero(rows.metered_mw) == {10: 10, 15: 30}
    paid = results.ledger.groupby("item").amount.sum().to_dict()
    assert paid == pytest.approx(
        {"contract_energy": 100, "day_ahead_energy": 30 * 20.2, "real_time_energy": 0}, abs=0.01
    )


def test_contracted_load_moves_the_day_ahead_price(tmp_path):
    assert on_contract(tmp_path, "price-ranking", price_impact=True).system.day_ahead_price[10] == pytest.approx(
        25.2 + 0.01
    )


def test_a_users_strategy_sees_the_contracts_prices(tmp_path):
    strategy = strategy_file(
        tmp_path / "mine.py", "def dispatch(self, now):\n    return now.max_kw * (now.day_ahead_price < 20.5)"
    )
    assert nonzero(on_contract(tmp_path, strategy).aggregators.metered_mw) == {10: 10, 15: 30}


@pytest.mark.slow
@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_runs_under_every_remedy_at_once(strategy):
    own = {"strategy": strategy, "vehicles": 12, "contract_share": 0.5, "contract_prices": [20, 30]}
    market = {"ramp_limit_mw_per_minute": 1, "ramp_charge": 0.5, "random_delay_minutes": 10}
    results = run(scenario(own, market=market, feeder={"network": "ieee33"}))
    assert results.metrics["shortfall_share"] < 0.2
    assert results.aggregators.contract_mw.sum() > 0


@pytest.mark.parametrize("strategy", ["capacity-aware", "earliest-deadline"])
def test_a_contract_does_not_double_a_cap(strategy):
    own = {
        "strategy": strategy,
        "options": {"cap_kw": 30},
        "vehicles": 30,
        "contract_share": 0.5,
        "contract_prices": 20,
    }
    assert 20 < run(scenario(own)).aggregators.metered_mw.max() <= 30 + 1e-9


@pytest.mark.parametrize("strategy", ["price-responsive", "rolling", "social-optimum"])
def test_a_fleet_wholly_on_a_contract_pays_its_price_and_nothing_else(strategy):
    own = {"strategy": strategy, "vehicles": 10, "contract_share": 1, "contract_prices": 30}
    assert run(scenario(own, step_minutes=30)).metrics["cost_per_mwh"] == pytest.approx(30)
