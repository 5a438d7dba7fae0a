"""Chargers that are off, or at their minimum or above."""

import numpy as np
import pytest
from cases import ROOT, log_file, rule_file, scenario, strategy_file, wide, write

from fleetbid.agents.scheduling.planning import Planning
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import build_model, run

MIN_KW = 1.38
TAPERING = {"taper_from_soc": 0.7, "discharge_kw": 0}
UNRULY = ROOT / "tests/support/unruly.py"


def powers(scenario):
    """Per aggregator: kW by step and vehicle. Every step is checked against the chargers' minimum."""
    model = build_model(scenario, vehicle_class=None, station_class=None)
    kw = {own.name: [] for own in model.in_order}
    while model.running:
        model.step()
        for own in model.in_order:
            load = own.load
            possible_kw = np.where(load.kw > 0, load.most_kw, -load.fleet.least_kw)
            is_off_or_on = (load.kw == 0) | (np.abs(load.kw) > np.minimum(own.settings.min_kw, possible_kw) - 1e-7)
            assert is_off_or_on.all()
            kw[own.name].append(own.fleet.power_kw.copy())
    return {name: np.array(each) for name, each in kw.items()}


def logged(tmp_path, sessions, strategy="uncontrolled", name="a", **keys):
    log = log_file(tmp_path / f"{name}.csv", *sessions, bus=18)
    return {"name": name, "strategy": strategy, "sessions": log, "foresight": "perfect", "min_kw": MIN_KW} | keys


def asking_for(tmp_path, kw):
    return strategy_file(tmp_path / "s.py", f"def dispatch(self, now):\n    return np.full(len(now.vehicle), {kw})")


def limited(limit_kw):
    return {"stations": [{"bus": 18, "limit_kw": limit_kw}], "step_minutes": 15}


def test_vehicles_that_are_asked_to_trickle_take_turns_and_keep_their_total(tmp_path):
    own = logged(tmp_path, [(0, 24, 60, 7.2)] * 10, asking_for(tmp_path, 0.5))
    kw = powers(scenario(own, step_minutes=15))["a"]
    assert kw.sum(axis=1) == pytest.approx(5.0)
    assert set(np.count_nonzero(kw, axis=1)) == {3}
    assert np.abs((kw - 0.5).cumsum(axis=0)).max() < 5 / 3


@pytest.mark.parametrize("vehicles", [1, 2, 7])
def test_a_strategy_that_never_looks_at_what_flowed_still_fills_its_vehicles(tmp_path, vehicles):
    own = logged(tmp_path, [(0, 10, 4, 7.2)] * vehicles, asking_for(tmp_path, 0.4))
    kw = powers(scenario(own, step_minutes=15))["a"]
    assert kw.sum(axis=0) / 4 == pytest.approx(4.0)
    assert kw[:20].sum() / 4 == pytest.approx(2.0 * vehicles, abs=MIN_KW / 4)


@pytest.mark.parametrize("first_hours", [1, 24])
def test_turns_keep_to_a_rules_cap(tmp_path, first_hours):
    """One vehicle is asked for 11 kW, and three for 2.5 kW. Their 7.5 kW would make one turn, far over the cap."""
    ask = "def dispatch(self, now):\n    return np.where(now.max_kw > 10, 11.0, 2.5)"
    sessions = [(0, first_hours, 11 * first_hours, 11), *[(0, 48, 200, 9)] * 3]
    own = logged(tmp_path, sessions, strategy_file(tmp_path / "s.py", ask), min_kw=4.14)
    rule = rule_file(tmp_path / "cap.py", "def adjust(self, now, kw):\n    return np.minimum(kw, 4.2)")
    kw = powers(scenario(own, step_minutes=15, rules=[{"rule": rule}]))["a"]
    assert kw.max() == pytest.approx(4.2)
    assert kw[:, 1:].sum(axis=1) == pytest.approx(7.5, abs=4.14)


@pytest.mark.parametrize(("min_kw", "warns"), [(7.2, False), (1380, True)])
def test_a_minimum_in_watts_is_warned_of(tmp_path, min_kw, warns):
    results = run(scenario(logged(tmp_path, [(0, 9, 5, 7.2)], min_kw=min_kw)))
    assert any("The key is in kW" in warning for warning in results.summary["warnings"]) == warns


def test_a_last_step_and_a_small_charger_may_be_under_the_minimum(tmp_path):
    kw = powers(scenario(logged(tmp_path, [(0, 9, 1.9, 7.2), (0, 9, 0.5, 1.0)]), step_minutes=15))["a"]
    assert kw[:3] == pytest.approx(np.array([[7.2, 1.0], [0.4, 1.0], [0.0, 0.0]]))


def test_curtailment_pauses_the_vehicles_with_the_most_slack(tmp_path):
    sessions = [(0, hours, 10, 7.2) for hours in (20, 8, 23, 12, 10)]
    kw = powers(scenario(logged(tmp_path, sessions), **limited(4.5)))["a"]
    assert kw[0] == pytest.approx([0, 1.5, 0, 1.5, 1.5])


def test_a_vehicle_that_cannot_wait_keeps_its_power_and_the_others_pause(tmp_path):
    sessions = [(0, 20, 10, 7.2)] * 4 + [(0, 1, 7.2, 7.2)]
    kw = powers(scenario(logged(tmp_path, sessions), **limited(9)))["a"]
    assert kw[:4, 4] == pytest.approx(7.2)
    assert np.sort(kw[0, :4]) == pytest.approx([0, 0, 0, 1.8])


@pytest.mark.parametrize("limit_kw", [1.4, 2.5, 4.2, 10])
@pytest.mark.parametrize("third_min_kw", [MIN_KW, 0])
def test_equal_aggregators_get_equal_energy_of_a_limit_that_is_fully_used(tmp_path, limit_kw, third_min_kw):
    minima = {"a": MIN_KW, "b": MIN_KW, "c": third_min_kw}
    aggregators = [logged(tmp_path, [(0, 48, 99, 7.2)] * 4, name=name, min_kw=kw) for name, kw in minima.items()]
    kw = np.array([own.sum(axis=1) for own in powers(scenario(*aggregators, **limited(limit_kw))).values()])
    assert kw.sum(axis=0) == pytest.approx(limit_kw)
    assert np.abs((kw - limit_kw / 3).cumsum(axis=1)).max() < 2 * MIN_KW


def test_a_feeder_is_used_to_within_one_charger_and_its_flow_is_that_of_what_flowed(tmp_path):
    own = {"name": "a", "strategy": asking_for(tmp_path, MIN_KW), "vehicles": 600, "travel": {"log_miles_mean": 6}}
    tables = {"feeder": {"network": "ieee33", "load_scale": 1.1}, "step_minutes": 30}
    free, held = (run(scenario(own | {"min_kw": kw}, **tables)) for kw in (0, MIN_KW))
    binds = np.asarray(free.aggregators.requested_mw > free.aggregators.metered_mw + 1) & (free.system.vehicles_mw > 0)
    assert binds.sum() > 5
    assert held.summary["audit"]["agrees"]
    lowest_pu = wide(held.buses, "voltage_pu", "bus").min(axis=1).to_numpy()[binds]
    assert lowest_pu.min() >= 0.9
    assert lowest_pu.max() < 0.9 + 1.2e-4  # 1.38 kW at bus 18 take about 1.1e-4 pu


def test_what_a_station_gives_under_the_minimum_is_pooled(tmp_path):
    file = write(
        tmp_path / "even.py",
        """
        from fleetbid.agents import Station

        class Mine(Station):
            def share(self, vehicles, asked_kw, available_kw):
                return asked_kw.clip(max=[3.0] + [2 / 3] * 3) if len(vehicles) == 4 else 0 * asked_kw
        """,
    )
    own = logged(tmp_path, [(0, hours, 40, 7.2) for hours in (30, 29, 27, 28)])
    kw = powers(scenario(own, agents={"station": f"{file}:Mine"}, **limited(5)))["a"]
    assert kw[0] == pytest.approx([3, 0, 2, 0])


def test_discharge_takes_turns_and_is_paused_too(tmp_path):
    own = logged(tmp_path, [(0, 48, 1, 7.2)] * 10, asking_for(tmp_path, -0.5), battery={})
    assert powers(scenario(own, step_minutes=15))["a"].sum(axis=1) == pytest.approx(-5.0)
    kw = powers(scenario(own, **limited(2)))["a"]
    assert set(np.count_nonzero(kw, axis=1)) == {1}
    assert (kw.sum(axis=1) >= -2).all()


def test_a_rule_that_caps_each_vehicle_under_the_minimum_holds_on_average(tmp_path):
    rule = rule_file(tmp_path / "r.py", "def adjust(self, now, kw):\n    return np.minimum(kw, 1.0)")
    kw = powers(scenario(logged(tmp_path, [(0, 24, 170, 7.2)] * 5), step_minutes=15, rules=[{"rule": rule}]))["a"]
    assert kw.sum(axis=1) == pytest.approx(5.0)
    assert kw.mean(axis=0) == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("strategy", ["delayed", "price-ranking", "valley-fill"])
def test_the_ramp_limit_holds(strategy):
    own = {"name": "a", "strategy": strategy, "vehicles": 60, "min_kw": MIN_KW}
    results = run(scenario(own, step_minutes=15, market={"ramp_limit_mw_per_minute": 0.3}))
    assert results.system.vehicles_mw.diff().max() < 4.5 + 1e-6


def test_a_fleet_starts_under_a_ramp_limit_that_is_less_than_one_charger_and_is_warned_of(tmp_path):
    own = logged(tmp_path, [(0, 24, 50, 7.2)] * 50)
    results = run(scenario(own, step_minutes=10, market={"ramp_limit_mw_per_minute": 0.1}))
    assert list(results.system.vehicles_mw[:40]) == pytest.approx(1.38 + np.arange(40))
    assert any("a charger starts at its min_kw" in warning for warning in results.summary["warnings"])


def test_a_limit_under_the_minimum_is_warned_of(tmp_path):
    results = run(scenario(logged(tmp_path, [(0, 9, 10, 7.2)]), **limited(1)))
    assert results.sessions.delivered_kwh.sum() == 0
    assert any("under a min_kw of 1.38" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize("strategy", sorted(set(BUILT_IN) - {"v2g-ancillary", "wind-following"}))
@pytest.mark.parametrize("keys", [{}, pytest.param({"battery": TAPERING}, marks=pytest.mark.slow)])
def test_no_strategy_leaves_a_driver_short_or_costs_much_more(strategy, keys):
    own = {"name": "a", "strategy": strategy, "vehicles": 25} | keys
    free, held = (run(scenario(own | {"min_kw": kw}, step_minutes=30)).metrics for kw in (0, MIN_KW))
    assert held["shortfall_share"] < 1e-9
    assert held["cost_per_mwh"] == pytest.approx(free["cost_per_mwh"], rel=0.01)


def test_a_planner_whose_vehicles_take_turns_stays_on_plan(monkeypatch):
    plans, plan = [], Planning._plan
    monkeypatch.setattr(Planning, "_plan", lambda *given, **keys: plans.append(1) or plan(*given, **keys))
    own = {"name": "a", "strategy": "price-maker", "vehicles": 100, "foresight": "perfect", "min_kw": MIN_KW}
    table = run(scenario(own)).aggregators
    assert len(plans) == 1
    assert (table.metered_mw - table.day_ahead_mw).abs().sum() < 0.02 * table.metered_mw.sum()


@pytest.mark.parametrize("seed", range(3))
def test_no_rule_agent_or_limit_makes_a_charger_trickle(seed):
    aggregators = [
        {"name": "a", "strategy": "v2g-ancillary", "battery": {"taper_from_soc": 0.8}, "min_kw": 4.14},
        {"name": "b", "strategy": "valley-fill", "min_kw": MIN_KW, "contract_share": 0.4, "contract_prices": 20},
        {"name": "c", "strategy": "uncontrolled"},
    ]
    kw = powers(
        scenario(
            *(own | {"vehicles": 20, "buses": [17, 18, 33]} for own in aggregators),
            seed=seed,
            feeder={"network": "ieee33", "load_scale": 1.12, "count": 2},
            stations=[{"bus": 33, "limit_kw": 12}],
            market={"random_delay_minutes": 40, "ramp_limit_mw_per_minute": 1},
            ancillary={"regulation_up_price": 80, "regulation_down_price": 60},
            rules=[{"rule": f"{UNRULY}:Meddling"}] * (seed > 0),
            agents={"vehicle": f"{UNRULY}:Restless", "station": f"{UNRULY}:OnOff"} if seed > 1 else {},
        )
    )
    assert all(own.any() for own in kw.values())
