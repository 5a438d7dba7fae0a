"""Readers that parse a file once, however many runs use it."""

from collections import OrderedDict
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from .checksums import checksum
from .notes import Notes

Reader = TypeVar("Reader", bound=Callable[..., Any])
_MOST_KEPT = 32


def remembered(reader: Reader) -> Reader:
    """Keep what `reader(path, ..., notes)` returns, and its warnings, for as long as the file's content stays.

    Callers share the answer, so they copy it before they change it.
    """
    kept: OrderedDict[tuple[Any, ...], tuple[Any, Notes]] = OrderedDict()

    @wraps(reader)
    def read(path: Path | tuple[Path, ...], *arguments: Any) -> Any:
        if isinstance(path, tuple):  # several files come from the command line, which reads them once
            return reader(path, *arguments)
        *choices, notes = arguments
        digest, own = checksum(path), Notes(quiet=True)
        key = (path, digest, repr(choices))
        try:
            answer, own = kept.pop(key) if key in kept else (reader(path, *choices, own), own)
        finally:
            notes.understood |= own.understood
            for warning in own.warnings:
                notes.warn(warning)
        if checksum(path) == digest:
            kept[key] = answer, own
        if len(kept) > _MOST_KEPT:
            kept.popitem(last=False)
        return answer

    return cast(Reader, read)
