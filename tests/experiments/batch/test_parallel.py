"""Sweeps on real processes, and what happens when those are killed."""

import asyncio
import logging
import os
import pickle
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import partial
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest
from cases import fleetbid, write
from distributed import Client, KilledWorker, Scheduler, SpecCluster
from sweeping import FAULT, command, finish, has_ended, marks, same_runs, saved, sweep_file, until

from fleetbid.core import InputError
from fleetbid.experiments import sweep
from fleetbid.experiments.batch.parallel import isolation, job_queue, spread
from fleetbid.experiments.batch.parallel.clusters import connect
from fleetbid.experiments.batch.parallel.execution import ClusterSettings, Execution
from fleetbid.experiments.batch.parallel.interruptions import Interruptions

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return sweep(sweep_file(folder), folder / "out", workers=0)


def test_metrics_are_identical_in_this_process_and_on_one_and_two_workers(tmp_path):
    tables = {"scenario": "tiny", "seeds": 2, "vary": {"aggregators.north.strategy": ["price-ranking", "ramp-aware"]}}
    here, one, two = (sweep(tables, tmp_path / str(workers), workers=workers) for workers in range(3))
    same_runs(here, one)
    same_runs(here, two)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_sweep_that_is_stopped_midway_loses_nothing_and_leaves_no_process(tmp_path, undisturbed, stop):
    file, out, hold = sweep_file(tmp_path), tmp_path / "out", write(tmp_path / "hold", "")
    with command("sweep", file, "--out", out, "--workers", 2) as process:
        until(lambda: len(marks(tmp_path, "held")) == 2 and len(saved(out)) == 3)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        assert {link.laddr.ip for member in family for link in member.net_connections()} == {"127.0.0.1"}
        process.send_signal(stop)
        status, errors = finish(process)
    if stop == signal.SIGINT:
        assert (status, "interrupted after" in errors) == (1, True)
    until(lambda: all(has_ended(member.pid) for member in family))
    assert set(marks(tmp_path).threads) == {1}
    assert marks(tmp_path).pid.nunique() == 2
    before = saved(out)
    hold.unlink()
    same_runs(undisturbed, sweep(file, out, workers=0))
    assert before.items() <= saved(out).items()
    assert sorted(marks(tmp_path).level) == [1, 2, 3, 4, 4, 5, 5, 6]


def test_a_killed_worker_costs_only_the_run_that_it_was_doing(tmp_path, undisturbed):
    file, hold = sweep_file(tmp_path), write(tmp_path / "hold", "")
    with command("sweep", file, "--out", tmp_path / "out", "--workers", 2) as process:
        until(lambda: len(marks(tmp_path, "held")) == 2)
        victim = marks(tmp_path, "held").iloc[0]
        os.kill(victim.pid, signal.SIGKILL)
        hold.unlink()
        assert finish(process)[0] == 0
    same_runs(undisturbed, tmp_path / "out")
    assert sorted(marks(tmp_path).level) == sorted([1, 2, 3, 4, 5, 6, victim.level])


def test_runs_that_raise_hang_or_crash_fail_alone(tmp_path):
    file = sweep_file(tmp_path, vary={FAULT: ["raise", "hang", "crash", "print", ""]}, time_limit_seconds=6)
    runs = sweep(file, tmp_path / "out", workers=2)
    assert list(runs.status) == ["failed"] * 3 + ["ok"] * 2
    assert "ValueError: <b>no</b>" in runs.error[0]
    assert f"time limit of 6 s, at {tmp_path / 'probe.py'}, line" in runs.error[1]
    assert "signal 9" in runs.error[2]
    assert runs.repeat[:3].str.startswith("fleetbid run ").all()


@pytest.fixture
def isolated(tmp_path):
    """Evaluates an expression in a process of a batch."""
    yield lambda code: isolation.call_isolated(pickle.dumps(partial(eval, code, {})), str(tmp_path), None)
    isolation.stop_processes(str(tmp_path))


def test_a_process_that_ended_while_idle_costs_the_next_call_no_try(isolated, monkeypatch):
    monkeypatch.setattr(isolation, "_TRIES", 1)
    pid = pickle.loads(isolated("__import__('os').getpid()"))
    os.kill(pid, signal.SIGKILL)
    until(lambda: has_ended(pid) and psutil.Process(pid).num_threads() == 1)
    assert pickle.loads(isolated("1 + 1")) == 2


def test_what_a_call_has_forked_neither_hides_its_crash_nor_outlives_it(isolated):
    fork = pickle.loads(isolated("__import__('os').fork() or __import__('time').sleep(600)"))
    assert "status 3" in isolated("__import__('os')._exit(3)").reason
    until(lambda: has_ended(fork))


def test_calls_that_were_lost_with_their_jobs_are_tried_again_side_by_side():
    batch, sent_before_each_answer = spread._Batch(Mock(nthreads=lambda: {"worker": 3}), Mock(), None), []

    def result():
        sent_before_each_answer.append(batch._send.call_count)
        if len(sent_before_each_answer) <= 3:
            raise KilledWorker("call", Mock(), 1)
        return pickle.dumps("done")

    def send(_):
        future = Mock(result=result, add_done_callback=lambda callback: callback(future))
        return future

    batch._send = Mock(side_effect=send)
    assert dict(batch.answers((number, b"") for number in range(3))) == dict.fromkeys(range(3), "done")
    assert sent_before_each_answer == [3, 3, 3, 6, 6, 6]


def test_the_watch_goes_on_while_an_answer_cannot_be_fetched(monkeypatch):
    monkeypatch.setattr(spread, "_WAIT_S", 0.01)
    with connect(Execution(workers=1), 1, None) as (client, _):
        is_asked, is_replaced, gather = threading.Event(), threading.Event(), client.gather

        async def gather_from_a_new_worker(task, **how):
            is_asked.set()
            await asyncio.to_thread(is_replaced.wait, 180)
            assert is_replaced.is_set()
            return await gather(task, **how)

        monkeypatch.setattr(client, "gather", gather_from_a_new_worker)
        batch = spread._Batch(client, lambda _: is_asked.is_set() and is_replaced.set(), None)
        assert dict(batch.answers(iter([(0, pickle.dumps(int))]))) == {0: 0}
        batch.stop()


def test_a_scheduler_that_is_gone_gives_an_error_that_says_so():
    client = Mock(nthreads=dict, submit=Mock(side_effect=RuntimeError("closed")))
    with pytest.raises(OSError, match="Is its scheduler still running"):
        list(spread._Batch(client, Mock(), None).answers(iter([(0, b"")])))


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield partial(signal.raise_signal, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("first", ["start", "work", "end"])
def test_ctrl_c_stops_the_work_but_neither_a_start_nor_an_end(ctrl_c, first):
    done = []

    def do(step):
        if step in (first, "end"):
            ctrl_c()
        done.append(step)

    def cluster():
        with Interruptions() as interruptions, ExitStack() as stack:
            do("start")
            stack.callback(do, "end")
            with interruptions.allowed():
                do("work")

    with pytest.raises(KeyboardInterrupt):
        cluster()
    assert done == (["start", "work", "end"] if first == "end" else ["start", "end"])


def test_two_sweeps_may_share_a_folder(tmp_path, undisturbed):
    file, out, hold = sweep_file(tmp_path, full_tables=True), tmp_path / "out", write(tmp_path / "hold", "")
    with ExitStack() as stack:
        both = [stack.enter_context(command("sweep", file, "--out", out, "--workers", 0)) for _ in range(2)]
        until(lambda: len(marks(tmp_path, "held")) == 2)
        hold.unlink()
        assert [finish(process)[0] for process in both] == [0, 0]
    same_runs(undisturbed, out)
    assert not list(out.rglob(".*"))


def test_a_running_scheduler_finishes_the_sweep_though_one_of_its_workers_is_killed(tmp_path, undisturbed):
    file, hold, web = sweep_file(tmp_path), write(tmp_path / "hold", ""), "127.0.0.1:0"
    spec = {"cls": Scheduler, "options": {"host": "127.0.0.1", "dashboard": False, "dashboard_address": web}}
    with ExitStack() as stack:
        address = stack.enter_context(SpecCluster(scheduler=spec, silence_logs=50)).scheduler_address
        words = f"{address} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address {web}".split()
        for _ in range(2):
            worker = subprocess.Popen([sys.executable, "-m", "distributed.cli.dask_worker", *words])
            stack.callback(stack.enter_context(worker).kill)
        process = stack.enter_context(command("sweep", file, "--out", tmp_path / "out", "--scheduler", address))
        until(lambda: len(marks(tmp_path, "held")) == 2)
        worker.kill()
        hold.unlink()
        assert finish(process)[0] == 0
        until(lambda: all(map(has_ended, marks(tmp_path).pid)))
    same_runs(undisturbed, tmp_path / "out")


def test_a_local_cluster_lets_in_no_one_without_its_credentials():
    with connect(Execution(workers=1), 1, None) as (client, _):
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        assert not logging.getLogger("distributed.client").isEnabledFor(logging.ERROR)
        with pytest.raises(OSError, match=r"Timed out|closed"):
            Client(client.scheduler.address.replace("tls", "tcp"), timeout=0.5, set_as_default=False)


@pytest.fixture
def stand_in_queue(tmp_path, monkeypatch):
    """Commands that keep a job's script and run nothing."""
    for name in ("sbatch", "qsub", "bsub"):
        write(tmp_path / "bin" / name, f'#!/bin/sh\ncat "$@" > "{tmp_path}/job.sh"\necho 7\n').chmod(0o700)
    for name in ("scancel", "qdel", "bkill"):
        write(tmp_path / "bin" / name, f'#!/bin/sh\necho "$1" > "{tmp_path}/cancelled"\n').chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")


@pytest.mark.usefixtures("stand_in_queue")
@pytest.mark.parametrize(
    ("system", "queue", "account", "walltime"),
    [
        ("slurm", "-p", "-A", "26:30:00"),
        ("pbs", "-q", "-A", "walltime=26:30:00"),
        ("sge", "-q", "-P", "h_rt=26:30:00"),
        ("lsf", "-q", "-P", "1590"),
    ],
)
def test_users_text_is_quoted_in_each_kind_of_job_script(tmp_path, system, queue, account, walltime):
    text, out = "a b; $(touch x) 'c\"", tmp_path / "o u; $t"
    jobs = ClusterSettings(queue=text, account=text, modules=[text], walltime="1-02:30:00", host="127.0.0.1", jobs=1)
    with connect(Execution(cluster=system, jobs=jobs), 1, out):
        lines = [shlex.split(line) for line in (tmp_path / "job.sh").read_text().splitlines() if line]
        key = lines[-1][lines[-1].index("--tls-key") + 1]
        assert key.startswith(str(out))
        assert (out / key).parent.stat().st_mode & 0o077 == 0
    assert [words[1:] for words in lines if text in words] == [[queue, text], [account, text], ["load", text]]
    assert any(walltime in words for words in lines)
    assert any(word.startswith("tls://127.0.0.1:") for word in lines[-1])
    assert (tmp_path / "cancelled").read_text() == "7\n"
    assert not (out / key).exists()


@pytest.mark.usefixtures("stand_in_queue")
def test_a_queue_that_refuses_the_jobs_is_quoted_in_the_error(tmp_path):
    write(tmp_path / "bin/sbatch", "#!/bin/sh\necho 'no such partition' >&2\nexit 1\n")
    with pytest.raises(InputError, match="sbatch failed: no such partition"):
        sweep(sweep_file(tmp_path, cluster={"host": "127.0.0.1"}), tmp_path / "out", cluster="slurm")


@pytest.mark.usefixtures("stand_in_queue")
def test_a_script_that_is_killed_while_it_submits_a_job_cancels_it(tmp_path):
    write(tmp_path / "bin/sbatch", "#!/bin/sh\nkill -TERM -$PPID\necho 7\n")  # to the group, as a terminal does
    file = sweep_file(tmp_path, 1, cluster={"host": "127.0.0.1"})
    script = f"from fleetbid.experiments import sweep; sweep({str(file)!r}, {str(tmp_path / 'out')!r}, cluster='slurm')"
    ended = subprocess.run([sys.executable, "-c", script], start_new_session=True, check=False, timeout=300)
    assert ended.returncode == -signal.SIGTERM
    assert (tmp_path / "cancelled").read_text() == "7\n"


@pytest.mark.usefixtures("stand_in_queue")
def test_a_job_that_ends_before_its_worker_comes_is_replaced_while_others_work(tmp_path, monkeypatch):
    monkeypatch.setattr(job_queue, "_CHECK_EVERY_S", 0)
    submitted = tmp_path / "submitted"
    write(tmp_path / "bin/sbatch", f'#!/bin/sh\necho $$ | tee -a "{submitted}"\n')
    write(tmp_path / "bin/squeue", f'#!/bin/sh\ntail -n +2 "{submitted}"\n').chmod(0o700)
    with connect(Execution(cluster="slurm", jobs=ClusterSettings(host="127.0.0.1")), 2, tmp_path) as (_, watch):
        for has_progressed, jobs in [(False, 2)] * 3 + [(True, 3)] * 3:
            watch(has_progressed)
            assert len(submitted.read_text().split()) == jobs


@pytest.mark.usefixtures("stand_in_queue")
def test_a_jobs_worker_ends_at_once_when_the_queue_ends_the_job(tmp_path):
    with connect(Execution(cluster="slurm", jobs=ClusterSettings(host="127.0.0.1")), 1, tmp_path) as (client, _):
        words = shlex.split((tmp_path / "job.sh").read_text().strip().splitlines()[-1])
        with subprocess.Popen([*words, "--host", "127.0.0.1"]) as worker:
            try:
                until(client.nthreads)
            finally:
                worker.terminate()
    assert worker.returncode == -signal.SIGTERM


def test_a_users_study_sends_its_own_function_to_the_workers(tmp_path):
    study = """
        from fleetbid.experiments import Scenario
        from fleetbid.experiments.studies import run_cases

        COLUMN = "base_mw"

        def simulate(quick):
            scenario = Scenario.from_file("tiny", overrides={"feeder.network": "none"})
            return run_cases([({"case": "one"}, scenario)], keep=kept)

        def kept(results):
            return results.system[[COLUMN]]

        def report(tables):
            return []
    """
    assert fleetbid("study", write(tmp_path / "mine.py", study), "--out", tmp_path / "out").exit_code == 0
    assert pd.read_parquet(tmp_path / "out/profiles.parquet").shape == (96, 3)
