"""Starting a short run quickly, when most of its time goes to imports."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported here lives to the end, so the garbage collector never searches it: not now, nor on exit."""
    if "pandas" in sys.modules:  # the command was called from a program, whose objects are its own affair
        yield
        return
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()
