"""Sweeps on a real Slurm: `make test-slurm`."""

import os
import signal
import subprocess
import tempfile
import tomllib
from pathlib import Path

import psutil
import pytest
from cases import ROOT, write
from sweeping import LEVEL, command, finish, marks, same_runs, saved, sweep_file, until

from fleetbid.experiments import sweep

pytestmark = pytest.mark.slurm


def slurm(*words):
    return subprocess.check_output(list(map(str, words)), text=True)


def queued():
    return set(slurm("squeue", "--me", "--noheader", "--name=fleetbid", "--format=%A").split())


@pytest.fixture
def folder():
    """In the checkout, as a cluster's nodes do not share their temporary folders."""
    (ROOT / "out").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "out", prefix="it's a $test ", ignore_cleanup_errors=True) as name:
        yield Path(name)


@pytest.fixture
def cluster(folder):
    table = {"jobs": 2, "walltime": "00:10:00"}
    if "(127.0.0.1)" in slurm("scontrol", "show", "config"):
        table["host"] = "127.0.0.1"
    if file := os.environ.get("FLEETBID_CLUSTER"):
        table |= tomllib.loads(Path(file).read_text())["cluster"] | {"jobs": 2, "cores": 1}
    others = queued()
    yield table
    until(lambda: queued() <= others)
    until(lambda: all(folder.name[-13:] not in str(one.info) for one in psutil.process_iter(["cmdline"])))


def test_metrics_on_slurm_are_those_on_this_machine(folder, cluster):
    vary = {"aggregators.north.strategy": ["price-ranking", "ramp-aware"]}
    tables = {"scenario": "tiny", "seeds": 2, "vary": vary, "cluster": cluster}
    same_runs(sweep(tables, folder / "there", cluster="slurm"), sweep(tables, folder / "here", workers=0))
    assert "tls://" in "".join(log.read_text() for log in (folder / "there/logs").iterdir())


def test_a_cancelled_job_is_replaced_and_costs_no_finished_run(folder, cluster):
    file, out, hold = sweep_file(folder, 8, cluster=cluster), folder / "out", write(folder / "hold", "")
    with command("sweep", file, "--out", out, "--cluster", "slurm") as process:
        until(lambda: marks(folder, "held").job.nunique() == 2 and saved(out))
        before = saved(out)
        slurm("scancel", marks(folder, "held").job[0])
        until(lambda: len(set(marks(folder).job)) == 3)
        hold.unlink()
        assert finish(process)[0] == 0
    calls = marks(folder).level.value_counts()
    runs = sweep(file, folder / "undisturbed", workers=0)
    same_runs(runs, out)
    assert set(calls[runs[LEVEL][(runs.run + ".json").isin(before)]]) == {1}


def test_ctrl_c_cancels_running_and_waiting_jobs(folder, cluster):
    file, others = sweep_file(folder, cluster=cluster | {"jobs": 4}), queued()
    write(folder / "hold", "")
    with command("sweep", file, "--out", folder / "out", "--cluster", "slurm") as process:
        until(lambda: len(marks(folder, "held")))
        jobs = queued() - others
        process.send_signal(signal.SIGINT)
        status, errors = finish(process)
    assert (status, "interrupted after" in errors) == (1, True), errors
    states = slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={','.join(jobs)}").split()
    assert len(jobs) == 4
    assert not {"PENDING", "RUNNING"} & set(states)


def test_jobs_that_never_start_a_worker_end_the_sweep_with_the_place_of_their_logs(folder, cluster, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE", "['exit 1']")
    with command(
        "sweep", sweep_file(folder, cluster=cluster), "--out", folder / "out", "--cluster", "slurm"
    ) as process:
        status, errors = finish(process)
    assert (status, str(folder / "out/logs") in errors) == (1, True)
