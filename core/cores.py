"""Work on large arrays, shared among the cores in such a way that their number changes no result."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")
_ROWS_WORTH_SHARING = 100_000
_libraries = cache(ThreadpoolController)
_one_at_a_time = threading.RLock()  # the limit on threads is the whole process's


def cores() -> int:
    """How many this process may use. A sweep's workers are told to use one."""
    told = os.environ.get("OMP_NUM_THREADS", "")
    if told.isdecimal():
        return max(int(told), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS would split a product of matrices by the number of cores, and that can change its rounding."""
    with _one_at_a_time, _libraries().limit(limits=1, user_api="blas"):
        yield


def blocks(rows: int, block_rows: int) -> list[slice]:
    """They are the same on any machine."""
    return [slice(start, min(start + block_rows, rows)) for start in range(0, rows, block_rows)]


def on_all_cores(work: Callable[[_Part], _Result], parts: Sequence[_Part], *, each_core: int = 1) -> list[_Result]:
    """The result for each part. A thread is started only if there are `each_core` parts for it."""
    threads = min(cores(), len(parts) // each_core)
    if threads < 2:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, parts))


def over_rows(rows: int, work: Callable[..., object], *given: Any) -> None:
    """Do `work(*given, start, stop)` on each core's share of the rows. No row's result may depend on another's."""
    if rows < _ROWS_WORTH_SHARING:
        work(*given, 0, rows)
    else:
        on_all_cores(lambda part: work(*given, part.start, part.stop), blocks(rows, -(-rows // cores())))
