import base64
import hashlib
import json
import re
import subprocess
import sys
import xml.etree.ElementTree as ET

import pandapower
import pandas as pd
import pytest
from cases import ROOT, fleetbid, log_file, series_file, strategy_file, write
from reference import Resolver

from fleetbid.experiments import Scenario, load, run
from fleetbid.experiments.run_results import TABLES

COLUMNS = {
    "system": "time base_mw forecast_mw vehicles_mw net_mw day_ahead_price real_time_price ramp_cost "
    "min_voltage_pu max_loading_percent losses_kw cut_kw",
    "aggregators": "time aggregator day_ahead_mw requested_mw metered_mw",
    "ledger": "time aggregator item amount",
    "sessions": "aggregator vehicle_id bus arrival departure max_kw "
    "requested_kwh feasible_kwh delivered_kwh shortfall_kwh",
    "stations": "time bus requested_kw delivered_kw",
    "buses": "time bus base_kw base_kvar vehicles_kw voltage_pu",
    "lines": "time from_bus to_bus current_a loading_percent",
}


def figures(folder):
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', (folder / "report.html").read_text())
    return [ET.fromstring(base64.b64decode(source)) for source in sources]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "new" / "tiny"
    return out, fleetbid("run", "tiny", "--out", out)


def test_run_writes_every_file_and_prints_a_summary(tiny):
    out, result = tiny
    assert result.exit_code == 0
    for table, columns in COLUMNS.items():
        frame = pd.read_parquet(out / f"{table}.parquet")
        assert set(columns.split()) <= set(frame)
        assert str(frame.iloc[0]["arrival" if table == "sessions" else "time"].tz) == "America/New_York"
    assert list(pandapower.from_json(str(out / "feeder.json")).bus.index) == list(range(1, 34))
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["audit"]["agrees"]) == (1, True)
    assert summary["versions"]["pandas"] == pd.__version__
    assert re.search(rf"north +price-ranking +{summary['metrics']['north.cost_per_mwh']:.2f}", result.stdout)
    assert str(out / "report.html") in result.stdout
    assert "100%" in result.stderr
    assert len(figures(out)) == 4


def test_a_report_that_was_left_out_can_be_made_later_and_is_then_the_results_own(tiny, tmp_path):
    command = ["run", "tiny", "--out", tmp_path, "--no-report", "--force"]
    assert "report.html" not in fleetbid(*command).stdout
    without = {path.name for path in tiny[0].iterdir()} - {"report.html"}
    assert {path.name for path in tmp_path.iterdir()} == without
    assert fleetbid("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_text() == (tiny[0] / "report.html").read_text()
    assert fleetbid(*command).exit_code == 0
    assert {path.name for path in tmp_path.iterdir()} == without


def test_the_saved_scenario_gives_the_same_tables(tiny):
    saved, again = load(tiny[0]), run(Scenario.from_file(tiny[0] / "scenario.toml"))
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(saved, table), getattr(again, table), check_exact=True)
    assert (saved.metrics, saved.scenario) == (again.metrics, again.scenario)
    assert saved.scenario.aggregators[0].options == {"ties": "earliest", "strict": False}


def test_report_rebuilds_the_same_page(tiny):
    page = (tiny[0] / "report.html").read_text()
    (tiny[0] / "report.html").unlink()
    assert fleetbid("report", tiny[0]).exit_code == 0
    assert (tiny[0] / "report.html").read_text() == page
    assert not re.search(r"https?:|<script", page)


def test_an_earlier_result_needs_force(tiny):
    result = fleetbid("run", "tiny", "--out", tiny[0])
    assert result.exit_code == 2
    assert "--force" in result.stderr
    assert "Running" not in result.stderr


def test_init_prints_a_commented_scenario_that_means_the_same(tmp_path):
    for name in ("default", "tiny"):
        text = fleetbid("init", name).stdout
        assert Scenario.from_file(write(tmp_path / "s.toml", text)) == Scenario.from_file(name)
        assert "# Length of a day-ahead product.\ninterval_minutes = 60" in text


def test_names_stay_text_and_a_result_opens_without_its_inputs(tmp_path):
    names = ["<script>alert(1)</script>", "_$a^$ [/bold] {{7*7}}", "電気自動車"]
    log = log_file(tmp_path / "<b>.csv", (1, 9, 5, 5))
    aggregators = "".join(f"[[aggregators]]\nname = '{name}'\nsessions = '<b>.csv'\n" for name in names)
    file = write(tmp_path / "s.toml", f"[time]\ndays = 1\n[feeder]\nnetwork = 'none'\n{aggregators}")
    result = fleetbid("run", file, "--out", tmp_path / "out")
    checksum = hashlib.sha256((tmp_path / "<b>.csv").read_bytes()).hexdigest()
    (tmp_path / "<b>.csv").unlink()

    page, drawn = (tmp_path / "out/report.html").read_text(), "".join(figures(tmp_path / "out")[1].itertext())
    assert "<script" not in page
    assert "<b>" not in page
    assert "&lt;script&gt;alert(1)" in page
    for name in names:
        assert name in result.stdout
        assert name in drawn
    assert "Warning: " in result.stderr
    assert "no earlier day in its log" in page
    saved = load(tmp_path / "out")
    assert saved.summary["input_checksums"] == {log: checksum}
    assert (saved.feeder_json, len(saved.buses)) == (None, 0)


@pytest.mark.parametrize(
    "assignments",
    [
        ["feeder.load_scale=20"],
        [
            "feeder.enforce=false",
            "aggregators.west.travel.chargers_kw=[9000]",
            "aggregators.west.travel.log_miles_mean=9",
        ],
        [f"aggregators.{name}.vehicles=0" for name in ("north", "south", "west")],
    ],
)
def test_a_report_is_made_of_a_run_with_blank_flows_or_no_vehicles(tmp_path, assignments):
    result = fleetbid("run", "tiny", "--out", tmp_path, *(f"--set={assignment}" for assignment in assignments))
    assert result.exit_code == 0
    assert "nan" not in result.stdout
    assert "NaN" not in (tmp_path / "summary.json").read_text()


def test_bad_input_ends_with_status_2_its_cause_and_no_result(tmp_path):
    late = "def dispatch(self, now):\n    return {} if now.step == 50 else now.max_kw"
    short = series_file(tmp_path / "short.csv", "load_mw", [20000] * 20)
    later = log_file(tmp_path / "log.csv", (99, 100, 1, 1))
    cases = {
        'no key "colour"': "feeder.colour=red",
        "no bus 99": "aggregators.north.buses=[99]",
        'no strategy "clever"': "aggregators.north.strategy=clever",
        "does not divide": "time.step_minutes=25",
        "short.csv: does not cover the run": f"system.load={short}",
        "log.csv: does not cover the run": f"aggregators.north.sessions={later}",
        "ZeroDivisionError": f"aggregators.north.strategy={strategy_file(tmp_path / 'a.py', late.format('1 / 0'))}",
        "NaN": f"aggregators.north.strategy={strategy_file(tmp_path / 'b.py', late.format('now.max_kw * np.nan'))}",
        "wrong length": f"aggregators.north.strategy={strategy_file(tmp_path / 'c.py', late.format('now.max_kw[1:]'))}",
    }
    for cause, assignment in cases.items():
        result = fleetbid("run", "tiny", "--out", tmp_path / "runs/out", "--set", assignment)
        assert (result.exit_code, result.stdout) == (2, "")
        assert re.search(f"Error: tiny: .*{cause}", result.stderr)
        assert not (tmp_path / "runs").exists()
    assert "holds no fleetbid result" in fleetbid("report", tmp_path).stderr


def test_help_imports_no_heavy_library():
    code = "import sys, fleetbid.experiments.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.slow
def test_the_nyiso_week(data, tmp_path):
    assert fleetbid("run", ROOT / "examples/nyiso-week.toml", "--data", data, "--out", tmp_path).exit_code == 0
    results = load(tmp_path)
    logged = results.sessions.query("aggregator == 'trondheim'")
    assert (len(logged), logged.requested_kwh.sum()) == (299, pytest.approx(3715.35))
    assert logged.vehicle_id.str.removesuffix("#2").nunique() == 71
    assert len(results.system) == 7 * 288
    assert results.system.day_ahead_price.mean() > 40.125  # the recorded mean, which the vehicles raise
    assert Resolver(results).solve(results.system.set_index("time").min_voltage_pu.idxmin())[0] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "load_file", "hours"),
    [("2017-11-04 12:00", "20171101pal_csv.zip", 25), ("2017-03-11 12:00", "loadHourly_2017.csv", 23)],
)
def test_real_days_on_which_clocks_change(data, start, load_file, hours):
    day = "20171105" if hours == 25 else "20170312"
    changes = {"time.start": start, "time.days": 1, "system.load": f"nyiso/{load_file}", "market.price_impact": False}
    results = run(Scenario.from_file(ROOT / "examples/nyiso-week.toml", overrides=changes, data=data))
    assert len(results.system) == 12 * hours
    recorded = pd.read_csv(data / f"nyiso/damlbmp_zone/{day}damlbmp_zone.csv").query("Name == 'N.Y.C.'").iloc[:, 3]
    assert list(results.system.day_ahead_price[144::12]) == list(recorded[: hours - 12])


def test_a_summer_far_in_the_future_keeps_its_daylight_saving(tmp_path):
    changes = {"time.start": "2050-07-18 12:00", "feeder.network": "none"}
    future, past = (run(Scenario.from_file("tiny", overrides=keys)) for keys in (changes, {"feeder.network": "none"}))
    assert list(future.system.vehicles_mw) == pytest.approx(list(past.system.vehicles_mw))
    future.save(tmp_path)
    assert load(tmp_path).system.time[0].isoformat() == "2050-07-18T12:00:00-04:00"
