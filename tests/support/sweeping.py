"""Sweeps whose runs can be counted, held, and made to misbehave."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import psutil
import tomli_w
from cases import write

# Each run leaves a mark in `calls`. While a file `hold` exists, runs from level 4 up wait, and say so in `held`.
PROBE = """
import os, pathlib, re, signal, time, uuid
import threadpoolctl
from fleetbid.agents import Strategy

HERE = pathlib.Path(__file__).parent

class Probe(Strategy):
    def __init__(self, level=1, fault=""):
        self.level, self.fault = level, fault

    def mark(self, kind):
        (HERE / kind).mkdir(exist_ok=True)
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        job = os.environ.get("SLURM_JOB_ID", 0)
        (HERE / kind / f"{self.level} {os.getpid()} {threads} {job} {uuid.uuid4().int}").touch()

    def dispatch(self, now):
        if now.step == 0:
            self.mark("calls")
            if self.level >= 4 and (HERE / "hold").exists():
                self.mark("held")
                while (HERE / "hold").exists():
                    time.sleep(0.05)
            if not (HERE / "mended").exists():
                self.misbehave()
        return now.max_kw * self.level / 10

    def misbehave(self):
        if self.fault == "raise":
            raise ValueError("<b>no</b>")
        if self.fault == "hang":
            re.match("(a+)+b", "a" * 99)
        if self.fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "print":
            print("chatter", flush=True)
"""
LEVEL, FAULT = "aggregators.a.options.level", "aggregators.a.options.fault"


def sweep_file(folder, levels=6, **tables):
    write(folder / "probe.py", PROBE)
    base = {
        "time": {"days": 1, "step_minutes": 60},
        "feeder": {"network": "none"},
        "aggregators": [{"name": "a", "strategy": "probe.py:Probe", "vehicles": 5}],
    }
    write(folder / "base.toml", tomli_w.dumps(base))
    sweep = {"scenario": "base.toml", "vary": {LEVEL: list(range(1, levels + 1))}, **tables}
    return write(folder / "sweep.toml", tomli_w.dumps(sweep))


def marks(folder, kind="calls"):
    rows = [list(map(int, path.name.split()[:4])) for path in (folder / kind).glob("*")]
    return pd.DataFrame(rows, columns=["level", "pid", "threads", "job"])


def saved(out):
    return {path.name: path.read_bytes() for path in (out / "runs").glob("*.json")}


def same_runs(one, other):
    one, other = (
        runs if isinstance(runs, pd.DataFrame) else pd.read_parquet(runs / "runs.parquet") for runs in (one, other)
    )
    assert set(one.status) == {"ok"}
    pd.testing.assert_frame_equal(one.drop(columns="compute_s"), other.drop(columns="compute_s"), check_exact=True)


def until(condition, patience_s=180):
    """The patience only keeps a broken test from hanging."""
    for _ in range(patience_s * 20):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def command(*arguments):
    """`fleetbid` in a process of its own, which takes Ctrl-C even if the tests run in the background."""
    with subprocess.Popen(
        [sys.executable, "-m", "fleetbid.experiments", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.wait(60)


def finish(process):
    errors = process.communicate(timeout=300)[1]
    assert "Traceback" not in errors
    return process.returncode, errors
