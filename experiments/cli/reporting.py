"""How every command warns, fails and is stopped."""

import io
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from ...core.errors import InputError


class _Warnings(logging.Handler):
    """Prints each warning once, however many runs give it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            print(f"Warning: {message}", file=sys.stderr)  # the progress bar stands in for sys.stderr while it shows


@contextmanager
def reporting() -> Iterator[None]:
    """Send warnings to standard error, and end with status 2 on bad input and 1 on other foreseen trouble."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    log, handler = logging.getLogger("fleetbid"), _Warnings()
    log.addHandler(handler)
    try:
        with _ending_like_ctrl_c():
            yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        message = str(error) or ("interrupted." if isinstance(error, KeyboardInterrupt) else "out of memory.")
        print(f"Error: {message}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    finally:
        log.removeHandler(handler)


@contextmanager
def _ending_like_ctrl_c() -> Iterator[None]:
    """A queue's time limit or a closed terminal must cancel a cluster's jobs too. `nohup` is respected."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    caught = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)
