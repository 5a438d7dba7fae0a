"""MATPOWER's own cases, against the literature and a power flow on their per-unit matrices."""

import numpy as np
import pandapower
import pandas as pd
import pytest
import scipy.io
from matpower_reference import CASES, DISTRIBUTION, matrices, power_flow

from fleetbid.core import InputError
from fleetbid.grid.engines import engine_of
from fleetbid.grid.readers import describe_source, read_network

TRANSMISSION = "14 89pegase 300 _RTS_GMLC"  # no baseKV; phase shifters; charged transformers; shared buses


def nominal(network):
    return engine_of(network, "fixed-point").solve(network.load_kw, network.load_kvar)


def check_flow(network, case):
    voltage_pu, losses_kw = power_flow(case)
    flow = nominal(network)
    assert dict(zip(network.buses, flow.voltage_pu, strict=True)) == pytest.approx(voltage_pu, abs=1e-7)
    assert flow.losses_kw == pytest.approx(losses_kw, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", f"{DISTRIBUTION} {TRANSMISSION}".split())
def test_a_published_case_has_the_power_flow_of_its_matrices(name, notes):
    check_flow(read_network(CASES / f"case{name}.m", notes), matrices(f"case{name}"))
    assert not any("no solution" in warning for warning in notes.warnings)


@pytest.mark.parametrize(
    ("name", "load_kw", "losses_kw", "lowest_pu"),
    [
        ("case33bw", 3715, pytest.approx(202.677, abs=1e-3), 0.9131),
        ("case69", 3802.1, pytest.approx(225.0, abs=0.05), 0.9092),
    ],
)
def test_baran_and_wus_feeders_give_their_known_figures(name, load_kw, losses_kw, lowest_pu, notes):
    network = read_network(CASES / f"{name}.m", notes)
    flow = nominal(network)
    assert (network.load_kw.sum(), flow.voltage_pu.min()) == pytest.approx((load_kw, lowest_pu), abs=1e-4)
    assert flow.losses_kw == losses_kw
    assert "no rating, and so no limit: 1-2, 2-3," in notes.warnings[0]


def test_case33bw_gives_matpowers_own_solution(data, notes):
    buses = pd.read_csv(data / "networks/case33bw_matpower8_bus.csv")
    lines = pd.read_csv(data / "networks/case33bw_matpower8_branch.csv").query("BR_STATUS == 1")
    network = read_network(CASES / "case33bw.m", notes)
    flow = nominal(network)
    assert (network.load_kw.sum(), network.load_kvar.sum()) == pytest.approx((3715, 2300))
    assert flow.voltage_pu == pytest.approx(buses.VM.to_numpy(), abs=1e-7)
    assert flow.sent_kw == pytest.approx(1e3 * lines.PF.to_numpy(), abs=1e-3)
    assert (network.buses[flow.voltage_pu.argmin()], flow.voltage_pu.min()) == pytest.approx((18, 0.91309), abs=5e-6)


def test_a_case_of_one_phase_is_pointed_out_and_can_be_converted(tmp_path, notes):
    """The case's comments give 45 MW for all three phases."""
    one = read_network(CASES / "case533mt_hi.m", notes)
    assert "one phase of three" in notes.warnings.pop(0)
    recipe = (CASES / "case533mt_hi.m").read_text() + (
        "\ndefine_constants;\nmpc.baseMVA = 3 * mpc.baseMVA;\nmpc.bus(:, [PD QD]) = 3 * mpc.bus(:, [PD QD]);\n"
        "mpc.bus(:, BASE_KV) = sqrt(3) * mpc.bus(:, BASE_KV);\nmpc.branch(:, RATE_A) = 3 * mpc.branch(:, RATE_A);\n"
    )
    (tmp_path / "three.m").write_text(recipe)
    three = read_network(tmp_path / "three.m", notes)
    assert three.load_kw.sum() == pytest.approx(45e3, rel=0.01)
    assert nominal(three).voltage_pu == pytest.approx(nominal(one).voltage_pu)
    assert nominal(three).loading_percent == pytest.approx(nominal(one).loading_percent, abs=1e-4)
    assert not notes.warnings


def test_a_case_that_lost_its_conversion_is_not_read_in_silence(tmp_path, notes):
    (tmp_path / "cut.m").write_text((CASES / "case33bw.m").read_text().partition("[PQ, PV")[0])
    read_network(tmp_path / "cut.m", notes)
    assert "no solution at its own load of 3,715,000 kW" in notes.warnings[-1]


def test_new_yorks_grid_keeps_its_buses_branches_and_generators(data, notes):
    file = data / "networks/ny_grid.mat"
    network, case = read_network(file, notes), scipy.io.loadmat(file, simplify_cells=True)["mpc"]
    net = network.net
    generators = pd.concat([net[kind].filter(["bus", "max_p_mw", "fuel"]) for kind in ("ext_grid", "gen", "sgen")])
    generators = generators.sort_index()
    assert (len(network.buses), len(network.from_bus), len(generators)) == (57, 94, 303)
    assert list(network.buses) == sorted(case["bus"][:, 0])
    assert generators[["bus", "max_p_mw"]].to_numpy() == pytest.approx(case["gen"][:, [0, 8]])
    assert list(generators.fuel) == list(case["genfuel"])
    assert net.poly_cost[["cp1_eur_per_mw", "cp0_eur"]].to_numpy() == pytest.approx(case["gencost"][:, 4:])
    assert list(net.dcline.p_mw[net.dcline.in_service]) == list(case["dcline"][:, 3])
    assert describe_source(file) == "MATPOWER MAT-file"


@pytest.fixture
def awkward():
    """A step-up tap with a shift and charging, a mesh, shunts, an isolated bus, and things out of service."""
    bus = [(70, 3, 0, 0, 0, 0, 20), (5, 1, 2, 1, 0.1, 0.5, 20), (9, 2, 3, 1, 0, 0, 110), (8, 2, 1, 0.2, 0, -0.3, 0)]
    bus.append((6, 4, 7, 7, 0, 0, 20))
    gen = [(70, 0, 0, 1.0, 0), (70, 0, 0, 1.02, 1), (70, 1, 0, 1.02, 1), (5, 0.5, 0.2, 1.1, 1), (9, 1, 0, 1.01, 1)]
    gen += [(8, 5, 0, 1.05, 0), (6, 5, 0, 1, 1)]
    branch = [
        (70, 5, 0.02, 8, 0, 0, 1),
        (5, 9, 0.03, 6, 0.97, 3, 1),
        (9, 8, 0, 0, 0, 0, 1),
        (8, 70, 0.01, 4, 1.02, 0, 1),
    ]
    branch += [(70, 9, 0, 0, 0, 0, 0), (5, 6, 0.5, 0, 0, 0, 1)]
    return {
        "baseMVA": 10.0,
        "bus": np.array([(*row[:6], 1, 1, 0, row[6], 1, 1.1, 0.9) for row in bus], float),
        "gen": np.array([(*row[:3], np.inf, -9, row[3], 10, row[4], 12, 0) for row in gen], float),
        "branch": np.array([(*row[:2], 0.01, 0.05, *row[2:4], 0, 0, *row[4:], -360, 360) for row in branch], float),
        "gencost": np.array([(2, 0, 0, 3, 0.5, 20, 7, 0, 0, 0)] * 6 + [(1, 9, 0, 3, 0, 5, 2, 25, 6, 85)], float),
    }


@pytest.mark.parametrize(("wrap", "packed"), [(lambda case: {"grid": case}, True), (lambda case: case, False)])
def test_every_kind_of_branch_bus_and_generator_is_read(tmp_path, notes, awkward, wrap, packed):
    scipy.io.savemat(tmp_path / "case.mat", wrap(awkward), do_compression=packed)
    network = read_network(tmp_path / "case.mat", notes)
    check_flow(network, awkward)
    assert list(network.rating_kva) == pytest.approx([8000, 6000, np.inf, 4000])
    assert network.net.poly_cost.loc[1, "cp0_eur":"cp2_eur_per_mw2"].tolist() == [7, 20, 0.5]
    assert network.net.pwl_cost.points[0] == [[0, 2, 10], [2, 6, 15]]
    for words in ("no baseKV, and are given 100 kV: 8.", "left out with their loads: 6.", "no limit: 9-8."):
        assert any(words in warning for warning in notes.warnings)

    (tmp_path / "case.json").write_text(network.to_json())
    again = read_network(tmp_path / "case.json", notes)
    check_flow(again, awkward)
    assert list(again.rating_kva) == pytest.approx(list(network.rating_kva))
    assert again.net.pwl_cost.points[0] == pandapower.from_json(tmp_path / "case.json").pwl_cost.points[0]


@pytest.mark.parametrize(
    ("matrix", "place", "value", "message"),
    [
        ("gen", np.s_[:3, 7], 0, "no source: no generator is in service at reference bus 70"),
        ("bus", (0, 1), 2, "no source: no bus is of type 3"),
        ("bus", (1, 0), 70, "bus, row 2: BUS_I = 70 is there twice"),
        ("bus", (1, 0), 1e12, "not a whole number from 0 to 9,999,999"),
        ("bus", (1, 2), np.nan, "bus, row 2: PD = nan"),
        ("branch", (2, 1), 44, "branch, row 3: T_BUS = 44 is no bus"),
        ("branch", np.s_[2:4, 10], 0, "no path to a source: 8"),
        ("branch", np.s_[0, 2:4], 0, "line 1 has no impedance"),
    ],
)
def test_a_faulty_case_is_refused_by_name(tmp_path, notes, awkward, matrix, place, value, message):
    awkward[matrix][place] = value
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": awkward})
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "case.mat", notes)


def test_a_mat_file_with_two_cases_or_of_version_7_3_is_refused(tmp_path, notes, awkward):
    scipy.io.savemat(tmp_path / "two.mat", {"before": awkward, "after": awkward})
    with pytest.raises(InputError, match=r"more than one case \(before.bus, after.bus\)"):
        read_network(tmp_path / "two.mat", notes)
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match="-v7"):
        read_network(tmp_path / "new.mat", notes)
