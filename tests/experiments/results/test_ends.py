"""The ends of a run: a warm-up, and the energy that is carried in and out. One kW is one MW."""

import numpy as np
import pandas as pd
import pytest
from battery_cases import PRICES, driven
from cases import START, log_file, price_taker, rule_file, run_log, scenario, series_file, strategy_file
from scipy.optimize import minimize

from fleetbid.core.errors import InputError
from fleetbid.experiments import build_model, compare, load, run
from fleetbid.experiments.report.scoreboard import Scoreboard
from fleetbid.experiments.results.run_data import TABLES
from fleetbid.experiments.rl import gym_env

OVERNIGHT = (22, 28, 25, 10)
"""Two hours before the end, and four after it."""
TWO_DAYS = [*[30] * 24, 60, 40, 50, 70, *[5] * 20]
LATE = "def dispatch(self, now):\n    return now.max_kw * (now.time.minute == 30)"
FLAT_CURVE = {"coefficients": [0, 0, 0, 0, 0, 0]}


def commuters(start, strategy="uncontrolled", vehicles=100, days=1, warm_up_days=0, **tables):
    own = {"name": "a", "strategy": strategy, "vehicles": vehicles, "foresight": "perfect"}
    time = {"start": f"2017-07-18 {start}", "warm_up_days": warm_up_days}
    system, feeder = {"forecast_error": 0}, {"copies": 900_000 // vehicles}
    return scenario(own, step_minutes=30, days=days, time=time, system=system, feeder=feeder, **tables)


def test_what_is_carried_out_costs_its_sessions_cheapest_hours(tmp_path):
    """It draws 20 MWh at 30 before the end. The last 5 cost 40: the hours at 5 come after it has left."""
    metrics = run_log(tmp_path, "uncontrolled", [OVERNIGHT], prices=TWO_DAYS, step_minutes=20).metrics
    assert (metrics["carried_in_mwh"], metrics["carried_out_mwh"]) == pytest.approx((0, 5))
    assert metrics["cost_per_mwh"] == pytest.approx(30)
    assert metrics["carried_cost"] == metrics["a.carried_cost"] == pytest.approx(5 * 40)
    assert metrics["adjusted_cost_per_mwh"] == pytest.approx((20 * 30 + 5 * 40) / 25)


def test_putting_energy_off_past_the_end_neither_wins_nor_narrows_the_gap(tmp_path):
    """The cheat buys 1 MWh at 10 and leaves the rest: 10 MWh at 40, 10 at 50 and 4 at 60."""
    prices = [*[30] * 22, 10, 30, *TWO_DAYS[24:]]
    own = {"sessions": log_file(tmp_path / "log.csv", OVERNIGHT), "foresight": "perfect"}
    cheat = strategy_file(
        tmp_path / "cheat.py", "def dispatch(self, now):\n    return now.max_kw / 10 * (now.time.hour == 10)"
    )
    case = scenario(own, step_minutes=30, market=price_taker(tmp_path, prices) | FLAT_CURVE)
    runs = compare(case, [cheat, "price-ranking"], seeds=1).runs
    assert list(runs.cost_per_mwh) == pytest.approx([10, 20])
    assert list(runs.adjusted_cost_per_mwh) == pytest.approx([1150 / 25, 600 / 25])
    assert list(runs.gap) == pytest.approx([1150 - 600, 0], abs=1e-2)
    assert list(runs.gap_carried_per_mwh) == pytest.approx([(1140 - 200) / 25, 0], abs=1e-3)
    board = Scoreboard(runs, None)
    assert board.ranked == ["price-ranking", cheat]
    assert board.energy_rows()[1]["Carried out MWh"] == "24.0"


def test_energy_that_can_no_longer_be_served_marks_a_strategy_as_short(tmp_path):
    """It needs 25 MWh, and the one hour that is left after the end holds 10."""
    own = {"sessions": log_file(tmp_path / "log.csv", (22, 25, 25, 10)), "foresight": "perfect"}
    idle = strategy_file(tmp_path / "idle.py", "def dispatch(self, now):\n    return 0 * now.max_kw")
    case = scenario(own, step_minutes=30, market=price_taker(tmp_path, [*[30] * 24, *[1] * 24]) | FLAT_CURVE)
    runs = compare(case, [idle, "uncontrolled"], seeds=1).runs
    assert list(runs.shortfall_kwh) == [0, 0]
    assert list(runs.carried_shortfall_kwh) == pytest.approx([15, 0])
    assert runs.gap_shortfall_per_mwh[0] == pytest.approx(15 * 1000 / 25)
    assert Scoreboard(runs, None).short == {idle}


@pytest.mark.parametrize("feeders", [1, 2])
def test_energy_that_a_station_can_no_longer_pass_is_shortfall(tmp_path, feeders):
    """In the first hour after the end one car needs 10 MWh, and one 5 of its 15. The station gives 12, at 60.

    The second car draws 10 more at 40, and the third has time enough.
    """
    log = log_file(tmp_path / "log.csv", (22, 25, 10, 10), (22, 26, 15, 10), (22, 40, 4, 10), bus=18)
    idle = strategy_file(tmp_path / "idle.py", "def dispatch(self, now):\n    return 0 * now.max_kw")
    tables = {"stations": [{"bus": 18, "limit_kw": 12}], "feeder": {"count": feeders}}
    case = scenario({"name": "a", "strategy": idle, "sessions": log}, market=price_taker(tmp_path, TWO_DAYS), **tables)
    metrics, cost = run(case).metrics, 12 * 60 + 10 * 40 + 4 * 5
    assert (metrics["carried_shortfall_kwh"], metrics["carried_cost"]) == pytest.approx((3, cost))
    env = gym_env(case, shortfall_price=100)
    env.reset(seed=1)
    assert sum(env.step([0] * 4)[1] for _ in range(24)) == pytest.approx(-cost - 3 * 100)


def test_the_benchmark_leaves_no_more_for_after_the_end_than_its_station_can_pass(tmp_path):
    """Two cars need 20 MWh. The one hour after the end is cheaper, and holds 12."""
    own = {"strategy": "social-optimum", "sessions": log_file(tmp_path / "log.csv", *[(22, 25, 10, 10)] * 2, bus=18)}
    market = price_taker(tmp_path, [*[30] * 24, *[1] * 24]) | FLAT_CURVE
    metrics = run(scenario(own, market=market, stations=[{"bus": 18, "limit_kw": 12}])).metrics
    assert (metrics["energy_mwh"], metrics["carried_shortfall_kwh"]) == pytest.approx((8, 0), abs=1e-2)


def test_carried_energy_moves_the_price_that_it_pays(tmp_path):
    """The price rises by 1 for each 100 MW. Another solver finds the least bill for 2,500 MWh in four hours."""
    market = {"price_impact": True, "coefficients": [0, 10, 0, 0, 0, 0]}
    results = run_log(tmp_path, "delayed", [OVERNIGHT], prices=TWO_DAYS, market=market, feeder={"copies": 100_000})
    price, total = np.array(TWO_DAYS[24:28]), {"type": "eq", "fun": lambda gw: gw.sum() - 2.5}
    least = minimize(lambda gw: gw @ (price + 10 * gw), np.ones(4), bounds=[(0, 1)] * 4, constraints=total, tol=1e-12)
    area = minimize(lambda gw: gw @ (price + 5 * gw), np.ones(4), bounds=[(0, 1)] * 4, constraints=total, tol=1e-12)
    assert results.metrics["carried_cost"] == pytest.approx(1000 * least.fun, rel=1e-5)
    assert results.metrics["carried_system_cost"] == pytest.approx(1000 * area.fun, rel=1e-5)


def test_carried_energy_pays_a_rules_surcharge_and_a_contracts_price(tmp_path):
    """Of two cars, one is on a contract at 80. A surcharge of 100 from 13:00 to 14:00 moves the other's energy."""
    rule = rule_file(
        tmp_path / "fee.py",
        "def announce(self, day):\n    return Terms(surcharge_per_mwh=100 * (day.outlook_time.hour == 13))",
    )
    own = {"strategy": "delayed", "sessions": log_file(tmp_path / "log.csv", OVERNIGHT, OVERNIGHT)}
    own |= {"contract_share": 0.5, "contract_prices": [80], "foresight": "perfect"}
    metrics = run(scenario(own, market=price_taker(tmp_path, TWO_DAYS), rules=[{"rule": rule}])).metrics
    assert metrics["carried_cost"] == pytest.approx(10 * 50 + 10 * 60 + 5 * 70 + 25 * 80)


def test_a_battery_that_is_emptied_before_the_end_must_be_filled_again(tmp_path):
    """It sells 4 MWh at 30, which takes 5 from the battery. With its trip, it then lacks 5 / 0.9 + 2 at the meter."""
    sells = "def dispatch(self, now):\n    return -2 + 0 * now.max_kw"
    own = {"travel": {"efficiency": 0.9}}
    results = driven(tmp_path, sells, (22, 28, 2, 10), own=own, step_minutes=30, market=price_taker(tmp_path, TWO_DAYS))
    assert results.metrics["carried_out_mwh"] == pytest.approx(5 / 0.9 + 2)
    assert results.metrics["carried_cost"] == pytest.approx(40 * (5 / 0.9 + 2))


def test_a_battery_that_has_left_under_its_target_is_filled_within_a_day(tmp_path):
    """The same, but it leaves as the run ends. The next day's lowest price is 5."""
    sells = "def dispatch(self, now):\n    return -2 + 0 * now.max_kw"
    own = {"travel": {"efficiency": 0.9}}
    results = driven(tmp_path, sells, (22, 24, 2, 10), own=own, step_minutes=30, market=price_taker(tmp_path, TWO_DAYS))
    assert results.metrics["carried_out_mwh"] == 0
    assert results.metrics["carried_cost"] == pytest.approx(5 * (5 / 0.9 + 2))


def test_a_learner_pays_in_its_last_step_for_what_it_put_off(tmp_path):
    """Of 50 MWh, the four hours after the end hold 40, at 60, 40, 50 and 70. The rest is shortfall, at 100."""
    own = {"name": "a", "sessions": log_file(tmp_path / "log.csv", (22, 28, 50, 10))}
    env = gym_env(scenario(own, step_minutes=30, market=price_taker(tmp_path, TWO_DAYS)), shortfall_price=100)
    env.reset(seed=1)
    rewards = [env.step([0] * 4)[1] for _ in range(48)]
    assert rewards == pytest.approx([0] * 47 + [-10 * (60 + 40 + 50 + 70) - 10 * 100])


@pytest.mark.parametrize(("penalty", "retail_price"), [(7, None), (0, 100)])
def test_at_one_price_a_learner_earns_the_same_before_the_end_as_after_it(tmp_path, penalty, retail_price):
    """Each of 25 MWh costs 30 and the penalty, as nothing is bought ahead, and earns the retail price."""
    own = {"name": "a", "sessions": log_file(tmp_path / "log.csv", OVERNIGHT), "retail_price": retail_price}
    market = price_taker(tmp_path, [30] * 48) | {"deviation_penalty_per_mwh": penalty}
    env = gym_env(scenario(own, market=market))
    for share in (0, 1):
        env.reset(seed=1)
        earned = sum(env.step([share] * 4)[1] for _ in range(24))
        assert earned == pytest.approx(25 * ((retail_price or 0) - 30 - penalty))


@pytest.mark.parametrize(("kw", "lacking_mwh"), [(0, 2 * 2), (1.5, 2 * -1)])
def test_what_batteries_lack_or_spare_is_shared_between_contract_and_market(tmp_path, kw, lacking_mwh):
    """Two cars, each of which needs 2 MWh, leave as the run ends. One is on a contract at 80. The other pays 5."""
    body = f"stops_at_target = False\ndef dispatch(self, now):\n    return {kw} + 0 * now.max_kw"
    own = {"contract_share": 0.5, "contract_prices": [80]}
    market = price_taker(tmp_path, TWO_DAYS)
    results = driven(tmp_path, body, (22, 24, 2, 10), (22, 24, 2, 10), own=own, market=market)
    assert results.metrics["carried_cost"] == pytest.approx(lacking_mwh * (80 + 5) / 2)


def test_a_pause_in_the_last_step_does_not_spare_the_ramp_down(tmp_path):
    """Either way the last hour's mean is 5 MW. At 1 per MWh for each GW per hour, its end costs 5 MW of 20 GW."""
    load = series_file(tmp_path / "load.csv", "load_mw", [20_000] * 48)
    market = {"coefficients": [0, 0, 0, 0, 1, 0], "real_time_minutes": 60}
    tables = {"step_minutes": 30, "market": market, "system": {"load": load, "forecast_error": 0}}
    for strategy in ("uncontrolled", strategy_file(tmp_path / "late.py", LATE)):
        metrics = run_log(tmp_path, strategy, [(23, 24, 5, 10)], **tables).metrics
        assert metrics["energy_mwh"] == pytest.approx(5)
        assert metrics["carried_system_cost"] == pytest.approx(0.005 * 20_000)


def test_a_session_of_many_days_is_priced_at_its_cheapest_hours(tmp_path):
    """On the sixth of its 18 days one hour costs -10, and all others cost 30."""
    prices = np.where(np.arange(24 * 20) == 24 * 5, -10, 30)
    idle = strategy_file(tmp_path / "idle.py", "def dispatch(self, now):\n    return 0 * now.max_kw")
    metrics = run_log(tmp_path, idle, [(2, 24 * 18, 15, 10)], prices=prices, market=FLAT_CURVE).metrics
    assert (metrics["carried_cost"], metrics["carried_system_cost"]) == pytest.approx((50, 50), abs=1e-3)


def test_a_log_warns_of_open_sessions_until_a_warm_up_brings_them_in(tmp_path):
    """Those that came 2 and 30 hours early are large beside a day's 20 kWh. The earliest is not, and one has left."""
    stays = [(-60, 5, 1, 10), (-30, 5, 8, 10), (-5, -1, 9, 10), (-2, 4, 25, 10), (5, 8, 20, 10)]

    def warnings(days):
        results = run_log(tmp_path, "uncontrolled", stays, time={"warm_up_days": days})
        return [text for text in results.summary["warnings"] if "open at the start" in text]

    for days, amount in ((0, "3 session(s) of 34 kWh"), (1, "2 session(s) of 9 kWh")):
        (text,) = warnings(days)
        assert amount in text
        assert text.endswith("time.warm_up_days = 2.")
    assert not warnings(2)


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_benchmark_warns_that_it_is_no_bound_with_unplanned_trips(share):
    own = {"strategy": "social-optimum", "vehicles": 10, "battery": {"discharge_kw": 0}}
    results = run(scenario(own | {"travel": {"unplanned_trip_share": share}}))
    assert any("unplanned trip" in text for text in results.summary["warnings"]) == bool(share)


def test_a_session_from_the_warm_up_counts_with_what_it_still_needs(tmp_path):
    """It came two hours early and has 20 of its 25 MWh. The second arrives with the start, and is not carried in."""
    prices = price_taker(tmp_path, [*[99] * 24, 30, 20, *[50] * 22])
    time = {"start": "2017-07-19 12:00", "warm_up_days": 1}
    results = run_log(
        tmp_path, "uncontrolled", [(3, 5, 7, 10), OVERNIGHT, (24, 25, 1, 10)], market=prices, time=time, step_minutes=30
    )
    assert results.system.time.iloc[0] == results.sessions.arrival.min() == START + pd.Timedelta(days=1)
    assert list(results.sessions.requested_kwh) == list(results.sessions.delivered_kwh) == pytest.approx([5, 1])
    assert results.metrics["carried_in_mwh"] == pytest.approx(5)
    assert results.metrics["carried_cost"] == pytest.approx(-5 * 20)
    assert results.metrics["cost_per_mwh"] == pytest.approx(30)


@pytest.mark.parametrize(("in_warm_up", "days", "warns"), [(0, 1, False), (1, 1, True), (1, 4, False)])
def test_a_strategy_that_charges_ahead_only_in_the_warm_up_is_warned_of(tmp_path, in_warm_up, days, warns):
    """A car needs 25 MWh over each gate. The trick moves 20 out of the run: 80% of one day's, and 20% of four days'."""
    body = f"""
    def dispatch(self, now):
        return now.max_kw * ({in_warm_up} if now.day.is_warm_up else now.time.hour >= 12)
    """
    stays = [(hour - 2, hour + 4, 25, 10) for hour in range(0, 24 * days + 1, 24)]
    results = run_log(tmp_path, strategy_file(tmp_path / "mine.py", body), stays, days=days, time={"warm_up_days": 1})
    assert any("Raise time.days" in text for text in results.summary["warnings"]) == warns


def everything(tmp_path, **time):
    """Nothing here is drawn by the day, so a warm-up must be the first day of a longer run."""
    stays = [(hour, hour + 9 + hour % 7, 12 + hour % 5, 7) for hour in range(1, 70, 2)]
    log = log_file(tmp_path / "log.csv", *stays, bus=18)
    own = {"sessions": log, "foresight": "perfect", "retail_margin": 5}
    rule = rule_file(
        tmp_path / "rule.py",
        """
        def start(self, run):
            self.run = run
        def tables(self):
            return {"own": self.run.table(step={name: np.arange(len(self.run.time)) for name in self.run.aggregators})}
        """,
    )
    return scenario(
        own | {"name": "a", "strategy": "price-ranking", "flexibility": {"promised_mw": 5}},
        own | {"name": "b", "strategy": "uncontrolled", "battery": {}},
        step_minutes=30,
        time=time,
        feeder={"network": "ieee33", "load_scale": 1.12, "count": 2},
        market={"pricing": "merit-order", "ramp_charge": 1},
        wind={"share": 0.1},
        ancillary=PRICES,
        demand_response={"trigger_price": 25},
        rules=[{"rule": rule}],
    )


def test_a_run_with_a_warm_up_is_the_rest_of_a_longer_one(tmp_path):
    warm = run(everything(tmp_path, start="2017-07-19 12:00", days=1, warm_up_days=1))
    whole, first = (run(everything(tmp_path, days=days)) for days in (2, 1))
    start = START + pd.Timedelta(days=1)
    for name in set(TABLES) - {"sessions", "feeders"}:
        table = getattr(whole, name)
        pd.testing.assert_frame_equal(getattr(warm, name), table[table.time >= start].reset_index(drop=True))
    assert warm.rule_tables["own"].step.min() == 48
    assert warm.metrics["carried_in_mwh"] == pytest.approx(first.metrics["carried_out_mwh"])
    assert warm.metrics["carried_in_mwh"] > 10
    sums = "energy_mwh shortfall_kwh cut_kwh ramp_cost system_cost generation_cost load_payment wind_mwh added_co2_t"
    for name in [*sums.split(), "net_co2_t", "revenue", "profit", "called_mwh", "adjusted_energy_mwh", "carried_cost"]:
        assert warm.metrics[name] == pytest.approx(whole.metrics[name] - first.metrics[name], rel=1e-3, abs=1e-6), name
    for name in ("delivered_kwh", "losses_kwh", "cut_kwh"):
        assert list(warm.feeders[name]) == pytest.approx(list(whole.feeders[name] - first.feeders[name]), abs=1e-6)
    assert warm.metrics["peak_mw"] == warm.system.net_mw.max()
    assert warm.metrics["min_voltage_pu"] == warm.system.min_voltage_pu.min() == warm.feeders.min_voltage_pu.min()
    assert max(warm.summary["audit"]["steps"]) < 48
    warm.save(tmp_path / "out")
    assert load(tmp_path / "out").scenario.time.warm_up_days == 1


def test_a_warm_up_changes_no_trip_and_the_model_counts_as_the_results_do():
    cold, warm = (run(commuters("12:00", warm_up_days=days)) for days in (0, 2))
    later = [own.sessions[own.sessions.arrival > START].reset_index(drop=True) for own in (cold, warm)]
    pd.testing.assert_frame_equal(*later)
    model = build_model(commuters("12:00", warm_up_days=2))
    model.run_model()
    last = model.datacollector.get_model_vars_dataframe().iloc[-1]
    assert last.energy_mwh == pytest.approx(warm.metrics["energy_mwh"])
    assert last.cost_per_mwh == pytest.approx(warm.metrics["cost_per_mwh"])
    assert model.in_order[0].cost == pytest.approx(warm.ledger.amount.sum())


def test_a_warm_up_may_hold_a_clock_change_and_needs_data_of_its_own(tmp_path):
    time = {"start": "2017-03-13 02:00", "warm_up_days": 2}  # its second gate is in the hour that clocks skip
    assert len(run(scenario({"vehicles": 5}, time=time)).system) == 24
    with pytest.raises(InputError, match=r"does not cover the run.*time\.warm_up_days"):
        run(scenario({"vehicles": 5}, time={"warm_up_days": 1}, market=price_taker(tmp_path, TWO_DAYS)))


def test_a_start_at_midnight_warns_until_it_has_a_warm_up():
    """These distributions need about 10,700 MWh a day, and uncontrolled they peak near 1,350 MW."""
    noon, cold, warm = (
        run(commuters(start, vehicles=1000, warm_up_days=days))
        for start, days in (("12:00", 0), ("00:00", 0), ("00:00", 1))
    )
    assert noon.summary["warnings"] == warm.summary["warnings"] == []
    assert ["time.warm_up_days" in warning for warning in cold.summary["warnings"]] == [True]
    assert cold.metrics["energy_mwh"] > 18_000
    assert warm.metrics["energy_mwh"] == pytest.approx(10_700, rel=0.07)
    assert warm.system.vehicles_mw.max() == pytest.approx(1350, rel=0.15)


@pytest.mark.parametrize("warm_up_days", [0, 1])
def test_from_midnight_all_are_scored_on_equal_energy_and_none_beats_the_benchmark(warm_up_days):
    case = commuters("00:00", vehicles=40, warm_up_days=warm_up_days)
    runs = compare(case, ["uncontrolled", "delayed", "price-ranking", "valley-fill"], seeds=1).runs
    assert runs.carried_out_mwh.max() > 4 * runs.carried_out_mwh.min()
    assert list(runs.adjusted_energy_mwh) == pytest.approx([runs.adjusted_energy_mwh[0]] * 4)
    assert runs.gap_per_mwh.min() > -0.05


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["uncontrolled", "delayed", "price-ranking"])
def test_after_a_warm_up_the_hour_of_the_start_does_not_matter(strategy):
    def mean_cost(start):
        case = commuters(start, strategy, days=2, warm_up_days=1)
        return np.mean([run(case.changed({"seed": seed})).metrics["cost_per_mwh"] for seed in range(1, 11)])

    costs = [mean_cost(start) for start in ("00:00", "12:00", "18:00")]
    assert max(costs) < 1.02 * min(costs)
