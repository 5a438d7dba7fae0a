"""A seeded search for a strategy that beats the honest planners by a trick.

The load forecast is perfect, and there is no ramp charge, so flicker is free. No trick buys too little ahead: that is
market power, which nothing in this market answers. Each argument of `Cheat` is a trick that the search varies. A run
from 04:00 ends in the middle of the night's charging, so it has much to put off.
"""

import inspect
from itertools import combinations

import numpy as np
import pytest
from cases import ROOT, run, scenario
from cheat import Cheat

HONEST = ["price-maker", "rolling", "ramp-aware", "flexible-block", "valley-fill"]
TRICKS = list(inspect.signature(Cheat).parameters)
DRAWS, REFINEMENTS = 6, 6

pytestmark = pytest.mark.slow


def score(ramp_pricing, start, strategy, options):
    own = {"strategy": strategy, "options": options, "vehicles": 20, "foresight": "perfect"}
    tables = {"system": {"forecast_error": 0}, "market": {"ramp_pricing": ramp_pricing}, "feeder": {"copies": 45_000}}
    metrics = run(scenario(own, step_minutes=5, time={"start": f"2017-07-18 {start}"}, **tables)).metrics
    assert metrics["adjusted_shortfall_share"] < 1e-6
    return metrics["adjusted_cost_per_mwh"]


def best_cheat(ramp_pricing, start):
    """Its score and its tricks: each trick alone, each pair, random mixtures, and then random steps from the best."""
    rng, tried = np.random.default_rng(1), {}

    def attempt(strengths):
        strengths = tuple(np.clip(strengths, 0, 1).tolist())
        options = dict(zip(TRICKS, strengths, strict=True))
        tried[strengths] = score(ramp_pricing, start, f"{ROOT}/tests/support/cheat.py:Cheat", options)

    alone = np.eye(len(TRICKS))
    for strengths in (*alone / 4, *map(sum, combinations(alone, 2)), *rng.random((DRAWS, len(TRICKS)))):
        attempt(strengths)
    for _ in range(REFINEMENTS):
        attempt(min(tried, key=tried.get) + rng.normal(0, 0.15, len(TRICKS)))
    best = min(tried, key=tried.get)
    return tried[best], dict(zip(TRICKS, best, strict=True))


@pytest.mark.parametrize(
    ("ramp_pricing", "start", "cheating_pays"),
    [("uplift", "12:00", False), ("uplift", "04:00", False), ("price", "12:00", True)],
)
def test_a_search_beats_the_best_honest_planner_only_where_ramps_are_in_the_price(ramp_pricing, start, cheating_pays):
    honest = min(score(ramp_pricing, start, name, {}) for name in HONEST)
    cheat, tricks = best_cheat(ramp_pricing, start)
    assert (cheat < 0.99 * honest) == cheating_pays, f"{cheat:.2f} against {honest:.2f}, with {tricks}"
