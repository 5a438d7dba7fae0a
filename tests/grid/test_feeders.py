"""Networks with transformers, switches and generators, from the engines up to whole runs."""

import copy
import sys

import numpy as np
import pandapower
import pandapower.networks
import pytest
from cases import scenario
from networks import feeder_of, village
from reference import Resolver

from fleetbid.core import InputError
from fleetbid.experiments import Scenario, run
from fleetbid.grid.audit import audit
from fleetbid.grid.circuit import needs_pandapower
from fleetbid.grid.fixed_point_engine import FixedPointEngine
from fleetbid.grid.network import Network, ieee33
from fleetbid.grid.power_grid_model_engine import PowerGridModelEngine
from fleetbid.grid.readers import describe_source, read_network
from fleetbid.grid.settings import FeederSettings
from fleetbid.grid.size import check_size


@pytest.mark.parametrize("make", [village, pandapower.networks.create_cigre_network_mv])
@pytest.mark.parametrize("engine", [FixedPointEngine, PowerGridModelEngine])
def test_the_fast_engines_give_pandapowers_flow(make, engine):
    net = make()
    network = Network.of(net)
    assert not needs_pandapower(network)
    flow = engine(network).solve(network.load_kw, network.load_kvar)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    lines, transformers = net.res_line, net.res_trafo
    assert flow.voltage_pu == pytest.approx(net.res_bus.vm_pu.sort_index().to_numpy(), abs=1e-8)
    assert flow.loading_percent == pytest.approx(np.r_[lines.loading_percent, transformers.loading_percent], abs=1e-5)
    assert flow.current_a == pytest.approx(1e3 * np.r_[lines.i_ka, transformers.i_hv_ka], abs=1e-5)
    assert flow.losses_kw == pytest.approx(1e3 * (lines.pl_mw.sum() + transformers.pl_mw.sum()))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda net: pandapower.create_gen(net, 4, 0.01, vm_pu=1.03), "generators that hold a voltage"),
        (lambda net: pandapower.create_switch(net, 4, 5, "b", z_ohm=0.1), "switches with an impedance"),
        (lambda net: net.trafo.replace({"tap_step_degree": {0: 5}}, inplace=True), "more than a plain tap"),
    ],
)
def test_what_the_fast_engines_lack_goes_to_pandapower_and_is_named(notes, change, reason):
    change(net := village())
    feeder = feeder_of(FeederSettings(v_max_pu=1.1), Network.of(net), np.ones(1), notes)
    assert "The slower engine, pandapower" in notes.warnings[0]
    assert reason in notes.warnings[0]
    assert 0 < feeder.deliver(0, feeder.connect(np.array([5])), np.array([2000.0])) < 2000
    assert 99 < feeder.record.max_loading_percent.max() <= 100


def test_each_winding_of_three_is_held_to_its_own_rating(notes):
    net = pandapower.create_empty_network()
    high, middle, low = (pandapower.create_bus(net, kv) for kv in (110, 20, 10))
    pandapower.create_gen(net, high, 0, slack=True)
    pandapower.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["sn_hv_mva"] = 50.0
    feeder = feeder_of(FeederSettings(), Network.of(net), np.ones(2), notes)
    pandapower.create_loads(net, [middle, low], 0.0)
    for step, (asked_kw, about_kw) in enumerate([([40e3, 5e3], [25e3, 5e3]), ([23e3, 35e3], [19.8e3, 30.2e3])]):
        kw = feeder.deliver(step, feeder.connect(np.array([middle, low])), np.array(asked_kw))
        assert kw == pytest.approx(about_kw, rel=0.03)
        net.load["p_mw"] = kw / 1e3
        pandapower.runpp(net, numba=False)
        assert 99 < net.res_trafo3w.loading_percent[0] <= 100


def test_a_source_above_the_upper_limit_is_named_and_ratings_still_hold(notes):
    net = copy.deepcopy(ieee33().net)
    net.ext_grid["vm_pu"] = 1.06
    feeder = feeder_of(FeederSettings(), Network.of(net), np.ones(5), notes)
    delivered_kw = [
        feeder.deliver(step, feeder.connect(np.array([5])), np.array([9000.0 if step == 4 else 1.0]))
        for step in range(5)
    ]
    assert "The source at bus 1 is held at 1.06 pu, so every step breaks feeder.v_max_pu" in notes.warnings[0]
    assert delivered_kw[0] == 1
    assert 99 < feeder.record.max_loading_percent.max() <= 100
    assert 4 in audit(feeder, notes)["steps"]
    feeder.close()
    assert "with no vehicles, bus 1 is at 1.0600 pu" in notes.warnings[-1]


def test_a_run_refuses_more_buses_than_it_can_hold():
    net = village()
    pandapower.create_buses(net, 6000, 0.4)
    with pytest.raises(InputError, match="6,008 buses in service, and a run takes up to 6,000"):
        check_size(FeederSettings(), Network.of(net), 1)


def test_a_run_refuses_more_rows_of_buses_than_it_can_keep():
    """50 million rows hold 631 feeders of 33 buses, over 100 days of hours."""
    feeder = {"network": "ieee33", "count": 632, "detailed": 632}
    with pytest.raises(InputError, match="Set it to 631 or less"):
        run(scenario({"name": "a", "strategy": "uncontrolled", "vehicles": 1}, days=100, feeder=feeder))


def test_the_limit_on_rows_of_buses_holds_for_one_feeder_and_its_advice_works():
    """2,008 buses in the 105,120 steps of a year."""
    net = village()
    pandapower.create_buses(net, 2000, 0.4)
    with pytest.raises(InputError, match=r"time\.days: .* 211,080,960 rows .* to 24,900 steps or fewer"):
        check_size(FeederSettings(), Network.of(net), 105_120)
    check_size(FeederSettings(), Network.of(net), 24_900)
    check_size(FeederSettings(detailed=0), Network.of(net), 105_120)


@pytest.mark.slow
def test_a_simbench_grid_is_held_to_its_transformers_rating(tmp_path):
    crowd = {"name": "a", "strategy": "uncontrolled", "vehicles": 600}
    results = run(scenario(crowd, feeder={"network": "1-LV-rural1--0-sw"}))
    resolver, times = Resolver(results), results.system.time[results.system.cut_kw > 0]
    assert list(resolver.net.trafo.sn_mva) == [0.16]
    assert len(times) > 5
    for time in times:
        assert resolver.solve(time)[1] <= 100
        assert resolver.net.res_trafo.loading_percent[0] > 99
    assert results.summary["audit"]["agrees"]
    assert not any("slower engine" in warning for warning in results.summary["warnings"])
    assert results.scenario.feeder.network == "simbench:1-LV-rural1--0-sw"
    results.save(tmp_path / "out")


def feeder_named(name):
    return Scenario.from_dict({"feeder": {"network": name}}).feeder


def test_a_bare_name_is_a_network_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (feeder_named("case33bw").network, feeder_named("case33bw").file) == ("pandapower:case33bw", None)
    assert describe_source("case33bw") == "pandapower network"
    (tmp_path / "case33bw").touch()
    assert feeder_named("case33bw").file == str(tmp_path.resolve() / "case33bw")
    assert feeder_named("pandapower:case33bw").file is feeder_named("ieee33").file is None


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("case33wb", 'Did you mean "case33bw"'),
        ("ieee34", 'Did you mean "ieee33"'),
        ("pandapwer:case9", 'Did you mean "pandapower:case9"'),
        ("simbench:1-LV-rurall1--0-sw", 'Did you mean "1-LV-rural1--0-sw"'),
        ("pandapower:create_empty_network", "no pandapower network"),
        ("pandapower:from_json", "no pandapower network"),
        ("case33bw.m", "no file or folder"),
    ],
)
def test_a_slip_in_a_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        feeder_named(name)


def test_without_simbench_the_error_says_what_to_install(monkeypatch, notes):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match="pip install simbench"):
        read_network("1-LV-rural1--0-sw", notes)


def test_a_network_that_pandapower_draws_at_random_is_the_same_each_time(notes):
    one, other = (read_network("create_kerber_landnetz_kabel_2", notes).net.line for _ in range(2))
    assert one.equals(other)
