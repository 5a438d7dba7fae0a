"""Steps count from noon: with hourly steps, step 10 is 22:00 and step 19 is 07:00."""

import numpy as np
import pandas as pd
import pytest
from cases import START, log_file, nonzero, price_taker, run_log, scenario, series_file, steps_of, wide
from reference import wu_lp_cost

from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import build_model, run

# Cheapest at 03:00, then 04:00, 02:00, 05:00 and so on.
VALLEY = [abs(step - 15.2) + 20 for step in range(24)]


def drawn(results):
    return nonzero(results.aggregators.metered_mw)


def test_uncontrolled_charges_at_once_and_bids_that(tmp_path):
    results = run_log(tmp_path, "uncontrolled", [(1.2, 20, 25, 10)])
    assert drawn(results) == nonzero(results.aggregators.day_ahead_mw) == {2: 10, 3: 10, 4: 5}


@pytest.mark.parametrize(
    ("session", "options", "expected"),
    [
        ((5, 20, 15, 10), {}, {10: 10, 11: 5}),
        ((13, 20, 15, 10), {}, {13: 10, 14: 5}),
        ((5, 20, 15, 10), {"window": ["01:00", "05:00"]}, {13: 10, 14: 5}),
        ((5, 11, 25, 10), {}, {8: 5, 9: 10, 10: 10}),  # the timer gives way, as late as it can
        ((5, 11, 25, 10), {"strict": True}, {10: 10}),
        ((17, 23, 35, 10), {}, {17: 10, 18: 10, 21: 5, 22: 10}),
        ((17, 23, 35, 10), {"strict": True}, {17: 10, 18: 10}),
    ],
)
def test_delayed_waits_for_its_timer(tmp_path, session, options, expected):
    results = run_log(tmp_path, "delayed", [session], options)
    assert drawn(results) == nonzero(results.aggregators.day_ahead_mw) == expected
    assert results.metrics["shortfall_kwh"] == pytest.approx(session[2] - sum(expected.values()))


def test_staggered_spreads_the_starts_evenly_over_two_hours(tmp_path):
    results = run_log(tmp_path, "staggered", [(5, 20, 0.25, 1)] * 400, step_minutes=15)
    assert drawn(results) == pytest.approx(dict.fromkeys(range(40, 48), 50), abs=2)
    assert nonzero(results.aggregators.day_ahead_mw) == pytest.approx(dict.fromkeys(range(40, 48), 50), abs=1)


def test_a_timer_follows_the_clock_when_it_changes():
    own = {"strategy": "delayed", "vehicles": 5, "travel": {"home_hour_sd": 0, "away_hour_sd": 0, "log_miles_sd": 0}}
    system = run(scenario(own, days=3, time={"start": "2017-11-03 12:00"})).system
    assert list(system.time[system.vehicles_mw.diff() > 0].dt.hour) == [22, 22, 22]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ties": "earliest"}, {30: 10, 31: 10, 32: 5}),
        ({"ties": "even"}, {30: 10, 31: 10, 32: 2.5, 33: 2.5}),
        ({"window": ["20:00", "23:00"]}, {18: 5, 20: 10, 21: 10}),
        ({"window": ["20:00", "21:00"]}, {16: 10, 17: 10, 30: 5}),
        ({"window": ["20:00", "21:00"], "strict": True}, {16: 10, 17: 10}),
    ],
)
def test_price_ranking_takes_the_cheapest_steps(tmp_path, options, expected):
    results = run_log(tmp_path, "price-ranking", [(5, 20, 12.5, 10)], options, VALLEY, step_minutes=30)
    assert drawn(results) == expected
    hourly_mw = results.aggregators.metered_mw.to_numpy().reshape(24, 2).mean(axis=1)
    assert list(results.aggregators.day_ahead_mw) == pytest.approx(list(hourly_mw.repeat(2)))


def test_what_max_price_does_not_buy_is_made_up_in_real_time(tmp_path):
    results = run_log(tmp_path, "price-ranking", [(5, 20, 25, 10)], {"max_price": 21}, VALLEY)
    assert nonzero(results.aggregators.day_ahead_mw) == {15: 10, 16: 10}
    assert drawn(results) == {14: 5, 15: 10, 16: 10}


def test_a_stay_across_the_gate_is_planned_whole_and_bid_in_parts(tmp_path):
    prices = [30] * 22 + [12, 30, 30, 10] + [30] * 22
    results = run_log(tmp_path, "price-ranking", [(20, 28, 15, 10)], prices=prices, days=2)
    assert drawn(results) == nonzero(results.aggregators.day_ahead_mw) == {22: 5, 25: 10}


@pytest.mark.parametrize("ties", ["earliest", "even"])
@pytest.mark.parametrize("seed", range(3))
def test_price_ranking_pays_the_optimum_of_wus_lp(tmp_path, seed, ties):
    rng = np.random.default_rng(seed)
    prices, arrives = rng.integers(-5, 40, 72) * 1.0, rng.uniform(0, 60, 80)
    leaves = np.minimum(arrives + rng.exponential(12, 80) + 0.1, 72)
    sessions = zip(arrives, leaves, rng.uniform(1, 50, 80), rng.choice([1.4, 3.3, 6], 80), strict=True)
    results = run_log(tmp_path, "price-ranking", list(sessions), {"ties": ties}, prices, days=3, step_minutes=15)
    rows = results.sessions
    arrival, departure = steps_of(results, rows.arrival), steps_of(results, rows.departure)
    energy_kwh = np.minimum(rows.requested_kwh, rows.max_kw * (departure - arrival) / 4)
    best = wu_lp_cost(prices.repeat(4), arrival, departure, energy_kwh, rows.max_kw.to_numpy(), 0.25)
    assert results.ledger.amount.sum() == pytest.approx(best, rel=1e-9)


def test_dispatch_against_a_wrong_forecast_follows_wus_algorithm_2(tmp_path):
    """A literal, vehicle-by-vehicle reading of both algorithms, with the rest bought in real time."""
    rng = np.random.default_rng(0)
    prices = rng.permutation(24) * 1.0

    def day(count):
        arrives = np.sort(rng.integers(1, 12, count))
        return [
            (a, d, 4 * rng.uniform(0.2, d - a), 4) for a, d in zip(arrives, rng.integers(12, 25, count), strict=True)
        ]

    def take(steps, kwh):
        return {step: min(4, kwh - 4 * n) for n, step in enumerate(steps) if kwh > 4 * n}

    yesterday, today = day(500), day(600)
    left_kw, expected_kw = np.zeros(24), np.zeros(24)
    for a, d, kwh, _ in yesterday:
        for step, kw in take(sorted(range(a, d), key=lambda k: prices[k]), kwh).items():
            left_kw[step] += kw
    bid_kw = left_kw.copy()
    for a, d, kwh, _ in today:
        for step, kw in take(sorted(range(a, d), key=lambda k: (left_kw[k] <= 1e-7, prices[k])), kwh).items():
            left_kw[step] -= kw
            expected_kw[step] += kw

    log = log_file(tmp_path / "log.csv", *((a - 24, d - 24, kwh, kw) for a, d, kwh, kw in yesterday), *today)
    frame = pd.read_csv(log)
    frame.assign(vehicle_id=[f"{n:04}" for n in frame.index]).to_csv(log, index=False)
    results = run(scenario({"sessions": log}, market=price_taker(tmp_path, prices)))
    assert list(results.aggregators.day_ahead_mw) == pytest.approx(list(bid_kw))
    assert list(results.aggregators.metered_mw) == pytest.approx(list(expected_kw))


def test_a_cut_is_made_up_in_the_next_cheapest_steps(tmp_path):
    results = run_log(tmp_path, "price-ranking", [(5, 20, 10, 10)], prices=VALLEY, stations=[{"bus": 1, "limit_kw": 4}])
    assert drawn(results) == {15: 4, 16: 4, 17: 2}


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_where_nothing_binds_no_strategy_leaves_a_driver_short(strategy):
    results = run(scenario({"strategy": strategy, "vehicles": 80}, days=2, step_minutes=30))
    ended = results.sessions[results.sessions.ended]
    assert list(ended.delivered_kwh) == pytest.approx(list(ended.feasible_kwh), abs=1e-6)


class TestPriceResponsive:
    @pytest.fixture
    def drawn_with(self, tmp_path):
        """The draw when one step's real-time price, or its load and so its ramp cost, is changed."""

        def go(step=0, price=0, load_mw=0, sessions=((5, 20, 25, 10),), **options):
            spot, load = np.repeat(VALLEY, 4), 20000 + 50.0 * (np.arange(96) % 2)
            spot[step] += price
            load[step] += load_mw
            load[step - step % 4 + 3] -= load_mw  # the hour's mean, and so all of the day-ahead market, stays
            results = run_log(
                tmp_path,
                "price-responsive",
                sessions,
                options,
                VALLEY,
                step_minutes=15,
                system={"load": series_file(tmp_path / "load.csv", "load_mw", load, 15), "forecast_error": 0},
                market={"real_time_prices": series_file(tmp_path / "rt.csv", "price", spot, 15)},
            )
            assert results.metrics["shortfall_kwh"] == 0
            return results.aggregators.metered_mw.to_numpy()

        return go

    def test_a_high_price_lowers_the_next_draw_by_the_documented_share(self, drawn_with):
        calm, spiked = drawn_with(ramp_weight=0), drawn_with(60, price=10, ramp_weight=0)
        assert (spiked[:61] == calm[:61]).all()
        assert calm[61] == pytest.approx(10)
        assert spiked[61] == pytest.approx(10 * (1 - np.tanh(0.5 * 10 / np.mean(VALLEY))))

    def test_a_low_price_brings_charging_forward_once_it_beats_the_plan(self, drawn_with):
        assert drawn_with(40, price=-3, ramp_weight=0)[41] == 0  # 22:15 is 4 dearer than the plan's dearest hour
        assert drawn_with(40, price=-9, ramp_weight=0)[41] == pytest.approx(10 * np.tanh(0.5 * 5 / np.mean(VALLEY)))

    def test_a_high_ramp_cost_alone_lowers_the_next_draw(self, drawn_with):
        calm, jolted = drawn_with(), drawn_with(60, load_mw=2000)
        assert jolted[:61] == pytest.approx(calm[:61])
        assert jolted[61] < calm[61] - 0.5

    def test_a_deadline_outweighs_any_price(self, drawn_with):
        assert drawn_with(60, price=1e4, sessions=[(15, 17, 20, 10)])[61] == pytest.approx(10)

    def test_a_low_price_does_not_open_its_window(self, drawn_with):
        assert drawn_with(40, price=-50, window=["01:00", "07:00"])[41] == 0


def test_changing_only_the_published_ramp_cost_changes_the_next_draw(tmp_path):
    own = {"strategy": "price-responsive", "sessions": log_file(tmp_path / "log.csv", (5, 20, 25, 10))}

    def next_kw(added_cost):
        model = build_model(scenario(own, market=price_taker(tmp_path, VALLEY), step_minutes=15))
        for _ in range(61):
            model.step()
        model.market.ramp_cost[60] += added_cost
        model.step()
        return model.aggregators[0].power_kw

    assert next_kw(20000) < next_kw(0) - 0.3


def test_price_responsive_buys_like_price_ranking():
    bought = [
        wide(run(scenario({"name": "a", "strategy": name, "vehicles": 30})).aggregators, "day_ahead_mw", "aggregator")
        for name in ("price-ranking", "price-responsive")
    ]
    assert bought[0].index[0] == START
    assert bought[0].a.sum() > 0
    pd.testing.assert_frame_equal(*bought)
