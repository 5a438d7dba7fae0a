"""The limits that a network states: held under `feeder.own_limits`, and otherwise warned of."""

import copy

import numpy as np
import pandapower as pp
import pytest
from cases import rule_file, scenario, write
from networks import feeder_of
from reference import Resolver

from fleetbid.core import InputError
from fleetbid.experiments import run
from fleetbid.experiments.report.feeder_figures import voltage_by_bus_and_time
from fleetbid.grid.network import Network, ieee33
from fleetbid.grid.readers import read_network
from fleetbid.grid.settings import FeederSettings

# 0.1 pu of resistance on 1 MVA. A load of P pu leaves V with P = V (1 − V) / 0.1.
TWO_BUSES = """
    function mpc = two
    mpc.version = '2';
    mpc.baseMVA = 1;
    mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1 1; 2 1 0 0 0 0 1 1 0 10 1 1.02 0.96];
    mpc.gen = [1 0 0 9 -9 1 1 1 9 0];
    mpc.branch = [1 2 0.1 0 0 0 0 0 0 0 1 -360 360];
"""


@pytest.mark.parametrize(("own_limits", "lowest_pu", "highest_pu"), [(True, 0.96, 1.02), (False, 0.90, 1.05)])
def test_a_case_is_held_to_its_vmin_and_vmax(tmp_path, notes, own_limits, lowest_pu, highest_pu):
    network = read_network(write(tmp_path / "two.m", TWO_BUSES), notes)
    feeder = feeder_of(FeederSettings(own_limits=own_limits), network, np.ones(3), notes)
    for step, (asked_kw, pu) in enumerate([(2000.0, lowest_pu), (-2000.0, highest_pu)]):
        [kw] = feeder.deliver(step, feeder.connect(np.array([2])), np.array([asked_kw]))
        assert 0.985 < kw / (1e3 * pu * (1 - pu) / 0.1) <= 1
    feeder.deliver(2, feeder.connect(np.array([2])), np.array([100.0]))
    feeder.close()
    broken = [warning for warning in notes.warnings if "the network itself states" in warning]
    assert len(broken) == (not own_limits)
    for warning in broken:
        assert "in 2 step(s). At worst, bus 2 is at 0.900" in warning
        assert "against a limit of 0.96. Set feeder.own_limits" in warning


def stating():
    """The built-in feeder, with a stricter voltage on one lateral and a stricter loading on another."""
    net = copy.deepcopy(ieee33().net)
    net.bus["min_vm_pu"] = np.where(net.bus.index >= 26, 0.93, np.nan)
    net.line.loc[net.line.to_bus == 19, "max_loading_percent"] = 15.0
    return net


@pytest.fixture
def feeder(tmp_path):
    pp.to_json(stating(), tmp_path / "net.json")
    return {"network": str(tmp_path / "net.json"), "load_scale": 0.7, "own_limits": True}


CROWD = {"name": "a", "strategy": "uncontrolled", "vehicles": 1500, "buses": [18, 22, 33]}


def test_pandapower_finds_every_stated_limit_held_and_each_of_them_met(feeder):
    results = run(scenario(CROWD, feeder=feeder))
    resolver, solved = Resolver(results), []
    net = resolver.net
    [line] = net.line.index[net.line.to_bus == 19]
    assert (net.bus.min_vm_pu[18], net.bus.min_vm_pu[33], net.line.max_loading_percent[line]) == (0.9, 0.93, 15)
    for time in results.system.time[results.system.cut_kw > 0]:
        resolver.solve(time)
        solved.append(
            [net.res_bus.vm_pu[18] - 0.9, net.res_bus.vm_pu[33] - 0.93, 15 - net.res_line.loading_percent[line]]
        )
    assert (np.min(solved, axis=0) >= 0).all()
    assert (np.min(solved, axis=0) < [0.002, 0.002, 1]).all()
    assert not any("limit" in warning for warning in results.summary["warnings"])
    _, voltages, loadings, _ = voltage_by_bus_and_time(results).axes
    assert 0.93 in voltages.lines[1].get_ydata()
    assert 15 in loadings.lines[1].get_ydata()


def test_a_plan_within_the_stated_limits_is_not_curtailed(feeder):
    cut_kwh = [
        run(
            scenario(CROWD | {"strategy": "valley-fill", "foresight": "perfect", "options": options}, feeder=feeder)
        ).summary["metrics"]["cut_kwh"]
        for options in ({"feeder_aware": False}, {"feeder_aware": True})
    ]
    assert cut_kwh[1] < 0.01 * cut_kwh[0]


def test_a_rule_sees_the_limits_that_hold(tmp_path, feeder):
    body = """
        def start(self, run):
            self.run = run

        def adjust_all(self, step, kw):
            grid = step.grid
            lowest_pu, highest_pu = grid.bus_voltage_limits_pu
            assert grid.voltage_limits_pu == (0.93, 1.1)
            assert (lowest_pu[17], lowest_pu[32], highest_pu[32]) == (0.9, 0.93, 1.1)
            assert grid.branches[grid.loading_limit_percent == 15].tolist() == [[2, 19]]
            self.run.warn("seen")
            return kw
    """
    rules = [{"rule": rule_file(tmp_path / "rule.py", body)}]
    assert "seen" in run(scenario(CROWD | {"vehicles": 3}, feeder=feeder, rules=rules)).summary["warnings"]


def test_a_stated_loading_that_is_passed_is_named(notes):
    feeder = feeder_of(FeederSettings(), Network.of(stating()), np.zeros(1), notes)
    feeder.deliver(0, feeder.connect(np.array([19])), np.array([1000.0]))
    feeder.close()
    # 1,000 kW at 12.66 kV are 45.6 A, of 200.
    assert "line 2-19 is at 22.8% of its rating, against a limit of 15%" in notes.warnings[0]


def test_a_limit_of_the_scenario_that_gives_way_is_named(notes):
    feeder_of(FeederSettings(own_limits=True, v_min_pu=0.95), ieee33(), np.ones(1), notes)
    [warning] = notes.warnings
    assert warning.startswith("feeder.v_min_pu (0.95) does not hold at 32 bus(es)")


def test_limits_in_the_wrong_order_are_refused(notes):
    net = stating()
    net.bus.loc[7, "min_vm_pu"] = 95.0
    with pytest.raises(InputError, match=r"bus 7 would have to stay above 95 pu and below 1\.1"):
        feeder_of(FeederSettings(own_limits=True), Network.of(net), np.ones(1), notes)
