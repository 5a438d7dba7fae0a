"""pandapower's files: read as pandapower reads them, but only as data."""

import contextlib
import json
import pickle
import random
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandapower
import pytest
import scipy.io
from matpower_reference import CASES, matrices
from networks import feeder_of, village
from pandapower.control import ConstControl

from fleetbid.core import InputError
from fleetbid.core.notes import Notes
from fleetbid.grid.pandapower_engine import PandapowerEngine
from fleetbid.grid.readers import read_network
from fleetbid.grid.settings import FeederSettings


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    pandapower.to_json(village(), folder / "net.json")
    pandapower.to_excel(village(), folder / "net.xlsx")
    scipy.io.savemat(folder / "net.mat", {"mpc": matrices("case18")})
    (folder / "net.m").write_text(re.sub(r"%.*", "", (CASES / "case12da.m").read_text()))
    return folder


def edited_json(samples, path, table, column=None, value=None, **entry):
    """The sample with one cell of a table changed, or with these keys of its entry."""
    whole = json.loads((samples / "net.json").read_text())
    whole["_object"].setdefault(table, {}).update(entry)
    if column:
        split = json.loads(whole["_object"][table]["_object"])
        split["data"][0][split["columns"].index(column)] = value
        whole["_object"][table]["_object"] = json.dumps(split)
    path.write_text(json.dumps(whole))
    return path


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_saved_network_has_the_flow_of_the_original(samples, notes, name):
    original, network = village(), read_network(samples / name, notes)
    pandapower.runpp(original, numba=False)
    flow = PandapowerEngine(network).solve(network.load_kw, network.load_kvar)
    assert flow.voltage_pu == pytest.approx(original.res_bus.vm_pu.sort_index().to_numpy(), abs=1e-8)
    assert flow.loading_percent[-3:] == pytest.approx(original.res_trafo.loading_percent.to_numpy(), abs=1e-5)
    assert json.loads(network.net.bus.geo[2])["coordinates"] == [1, 0]
    assert [warning.partition(": ")[2] for warning in notes.warnings] == [
        "these keep their set points day and night, and are not part of base_kw: sgen (10 kW), storage (10 kW)."
    ]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", "0,03", 'load 0 has p_mw "0,03", not a number'),
        ("load", "bus", 1.5, 'load 0 has bus "1.5", not a whole number'),
        ("load", "bus", 77, "load 0 is at bus 77, which does not exist"),
        ("load", "in_service", "off", "not true or false"),
        ("switch", "closed", None, "switch 0 has no closed"),
        ("switch", "element", 77, "switch 0 is on a bus that does not exist"),
        ("trafo", "sn_mva", 0, "trafo 0 needs a sn_mva above 0"),
        ("bus", "name", {"_module": "this", "_class": "s", "_object": "{}"}, "a Python object, this.s"),
    ],
)
def test_a_bad_cell_is_refused_by_name(samples, tmp_path, notes, table, column, value, message):
    with pytest.raises(InputError, match=message):
        read_network(edited_json(samples, tmp_path / "net.json", table, column, value), notes)


def test_false_in_words_is_false(samples, tmp_path, notes):
    network = read_network(edited_json(samples, tmp_path / "net.json", "load", "in_service", "FALSE"), notes)
    assert network.load_kw.sum() == pytest.approx(4 * 24)


def test_a_file_imports_nothing_and_opens_nothing(samples, tmp_path, notes, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    with pytest.raises(InputError, match=r"a Python object, planted\.Thing"):
        read_network(edited_json(samples, tmp_path / "net.json", "extra", **planted), notes)

    (tmp_path / "load.json").write_text(village().load.to_json(orient="split"))
    with pytest.raises(InputError, match="table load: must be written out in the file"):
        read_network(edited_json(samples, tmp_path / "net.json", "load", _object=str(tmp_path / "load.json")), notes)

    workbook = openpyxl.load_workbook(samples / "net.xlsx")
    sheet = workbook.create_sheet("controller")
    sheet.append([None, "object"])
    sheet.append([0, json.dumps(planted)])
    workbook["bus"].cell(2, [cell.value for cell in workbook["bus"][1]].index("geo") + 1, json.dumps(planted))
    workbook.save(tmp_path / "net.xlsx")
    assert "planted" not in read_network(tmp_path / "net.xlsx", notes).to_json()
    assert "planted" not in sys.modules


def test_controllers_and_solver_options_are_left_out_with_a_warning(tmp_path, notes):
    net = village()
    ConstControl(net, "load", "p_mw", 0)
    pandapower.set_user_pf_options(net, trafo_model="pi")
    net.trafo.loc[0, "tap_changer_type"] = None
    pandapower.to_json(net, tmp_path / "net.json")
    assert not read_network(tmp_path / "net.json", notes).net.user_pf_options
    assert "no effect on the power flow: controller, user_pf_options." in notes.warnings[0]
    assert "tap_pos of trafo 0 has no effect" in notes.warnings[-1]


@pytest.mark.parametrize("name", ["net.p", "net.PKL", "net.json", "net.mat", "net.xlsx", "net.m"])
def test_a_pickle_is_refused_under_any_name(tmp_path, notes, name):
    (tmp_path / name).write_bytes(pickle.dumps({"bus": [0]}, protocol=2))
    with pytest.raises(InputError, match="can run any code" if ".p" in name.lower() else name):
        read_network(tmp_path / name, notes)


def test_files_past_a_limit_are_refused(samples, tmp_path, notes):
    with (tmp_path / "long.m").open("wb") as file:
        file.truncate(100_000_001)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    scipy.io.savemat(tmp_path / "packed.mat", {"bus": np.zeros((1_000_000, 13))}, do_compression=True)
    workbook = openpyxl.load_workbook(samples / "net.xlsx")
    workbook["bus"]["XFD1048576"] = 1
    workbook.save(tmp_path / "far.xlsx")
    for name in ("long.m", "packed.xlsx", "packed.mat", "far.xlsx"):
        with pytest.raises(InputError, match="which is the limit"):
            read_network(tmp_path / name, notes)


def mangled(data, rng):
    """Cut short, or with a stretch lost or doubled, a byte changed, or a value replaced."""
    at, length = rng.randrange(len(data)), rng.randrange(1, 40)
    values = list(re.finditer(rb"-?\d+\.?\d*|true|false|null", data))
    if values and rng.random() < 0.6:
        value = rng.choice(values)
        other = rng.choice([b"0", b"-1", b"2", b"0.5", b"1e308", b"1e-300", b"NaN", b"null", b"true", b"[]", b"{}"])
        return data[: value.start()] + other + data[value.end() :]
    tails = [b"", data[at + length :], data[max(at - length, 0) :], rng.randbytes(1) + data[at + 1 :]]
    return data[:at] + rng.choice(tails)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("name", ["net.m", "net.mat", "net.json", "net.xlsx"])
def test_a_mangled_file_is_used_or_refused_and_never_crashes(samples, tmp_path, name, seed):
    rng, path = random.Random(seed), tmp_path / name
    if name == "net.xlsx" and seed % 5:
        with zipfile.ZipFile(samples / name) as source, zipfile.ZipFile(path, "w") as target:
            chosen = rng.choice([part for part in source.namelist() if "worksheets" in part])
            for part in source.namelist():
                target.writestr(part, mangled(source.read(part), rng) if part == chosen else source.read(part))
    elif name == "net.json" and seed % 5:
        table = rng.choice(["bus", "line", "trafo", "switch", "load", "sgen", "shunt", "ext_grid"])
        text = json.loads((samples / name).read_text())["_object"][table]["_object"]
        edited_json(samples, path, table, _object=mangled(text.encode(), rng).decode("latin-1"))
    else:
        path.write_bytes(mangled((samples / name).read_bytes(), rng))
    with contextlib.suppress(InputError):
        network = read_network(path, Notes())
        feeder = feeder_of(FeederSettings(), network, np.ones(1), Notes())
        feeder.deliver(0, feeder.connect(network.buses[-1:]), np.array([900.0]))
        network.to_json()
