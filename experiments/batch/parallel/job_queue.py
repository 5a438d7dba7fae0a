"""Dask workers as jobs of Slurm, PBS, SGE or LSF, through dask-jobqueue, which quotes nothing itself."""

import getpass
import math
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from dask import config
from distributed import Security, Status

from ....core.errors import InputError
from ....core.notes import Notes
from . import job_worker
from .execution import ClusterSettings, one_line

LOOPBACK = "127.0.0.1"
_CHECK_EVERY_S = 10
_MOST_FRUITLESS_ROUNDS = 5


@contextmanager
def job_queue(
    system: str, settings: ClusterSettings, calls: int, folder: Path
) -> Iterator[tuple[Any, Callable[[bool], None]]]:
    """The cluster with its jobs submitted, and their watch. Leaving cancels the jobs."""
    kind = _cluster_class(system)
    logs = Path(one_line(str(folder.resolve() / "logs")))
    logs.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=logs) as private:  # only its owner can open it
        cert, key, temporary = Path(private, "cert.pem"), Path(private, "key.pem"), Security.temporary()
        cert.write_text(temporary.tls_ca_file)
        key.write_text(temporary.tls_worker_key)
        files = {f"tls_{role}_cert": str(cert) for role in ("client", "scheduler", "worker")}
        files |= {f"tls_{role}_key": str(key) for role in ("client", "scheduler", "worker")}
        where = {"host": settings.host} if settings.host else {"interface": settings.interface}
        try:
            cluster = kind(
                job_cls=_job_class(kind.job_cls, _job_options(system, settings, logs, cert, key)),
                security=Security(require_encryption=True, tls_ca_file=str(cert), **files),
                scheduler_options={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", **where},
                silence_logs=False,
            )
        except RuntimeError as error:
            raise InputError(f"cluster: check host and interface. {error}") from None
        with cluster:
            jobs = _Jobs(cluster, system, min(settings.jobs, math.ceil(calls / settings.cores)), logs)
            try:
                jobs.fill()
            except (OSError, RuntimeError) as error:
                reason = f"{kind.job_cls.submit_command} failed: {str(error).rpartition('stderr:')[2].strip()}"
                if not any(job.job_id for job in cluster.workers.values()):
                    raise InputError(f"--cluster {system}: {reason}") from None
                Notes().warn(f"The queue took only some of the jobs. {reason}")
            yield cluster, jobs.watch


def _cluster_class(system: str) -> Any:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError('--cluster needs dask-jobqueue. In a clone of fleetbid: pip install ".[cluster]"') from None
    if signal.getsignal(signal.SIGINT) is not on_ctrl_c:  # importing it makes Ctrl-C exit as if all had gone well
        signal.signal(signal.SIGINT, on_ctrl_c)
    return getattr(dask_jobqueue, f"{system.upper()}Cluster")


def _job_class(base: Any, options: dict[str, Any]) -> type:
    """Jobs that take these options, in place of the unquoted ones that the cluster would hand them."""

    def start(job: Any, scheduler: str, name: str, **_: Any) -> None:
        base.__init__(job, scheduler, name, **options)

    async def close(job: Any) -> None:
        await base.close(job)
        job.status = Status.closed  # Dask insists on this, and dask-jobqueue leaves it out

    # A terminal sends Ctrl-C to sbatch and scancel too, which would leave jobs that no one knows of.
    call = staticmethod(partial(base._call, start_new_session=True))
    return type(base.__name__, (base,), {"__init__": start, "close": close, "_call": call})


def _job_options(system: str, settings: ClusterSettings, logs: Path, cert: Path, key: Path) -> dict[str, Any]:
    header = {
        "slurm": [["-o", f"{str(logs).replace('%', '%%')}/%j.log"]],
        "pbs": [["-o", f"{logs}/"], ["-j", "oe"], ["-V"]],
        "sge": [["-o", f"{logs}/"], ["-V"]],
        "lsf": [["-o", f"{logs}/%J.log"]],
    }[system]
    if settings.account:
        header.append(["-A" if system in ("slurm", "pbs") else "-P", settings.account])
    header += map(shlex.split, settings.directives)
    worker = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--no-dashboard"]
    worker += ["--dashboard-address", f"{LOOPBACK}:0", "--memory-limit", "0", "--preload", job_worker.__name__]
    if settings.interface:
        worker += ["--interface", settings.interface]
    hours, minutes, seconds = map(int, settings.walltime.split(":"))
    return {
        "job_name": "fleetbid",
        "queue": settings.queue and shlex.quote(settings.queue),
        "cores": settings.cores,
        "memory": settings.memory or f"{2 * settings.cores}GB",
        "walltime": str(60 * hours + minutes + bool(seconds)) if system == "lsf" else settings.walltime,
        "processes": 1,
        "nanny": False,
        "python": f"{shlex.quote(sys.executable)} -P",
        "worker_extra_args": [shlex.quote(str(word)) for word in worker],
        "job_extra_directives": [*config.get(f"jobqueue.{system}.job-extra-directives"), *map(shlex.join, header)],
        "job_script_prologue": [
            *config.get(f"jobqueue.{system}.job-script-prologue"),
            *(shlex.join(["module", "load", module]) for module in settings.modules),
            "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
        ],
    }


class _Jobs:
    """Keeps so many jobs in the queue, and gives up on jobs that bring nothing."""

    def __init__(self, cluster: Any, system: str, wanted: int, logs: Path) -> None:
        self._cluster, self._system, self._wanted, self._logs = cluster, system, wanted, logs
        self._checked_s = monotonic()
        self._since_progress: set[str] = set()
        self._were_gone: set[str] = set()
        self._stillborn: set[str] = set()
        """The names of jobs that ended before their worker came, which Dask would wait for without end."""

    def fill(self) -> None:
        async def scale() -> None:
            while self._stillborn and not self._since_progress:  # only while others work, lest they all end likewise
                if job := self._cluster.workers.pop(self._stillborn.pop(), None):
                    await job.close()
            self._cluster.scale(jobs=self._wanted)
            await self._cluster

        self._cluster.sync(scale)

    def watch(self, has_progressed: bool) -> None:
        if has_progressed:
            self._since_progress.clear()
        if monotonic() - self._checked_s < _CHECK_EVERY_S:
            return
        self._checked_s = monotonic()
        with suppress(OSError, RuntimeError):  # a busy queue may refuse a job now, and take it next time
            self.fill()
        jobs = {name: job.job_id for name, job in dict(self._cluster.workers).items() if job.job_id}
        self._since_progress |= set(jobs.values())
        if len(self._since_progress) > _MOST_FRUITLESS_ROUNDS * self._wanted:
            raise OSError(f"job after job ends before a run does. Check walltime, memory, and the logs in {self._logs}")
        connected = {worker["name"] for worker in dict(self._cluster.scheduler_info["workers"]).values()}
        gone = self._not_in_queue({job for name, job in jobs.items() if name not in connected})
        if jobs and gone & self._were_gone == set(jobs.values()):  # twice, as Dask is slow to drop a job that did work
            raise OSError(f"every job ended before its worker reached this machine. See the logs in {self._logs}")
        self._stillborn = {name for name, job in jobs.items() if job in gone & self._were_gone}
        self._were_gone = gone

    def _not_in_queue(self, jobs: set[str]) -> set[str]:
        """Only Slurm is asked. If it does not answer, the jobs count as waiting."""
        if self._system == "slurm" and jobs:
            with suppress(OSError, subprocess.SubprocessError):
                command = ["squeue", "--noheader", "--all", "--format=%A", f"--user={getpass.getuser()}"]
                return jobs - set(subprocess.check_output(command, text=True, timeout=30).split())
        return set()
