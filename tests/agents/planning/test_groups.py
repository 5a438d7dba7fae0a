"""Large fleets planned as groups, against the same fleets planned vehicle by vehicle."""

import numpy as np
import pytest
from cases import run, scenario

from fleetbid.agents.fleets.sessions import Sessions
from fleetbid.agents.planning.fleet_plan import plan_fleet
from fleetbid.agents.planning.groups import MOST_GROUPS
from fleetbid.agents.planning.periods import Periods
from fleetbid.agents.planning.planner import Limits, plan
from fleetbid.agents.planning.problem import Cost

COUNT = 3 * MOST_GROUPS


def commuters(step_hours, stations=1):
    """From noon. Some need nothing, and some all that their stay allows."""
    rng = np.random.default_rng(5)
    arrival = np.ceil(rng.normal(5.6, 3.4, COUNT).clip(0, 22) / step_hours).astype(np.int64)
    departure = np.maximum(rng.normal(20, 1.5, COUNT).clip(0, 24) // step_hours, arrival + 1).astype(np.int64)
    max_kw = rng.choice([3.6, 7.2, 11], COUNT)
    kwh = rng.lognormal(2.1, 0.9, COUNT) * (rng.random(COUNT) > 0.05)
    kwh = np.minimum(kwh, max_kw * (departure - arrival) * step_hours)
    return Sessions.at_home(np.arange(COUNT), rng.integers(0, stations, COUNT), arrival, departure, kwh, max_kw)


def valley(periods):
    hours = (periods.edges[:-1] + periods.edges[1:]) / 2 * periods.step_hours
    return Cost(square=periods.hours, target_kw=-3.0 * COUNT * (1 + np.cos((hours - 4) * np.pi / 12)))


def members_kw(groups, kwh):
    """Per session and step."""
    group_kw = groups.kw(kwh, np.arange(groups.periods.edges[-1]))
    return np.column_stack([groups.of_members(kw, np.arange(COUNT)) for kw in group_kw.T])


@pytest.mark.parametrize(("step_hours", "stride", "most_loss"), [(0.5, 2, 1e-8), (1 / 12, 12, 2e-3)])
def test_groups_serve_every_member_and_lose_nothing_or_little(step_hours, stride, most_loss):
    """At half-hour steps there is a group for every stay and number of slots. At 5 minutes there cannot be."""
    sessions, periods = commuters(step_hours), Periods(np.arange(0, round(24 / step_hours) + 1, stride), step_hours)
    cost = valley(periods)
    groups, found = plan_fleet(periods, sessions, sessions.bus, cost)
    kw, steps = members_kw(groups, found.kwh), np.arange(periods.edges[-1])
    is_there = (steps >= sessions.arrival[:, None]) & (steps < sessions.departure[:, None])
    assert len(found.kwh) <= MOST_GROUPS
    assert ((kw >= 0) & (kw <= is_there * (sessions.max_kw[:, None] + 1e-9))).all()
    assert np.allclose(kw.sum(axis=1) * step_hours, sessions.energy_kwh, rtol=0, atol=1e-6)
    assert periods.mean(kw.sum(axis=0)) == pytest.approx(found.total_kw)
    idle, best = (
        cost.of(kw) for kw in (0 * found.total_kw, plan(periods.needs(sessions, sessions.bus), cost).total_kw)
    )
    assert abs(cost.of(found.total_kw) - best) <= most_loss * (best - idle)


def test_groups_keep_to_a_stations_limit():
    sessions, periods = commuters(1.0, stations=3), Periods(np.arange(25), 1.0)

    def peak_kw(limit_kw):
        limits = Limits(np.eye(3)[1:2], lambda kw: np.full((24, 1), limit_kw), np.array([1e-5]))
        groups, found = plan_fleet(periods, sessions, sessions.bus, valley(periods), limits)
        kw = members_kw(groups, found.kwh)
        assert np.allclose(kw.sum(axis=1), sessions.energy_kwh, rtol=0, atol=1e-5)
        return kw[sessions.bus == 1].sum(axis=0).max()

    limit_kw = 0.7 * peak_kw(1e9)
    assert peak_kw(limit_kw) == pytest.approx(limit_kw)


@pytest.mark.parametrize("strategy", ["valley-fill", "price-maker", "ramp-aware", "flexible-block", "social-optimum"])
def test_a_large_fleet_is_served_as_planned(strategy):
    own = {"strategy": strategy, "vehicles": 2 * MOST_GROUPS, "foresight": "perfect"}
    results = run(scenario(own, feeder={"copies": 40}, system={"forecast_error": 0}))
    assert results.metrics["shortfall_kwh"] == pytest.approx(0, abs=1e-3)
    assert not any("stopped short" in text for text in results.summary["warnings"])
    if strategy != "ramp-aware":  # which may buy less than it draws
        rows = results.aggregators
        assert rows.metered_mw.to_numpy() == pytest.approx(rows.day_ahead_mw, abs=0.01 * rows.metered_mw.max())
