import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import wu_lp_cost

from fleetbid.agents.planning import ranking


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), rank=st.sampled_from([ranking.ordinal, ranking.dense]))
def test_ranking_solves_wus_lp(seed, rank):
    rng, steps, count = np.random.default_rng(seed), 12, 30
    price, arrival = rng.integers(-2, 5, steps) * 1.0, rng.integers(0, steps - 1, count)
    departure, max_kw = rng.integers(arrival + 1, steps + 1), rng.choice([1.4, 3.3, 6], count)
    slots = (departure - arrival) * rng.choice([0, 0.31, 0.5, 1], count)
    schedules = ranking.vehicle_kw(rank(price), arrival, departure, slots, max_kw)
    assert schedules.sum(axis=1) == pytest.approx(slots * max_kw)
    assert schedules.sum(axis=0) @ price == pytest.approx(
        wu_lp_cost(price, arrival, departure, slots * max_kw, max_kw, 1.0)
    )
    assert ranking.fleet_kw(rank(price), arrival, departure, slots, max_kw) == pytest.approx(schedules.sum(axis=0))


def test_four_stays_are_ranked_as_by_hand():
    arrival, departure, ones = np.array([0, 1, 2, 0]), np.array([4, 4, 4, 2]), np.ones(4)
    assert list(ranking.fleet_kw(np.array([3, 0, np.inf, 1]), arrival, departure, 1.5 * ones, 2 * ones)) == [1, 6, 0, 4]
