import copy

import numpy as np
import pandapower
import pandas as pd
import pytest
from networks import feeder_of

from fleetbid.core import InputError
from fleetbid.grid.audit import audit
from fleetbid.grid.circuit import needs_pandapower
from fleetbid.grid.fixed_point_engine import FixedPointEngine
from fleetbid.grid.network import Network, ieee33
from fleetbid.grid.pandapower_engine import PandapowerEngine
from fleetbid.grid.power_grid_model_engine import PowerGridModelEngine
from fleetbid.grid.readers import read_network
from fleetbid.grid.settings import FeederSettings
from fleetbid.grid.topology import can_load, layout

ENGINES = {"fixed-point": FixedPointEngine, "power-grid-model": PowerGridModelEngine, "pandapower": PandapowerEngine}


@pytest.fixture(params=ENGINES.values())
def engine(request):
    return request.param(ieee33())


def nominal(engine, scale=1):
    return engine.solve(scale * ieee33().load_kw, scale * ieee33().load_kvar)


def test_ieee33_gives_its_published_solution(engine):
    flow = nominal(engine)
    assert (ieee33().load_kw.sum(), ieee33().load_kvar.sum()) == pytest.approx((3715, 2300))
    assert flow.losses_kw == pytest.approx(202.677, abs=1e-3)
    assert flow.voltage_pu.min() == pytest.approx(0.91309, abs=5e-6)
    assert ieee33().buses[flow.voltage_pu.argmin()] == 18


def test_every_voltage_and_flow_matches_matpower(engine, data):
    buses = pd.read_csv(data / "networks/case33bw_matpower8_bus.csv")
    lines = pd.read_csv(data / "networks/case33bw_matpower8_branch.csv").query("BR_STATUS == 1")
    flow = nominal(engine)
    assert list(zip(ieee33().from_bus, ieee33().to_bus, strict=True)) == list(
        zip(lines.F_BUS, lines.T_BUS, strict=True)
    )
    assert flow.voltage_pu == pytest.approx(buses.VM.to_numpy(), abs=1e-7)
    assert flow.sent_kw == pytest.approx(1e3 * lines.PF.to_numpy(), abs=1e-3)


def test_lines_have_their_assumed_ratings(engine):
    flow = nominal(engine)
    assert flow.current_a[0] == pytest.approx(np.hypot(3917.677, 2435.141) / 3**0.5 / 12.66, abs=1e-3)
    expected_a = [400] * 5 + [300] * 2 + [200] * 17 + [300] * 3 + [200] * 5
    assert 100 * flow.current_a / flow.loading_percent == pytest.approx(expected_a)


def test_a_failed_power_flow_leaves_nothing_behind(engine):
    before = nominal(engine)
    assert nominal(engine, 50) is None
    assert (nominal(engine).voltage_pu == before.voltage_pu).all()


@pytest.mark.parametrize("name", ENGINES)
def test_each_name_selects_its_engine(name, notes):
    assert type(feeder_of(FeederSettings(engine=name), ieee33(), np.ones(1), notes).engine) is ENGINES[name]


@pytest.mark.parametrize("kind", [FixedPointEngine, PowerGridModelEngine])
def test_engines_agree_on_a_meshed_network_of_cables(kind):
    net = copy.deepcopy(ieee33().net)
    net.line[["in_service", "c_nf_per_km", "g_us_per_km", "length_km", "df"]] = True, 300.0, 2.0, 0.7, 0.8
    net.line.loc[3, "parallel"], net.load.loc[5, "scaling"], net.ext_grid["vm_pu"] = 2, 3.0, 1.03
    network = Network.of(net)
    assert not needs_pandapower(network)
    assert network.load_kw.sum() == pytest.approx(3715 + 2 * 200)
    fast, slow = (engine(network).solve(network.load_kw, network.load_kvar) for engine in (kind, PandapowerEngine))
    assert fast.voltage_pu == pytest.approx(slow.voltage_pu, abs=1e-8)
    assert fast.loading_percent == pytest.approx(slow.loading_percent, abs=1e-5)
    assert fast.losses_kw == pytest.approx(slow.losses_kw)


def test_only_buses_behind_a_line_can_load_it():
    network = ieee33()
    behind = {
        (a, b): list(network.buses[row])
        for a, b, row in zip(network.from_bus, network.to_bus, can_load(network), strict=True)
    }
    assert behind[1, 2] == list(range(2, 34))
    assert behind[3, 23] == [23, 24, 25]
    assert behind[6, 7] == list(range(7, 19))


def test_the_drawing_gives_each_bus_its_own_place():
    places = layout(ieee33())
    assert len(np.unique(places, axis=0)) == 33
    assert places[:18].tolist() == [[x, 0] for x in range(18)]


def test_the_audit_catches_a_wrong_engine(notes):
    feeder = feeder_of(FeederSettings(), ieee33(), np.array([0.5, 0.9, 0.6, 0.7, 0.8]), notes)
    for step in range(5):
        feeder.deliver(step, feeder.connect(np.array([18])), np.array([10.0]))
    found = audit(feeder, notes)
    assert (found["steps"], found["agrees"]) == ([1, 3, 4], True)
    feeder.record.tightest.voltage_pu[4, 7] += 1e-5
    assert not audit(feeder, notes)["agrees"]
    assert "The audit failed" in notes.warnings[0]


@pytest.mark.parametrize(
    ("table", "row", "message"), [("line", 30, "no path to a source: 32, 33"), ("ext_grid", 0, "no source")]
)
def test_a_network_that_cannot_be_supplied_is_refused(tmp_path, notes, table, row, message):
    net = copy.deepcopy(ieee33().net)
    net[table].loc[row, "in_service"] = False
    pandapower.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "net.json", notes)


@pytest.mark.parametrize("text", ["", "[1]", '{"a": 1}', "bus,load"])
def test_a_file_that_holds_no_network_is_refused(tmp_path, notes, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: cannot be read as pandapower JSON"):
        read_network(tmp_path / "net.json", notes)


def test_a_line_with_no_rating_has_no_limit_and_a_warning(tmp_path, notes):
    net = copy.deepcopy(ieee33().net)
    net.line.loc[[0, 1], "max_i_ka"] = 99999.0, np.nan
    pandapower.to_json(net, str(tmp_path / "net.json"))
    network = read_network(tmp_path / "net.json", notes)
    assert "no limit: 1-2, 2-3." in notes.warnings[0]
    for engine in ENGINES.values():
        assert list(nominal(engine(network)).loading_percent[:3] > 0) == [False, False, True]


@pytest.mark.parametrize(("table", "column"), [("line", "df"), ("line", "c_nf_per_km"), ("load", "q_mvar")])
def test_a_blank_parameter_is_refused(tmp_path, notes, table, column):
    net = copy.deepcopy(ieee33().net)
    net[table].loc[4, column] = np.nan
    pandapower.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match=f"{table} 4 has no {column}"):
        read_network(tmp_path / "net.json", notes)


def test_a_source_at_the_upper_limit_hides_no_stressed_step_from_the_audit(notes):
    net = copy.deepcopy(ieee33().net)
    net.ext_grid["vm_pu"] = 1.05
    feeder = feeder_of(FeederSettings(), Network.of(net), np.ones(5), notes)
    for step in range(5):
        feeder.deliver(step, feeder.connect(np.array([18])), np.array([5000.0 * (step == 4)]))
    assert not feeder.record.own_violation.any()
    assert 4 in audit(feeder, notes)["steps"]
