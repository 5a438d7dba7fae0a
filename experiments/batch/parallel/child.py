"""The process that does the calls: it reads each from standard input, and answers on standard output.

It ends as soon as its input closes, so that it never outlives the worker that started it.
"""

import faulthandler
import logging
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

_LONGEST_IDLE_S = 600  # on a shared scheduler, a killed sweep cannot tell its processes to end


def serve() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a call prints goes to standard error
    if sys.platform != "win32":  # a fork that kept the pipe open would hide this process's end
        os.register_at_fork(after_in_child=lambda: os.dup2(0, answers.fileno(), inheritable=False))
    logging.getLogger("fleetbid").addHandler(logging.NullHandler())
    faulthandler.enable(answers)
    waiting: queue.SimpleQueue[tuple[bytes, float | None]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    with suppress(queue.Empty, BrokenPipeError):
        while True:
            _answer(*waiting.get(timeout=_LONGEST_IDLE_S), answers)
    _end()


def kill_with_offspring(pid: int) -> None:
    """A call may have started processes of its own, such as a solver. They share its process group."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _end() -> None:
    kill_with_offspring(os.getpid())
    os._exit(0)


def _listen(requests: BinaryIO, waiting: "queue.SimpleQueue[tuple[bytes, float | None]]") -> None:
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        _end()


def _answer(request: bytes, time_limit_s: float | None, answers: BinaryIO) -> None:
    answer: tuple[bytes, str | None]
    try:
        call = pickle.loads(request)
        if prepare := getattr(call, "prepare", None):
            prepare()
        if time_limit_s:  # faulthandler's timer needs no interpreter lock, so it also ends a hang in compiled code
            faulthandler.dump_traceback_later(time_limit_s, file=answers, exit=True)
        answer = (pickle.dumps(call()), None)
    except Exception as error:
        answer = (b"", f"{type(error).__name__}: {error}")
    faulthandler.cancel_dump_traceback_later()
    sys.stdout.flush()
    pickle.dump(answer, answers)
    answers.flush()


if __name__ == "__main__":
    serve()
