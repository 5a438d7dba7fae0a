"""Starting a short run quickly, when most of its time goes to imports."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_freeze_once = cache(gc.freeze)


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported here lives to the end, so the garbage collector never searches it: not now, nor on exit."""
    gc.disable()
    try:
        yield
        _freeze_once()
    finally:
        gc.enable()
