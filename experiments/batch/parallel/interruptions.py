"""Ctrl-C, `kill` and a closed terminal, kept from cutting short a cluster's start or its end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, Self

_PATIENCE_S = 10


class Interruptions:
    """Inside, a signal waits until it is `allowed`, and then comes as one KeyboardInterrupt, however often it is sent.

    If the start or the end is stuck, a signal that follows the first by some seconds breaks it off.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._first: tuple[int, float] | None = None
        self._is_allowed = self._was_raised = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._first and (not self._was_raised or self._handlers[self._first[0]] == signal.SIG_DFL):
            signal.raise_signal(self._first[0])  # a script that was to be killed is, now that its jobs are cancelled

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._is_allowed = True
        try:
            if self._first:
                self._raise()
            yield
        finally:
            self._is_allowed = False

    def _receive(self, number: int, _: object) -> None:
        self._first = self._first or (number, monotonic())
        if (self._is_allowed and not self._was_raised) or monotonic() - self._first[1] > _PATIENCE_S:
            self._raise()

    def _raise(self) -> None:
        self._was_raised = True
        raise KeyboardInterrupt
