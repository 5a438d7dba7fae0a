"""A Dask client for each place that runs may go: this machine, a running scheduler, or a queue's jobs."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from ....core.errors import InputError
from ....core.notes import Notes
from .execution import Execution
from .interruptions import Interruptions
from .job_queue import LOOPBACK, job_queue

Watch = Callable[[bool], None]
"""Called now and then, with whether a call has ended since. It raises if none ever will."""

_CONFIG = {
    # Dask always starts web servers, which TLS does not cover. These have no pages, and stay on loopback.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 1,
    "distributed.deploy.lost-worker-timeout": "2s",
    # Dask's records of past tasks would grow with the sweep.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.log-length": 100,
    "distributed.admin.low-level-log-length": 100,
    "distributed.admin.system-monitor.log-length": 100,
}
_CONNECT_S = 10


@contextmanager
def connect(execution: Execution, calls: int, folder: Path | None) -> Iterator[tuple[Any, Watch]]:
    """A client, and a watch to keep while it works. A queue's jobs keep their files in `folder`."""
    with Interruptions() as interruptions, ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        stack.enter_context(_silenced("distributed", "tornado", "asyncio"))
        watch: Watch
        if execution.scheduler is not None:
            with interruptions.allowed():
                client = stack.enter_context(_client_of(execution.scheduler))
                if not client.nthreads():
                    Notes().warn("The scheduler has no workers yet. Waiting for one.")
                yield client, lambda _: None
            return
        if execution.cluster is not None:
            cluster, watch = stack.enter_context(job_queue(execution.cluster, execution.jobs, calls, folder or Path()))
        else:
            cluster, watch = stack.enter_context(_local(min(execution.local_processes(), calls))), lambda _: None
        client = stack.enter_context(Client(cluster, set_as_default=False))
        with interruptions.allowed():
            yield client, watch


@contextmanager
def _local(processes: int) -> Iterator[Any]:
    """One worker in this process, with a thread to wait on each of the processes that do the runs."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set({"temporary-directory": scratch}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=processes,
            processes=False,
            host=LOOPBACK,
            security=True,
            memory_limit=None,
            silence_logs=False,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
    ):
        yield cluster


def _client_of(address: str) -> Any:
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f'--scheduler: no Dask scheduler can be used at "{address}": {error}') from None


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """Dask logs each lost worker with a traceback. What matters of that reaches the user as a row or an error."""
    below = [name for name in list(logging.root.manager.loggerDict) if name.partition(".")[0] in names]
    loggers = {logger: logger.level for logger in map(logging.getLogger, (*names, *below))}  # some have their own level
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)
