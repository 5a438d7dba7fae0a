"""What a Dask worker does with a call: it hands it to a process that it keeps for the purpose.

A call that hangs or crashes then costs only that process. The worker, its other calls and its connection go on,
and the reason is known. The process serves call after call, so imports and input files are read once.
"""

import os
import pickle
import re
import signal
import subprocess
import sys
import sysconfig
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from .child import kill_with_offspring

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_TRIES = 2  # a process may have been killed through no fault of its call
_NOT_THE_USERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), str(Path(__file__).parent))


@dataclass(frozen=True)
class Failure:
    reason: str


@dataclass
class _Pool:
    processes: list[subprocess.Popen[bytes]] = field(default_factory=list)
    idle: list[subprocess.Popen[bytes]] = field(default_factory=list)


_pools: dict[str, _Pool] = {}
_stopped: deque[str] = deque(maxlen=100)
_lock = threading.Lock()


def call_isolated(request: bytes, batch: str, time_limit_s: float | None) -> bytes | Failure:
    """The pickled answer of a pickled call."""
    reason = "was stopped."
    for _ in range(_TRIES):
        if (process := _take(batch)) is None:
            break
        assert process.stdin
        assert process.stdout
        with suppress(OSError):  # if the process has ended, reading will show that
            pickle.dump((request, time_limit_s), process.stdin)
            process.stdin.flush()
        last_words = ""
        with suppress(EOFError, pickle.UnpicklingError):
            if process.stdout.peek(1).startswith(pickle.PROTO):  # type: ignore[attr-defined]
                answer, error = pickle.load(process.stdout)
                _give_back(batch, process)
                return answer if error is None else Failure(error)
            last_words = process.stdout.read().decode(errors="replace")
        status = _close(batch, process)
        if last_words.startswith("Timeout"):
            return Failure(f"ran past the time limit of {time_limit_s:g} s{_place(last_words)}.")
        reason = f"took its process down {_TRIES} times: {_cause(status)}{_place(last_words)}."
    return Failure(reason)


def stop_processes(batch: str) -> None:
    """End a batch's processes on this worker, busy or not."""
    with _lock:
        _stopped.append(batch)
        pool = _pools.pop(batch, _Pool())
    for process in pool.processes:
        kill_with_offspring(process.pid)
        process.kill()
    for process in pool.idle:
        _close(batch, process)


def _take(batch: str) -> subprocess.Popen[bytes] | None:
    """One that has ended while it was idle is passed over, as that is no fault of the next call."""
    while (process := _take_idle(batch)) is not None:
        if process.poll() is None:
            return process
        _close(batch, process)
    return _start(batch)


def _take_idle(batch: str) -> subprocess.Popen[bytes] | None:
    with _lock:
        idle = _pools.get(batch, _Pool()).idle
        return idle.pop() if idle else None


def _start(batch: str) -> subprocess.Popen[bytes] | None:
    with _lock:
        if batch in _stopped:
            return None
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child"],  # -P: a user's random.py must not hide Python's
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the driver's to handle
        )
        _pools.setdefault(batch, _Pool()).processes.append(process)
        return process


def _give_back(batch: str, process: subprocess.Popen[bytes]) -> None:
    with _lock:
        if pool := _pools.get(batch):
            pool.idle.append(process)
            return
    _close(batch, process)


def _close(batch: str, process: subprocess.Popen[bytes]) -> int:
    with suppress(OSError), process:  # closes its pipes, and waits for its end
        pass
    kill_with_offspring(process.pid)
    with _lock, suppress(KeyError, ValueError):
        _pools[batch].processes.remove(process)
    return process.wait()


def _cause(status: int) -> str:
    if status >= 0:
        return f"it exited with status {status}"
    advice = ", as happens when memory runs out" if status == -9 else ""
    return f"signal {-status} ({signal.strsignal(-status)}){advice}"


def _place(last_words: str) -> str:
    """Where the call was, from the dump of `faulthandler`, which lists the main thread last and inner frames first."""
    frames = re.findall(r'File "(.+)", line (\d+) in', re.split(r"(?i)thread 0x", last_words)[-1])
    own = [f", at {file}, line {line}" for file, line in frames if not file.startswith((*_NOT_THE_USERS, "<"))]
    return own[0] if own else ""
