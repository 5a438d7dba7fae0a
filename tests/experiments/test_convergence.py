"""A shorter time step only refines: every strategy that only charges, at 5 minutes and at 1."""

import pytest
from cases import run, scenario

from fleetbid.agents.strategies.registry import BUILT_IN

CHARGING = [name for name in BUILT_IN if name not in ("v2g-ancillary", "wind-following")]
COPIES = {"copies": 7500}
"""Of 120 vehicles, which makes the default's 900,000."""
BILLED_RAMPS = {"ramp_pricing": "uplift", "ramp_charge": 1}

pytestmark = pytest.mark.slow


def changes(*aggregators, **tables):
    """By what share the cost per MWh and the system cost at 1 minute differ from those at 5."""
    five, one = (run(scenario(*aggregators, step_minutes=step, feeder=COPIES, **tables)).metrics for step in (5, 1))
    return [abs(one[name] / five[name] - 1) for name in ("cost_per_mwh", "system_cost")]


def rivals(strategy):
    return [{"name": name, "strategy": strategy, "vehicles": 60} for name in "ab"]


@pytest.mark.parametrize("strategy", CHARGING)
def test_costs_agree_at_five_minutes_and_at_one(strategy):
    cost, system_cost = changes(*rivals(strategy))
    assert cost < 0.02
    assert system_cost < 0.05


@pytest.mark.parametrize(
    ("strategy", "market"),
    [
        *((name, BILLED_RAMPS) for name in ("price-ranking", "ramp-aware", "price-maker", "rolling", "social-optimum")),
        *((name, {"pricing": "merit-order"}) for name in ("price-ranking", "rolling")),
    ],
)
def test_costs_agree_under_uplift_and_under_merit_order(strategy, market):
    cost, system_cost = changes(*rivals(strategy), market=market)
    assert cost < 0.02
    assert system_cost < 0.05


@pytest.mark.parametrize("strategy", ["uncontrolled", "price-responsive"])
def test_billed_ramps_differ_only_as_arrivals_are_rounded_to_steps(tmp_path, strategy):
    """An arrival within an interval splits its jump between two, unless the step rounds it to the next.

    Copies multiply those jumps, and a ramp charge bills them, which takes `uncontrolled` 2.5% apart. The same sessions
    on whole five minutes have none to split.
    """
    sessions = run(scenario(*rivals(strategy), step_minutes=5, feeder=COPIES)).sessions
    log = sessions[["arrival", "departure", "max_kw"]].assign(energy_kwh=sessions.feasible_kwh)
    log.rename_axis("vehicle_id").to_csv(tmp_path / "log.csv")
    own = {"strategy": strategy, "sessions": str(tmp_path / "log.csv"), "foresight": "perfect"}
    assert max(changes(own, market=BILLED_RAMPS)) < 0.003


def test_under_merit_order_a_swinging_load_agrees_but_for_the_jump_to_the_price_cap():
    """At 1 minute, a rise of 6 GW outruns the generators by 6 MW, and one interval at 2,000 adds half to the cost.

    A cap just above the generators' highest price takes that jump away.
    """
    cost, system_cost = changes(*rivals("price-responsive"), market={"pricing": "merit-order", "price_cap": 140})
    assert cost < 0.02
    assert system_cost < 0.05
