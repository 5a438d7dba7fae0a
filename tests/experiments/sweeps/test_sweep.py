"""Designs, keys and the folder. These runs are done in the tests' own process."""

import errno
import os
import shlex
import shutil
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from cases import fleetbid, log_file, series_file, write
from sweeping import FAULT, LEVEL, marks, same_runs, saved, sweep_file

from fleetbid.core import InputError
from fleetbid.core.user_code import run_file
from fleetbid.experiments import Scenario, load, run, sweep
from fleetbid.experiments.batch import keys
from fleetbid.experiments.batch.keeping import fingerprint
from fleetbid.experiments.sweeps import sweep as sweep_module
from fleetbid.experiments.sweeps.design import Design
from fleetbid.experiments.sweeps.effects import effect, levels
from fleetbid.experiments.sweeps.settings import sweep_settings
from fleetbid.market.readers import series as readers

HERE = ["--workers", 0]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(sweep_module, "_page", lambda runs: "")


def labels(tmp_path, **tables):
    design = Design(sweep_settings({"scenario": "tiny", **tables}), tmp_path, {}, None)
    return pd.DataFrame({**named, "seed": scenario.seed} for named, scenario in design)


def test_every_combination_is_run_on_every_seed_as_it_would_be_alone(tmp_path):
    file = sweep_file(tmp_path, seeds=[3, 7], vary={LEVEL: [1, 2], "feeder": {"copies": [10, 20]}})
    assert fleetbid("sweep", file, "--out", tmp_path / "out", "--dry-run").stdout.startswith("8 runs")
    assert not (tmp_path / "out").exists()
    runs = sweep(file, tmp_path / "out", workers=0)
    assert list(runs.columns[:5]) == [LEVEL, "feeder.copies", "seed", "status", "error"]
    assert runs.iloc[:, :3].to_numpy().tolist() == [[a, b, c] for a in (1, 2) for b in (10, 20) for c in (3, 7)]
    alone = run(Scenario.from_file(tmp_path / "base.toml", overrides={LEVEL: 2, "feeder.copies": 10, "seed": 7}))
    np.testing.assert_array_equal(runs.loc[5, list(alone.metrics)].to_numpy(float), list(alone.metrics.values()))
    same_runs(runs, tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert f"Against {LEVEL}" in page
    assert "feeder.copies together" in page
    assert fleetbid("report", tmp_path / "out").exit_code == 0
    assert (tmp_path / "out/report.html").read_text() == page


def test_a_listed_case_shows_the_scenarios_value_for_a_key_that_it_leaves_out(tmp_path):
    cases = [{"name": "few", "feeder": {"copies": 5}}, {"market.coefficients": [1, 2, 3, 0, 0, 0]}]
    table = labels(tmp_path, cases=cases)
    assert list(table.case) == ["few", "2"]
    assert list(table["feeder.copies"]) == [5, 1500]
    assert list(table["market.coefficients"]) == ["[28.2314, -3.0389, 0.149, 0.03, 0.0, 0.0]", "[1, 2, 3, 0, 0, 0]"]


def test_a_listed_case_shows_the_scenarios_aggregators_too(tmp_path):
    cases = [{"aggregators.north.vehicles": 3}, {"aggregators": [{"name": "new"}]}, {}]
    table = labels(tmp_path, cases=cases)
    assert table["aggregators.north.vehicles"].fillna(0).tolist() == [3, 0, 10]
    assert table.aggregators[2].startswith('[{ name = "north", strategy = "price-ranking"')


def test_a_sample_of_an_aggregators_whole_numbers_is_whole(tmp_path):
    sweep_file(tmp_path)
    ranges = {"aggregators.a.vehicles": [1, 4], LEVEL: [5, 8]}
    table = labels(tmp_path, scenario="base.toml", sample={"count": 4, "ranges": ranges})
    assert [sorted(table[key]) for key in ranges] == [[1, 2, 3, 4], [5, 6, 7, 8]]


@pytest.mark.parametrize(
    ("tables", "options"),
    [
        ({"cases": [{"aggregators.a.options": {"level": 2}}]}, {"level": 2}),
        ({"cases": [{"aggregators.a": {"options": {"level": 2}}}]}, {"level": 2, "fault": "print"}),
        ({"vary": {LEVEL: [2], "aggregators.a.options": [{"fault": ""}]}}, {"level": 2, "fault": ""}),
    ],
)
def test_a_table_replaces_the_scenarios_but_no_varied_key_inside_it(tmp_path, tables, options):
    sweep_file(tmp_path)
    settings = sweep_settings({"scenario": "base.toml", "set": {FAULT: "print", LEVEL: 9}, **tables})
    assert Design(settings, tmp_path, {}, None)[0][1].aggregators[0].options == options


def test_values_of_mixed_kinds_keep_labels_of_their_own(tmp_path):
    sweep_file(tmp_path)
    table = labels(tmp_path, scenario="base.toml", vary={LEVEL: [1, "1", True, "high"], FAULT: [2**70]})
    assert list(table[LEVEL]) == ["1", '"1"', "true", "high"]
    assert table.to_parquet()


@pytest.mark.usefixtures("no_figures")
def test_a_script_may_give_arrays_paths_and_none(tmp_path):
    sweep_file(tmp_path)
    vary = {"feeder.copies": list(np.arange(1, 2)), "market.ramp_limit_mw_per_minute": [None, 5]}
    tables = {"scenario": tmp_path / "base.toml", "seeds": np.arange(1), "vary": vary}
    runs = sweep(tables, tmp_path / "out", workers=0, overrides={"system.load": Path("winter")})
    same_runs(runs, tmp_path / "out")
    assert list(levels(runs["market.ramp_limit_mw_per_minute"], is_sampled=False)) == ["not set", "5"]


@pytest.mark.parametrize("method", ["latin-hypercube", "sobol"])
def test_a_sample_has_one_point_in_each_slice_of_each_range(tmp_path, method):
    ranges = {
        "feeder.load_scale": [0, 1],
        "feeder.copies": [11, 18],
        "system.forecast_error": {"low": 1e-9, "high": 0.1, "log": True},
    }
    sample = {"method": method, "count": 8, "ranges": ranges}
    table = labels(tmp_path, sample=sample)
    assert sorted(table["feeder.load_scale"] * 8 // 1) == list(range(8))
    assert sorted(table["feeder.copies"]) == list(range(11, 19))
    assert sorted(np.log10(table["system.forecast_error"]) // 1) == list(range(-9, -1))
    assert table.equals(labels(tmp_path, sample=sample))
    assert not table.equals(labels(tmp_path, sample=sample | {"seed": 2}))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"vary": {"feeder.copeis": [1]}}, 'Did you mean "copies"'),
        ({"vary": {"feeder.copies": [1, 2, 0]}}, "feeder.copies = 0"),
        ({"vary": {"aggregators.a.options.levle": [1]}}, 'Did you mean "level"'),
        ({"vary": {"aggregators.a.buses": [[2], [99]]}, "set": {"feeder.network": "ieee33"}}, "99"),
        ({"vary": {"time.days": [1, 9]}, "set": {"system.load": "load.csv"}}, "does not cover the run"),
        ({"vary": {"feeder.copies": 5}}, "needs a list"),
        ({"vary": {"feeder.copies": [5, 5]}}, "twice"),
        ({"vary": {"seed": [1, 2]}}, "seeds = N"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": 10**30}, "the limit is 1,000,000"),
        ({"seed": 3}, 'Did you mean "seeds"'),
        ({"extends": "village"}, "A sweep names its own with scenario"),
        ({"cases": [{LEVEL: 1}]}, "more than one"),
        ({"sample": {"count": 4, "ranges": {"feeder.copies": [9, 1]}}}, "low must be below high"),
        ({"scenario": "tinny"}, 'Did you mean "tiny"'),
        ({"heat_map": [LEVEL, "x"]}, "no varied key"),
        ({"cluster": {"queue": "a\ntouch b"}}, "one line"),
        ({"cluster": {"memory": 8}}, 'like "8GB"'),
        ({"cluster": {"walltime": "4h"}}, "HOURS:MINUTES:SECONDS"),
    ],
)
def test_a_bad_variant_is_refused_before_any_run(tmp_path, tables, words):
    series_file(tmp_path / "load.csv", "load_mw", [20000] * 48)
    result = fleetbid("sweep", sweep_file(tmp_path, **tables), "--out", tmp_path / "out", *HERE)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert marks(tmp_path).empty
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", ["--shard 4/3", "--shard 2", "--cluster slrum", "--workers 2 --cluster slurm"])
def test_bad_flags_are_refused(tmp_path, flags):
    assert fleetbid("sweep", sweep_file(tmp_path), "--out", tmp_path / "out", *flags.split()).exit_code == 2


@pytest.mark.usefixtures("no_figures")
def test_running_again_does_only_what_is_missing_or_damaged(tmp_path):
    out = tmp_path / "out"
    sweep(sweep_file(tmp_path, 2), out, workers=0)
    runs = sweep(sweep_file(tmp_path, 3), out, workers=0)
    assert sorted(marks(tmp_path).level) == [1, 2, 3]
    (out / "runs" / f"{runs.run[1]}.json").write_text('{"metrics": {"ener')
    same_runs(runs, sweep(tmp_path / "sweep.toml", out, workers=0))
    assert sorted(marks(tmp_path).level) == [1, 2, 2, 3]
    sweep(tmp_path / "sweep.toml", out, workers=0, force=True)
    assert len(marks(tmp_path)) == 7


@pytest.mark.usefixtures("no_figures")
def test_a_forced_run_that_fails_is_not_answered_from_the_old_result_later(tmp_path):
    file, out = sweep_file(tmp_path, 1, set={FAULT: "raise"}, full_tables=True), tmp_path / "out"
    mended = write(tmp_path / "mended", "")
    notes = write(out / "runs" / sweep(file, out, workers=0).run[0] / "notes.txt", "mine")
    mended.unlink()
    assert [sweep(file, out, workers=0, force=force).status[0] for force in (True, False)] == ["failed"] * 2
    assert [path for path in (out / "runs").rglob("*") if path.is_file()] == [notes]


def test_an_old_report_never_stands_beside_a_new_table(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_module, "_page", Mock(side_effect=["old", KeyboardInterrupt]))
    for count in (1, 2):
        result = fleetbid("sweep", sweep_file(tmp_path, count), "--out", tmp_path / "out", *HERE)
    assert "interrupted" in result.stderr
    assert not (tmp_path / "out/report.html").exists()


@pytest.mark.usefixtures("no_figures")
def test_a_project_that_moves_keeps_its_runs(tmp_path):
    sweep(sweep_file(tmp_path / "laptop", 2), tmp_path / "laptop/out", workers=0)
    moved = shutil.move(tmp_path / "laptop", tmp_path / "cluster")
    sweep(moved / "sweep.toml", moved / "out", workers=0)
    assert len(marks(moved)) == 2


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("changed", ["log.csv", "probe.py", "beside.py", "further/deep.py", "weights.txt", "version"])
def test_a_changed_input_is_never_answered_from_an_old_result(tmp_path, monkeypatch, changed):
    own = {"aggregators.a.sessions": "log.csv", "aggregators.a.strategy_inputs": ["weights.txt"]}
    file = sweep_file(tmp_path, 1, set=own)
    log_file(tmp_path / "log.csv", (1, 20, 5, 10))
    write(tmp_path / "probe.py", "import beside  # 5,\n" + (tmp_path / "probe.py").read_text())
    for name, text in {
        "beside.py": "import further.deep  # 5,",
        "further/deep.py": "# 5,",
        "weights.txt": " 5,",
    }.items():
        write(tmp_path / name, text)
    assert sweep(file, tmp_path / "out", workers=0).energy_mwh[0] == pytest.approx(5 * 1.5)
    if changed == "version":
        monkeypatch.setattr(keys, "program_version", lambda: "9.9")
    else:  # with the same size and the same time of change
        path, before = tmp_path / changed, (tmp_path / changed).stat()
        path.write_text(path.read_text().replace("5,", "6,", 1))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    energy_mwh = sweep(file, tmp_path / "out", workers=0).energy_mwh[0]
    assert energy_mwh == pytest.approx((6 if changed == "log.csv" else 5) * 1.5)
    assert len(marks(tmp_path)) == 2


@pytest.mark.usefixtures("no_figures")
def test_a_notebooks_older_import_of_a_strategys_module_is_not_used(tmp_path, monkeypatch):
    file, older = sweep_file(tmp_path, 1), run_file(write(tmp_path / "beside.py", "SHARE = 1"))
    monkeypatch.setitem(sys.modules, "beside", older)
    write(tmp_path / "beside.py", "SHARE = 0")
    probe = (tmp_path / "probe.py").read_text().replace("self.level / 10", "beside.SHARE")
    write(tmp_path / "probe.py", "import beside\n" + probe)
    assert sweep(file, tmp_path / "out", workers=0).energy_mwh[0] == 0
    assert sys.modules["beside"] is older


@pytest.mark.usefixtures("no_figures")
def test_an_input_that_changes_during_the_sweep_fails_its_runs(tmp_path):
    log_file(tmp_path / "log.csv", (1, 20, 5, 10))
    planned = sweep_module.Sweep(
        sweep_file(tmp_path, 1, set={"aggregators.a.sessions": "log.csv"}),
        tmp_path / "out",
        sweep_module.Execution(workers=0),
        {},
        None,
        force=False,
    )
    log_file(tmp_path / "log.csv", (1, 20, 6, 10))
    assert "log.csv: changed after" in planned.run(progress=False).error[0]
    assert not saved(tmp_path / "out")


@pytest.mark.usefixtures("no_figures")
def test_an_input_file_is_parsed_once_and_warns_in_every_run(tmp_path, monkeypatch):
    series_file(tmp_path / "load.csv", "load_mw", [20000] * 5 + [None] + [20000] * 42)
    reads, read_table = [], readers.read_table
    monkeypatch.setattr(readers, "read_table", lambda *given: reads.append(1) or read_table(*given))
    runs = sweep(sweep_file(tmp_path, 3, set={"system.load": "load.csv"}), tmp_path / "out", workers=0)
    assert len(reads) == 1
    assert runs.warnings.str.contains("1 gap").all()


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("shards", [(1, 2, 3, 4), (0, 1, 2, 3)])
def test_shards_share_the_runs_and_the_plain_command_gathers_them(tmp_path, shards):
    file, out = sweep_file(tmp_path, 3), tmp_path / "out"
    for shard in shards:
        assert fleetbid("sweep", file, "--out", out, "--shard", f"{shard}/4", *HERE).exit_code == 0
    assert "not gathered yet" in fleetbid("report", out).stderr
    assert fleetbid("sweep", file, "--out", out).exit_code == 0
    assert sorted(marks(tmp_path).level) == [1, 2, 3]
    same_runs(out, sweep(file, tmp_path / "whole", workers=0))


def test_a_failed_run_has_a_command_that_repeats_it_and_is_tried_again(tmp_path):
    file, out = sweep_file(tmp_path / "it's $here", vary={FAULT: ["", "raise"]}), tmp_path / "out; x"
    result = fleetbid("sweep", file, "--out", out, *HERE)
    runs = pd.read_parquet(out / "runs.parquet")
    assert (result.exit_code, list(runs.status)) == (1, ["ok", "failed"])
    assert runs.repeat[1] in result.stderr
    assert "&lt;b&gt;no" in (out / "report.html").read_text()
    assert "ValueError: <b>no</b>" in fleetbid(*shlex.split(runs.repeat[1])[1:]).stderr
    (file.parent / "mended").touch()
    assert fleetbid("sweep", file, "--out", out, *HERE).exit_code == 0
    assert len(marks(file.parent)) == 4
    assert not list((out / "failed").iterdir())


def test_a_sweep_in_which_every_run_fails_still_has_its_table(tmp_path):
    runs = sweep(sweep_file(tmp_path, 2, set={FAULT: "raise"}), tmp_path / "out", workers=0)
    assert list(runs.status) == ["failed"] * 2


@pytest.mark.usefixtures("no_figures")
def test_full_tables_are_kept_only_on_request(tmp_path):
    runs = sweep(sweep_file(tmp_path, 1), tmp_path / "out", workers=0)
    assert [path.suffix for path in (tmp_path / "out/runs").iterdir()] == [".json"]
    sweep(sweep_file(tmp_path, 1, full_tables=True), tmp_path / "out", workers=0)
    assert load(tmp_path / "out/runs" / runs.run[0]).system.vehicles_mw.sum() == pytest.approx(runs.energy_mwh[0])


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("writes_that_fit", [0, 3, 5, 6])
def test_a_full_disk_gives_a_clear_error_and_harms_no_finished_run(tmp_path, monkeypatch, writes_that_fit):
    file, out, writes = sweep_file(tmp_path, 4), tmp_path / "out", iter(range(writes_that_fit))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        result = fleetbid("sweep", file, "--out", out, *HERE)
    assert (result.exit_code, "No space left on device" in result.stderr) == (1, True)
    before = saved(out)
    assert len(before) == min(max(writes_that_fit - 1, 0), 4)
    same_runs(sweep(file, out, workers=0), sweep(file, tmp_path / "whole", workers=0))
    assert before.items() <= saved(out).items()
    assert not list(out.rglob(".*"))


@pytest.mark.usefixtures("no_figures")
def test_a_sweep_leaves_other_files_alone_and_replaces_a_run_only_by_force(tmp_path):
    file = sweep_file(tmp_path, 1)
    write(tmp_path / "theirs/report.html", "mine")
    with pytest.raises(InputError, match="did not write"):
        sweep(file, tmp_path / "theirs", workers=0, force=True)
    run(Scenario.from_file(tmp_path / "base.toml")).save(tmp_path / "out")
    with pytest.raises(InputError, match="--force"):
        sweep(file, tmp_path / "out", workers=0)
    sweep(file, tmp_path / "out", workers=0, force=True)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "runs",
        "runs.parquet",
        "report.html",
        "summary.json",
    }


@pytest.mark.slow
def test_a_sample_with_listed_cases_has_a_report(tmp_path):
    sample = {"count": 8, "ranges": {LEVEL: {"low": 0.001, "high": 3.0, "log": True}}}
    sweep(sweep_file(tmp_path, vary={}, sample=sample, cases=[{"name": "<i>$"}]), tmp_path / "out", workers=0)
    assert "grouped in bins" in (tmp_path / "out/report.html").read_text()


def test_an_interval_counts_seeds_and_not_runs():
    # Seeds 1 and 2 have means of 2 and 4 over two variants. Seed 3 lacks a variant, and a third variant always failed.
    values = pd.Series([1, 3, np.nan, 3, 5, np.nan, 100, np.nan, np.nan])
    group = levels(pd.Series([True] * 9), is_sampled=False)
    found = effect(values, [group], pd.Series([0, 1, 2] * 3), pd.Series([1, 1, 1, 2, 2, 2, 3, 3, 3]))
    assert found.loc[("true",)].tolist() == pytest.approx([3, 12.706], abs=1e-3)


def test_a_point_stays_though_each_seed_has_a_failed_run():
    values = pd.Series([np.nan, 9, 1, 3, 9, np.nan, 3, 5])
    found = effect(values, [pd.Series([0] * 8)], pd.Series([0, 1, 2, 3] * 2), pd.Series([1] * 4 + [2] * 4))
    assert found.loc[(0,)].tolist() == pytest.approx([3, 12.706], abs=1e-3)


def test_a_variant_that_fails_on_the_dear_seed_does_not_look_cheaper():
    variant = pd.Series([0, 1] * 3)
    found = effect(pd.Series([10, 11, 20, 21, 90, np.nan]), [variant], variant, pd.Series([1, 1, 2, 2, 3, 3]))
    assert found["mean"].tolist() == [15, 16]


@pytest.mark.parametrize("area", [{}, {"frequency.area_mw": 4e5}])
def test_a_report_has_windows_and_frequency_only_for_a_given_area(tmp_path, area):
    tables = {"scenario": "tiny", "set": {"feeder.network": "none"} | area}
    sweep_module.sweep(tables, tmp_path, workers=0)
    page = (tmp_path / "report.html").read_text()
    assert "largest_ramp_15min_mw" in page
    assert "sync_index" not in page
    assert ("frequency_excursion_hz" in page) == bool(area)


def test_a_studys_function_counts_by_what_it_does_and_not_by_its_process_or_place(tmp_path):
    def of(name, rows):
        text = f"class Head:\n    rows = {rows}\n\ndef keep(results):\n    return results.system.loc[[*Head.rows]]\n"
        return fingerprint(run_file(write(tmp_path / name, text)).keep)

    assert of("here.py", "set([0, 8])") == of("there.py", "set([8, 0])") != of("here.py", "set([0, 9])")


def test_a_comparison_with_a_failed_run_keeps_the_others_for_its_next_try(tmp_path):
    sweep_file(tmp_path)
    strategies = 'probe.py:Probe,probe.py:Probe{level=2,fault="raise"}'
    words = ["compare", tmp_path / "base.toml", "--strategies", strategies, "--seeds", 1, "--out", tmp_path / "out"]
    assert fleetbid(*words, "--no-yardstick", *HERE).exit_code == 1
    (tmp_path / "mended").touch()
    assert fleetbid(*words, "--no-yardstick", "--force", *HERE).exit_code == 0
    assert sorted(marks(tmp_path).level) == [1, 2, 2]
    assert not list((tmp_path / "out").glob(".*"))


def test_a_comparison_resumes_from_its_shards_and_then_keeps_no_runs(tmp_path):
    sweep_file(tmp_path)
    words = [
        "compare",
        tmp_path / "base.toml",
        "--strategies",
        "probe.py:Probe",
        "--seeds",
        3,
        "--out",
        tmp_path / "out",
    ]
    assert "gathers all" in fleetbid(*words, "--shard", "1/2", *HERE).stdout
    assert len(marks(tmp_path)) == 2
    assert fleetbid(*words, *HERE).exit_code == 0
    assert len(marks(tmp_path)) == 3
    assert not list((tmp_path / "out").glob(".*"))
