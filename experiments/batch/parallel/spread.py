"""Calls sent to Dask a few at a time, and their answers as they come."""

import asyncio
import pickle
import queue
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from ....core.notes import Notes
from .execution import Execution
from .isolation import Failure, call_isolated, stop_processes

Answer = TypeVar("Answer")
Call = tuple[int, Callable[[], Answer]]
"""A number to know the answer by, and something to pickle and call."""

_CALLS_PER_THREAD = 4
_WAIT_S = 1.0


def spread(
    calls: Iterable[Call[Answer]], count: int, execution: Execution, folder: Path | None
) -> Generator[tuple[int, Answer | Failure], None, None]:
    """Each of `count` calls' answer. Close the generator to stop all that it started."""
    if not count:
        return
    if execution.workers == 0:
        if execution.time_limit_seconds:
            Notes().warn("With 0 workers the runs are done in this process, where no time limit holds.")
        yield from ((number, call()) for number, call in calls)
        return
    from .clusters import connect

    with connect(execution, count, folder) as (client, watch):
        batch = _Batch(client, watch, execution.time_limit_seconds)
        try:
            yield from batch.answers((number, pickle.dumps(call)) for number, call in calls)
        finally:
            batch.stop()
            stop_processes(batch.name)  # a local worker shares this process


class _Batch:
    def __init__(self, client: Any, watch: Callable[[bool], None], time_limit_s: float | None) -> None:
        self.name = uuid.uuid4().hex
        self._client, self._watch, self._time_limit_s = client, watch, time_limit_s
        self._threads, self._counted_s = 1, -float("inf")

    def answers(self, requests: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, Any]]:
        """Dask blames every task that a lost worker held, and hundreds when all jobs reach their wall time.

        So those that it gives up on are tried again, one to a thread, and only those that are lost again go alone.
        """
        for room in (lambda: _CALLS_PER_THREAD * self._count_threads(), self._count_threads, lambda: 1):
            lost: list[tuple[int, bytes]] = []
            yield from self._stream(requests, room, lost)
            requests = iter(lost)
        for number, _ in requests:
            yield number, Failure("took its worker down each time. It may need more memory, or a longer wall time.")

    def stop(self) -> None:
        with suppress(Exception):  # the scheduler may be gone, and must not hide why the batch ended
            self._client.run(stop_processes, self.name, on_error="ignore", callback_timeout=3)

    def _count_threads(self) -> int:
        if monotonic() - self._counted_s > _WAIT_S:
            with _asking_dask():
                self._threads, self._counted_s = sum(self._client.nthreads().values()) or 1, monotonic()
        return self._threads

    def _send(self, request: bytes) -> Future[Any]:
        """Done once the answer is here, not on its worker: if that is lost, the watch must be free to replace it."""

        async def fetch(task: Any) -> Any:
            try:
                return await self._client.gather(task, asynchronous=True)
            finally:
                task.release()

        with _asking_dask():
            task = self._client.submit(call_isolated, request, self.name, self._time_limit_s, pure=False)
            return asyncio.run_coroutine_threadsafe(fetch(task), self._client.loop.asyncio_loop)

    def _stream(
        self, requests: Iterator[tuple[int, bytes]], room: Callable[[], int], lost: list[tuple[int, bytes]]
    ) -> Iterator[tuple[int, Any]]:
        sent: dict[Future[Any], tuple[int, bytes]] = {}
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        while True:
            for number, request in islice(requests, max(room() - len(sent), 0)):
                future = self._send(request)
                future.add_done_callback(ended.put)
                sent[future] = number, request
            if not sent:
                return
            try:
                future = ended.get(timeout=_WAIT_S)
            except queue.Empty:
                self._watch(False)
                continue
            number, request = sent.pop(future)
            if (answer := _answer_of(future)) is None:
                lost.append((number, request))
            else:
                yield number, answer if isinstance(answer, Failure) else pickle.loads(answer)
            self._watch(True)


def _answer_of(future: Future[Any]) -> bytes | Failure | None:
    """None if its workers were lost."""
    from distributed import KilledWorker

    with _asking_dask(), suppress(KilledWorker):
        answer: bytes | Failure = future.result()
        return answer
    return None


@contextmanager
def _asking_dask() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise OSError(
            f"Dask stopped with {type(error).__name__}: {error}\nIs its scheduler still running, and is this fleetbid "
            "installed there and on every worker?"
        ) from error
