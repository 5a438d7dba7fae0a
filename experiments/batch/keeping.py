"""The function that takes rows from each run's results: how it travels to a worker, and how it counts in a key."""

import hashlib
import io
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cloudpickle
import pandas as pd

from ...core.pickling import by_value
from ..run_results import Results

Keep = Callable[[Results], pd.DataFrame | None]
"""Takes from a run's results the rows that are wanted beside its metrics."""

_CLASS_TAG = re.compile(r"[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}")  # cloudpickle gives each class a random UUID


def pack(keep: Keep | None) -> bytes:
    """The function with its code, as a worker cannot import a user's study."""
    with by_value(filter(None, [_module_of(keep)])):
        return bytes(cloudpickle.dumps(keep))


def fingerprint(keep: Keep) -> str:
    """A digest of the function and all that it refers to, which is the same in every process and at every place."""
    module, packed = _module_of(keep), io.BytesIO()
    places = (getattr(module, "__name__", None), getattr(module, "__file__", None))

    class Steady(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> str | None:
            if isinstance(part, set | frozenset):  # their order differs from process to process
                return repr(sorted(map(repr, part)))
            return "" if isinstance(part, str) and (part in places or _CLASS_TAG.fullmatch(part)) else None

    with by_value(filter(None, [module])):
        Steady(packed).dump(keep)
    return hashlib.sha256(packed.getvalue()).hexdigest()


def _module_of(keep: Keep | None) -> ModuleType | None:
    return sys.modules.get(getattr(keep, "__module__", ""))
