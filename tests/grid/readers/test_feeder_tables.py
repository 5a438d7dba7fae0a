"""Feeders as papers print them. One invented feeder is written in many ways, and solved here by a plain sweep."""

import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid, scenario, write

from fleetbid.core import InputError
from fleetbid.experiments import load, run
from fleetbid.grid.engines import engine_of
from fleetbid.grid.network import ieee33
from fleetbid.grid.readers import read_network
from fleetbid.grid.readers.table_settings import TablesFormat, Told

# At 10 kV, 1 pu on 10 MVA is 10 ohm. Every load has a power factor of 0.8.
LINES = "From,To,R (ohm),X (ohm)\n1,2,1,0.5\n2,3,2,1\n2,4,3,1.5\n"
LOADS = "Bus,P (kW),Q (kvar)\n2,400,300\n3,200,150\n4,80,60\n"


def swept_pu(source_pu=1.0, kva=(400 + 300j, 200 + 150j, 80 + 60j), siemens_at_4=0.0):
    kv = np.full(3, 10.0 * source_pu + 0j)
    for _ in range(50):
        ka = np.conj(np.array(kva) / 1e3 / kv) + 1j * np.array([0, 0, siemens_at_4]) * kv
        second = 10 * source_pu - (1 + 0.5j) * ka.sum()
        kv = np.array([second, second - (2 + 1j) * ka[1], second - (3 + 1.5j) * ka[2]])
    return np.append(source_pu, np.abs(kv) / 10)


def folder(tmp_path, lines=LINES, loads=LOADS):
    write(tmp_path / "feeder" / "a.csv", lines)
    if loads:
        write(tmp_path / "feeder" / "b.csv", loads)
    return tmp_path / "feeder"


def read(path, notes, **told):
    return read_network(path, notes, told=Told(TablesFormat(**{"voltage_kv": 10} | told)))


def flow_of(network):
    return engine_of(network, "fixed-point").solve(network.load_kw, network.load_kvar)


TIE = "1,2,1,0.5,{0}\n2,3,2,1,{0}\n2,4,3,1.5,{0}\n3,4,2,2,{1}\n"
WAYS = {
    "plain": (LINES, LOADS, {}),
    "per km": (
        "Sending end,Receiving end,Length (m),r_ohm_per_km,x_ohm_per_km\n1,2,500,2,1\n2,3,1000,2,1\n2,4,1500,2,1\n",
        "Node No.,Active power (MW),Reactive power (MVAr)\n1,-,-\n2,0.4,0.3\n3,0.2,0.15\n4,0.08,0.06\n",
        {},
    ),
    "per mile": (
        "i,j,R [Ω/mi],X [Ω/mi],Length [ft]\n1,2,1,0.5,5280\n2,3,1,0.5,10560\n2,4,1,0.5,15840\n",
        "Bus,kVA,PF\n2,500,0.8\n3,250,0.8\n4,100,0.8\n",
        {},
    ),
    "per unit": (
        "fbus,tbus,R (p.u.),X (p.u.)\n1,2,0.1,0.05\n2,3,0.2,0.1\n2,4,0.3,0.15\n",
        "bus,Pd (pu),Qd (pu)\n2,0.04,0.03\n3,0.02,0.015\n4,0.008,0.006\n",
        {"base_mva": 10},
    ),
    "bases in the title": (
        "Table 2. Line data (base 10 kV and 10 MVA)\nFrom bus,To bus,R (%),X (%)\n1,2,10,5\n2,3,20,10\n2,4,30,15\n",
        "Bus,Load (kW)\n2,400\n3,200\n4,80\nTotal,680\n",
        {"voltage_kv": None, "power_factor": 0.8},
    ),
    "one table": (
        "Branch No.,Sending bus,Receiving bus,Resistance (Ω),Reactance (Ω),PL (kW),QL (kVAr)\n"
        "1,1,2,1,0.5,400,300\n2,2,3,2,1,200,150\n3,2,4,3,1.5,80,60\nTie lines\n4,3,4,2,2,,\n",
        None,
        {},
    ),
    "units under the header": (
        "Line;R;X;Load at receiving end;Q\n;(ohm);(ohm);(kW);(kvar)\n"
        "1-2;1;0,5;400;300\n2-3;2;1;200;150\n2-4;3;1,5;80;60\n3-4;2;2;80;60\n",
        None,
        {"open_lines": ["4-3"]},
    ),
    "side by side": (
        "From,To,R (ohm),X (ohm),Bus,P (kW),S (kVA)\n1,2,1,0.5,1,0,0\n2,3,2,1,2,400,500\n2,4,3,1.5,3,200,250\n"
        ",,,,4,80,100\n",
        None,
        {},
    ),
    "units behind a stroke": (
        "From (i),To (j),R/Ω,X/Ω\n1,2,1,0.5\n2,3,2,1\n2,4,3,1.5\n",
        "Load bus,P/kW,Q/kvar\n-,-,-\n2,400,300\n3,200,150\n4,80,60\n",
        {},
    ),
    "status": ("From,To,R (ohm),X (ohm),Status\n" + TIE.format(1, 0), LOADS, {}),
    "switches": ("From,To,R (ohm),X (ohm),Switch\n" + TIE.format("N.C.", "N.O."), LOADS, {}),
    "column of ties": ("From,To,R (ohm),X (ohm),Tie\n" + TIE.format("no", "yes"), LOADS, {}),
    "pointing either way": (
        "From,To,R (ohm),X (ohm)\nN2,N1,1,0.5\nN3,N2,2,1\nN2,N4,3,1.5\n",
        "Bus,Type,P (kW),Q (kvar)\nN1,Slack,0,0\nN2,PQ,400,300\nN3,PQ,200,150\nN4,PQ,80,60\n",
        {},
    ),
    "named by the user": (
        "Anfang,Ende,Wirk,Blind\n1,2,1,0.5\n2,3,2,1\n2,4,3,1.5\n",
        "Knoten,Last (kW)\n2,400\n3,200\n4,80\n",
        {
            "columns": {"from_bus": "Anfang", "to_bus": "Ende", "r": "Wirk", "x": "Blind", "p": "Last (kW)"},
            "impedance_unit": "ohm",
            "power_factor": 0.8,
        },
    ),
}


@pytest.mark.parametrize(("lines", "loads", "told"), WAYS.values(), ids=WAYS)
def test_every_way_of_writing_it_gives_the_same_voltages(tmp_path, notes, lines, loads, told):
    network = read(folder(tmp_path, lines, loads), notes, **told)
    assert network.buses.tolist() == [1, 2, 3, 4]
    assert flow_of(network).voltage_pu == pytest.approx(swept_pu(), abs=1e-9)
    assert not any("assumed" in warning or "not read" in warning for warning in notes.warnings)


def test_a_zip_and_a_workbook_are_read_and_buses_may_count_from_0(tmp_path, notes):
    source = folder(tmp_path)
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as archive, pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        for file, sheet in (("a.csv", "Line"), ("b.csv", "Bus")):
            table = pd.read_csv(source / file)
            table[table.filter(["From", "To", "Bus"]).columns] -= 1
            archive.writestr(file, table.to_csv())
            table.to_excel(book, sheet_name=sheet, startrow=2, startcol=1, index=False)
    for name in ("f.zip", "f.xlsx"):
        network = read(tmp_path / name, notes)
        assert network.buses.tolist() == [0, 1, 2, 3]
        assert flow_of(network).voltage_pu == pytest.approx(swept_pu(), abs=1e-9)


def test_what_else_the_tables_state_is_used_or_named(tmp_path, notes):
    lines = "From,To,R (ohm),X (ohm),Rating (kVA),Conductor\n1,2,1,0.5,2000,Dog\n2,3,2,1,,Fox\n2,4,3,1.5,500,Fox\n"
    loads = """
        Bus,Base kV,V (pu),Vmin,P (kW),Q (kvar),PG (kW),Capacitor (kvar)
        1,10,1.04,,0,0,700,0
        2,10,1,0.95,400,300,0,0
        3,10,1,0.94,200,150,50,0
        4,10,1,0.93,80,60,0,100
    """
    network = read(folder(tmp_path, lines, loads), notes, voltage_kv=None)
    expected_pu = swept_pu(1.04, (400 + 300j, 150 + 150j, 80 + 60j), siemens_at_4=0.1 / 10**2)
    assert flow_of(network).voltage_pu == pytest.approx(expected_pu, abs=1e-9)
    assert network.rating_kva == pytest.approx([2000, np.inf, 500])
    assert network.net.bus.min_vm_pu[[2, 4]].tolist() == [0.95, 0.93]
    assert "these columns are not read: Conductor." in notes.warnings[0]


@pytest.mark.parametrize(("header", "value"), [("B (uS)", 100), ("B (pu)", 0.001), ("B/2 (pu)", 0.0005)])
def test_a_lines_susceptance_gives_its_charging_current(tmp_path, notes, header, value):
    source = folder(tmp_path, f"From,To,R (ohm),X (ohm),{header}\n1,2,0.01,0.01,{value}\n", "Bus,kW,kvar\n2,0,0\n")
    assert flow_of(read(source, notes, base_mva=10)).current_a == pytest.approx([100e-6 * 10e3 / 3**0.5], rel=1e-5)


def test_baran_and_wus_table_gives_their_losses(tmp_path, notes):
    net = ieee33().net
    table = net.line[["from_bus", "to_bus", "r_ohm_per_km", "x_ohm_per_km"]].set_axis(["Fr", "To", "R", "X"], axis=1)
    loads = 1e3 * net.load.set_index("bus")[["p_mw", "q_mvar"]].set_axis(["P", "Q"], axis=1)
    table.join(loads, on="To").to_csv(tmp_path / "33.csv", index=False)
    with pytest.raises(InputError, match=r'open_lines = \["21-8", "9-15", "12-22", "18-33", "25-29"\]'):
        read(tmp_path / "33.csv", notes, voltage_kv=12.66)
    ties = ["21-8", "9-15", "12-22", "18-33", "25-29"]
    assert flow_of(read(tmp_path / "33.csv", notes, voltage_kv=12.66, open_lines=ties)).losses_kw == pytest.approx(
        202.677, abs=1e-3
    )
    assert any("units are assumed: with impedances in ohm and loads in kW" in warning for warning in notes.warnings)
    assert len(read(tmp_path / "33.csv", notes, voltage_kv=12.66, open_lines=[]).lines) == 37


def test_all_that_is_missing_is_asked_for_at_once_and_the_advice_works(tmp_path):
    lines = "From,To,R,X,Length\n2,1,2,1,0.5\n3,2,2,1,1\n2,4,2,1,1.5\n3,4,1,1,1\n"
    source = folder(tmp_path, lines, "Bus,Load\n2,400\n3,200\n4,80\n")
    command = ["convert", "feeder", source / "a.csv", source / "b.csv", "--out", tmp_path / "net.json"]
    asked = [line.partition(", as in ")[2] for line in fleetbid(*command).output.splitlines() if ", as in " in line]
    flags = shlex.split(" ".join(asked))
    assert sorted(flags[::2]) == [
        *("--impedance-unit", "--length-unit", "--open-lines", "--power-factor", "--source-bus", "--voltage-kv")
    ]
    answered = fleetbid(*command, *flags)
    assert answered.exit_code == 0, answered.output
    assert "680.0 kW" in answered.output


@pytest.mark.parametrize(
    ("lines", "loads", "told", "message"),
    [
        (LINES, LOADS.replace("\n4,", "\n5,"), {}, r'b.csv, line 4: Bus "5" is on no line'),
        (LINES.replace(",2,1\n", ",,1\n"), LOADS, {}, r'a.csv, line 3: R \(ohm\) "" is blank'),
        (LINES.replace("2,3,", "2,x,"), LOADS, {}, 'To "x" is no bus number'),
        (LINES.replace("2,3,", "5,3,"), LOADS, {"source_bus": 1}, "no path to a source: 3, 5"),
        (LINES.replace(",", " "), LOADS, {}, "has only spaces between its cells"),
        (LINES, "Bus,kW,kvar,Type\n2,4,3,1\n3,4,3,2\n4,4,3,2\n", {}, "the bus of the substation"),
        (LINES, None, {}, "holds no loads"),
        (LINES, LINES, {}, "several tables of lines"),
        (LINES, "Bus,P,Q\n2,0.4,0.3\n", {}, r"loads in kW, its load is 0.4 kW .* is unlikely"),
        (LINES, "Bus,P,Q\n2,400000,300000\n", {}, "has no solution, which is unlikely"),
        (LINES, LOADS, {"unit": "MW"}, r'"P \(kW\)" contradicts feeder.network_format.unit = "MW"'),
        (LINES, LOADS, {"power_factor": 0.9}, "states reactive loads"),
        (LINES, LOADS, {"open_lines": ["1-4"]}, "no line joins buses 1 and 4"),
        (LINES, "Bus,kV,kW,kvar\n2,11,4,3\n", {}, "as 11, which contradicts"),
        (LINES, "Bus,kV,kW,kvar\n2,10,4,3\n3,0.4,4,3\n", {}, "is a second voltage level"),
        (LINES, "Bus,kW,PF\n2,4,80\n", {}, "is no power factor"),
        ("From,To,R,X,Tap\n1,2,1,1,0.98\n", LOADS, {}, "makes it a transformer"),
        ("From,To,R,X,Rating\n1,2,1,1,400\n", LOADS, {}, '"Rating" has no unit'),
        ("From,To,R,X,Status\n1,2,1,1,2\n", LOADS, {}, "neither open nor closed"),
        ("From,To,R (1e-3 pu),X (1e-3 pu)\n1,2,1,1\n", LOADS, {}, "no column of resistance"),
        ("F_BUS,T_BUS,BR_R,BR_X\n1,2,1,1\n", "BUS_I,PD,QD\n2,1,1\n", {}, r"(?s)impedance_unit.*base_mva.*\.unit"),
    ],
)
def test_doubtful_tables_are_refused_with_the_reason(tmp_path, notes, lines, loads, told, message):
    with pytest.raises(InputError, match=message):
        read(folder(tmp_path, lines, loads), notes, **told)


CROWD = {"name": "a", "strategy": "uncontrolled", "vehicles": 300, "buses": [3]}


def test_a_run_holds_the_scenarios_ratings_and_keeps_the_tables_checksum(tmp_path):
    source = folder(tmp_path)
    feeder = {"network": str(source), "network_format": {"voltage_kv": 10}, "line_rating_a": {"3-2": 20, "others": 90}}
    results = run(scenario(CROWD, feeder=feeder))
    assert not any("no rating" in warning for warning in results.summary["warnings"])
    lines = results.lines.groupby("to_bus")[["current_a", "loading_percent"]].max()
    assert 19.8 < lines.current_a[3] <= 20
    assert lines.loading_percent[4] == pytest.approx(100 * lines.current_a[4] / 90)
    results.save(tmp_path / "out")
    assert load(tmp_path / "out").scenario.feeder == results.scenario.feeder
    write(source / "b.csv", LOADS.replace("80,", "81,"))
    again = run(scenario(CROWD, feeder=feeder))
    assert again.summary["input_checksums"][str(source)] != results.summary["input_checksums"][str(source)]
    assert again.buses.base_kw.sum() == pytest.approx(results.buses.base_kw.sum() * 681 / 680)


def test_volts_for_kv_are_refused_where_vehicles_would_be_the_only_load(tmp_path, notes):
    with pytest.raises(InputError, match=r"give every voltage in kV: 0\.4"):
        read(
            folder(tmp_path, LINES.replace("3,1.5", "1,0.2").replace("2,1\n", "1,0.2\n"), "Bus,kV,kW\n2,400,0\n"),
            notes,
            voltage_kv=None,
        )


def test_ratings_change_one_run_of_the_built_in_feeder_and_not_the_next():
    for ratings, amperes in (({"line_rating_a": 1000}, 1000), ({}, 400)):
        first = run(scenario(CROWD | {"vehicles": 1}, feeder={"network": "ieee33"} | ratings)).lines.iloc[0]
        assert first.loading_percent == pytest.approx(100 * first.current_a / amperes)


@pytest.mark.parametrize(
    ("feeder", "message"),
    [
        ({"line_rating_a": {"1-3": 10}}, "line_rating_a: no line joins buses 1 and 3"),
        ({"line_rating_a": {"1-2": 10, "2-1": 20}}, "are the same line"),
        ({"line_rating_a": {"first": 10}}, '"first" is no line'),
        ({"line_rating_a": 0}, "above 0 A"),
        ({"network_format": {"voltage_kv": 11}}, "only for tables of lines and loads"),
        ({"network_format": {"voltage_kv": 400}}, "If volts are meant, give 0.4"),
        ({"network": "none", "line_rating_a": 100}, "line_rating_a needs a network"),
    ],
)
def test_keys_that_do_not_fit_the_network_are_refused(feeder, message):
    with pytest.raises(InputError, match=message):
        run(scenario(CROWD, feeder={"network": "ieee33"} | feeder))
