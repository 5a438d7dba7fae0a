"""Kernels: loops over arrays that numba compiles on first use, and keeps on disk for later processes.

A kernel takes numbers, arrays and named tuples of them. It checks no index, divides by zero as NumPy does, and lets
other threads run. `NUMBA_DISABLE_JIT=1` runs it as the plain Python that it is, for a debugger.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.serialize import dumps

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Its arithmetic is done as written, so it gives the same digits however its work is split into batches."""
    return _compiled(function, fastmath=False)


def checked_kernel(function: _Function) -> _Function:
    """One that raises `IndexError` at a wrong index, for arrays that may come from users' code."""
    return _compiled(function, boundscheck=True)


def summing_kernel(function: _Function) -> _Function:
    """One whose sums may be reordered to use the processor's vector units. A loop that sums must write to no array.

    A loop that writes is compiled with and without vectors, and which of the two runs depends on how near each other
    its arrays lie in memory. The same call would then not always give the same digits.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: _Function) -> _Function:
    """A part of kernels. It is compiled into each that calls it, and only there."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, inline="always")


def _compiled(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written to, or there is no source: each process compiles
        compiled.source_digest = _source_digest(function)
        compiled.enable_caching()
        name = f"{function.__name__}.{compiled.source_digest}"
        compiled._cache._cache_file = _CacheFiles(Path(compiled.stats.cache_path), name)
    return cast(_Function, compiled)


def _source_digest(function: Callable[..., Any]) -> str:
    """Of all that is compiled into it: its file, and the constants and other kernels that the file has by now."""
    known = function.__globals__
    constants = [value for name, value in known.items() if name.isupper() and isinstance(value, int | float)]
    kernels = [getattr(value, "source_digest", "") for value in known.values() if numba.extending.is_jitted(value)]
    sources = [Path(file).read_bytes() for file in (inspect.getfile(function), __file__)]
    return _digest((sources, constants, kernels, numba.__version__, sys.implementation.cache_tag))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


class _CacheFiles:
    """A file for each source, list of argument types and processor, which is named after them and appears whole.

    numba's own files are numbered, and listed in an index before they are written. Workers that start together can
    then take the same number for different code, or read an earlier version's file.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name

    def load(self, key: tuple[Any, ...]) -> Any:
        try:
            return pickle.loads(self._file(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # a full disk costs only the time to compile again
            try:
                draft.write_bytes(dumps(code))
                draft.replace(self._file(key))
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, key: tuple[Any, ...]) -> Path:
        return self._folder / f"{self._name}.{_digest(key)}.nbc"
