"""Overloaded runs, solved again in pandapower from their published tables."""

import numpy as np
import pandapower
import pytest
from cases import START, log_file, scenario, wide
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import feeder_of
from reference import Resolver
from scipy.optimize import minimize

from fleetbid.core.notes import Notes
from fleetbid.experiments import run
from fleetbid.grid.least_curtailment import least_curtailment, least_shares
from fleetbid.grid.network import ieee33
from fleetbid.grid.settings import FeederSettings


def overload(tmp_path, kw_at_bus, stations=(), **feeder):
    """Two rivals ask for a quarter and three quarters of these kW, for the first three hours."""
    rivals = [
        {
            "name": name,
            "strategy": "uncontrolled",
            "foresight": "perfect",
            "sessions": log_file(
                tmp_path / f"{name}.csv",
                *((0, 3, 3 * part * kw, part * kw) for kw in kw_at_bus.values()),
                bus=list(kw_at_bus),
            ),
        }
        for name, part in (("a", 0.25), ("b", 0.75))
    ]
    return run(scenario(*rivals, feeder={"network": "ieee33", "copies": 1, **feeder}, stations=list(stations)))


def lost_share(results):
    first = results.stations[results.stations.time == START].set_index("bus")
    return 1 - first.delivered_kw / first.requested_kw


def check_cuts(results):
    """No limit is broken, one is tight, and rivals lose alike. Returns the first step's extremes."""
    resolver, v_min_pu = Resolver(results), results.scenario.feeder.v_min_pu
    times = results.system.time[results.system.cut_kw > 0]
    assert len(times) == 3
    extremes = [resolver.solve(time) for time in times]
    for voltage_pu, loading_percent in extremes:
        assert voltage_pu >= v_min_pu
        assert loading_percent <= 100
        assert voltage_pu < v_min_pu + 0.002 or loading_percent > 99
    by_bus = results.sessions.pivot(index="bus", columns="aggregator", values="delivered_kwh")
    assert list(by_bus.b) == pytest.approx(list(3 * by_bus.a))
    return extremes[0]


@pytest.mark.parametrize("engine", ["fixed-point", "power-grid-model", "pandapower"])
def test_a_voltage_cut_falls_hardest_where_it_helps_most(tmp_path, engine):
    results = overload(tmp_path, {18: 300, 12: 300, 5: 300, 20: 300}, engine=engine)
    voltage_pu, loading_percent = check_cuts(results)
    assert voltage_pu < 0.902
    assert loading_percent < 90
    lost = lost_share(results)
    assert lost[18] > lost[12] > lost[5] > lost[20]
    assert lost[20] < 0.01


def test_only_stations_behind_an_overloaded_line_are_cut(tmp_path):
    results = overload(tmp_path, {20: 2000, 22: 3000, 24: 100, 2: 100}, load_scale=0.3)
    voltage_pu, loading_percent = check_cuts(results)
    assert loading_percent > 99
    assert voltage_pu > 0.91
    lost = lost_share(results)
    assert lost[24] == lost[2] == 0
    assert lost[20] == pytest.approx(lost[22], rel=0.02)


def test_two_limits_on_two_laterals_are_both_just_met(tmp_path):
    results = overload(tmp_path, {20: 4600, 18: 1500}, load_scale=0.3)
    voltage_pu, loading_percent = check_cuts(results)
    assert voltage_pu < 0.902
    assert loading_percent > 99


def test_a_station_limit_is_shared_fairly_and_is_not_the_feeders_cut(tmp_path):
    results = overload(tmp_path, {18: 400, 5: 100}, stations=[{"bus": 18, "limit_kw": 40}])
    assert wide(results.stations, "delivered_kw", "bus").iloc[0].to_dict() == {5: 100, 18: 40}
    assert wide(results.stations, "requested_kw", "bus").iloc[0].to_dict() == {5: 100, 18: 400}
    assert list(results.aggregators.metered_mw[:2] * 1e3) == pytest.approx([35, 105])
    assert list(results.aggregators.requested_mw[:2] * 1e3) == pytest.approx([125, 375])
    assert results.system.cut_kw.max() == 0
    assert results.metrics["cut_kwh"] == results.metrics["shortfall_kwh"] == pytest.approx(3 * 360)
    assert Resolver(results).solve(START)[0] > 0.9


def test_the_feeder_cuts_what_the_station_limit_leaves(tmp_path):
    results = overload(tmp_path, {18: 2000}, stations=[{"bus": 18, "limit_kw": 500}])
    check_cuts(results)
    assert results.system.cut_kw[0] == pytest.approx(500 - results.stations.delivered_kw[0])


@pytest.mark.parametrize("engine", ["fixed-point", "power-grid-model", "pandapower"])
def test_a_request_with_no_power_flow_is_cut_to_the_limit(tmp_path, engine):
    asked_kw = {18: 20000, 33: 20000, 22: 50}
    results = overload(tmp_path, asked_kw, engine=engine)
    with pytest.raises(pandapower.LoadflowNotConverged):
        Resolver(results).solve(START, asked_kw)
    check_cuts(results)
    assert lost_share(results)[22] < 0.1


def test_without_enforcement_nothing_is_cut_and_a_failed_flow_is_blank(tmp_path):
    results = overload(tmp_path, {18: 20000}, enforce=False)
    assert results.metrics["shortfall_kwh"] == results.system.cut_kw.max() == 0
    assert list(results.system.min_voltage_pu.isna()) == [True] * 3 + [False] * 21
    assert results.buses.voltage_pu.isna().sum() == 3 * 33
    assert "no solution in 3 step(s)" in results.summary["warnings"][-1]
    idle = overload(tmp_path, {18: 1}, enforce=False)
    assert list(results.system.min_voltage_pu[3:]) == list(idle.system.min_voltage_pu[3:])

    broken = overload(tmp_path, {18: 500}, enforce=False)
    assert broken.system.min_voltage_pu[0] == pytest.approx(Resolver(broken).solve(START)[0])
    assert "Vehicles break a limit of the feeder in 3 step(s)" in broken.summary["warnings"][-1]


@pytest.mark.parametrize("load_scale", [1.3, 20])
def test_vehicles_get_nothing_where_the_feeders_own_load_is_too_much(tmp_path, load_scale):
    results = overload(tmp_path, {18: 10, 2: 10}, load_scale=load_scale)
    assert results.system.own_violation[:3].all()
    assert results.metrics["energy_mwh"] == 0
    assert "own load breaks a limit" in results.summary["warnings"][0]


@pytest.fixture
def two_transformers(tmp_path):
    """Each of 400 kVA. The one to bus 1 carries 500 kW of its own, and the one to bus 2 carries 100 kW."""
    net = pandapower.create_empty_network()
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20))
    for own_mw in (0.5, 0.1):
        low = pandapower.create_bus(net, 0.4)
        pandapower.create_transformer(net, 0, low, "0.4 MVA 20/0.4 kV")
        pandapower.create_load(net, low, own_mw)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    return str(tmp_path / "net.json")


def test_a_users_transformers_are_enforced_and_one_overload_spares_the_other(tmp_path, two_transformers):
    results = overload(tmp_path, {1: 50, 2: 500}, network=two_transformers)
    assert not any("slower engine" in warning for warning in results.summary["warnings"])
    assert lost_share(results)[1] == 1
    resolver = Resolver(results)
    resolver.solve(START)
    assert 99 < resolver.net.res_trafo.loading_percent[1] <= 100


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    scale_kw=st.sampled_from([30, 300, 3000, 1e6]),
    v_min_pu=st.sampled_from([0, 0.6, 0.8, 0.9, 0.93]),
)
def test_any_request_ends_safe_and_any_cut_ends_tight(seed, scale_kw, v_min_pu):
    rng = np.random.default_rng(seed)
    buses = np.sort(rng.choice(np.arange(1, 34), rng.integers(1, 34), replace=False))
    asked_kw = scale_kw * rng.exponential(size=len(buses)) ** 3
    feeder = feeder_of(FeederSettings(v_min_pu=v_min_pu), ieee33(), rng.uniform(0.1, 0.78, 1), Notes())
    kw = feeder.deliver(0, feeder.connect(buses), asked_kw)
    voltage_pu, loading_percent = feeder.record.min_voltage_pu.min(), feeder.record.max_loading_percent.max()
    assert ((kw >= 0) & (kw <= asked_kw)).all()
    assert voltage_pu >= v_min_pu
    assert loading_percent <= 100
    if (kw < asked_kw).any() and v_min_pu >= 0.6:  # lower down, voltage can collapse before any limit is met
        assert voltage_pu < v_min_pu + 0.002 or loading_percent > 99


@pytest.mark.parametrize("seed", range(5))
def test_shares_match_another_solver(seed):
    rng = np.random.default_rng(seed)
    effect, weights = rng.random((4, 6)) ** 3, rng.uniform(1, 9, 6)
    relief = effect.sum(axis=1) * rng.uniform(-0.2, 0.9, 4)
    best = minimize(
        lambda shares: weights @ shares**2,
        np.ones(6),
        bounds=[(0, 1)] * 6,
        constraints={"type": "ineq", "fun": lambda shares: effect @ shares - relief},
        tol=1e-12,
    )
    assert least_shares(effect, relief, weights)[0] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_cuts_found_for_many_feeders_at_once_are_those_found_for_each_alone(seed):
    rng = np.random.default_rng(seed)
    per_kw = feeder_of(FeederSettings(), ieee33(), np.ones(1), Notes()).connect(ieee33().buses).per_kw
    asked_kw = rng.exponential(60, (200, 33)) * (rng.random((200, 33)) < 0.8)
    relief = asked_kw @ per_kw.T - rng.uniform(0, 40, (200, 1)) * rng.uniform(0.7, 1.3, len(per_kw))
    alone = [least_shares(np.maximum(per_kw, 0) * kw, own, kw)[0] for kw, own in zip(asked_kw, relief, strict=True)]
    assert np.count_nonzero(alone) > 1000
    assert least_curtailment(per_kw, asked_kw, relief)[0] == pytest.approx(np.array(alone), abs=1e-6)


@pytest.mark.parametrize("v_min_pu", [0.5, 0.9, 0.93])
def test_feeders_in_a_batch_get_what_each_would_get_alone(v_min_pu):
    """Some are not cut, some give back, some have no power flow, and at 0.93 pu some break a limit by themselves."""
    rng, buses, count = np.random.default_rng(1), np.arange(2, 34), 40
    asked_kw = rng.choice([3, 60, 200, 9000, -400], (count, 1)) * rng.exponential(size=(count, len(buses)))
    settings = FeederSettings(v_min_pu=v_min_pu, count=count, load_variation=0.1)
    many = feeder_of(settings, ieee33(), np.array([0.8]), Notes())
    delivered_kw = many.deliver(0, many.connect(buses), asked_kw.ravel()).reshape(count, -1)
    for scale, asked, delivered in zip(0.8 * many.own_load.variation(0), asked_kw, delivered_kw, strict=True):
        one = feeder_of(FeederSettings(v_min_pu=v_min_pu), ieee33(), np.array([scale]), Notes())
        assert delivered == pytest.approx(one.deliver(0, one.connect(buses), asked), abs=0.01)
