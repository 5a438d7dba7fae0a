"""No element of a network loses its limit or its losses, and the audit would notice if one did."""

import dataclasses

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from networks import feeder_of

from fleetbid.core import InputError
from fleetbid.grid.audit import audit
from fleetbid.grid.network import Network
from fleetbid.grid.readers import read_network
from fleetbid.grid.settings import FeederSettings

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
WIDE = FeederSettings(v_min_pu=0.5)


def three_windings(source=0):
    """Buses 0, 1 and 2 are on windings of 63, 25 and 38 MVA."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, source)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    return net


def cable(kv=20.0, km=5.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, kv)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, km, CABLE)
    return net


def read_back(net, tmp_path, notes):
    pp.to_json(net, tmp_path / "net.json")
    return read_network(tmp_path / "net.json", notes)


@pytest.mark.parametrize(
    ("source", "loaded", "dead", "side", "rated_ka"),
    [(0, 1, 2, "mv", 25 / 20), (0, 2, 1, "lv", 38 / 10), (1, 2, 0, "mv", 25 / 20)],
)
def test_windings_keep_their_ratings_when_one_bus_is_out_of_service(notes, source, loaded, dead, side, rated_ka):
    net = three_windings(source)
    net.bus.loc[dead, "in_service"] = False
    feeder = feeder_of(WIDE, Network.of(net), np.ones(1), notes)
    [kw] = feeder.deliver(0, feeder.connect(np.array([loaded])), np.array([54e3]))
    pp.create_load(net, loaded, kw / 1e3)
    pp.runpp(net, numba=False)
    percent = 100 * 3**0.5 * net.res_trafo3w[f"i_{side}_ka"][0] / rated_ka
    assert 99.8 < percent <= 100
    assert feeder.record.max_loading_percent[0] == pytest.approx(percent)
    assert feeder.record.losses_kw[0] == pytest.approx(1e3 * net.res_ext_grid.p_mw[0] - kw)
    assert audit(feeder, notes)["agrees"]


def test_a_winding_behind_an_open_switch_leaves_the_others_their_sensitivities(notes):
    net = three_windings(source=1)
    pp.create_switch(net, 0, 0, "t3", closed=False)
    pp.create_ext_grid(net, 0)
    feeder = feeder_of(WIDE, Network.of(net), np.ones(1), notes)
    # 250 kW at bus 2 are 1% of the 25 MVA winding that feeds it.
    assert abs(feeder.connect(np.array([2])).per_kw[2 * 3 + 1, 0]) == pytest.approx(1 / 250, rel=0.01)


def test_the_audit_catches_a_transformer_that_the_run_overlooks(notes):
    net = three_windings()
    pp.create_line(net, 1, pp.create_bus(net, 20), 1.0, CABLE)
    whole = Network.of(net)
    only_the_line = {name: getattr(whole, name)[:1] for name in ("from_bus", "to_bus", "rating_kva")}
    blind = dataclasses.replace(
        whole, three_winding=whole.three_winding[:0], has_winding=whole.has_winding[:0], **only_the_line
    )
    feeder = feeder_of(WIDE, blind, np.ones(1), notes)
    feeder.deliver(0, feeder.connect(np.array([2])), np.array([54e3]))
    found = audit(feeder, notes)
    assert not found["agrees"]
    assert found["loading_difference_percent"] > 100 * 54 / 38


def with_dead_end(net):
    pp.create_line(net, 1, 2, 5.0, CABLE)
    pp.create_line(net, 0, pp.create_bus(net, 20, in_service=False), 15.0, CABLE)


@pytest.mark.parametrize(
    "join",
    [
        lambda net: pp.create_impedance(net, 1, 2, 0.02, 0.03, sn_mva=10),
        lambda net: pp.create_switch(net, 1, 2, "b", z_ohm=1.0),
        lambda net: (pp.create_ext_grid(net, 2), pp.create_dcline(net, 1, 2, 1.0, 2.0, 0.01, 1.0, 1.0)),
        with_dead_end,
    ],
    ids=["impedance", "switch", "DC line", "dead end"],
)
def test_losses_are_what_the_sources_give_beyond_the_load(notes, join):
    net = cable()
    pp.create_bus(net, 20)
    join(net)
    feeder = feeder_of(FeederSettings(enforce=False), Network.of(net), np.ones(1), notes)
    feeder.deliver(0, feeder.connect(np.array([2])), np.array([3000.0]))
    pp.create_load(net, 2, 3.0)
    pp.runpp(net, numba=False)
    assert feeder.record.losses_kw[0] == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum() - 3000, abs=1e-3)
    assert audit(feeder, notes)["agrees"]
    feeder.record.tightest.losses_kw[0] -= 0.4
    assert not audit(feeder, notes)["agrees"]


def tapped(**columns):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=2)
    pp.create_load(net, 1, 0.3, 0.1)
    net.trafo = net.trafo.assign(**columns)
    row = {"id_characteristic": 0, "voltage_ratio": 1.05, "angle_deg": 0.0, "vk_percent": 9.0, "vkr_percent": 2.0}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"step": 2}])
    return net


@pytest.mark.parametrize("changer", ["Ratio", None])
def test_a_table_of_taps_gives_the_impedance(tmp_path, notes, changer):
    net = tapped(tap_dependency_table=True, id_characteristic_table=0, tap_changer_type=changer)
    network = read_back(net, tmp_path, notes)
    assert not notes.warnings
    flow = feeder_of(WIDE, network, np.ones(1), notes).engine.solve(network.load_kw, network.load_kvar)
    by_hand = tapped(vk_percent=9.0, vkr_percent=2.0)
    pp.runpp(by_hand, numba=False)
    assert flow.voltage_pu[1] == pytest.approx(by_hand.res_bus.vm_pu[1], abs=1e-8)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"tap_dependent_impedance": True}, "trafo 0 has a tap_dependent_impedance from a characteristic"),
        ({"tap_dependency_table": True, "id_characteristic_table": 0, "tap_pos": 1}, "no row for its tap"),
    ],
)
def test_an_impedance_by_tap_that_cannot_be_read_is_refused(tmp_path, notes, columns, message):
    with pytest.raises(InputError, match=message):
        read_back(tapped(**columns), tmp_path, notes)


def loaded(net, mw):
    pp.create_load(net, 1, mw)
    return net


def with_source_at(net, pu):
    net.ext_grid["vm_pu"] = pu
    return net


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: loaded(cable(kv=12660), 1.0), "bus 0 is at 12660 kV, above any real grid.* in kV: 12.66"),
        (lambda: loaded(cable(kv=400, km=0.3), 0.1), "has loads on lines at 400 kV.* in kV: 0.4"),
        (lambda: tapped(vn_lv_kv=400.0), "trafo 0 has a winding for 400 kV at a bus of 0.4 kV"),
        (lambda: with_source_at(cable(), 20.0), "held at 20 pu"),
    ],
)
def test_volts_taken_for_kv_are_refused(tmp_path, notes, make, message):
    with pytest.raises(InputError, match=message):
        read_back(make(), tmp_path, notes)


def test_a_real_line_of_400_kv_is_read(tmp_path, notes):
    read_back(loaded(cable(kv=400, km=20), 50.0), tmp_path, notes)
    assert not notes.warnings


def test_amperes_taken_for_ka_are_named(tmp_path, notes):
    net = cable()
    net.line["max_i_ka"] = 252.0
    read_back(net, tmp_path, notes)
    assert "as good as no limit: 0-1" in notes.warnings[0]
