"""The split of a purchase between the two markets, by mean and variance."""

import numpy as np
import pytest
from cases import run_log, scenario, series_file

from fleetbid.agents.scheduling.price_gaps import GapHistory
from fleetbid.agents.strategies.risk_averse import open_shares
from fleetbid.core.streams import correlated_noise
from fleetbid.experiments import run


@pytest.mark.parametrize(
    ("gap", "slope", "risk", "share"),
    [(0, 2, 0, 0.5), (0, 2, 6, 0.125), (-3, 0, 6, 0.25), (1, 0, 6, 0), (-1, 0, 0, 1)],
)
def test_one_interval_by_hand(gap, slope, risk, share):
    """gap·u − slope·u·(1 − u) + risk·u² is least at (slope − gap) / (2·slope + 2·risk)."""
    found = open_shares(np.ones(1), np.array([gap]), np.array([slope]), np.array([[risk]]))
    assert found == pytest.approx([share], abs=1e-6)


def test_hours_that_move_together_are_one_risk():
    half, gap = np.full(2, 0.5), np.full(2, -2.0)
    assert open_shares(half, gap, np.zeros(2), 4 * np.eye(2)) == pytest.approx([0.25, 0.25])
    assert open_shares(half, gap, np.zeros(2), np.full((2, 2), 4.0)).sum() == pytest.approx(0.25)


def test_it_learns_the_spread_by_hour_and_trusts_only_a_mean_that_stands_out():
    history, hour = GapHistory(), np.arange(28 * 24) % 24
    noise = correlated_noise(len(hour), 0.5, np.random.default_rng(1))
    for own, gap in zip(hour, np.where(hour < 12, 2 * noise - 3, 10 * noise), strict=True):
        history.add(own, gap)
    mean, sd, correlation = history.beliefs()
    assert (mean[6], mean[18]) == pytest.approx((-3, 0), abs=1)
    assert (sd[6], sd[18], correlation) == pytest.approx((2, 10, 0.5), rel=0.2)


@pytest.mark.parametrize(("cheaper_by", "bought"), [(5, 0), (-5, 1)])
def test_a_price_taker_buys_in_the_market_that_is_surely_cheaper_and_charges_as_planned(tmp_path, cheaper_by, bought):
    prices = np.tile([40.0] * 14 + [20] * 2 + [40] * 8, 4)
    market = {"real_time_prices": series_file(tmp_path / "spot.csv", "price", prices - cheaper_by)}
    sessions = [(24 * day + 6, 24 * day + 20, 8, 4) for day in range(4)]
    table = run_log(
        tmp_path, "risk-averse", sessions, prices=prices, days=4, step_minutes=30, market=market
    ).aggregators
    assert list(table.metered_mw) == pytest.approx(list(4 * (prices.repeat(2) == 20)), abs=1e-3)
    assert list(table.day_ahead_mw[96:]) == pytest.approx(list(bought * table.metered_mw[96:]), abs=1e-3)


@pytest.mark.slow
def test_more_aversion_buys_more_ahead_and_narrows_the_spread():
    def outcome(aversion):
        own = {"strategy": "risk-averse", "options": {"risk_aversion": aversion}, "vehicles": 30}
        market = {"ramp_pricing": "uplift", "surprises": {"sd_per_mwh": 10, "correlation": 0.7}, "virtual_bidding": 1}
        results = run(scenario(own, days=12, time={"warm_up_days": 3}, feeder={"copies": 30000}, market=market))
        return results.aggregators.day_ahead_mw.sum(), results.metrics["daily_cost_sd_per_mwh"]

    bought, spread = np.array([outcome(aversion) for aversion in (0, 0.03, 10)]).T
    assert bought[0] < bought[1] < bought[2]
    assert spread[0] > 2 * spread[2]
