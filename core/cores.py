"""Work on many rows, shared among the cores in such a way that their number changes no result."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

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


def in_blocks(work: Callable[[slice], None], rows: int, block_rows: int) -> None:
    """Call `work` for each block of rows. The blocks are the same on any machine."""
    blocks = [slice(start, start + block_rows) for start in range(0, rows, block_rows)]
    threads = min(cores(), len(blocks) // 2)
    with one_blas_thread():
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, blocks))
        else:
            for block in blocks:
                work(block)
