"""The default engine against pandapower's Newton–Raphson, and against the closed form of one line."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from matpower_reference import CASES, DISTRIBUTION
from networks import village

from fleetbid.grid.circuit import needs_pandapower
from fleetbid.grid.engines import engine_of
from fleetbid.grid.fixed_point_engine import FixedPointEngine
from fleetbid.grid.network import Network, ieee33
from fleetbid.grid.pandapower_engine import PandapowerEngine
from fleetbid.grid.power_grid_model_engine import PowerGridModelEngine
from fleetbid.grid.readers import read_network

NAMED = ("case33bw", "create_cigre_network_mv", "create_cigre_network_lv", "create_kerber_landnetz_kabel_2")


@pytest.fixture
def no_fallback(monkeypatch):
    """So that the answer under test is the fixed point's own."""
    monkeypatch.delattr(PowerGridModelEngine, "solve_many")


def random_feeder(seed, buses):
    """A tree of cables behind a tapped transformer, with up to three loops, a capacitor and a generator."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_buses(net, buses + 1, [110] + [20] * buses)
    pp.create_ext_grid(net, 0, vm_pu=rng.uniform(0.98, 1.05))
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=rng.integers(-4, 5))
    ends = [(rng.integers(max(bus - 6, 1), bus), bus) for bus in range(2, buses + 1)]
    ends += [tuple(1 + rng.choice(buses, 2, replace=False)) for _ in range(seed % 4)]
    km, r, x, c = (rng.uniform(*span, len(ends)) for span in ((0.1, 3), (0.1, 0.9), (0.1, 0.4), (0, 300)))
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), km, r, x, c, max_i_ka=0.3)
    mw = rng.uniform(0, 4 / buses, buses)
    pp.create_loads(net, range(1, buses + 1), mw, mw * rng.uniform(-0.1, 0.6, buses))
    pp.create_shunt(net, rng.integers(1, buses), -rng.uniform(0, 0.5))
    pp.create_sgen(net, rng.integers(1, buses), rng.uniform(0, 2))
    return Network.of(net)


def at_scale(engine, network, scale):
    return engine.solve(scale * network.load_kw, scale * network.load_kvar)


def assert_same(flow, reference):
    assert flow.voltage_pu == pytest.approx(reference.voltage_pu, abs=1e-8, rel=0)
    for name in ("current_a", "loading_percent", "sent_kw", "losses_kw"):
        assert getattr(flow, name) == pytest.approx(getattr(reference, name), abs=1e-2, rel=1e-6), name


def assert_matches_pandapower(network):
    assert not needs_pandapower(network)
    engine, reference = FixedPointEngine(network), PandapowerEngine(network)
    if len(network.buses) > 1000:  # the mismatches that pandapower usually accepts would add up to 1e-7 pu
        reference._options["tolerance_mva"] /= 100
    for scale in (0.3, 1.0):
        assert_same(at_scale(engine, network, scale), at_scale(reference, network, scale))


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("make", [ieee33, lambda: Network.of(village()), lambda: random_feeder(3, 200)])
def test_it_matches_pandapower_on_radial_and_meshed_networks(make):
    assert_matches_pandapower(make())


@pytest.mark.slow
@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("name", [*NAMED, "1-LV-rural1--0-sw", "1-MV-rural--0-sw"])
def test_it_matches_pandapower_on_named_networks(name, notes):
    assert_matches_pandapower(read_network(name, notes))


@pytest.mark.slow
@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("name", [name for name in DISTRIBUTION.split() if name != "4_dist"])  # that has a generator
def test_it_matches_pandapower_on_matpowers_feeders(name, notes):
    assert_matches_pandapower(read_network(CASES / f"case{name}.m", notes))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_it_matches_pandapower_on_random_feeders_up_to_voltage_collapse(seed):
    network = random_feeder(seed, buses=10 + 25 * seed)
    engine, reference = FixedPointEngine(network), PandapowerEngine(network)
    solved, collapsed = 1.0, 64.0
    for _ in range(16):
        middle = (solved + collapsed) / 2
        solved, collapsed = (middle, collapsed) if at_scale(reference, network, middle) else (solved, middle)
    for share in (0.1, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999):
        flow = at_scale(engine, network, share * solved)
        assert_same(flow, at_scale(reference, network, share * solved))
    assert flow.voltage_pu.min() < 0.65
    assert at_scale(engine, network, 1.001 * collapsed) is None


def test_a_hard_flow_is_not_taken_for_an_impossible_one():
    """Behind 1 Ω at 1 kV, V = ½ + √(¼ − P) for P in MW. So 250 kW is the most that can flow."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 1.0, 0.0, 0.0, 1.0)
    kw = np.array([0, 249.999, 100, 250.001, 240, -500, 249.9, 1e300])
    flows = FixedPointEngine(Network.of(net)).solve_many(np.outer(kw, [0, 1]), np.zeros((len(kw), 2)))
    with np.errstate(invalid="ignore"):
        assert flows.voltage_pu[:, 1] == pytest.approx(0.5 + np.sqrt(0.25 - kw / 1e3), abs=1e-8, nan_ok=True)
    assert np.isnan(flows.losses_kw).tolist() == (kw > 250).tolist()


def test_a_network_with_no_impedance_matrix_goes_to_power_grid_model():
    """A capacitor of 1 S resonates with a line of 1 Ω."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 1.0, 0.0, 1.0)
    pp.create_shunt(net, 1, -1.0)
    assert type(engine_of(Network.of(net), "fixed-point")) is PowerGridModelEngine


@pytest.mark.parametrize("make", [ieee33, lambda: random_feeder(1, 200)])
def test_a_large_batch_has_the_same_digits_on_any_number_of_cores_and_after_pickling_as_each_flow_alone(
    monkeypatch, make
):
    network = make()
    engine = FixedPointEngine(network)
    scale = np.random.default_rng(1).uniform(0, 1.5, (100_000 // len(network.buses), len(network.buses)))
    scale[[7, -1]] = 1000  # these collapse
    flows = []
    for cores, own in (("1", engine), ("3", pickle.loads(pickle.dumps(engine)))):
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        flows.append(own.solve_many(scale * network.load_kw, scale * network.load_kvar))
    np.testing.assert_equal(*flows)
    assert np.flatnonzero(np.isnan(flows[0].losses_kw)).tolist() == [7, len(scale) - 1]
    for row in (0, len(scale) // 2, -2):
        np.testing.assert_equal(flows[0].rows(row), at_scale(engine, network, scale[row]))
        assert_same(flows[0].rows(row), at_scale(PandapowerEngine(network), network, scale[row]))
