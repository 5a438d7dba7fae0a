"""Ramps in the price and out of it, and what an aggregator gains from its own. One kW is one MW unless told."""

import pytest
from cases import log_file, price_taker, run, run_log, scenario, series_file, strategy_file, write
from power_systems import dispatched

from fleetbid.experiments import Scenario, compare
from fleetbid.experiments.report.scoreboard import Scoreboard

CURVE = [10, 1, 0.1, 0.03, 0.5, 0.2]
UP, DOWN = 0.03 * 21 * 2 + 0.5 * 2 + 0.2 * 4, 0.03 * 20 * 2 + 0.5 * 2 + 0.2 * 4
"""The ramp terms of 1 GW in half an hour, to 21 GW and back to 20."""
UPLIFT = {"ramp_pricing": "uplift"}
TOTALS = ["system_cost", "generation_cost", "planned_cost", "load_payment", "ramp_cost", "ramp_gain"]
BURSTS = """
    def __init__(self, bursts=True):
        self.bursts = bursts

    def bid(self, day):
        kw = np.zeros(len(day.time))
        for arrival, departure, most in zip(day.arrival, day.departure, day.max_kw):
            kw[arrival:departure] += most
        return FixedBid(kw)

    def dispatch(self, now):
        return now.max_kw * (now.step % 2 if self.bursts else 0.5)
"""


def flat_load(tmp_path):
    return {"load": series_file(tmp_path / "load.csv", "load_mw", [20000] * 72), "forecast_error": 0}


def half_an_hour(tmp_path, strategy="uncontrolled", **market):
    """1 GW from 13:00 to 13:30, on a flat 20 GW."""
    tables = {"system": flat_load(tmp_path), "market": {"coefficients": CURVE, **market}, "step_minutes": 30}
    return run_log(tmp_path, strategy, [(1, 2, 500, 1000)], **tables)


def gain_warnings(results):
    return [text for text in results.summary["warnings"] if "gains from ramps" in text]


def test_uplift_leaves_ramps_out_of_both_prices_and_in_the_costs(tmp_path):
    results = half_an_hour(tmp_path, ramp_charge=0.5, **UPLIFT)
    ahead, ramp_cost = 10 + 20.5 + 0.1 * 20.5**2, UP * 10500 + DOWN * 10000
    assert list(results.system.real_time_price[:5]) == pytest.approx([70, 70, 75.1, 70, 70])
    assert list(results.system.day_ahead_price[:8:2]) == pytest.approx([70, ahead, 70, 70])
    assert list(results.system.ramp_cost[:5]) == pytest.approx([0, 0, UP * 10500, DOWN * 10000, 0])
    assert results.ledger.groupby("item").amount.sum().to_dict() == pytest.approx(
        {"day_ahead_energy": 500 * ahead, "real_time_energy": 250 * 5.1, "ramp_charge": ramp_cost / 2}
    )
    area = (10 + (21**2 - 20**2) / 2 + 0.1 * (21**3 - 20**3) / 3) * 1000 / 2
    assert results.metrics["system_cost"] == pytest.approx(area + ramp_cost)


def test_uplift_adds_only_the_steady_change_to_recorded_prices(tmp_path):
    market = price_taker(tmp_path, [30] * 26) | {"price_impact": True}
    system = half_an_hour(tmp_path, **market, **UPLIFT).system
    assert list(system.real_time_price[:5]) == pytest.approx([30, 30, 35.1, 30, 30])
    assert system.ramp_cost.sum() == pytest.approx(UP * 10500 + DOWN * 10000)


def test_under_uplift_generators_keep_their_limits_and_costs_but_the_merit_order_sets_the_price(tmp_path):
    """The cheap unit rises 30 MW an hour, so the dear one runs for an hour, and would have set the price."""
    table = "name,capacity_mw,cost_per_mwh,ramp_mw_per_min,ramp_cost_per_mw\ncheap,100,10,0.5,3\ndear,100,50,,0"
    results = dispatched(tmp_path, [40, 40, 90], generators=table, market=UPLIFT)
    assert set(results.system.real_time_price) == set(results.system.day_ahead_price) == {10}
    assert list(results.system.ramp_cost[:5]) == pytest.approx([0, 0, 90, 60, 0], abs=1e-6)
    assert results.metrics["generation_cost"] == pytest.approx(10 * (40 + 40 + 70 + 21 * 90) + 50 * 20 + 150)


@pytest.mark.parametrize("ramp_pricing", ["price", "uplift"])
@pytest.mark.parametrize("strategy", ["uncontrolled", "flexible-block"])
def test_price_takers_move_the_generators_but_not_their_prices(tmp_path, strategy, ramp_pricing):
    """30 MW on 90 take 10 from the cheap unit and 20 from the dear one."""
    table = "name,capacity_mw,cost_per_mwh\ncheap,100,10\ndear,100,50"
    own = {"strategy": strategy, "sessions": log_file(tmp_path / "log.csv", (1, 3, 60, 30)), "foresight": "perfect"}
    market = {"price_impact": False, "ramp_pricing": ramp_pricing}
    results = dispatched(tmp_path, [90], own, generators=table, market=market, step_minutes=30)
    assert set(results.system.real_time_price) == set(results.system.day_ahead_price) == {10}
    assert results.metrics["cost_per_mwh"] == pytest.approx(10)
    assert results.metrics["system_cost"] == pytest.approx(2 * (10 * 10 + 20 * 50))
    assert results.metrics["planned_cost"] == pytest.approx(24 * 900 + 2 * (10 * 10 + 20 * 50))


def test_a_planner_plans_for_ramps_only_where_it_pays_for_them(tmp_path):
    """Four hours at 30, then four at 29. A MW more in those saves 4, and adds 400 to the system's ramp cost.

    Through the price, an aggregator pays only the part of that which falls on its own load.
    """

    def peak_mw(strategy, **market):
        market = price_taker(tmp_path, [30] * 5 + [29] * 4 + [30] * 40) | {"price_impact": True} | market
        tables = {"system": flat_load(tmp_path), "market": {"coefficients": [30, 0, 0, 0, 10, 0], **market}}
        return run_log(tmp_path, strategy, [(1, 9, 4000, 1000)], **tables).system.vehicles_mw.max()

    for strategy in ("price-maker", "ramp-aware"):
        assert 500 < peak_mw(strategy) < 700
        assert peak_mw(strategy, **UPLIFT) == pytest.approx(1000, rel=1e-3)
        assert peak_mw(strategy, ramp_charge=1, **UPLIFT) == pytest.approx(500, rel=1e-3)
    assert peak_mw("social-optimum", **UPLIFT) == pytest.approx(500, rel=1e-3)


def test_the_gain_is_what_an_aggregators_own_ramps_pay_on_what_it_sells_back(tmp_path):
    """It buys 1 GW for the hour, and draws it in the second half. So its fall comes when it holds nothing to sell."""
    late = half_an_hour(tmp_path, strategy_file(tmp_path / "bursts.py", BURSTS))
    assert (late.metrics["ramp_gain"], gain_warnings(late)) == (0, [])

    early = strategy_file(tmp_path / "early.py", BURSTS.replace("now.step % 2", "1 - now.step % 2"))
    results = half_an_hour(tmp_path, early)
    ahead = 75.1 + 0.03 * 21 + 0.5 + 0.2
    assert results.metrics["a.ramp_gain"] == pytest.approx(500 * DOWN)
    assert results.metrics["a.ramp_gain_share"] == pytest.approx(DOWN / ahead)
    assert gain_warnings(results)[0].startswith("a gains")

    share = 100 * DOWN / (UP * 10500 + DOWN * 10000)
    assert half_an_hour(tmp_path, early, ramp_charge=share).metrics["ramp_gain"] == pytest.approx(400 * DOWN)
    assert not gain_warnings(half_an_hour(tmp_path, early, ramp_charge=1))
    assert not gain_warnings(half_an_hour(tmp_path, early, price_impact=False))


def bursting(tmp_path, step_minutes, **market):
    """It buys its charger's full power for four hours, and needs half of that."""
    own = {
        "name": "a",
        "strategy": strategy_file(tmp_path / "bursts.py", BURSTS),
        "sessions": log_file(tmp_path / "log.csv", (12, 16, 20, 10)),
        "foresight": "perfect",
    }
    tables = {"system": {"forecast_error": 0}, "feeder": {"copies": 100_000}, "market": market}
    return scenario(own, step_minutes=step_minutes, **tables)


@pytest.mark.parametrize("step_minutes", [1, 5])
def test_bursts_pay_and_warn_if_ramps_are_priced_and_do_neither_under_uplift(tmp_path, step_minutes):
    def both(**market):
        case = bursting(tmp_path, step_minutes, **market)
        return run(case), run(case.changed({"aggregators.a.options.bursts": False}))

    bursts, even = both()
    assert bursts.metrics["cost_per_mwh"] < 0.97 * even.metrics["cost_per_mwh"]
    assert (len(gain_warnings(bursts)), len(gain_warnings(even))) == (1, 0)

    bursts, even = both(**UPLIFT)
    assert 1 <= bursts.metrics["cost_per_mwh"] / even.metrics["cost_per_mwh"] < 1.05
    assert bursts.metrics["system_cost"] > 2 * even.metrics["system_cost"]
    assert not gain_warnings(bursts)


def test_under_merit_order_a_gain_is_the_price_above_that_of_generators_that_move_freely(tmp_path):
    """It holds 20 MW from 13:00 to 15:00 and draws 5, then 10: its rises cost 3 a MW, and lift the price by that."""
    body = BURSTS.replace("(now.step % 2 if self.bursts else 0.5)", "now.step / 4")
    own = {"name": "a", "strategy": strategy_file(tmp_path / "mine.py", body), "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", (1, 3, 15, 20))
    results = dispatched(tmp_path, [50], own, generators="capacity_mw,cost_per_mwh,ramp_cost_per_mw\n100,20,3")
    assert list(results.system.real_time_price[1:3]) == [23, 23]
    assert results.metrics["a.ramp_gain"] == pytest.approx(3 * (15 + 10))


def test_compare_marks_the_strategy_that_gains_from_its_ramps(tmp_path):
    def board(**market):
        case = bursting(tmp_path, 15, **market)
        names = [case.aggregators[0].strategy, "price-maker"]
        return Scoreboard(compare(case, names, seeds=1, yardstick=False, workers=0).runs, None)

    priced = board()
    assert sorted(priced.label(name).endswith("(gains from ramps)") for name in priced.ranked) == [False, True]
    assert priced.label("price-maker") == "price-maker"
    assert not board(**UPLIFT).gaming


def test_the_default_price_responsive_fleet_saves_no_more_at_one_minute_than_at_five():
    day = Scenario.from_file("default", overrides={"time.days": 1, "feeder.network": "none"})
    five, one = (run(day.changed({"time.step_minutes": minutes})) for minutes in (5, 1))
    for name in ("south.cost_per_mwh", "system_cost"):
        assert one.metrics[name] == pytest.approx(five.metrics[name], rel=0.01)
    assert not gain_warnings(five) + gain_warnings(one)


@pytest.mark.parametrize("pricing", ["regression", "merit-order"])
def test_the_markets_totals_leave_out_the_warm_up(tmp_path, pricing):
    """On a flat load, a day is the same whatever came before it."""

    market = {"pricing": pricing}
    if pricing == "merit-order":
        market["generators"] = str(write(tmp_path / "units.csv", "capacity_mw,cost_per_mwh\n20600,10\n9000,50"))

    def totals(*sessions, warm_up_days):
        own = {"strategy": strategy_file(tmp_path / "bursts.py", BURSTS), "foresight": "perfect"}
        own["sessions"] = log_file(tmp_path / "log.csv", *sessions)
        time = {"start": "2017-07-19 12:00", "warm_up_days": warm_up_days}
        metrics = run(scenario(own, step_minutes=30, time=time, system=flat_load(tmp_path), market=market)).metrics
        return {name: metrics[name] for name in TOTALS}

    alone = totals((26, 30, 2000, 1000), warm_up_days=0)
    assert totals((2, 8, 6000, 2000), (26, 30, 2000, 1000), warm_up_days=1) == pytest.approx(alone, abs=1e-2)
    assert alone["system_cost"] > 0
    assert (alone["ramp_gain"] > 0) == (pricing == "regression")
