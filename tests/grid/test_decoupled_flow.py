"""The audit's quick flow against `pandapower.runpp`."""

import copy

import numpy as np
import pandapower as pp
import pytest
from networks import feeder_of, village

from fleetbid.grid.audit import audit
from fleetbid.grid.decoupled_flow import DecoupledFlow
from fleetbid.grid.network import Network, ieee33
from fleetbid.grid.pandapower_engine import PandapowerEngine
from fleetbid.grid.settings import FeederSettings


def rewired_village():
    """Its first line and transformer are out of service, and its other lines are doubled and derated."""
    net = village()
    net.line.loc[0, "in_service"] = net.trafo.loc[0, "in_service"] = net.ext_grid.loc[0, "in_service"] = False
    net.bus.loc[10, "in_service"] = False
    net.line = net.line.assign(parallel=2, df=0.8)
    net.switch.loc[2, "closed"] = True
    return net


@pytest.mark.parametrize("make", [lambda: copy.deepcopy(ieee33().net), village, rewired_village])
def test_it_gives_the_voltages_and_loadings_of_runpp(make):
    net = make()
    network = Network.of(net)
    found = DecoupledFlow.of(network, PandapowerEngine(network)).solve(network.load_kw, network.load_kvar)
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    loading_percent = [net.res_line.loading_percent[network.lines], net.res_trafo.loading_percent[network.transformers]]
    assert found.voltage_pu == pytest.approx(net.res_bus.vm_pu[network.buses].to_numpy(), abs=1e-9)
    assert found.loading_percent == pytest.approx(np.concatenate(loading_percent), abs=1e-6)


def test_a_load_past_collapse_has_no_flow():
    flow = DecoupledFlow.of(ieee33(), PandapowerEngine(ieee33()))
    assert flow.solve(50 * ieee33().load_kw, 50 * ieee33().load_kvar) is None


def test_the_audit_serves_a_line_with_no_reactance(notes):
    net = copy.deepcopy(ieee33().net)
    net.line.loc[5, "x_ohm_per_km"] = 0.0
    feeder = feeder_of(FeederSettings(), Network.of(net), np.array([0.5]), notes)
    feeder.deliver(0, feeder.connect(np.array([18])), np.array([10.0]))
    assert audit(feeder, notes)["agrees"]


def test_the_audit_catches_a_wrong_loading(notes):
    feeder = feeder_of(FeederSettings(), ieee33(), np.array([0.5]), notes)
    feeder.deliver(0, feeder.connect(np.array([18])), np.array([10.0]))
    assert audit(feeder, notes)["agrees"]
    feeder.record.tightest.loading_percent[0, 7] += 0.01
    assert not audit(feeder, notes)["agrees"]
