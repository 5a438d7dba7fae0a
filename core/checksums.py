"""SHA-256 digests of input files. A file is read again only if it may have changed."""

import hashlib
import time
from functools import lru_cache
from pathlib import Path

from .errors import InputError
from .files import TABLE_SUFFIXES, check_size, files_at

_SETTLED_S = 2.5  # some file systems keep times to two seconds, and would not show a second edit within them


def checksum(path: Path) -> str:
    """That of a file; for a folder, that of its tables' own digests, in name order."""
    digests = [_digest(file) for file in files_at(path, TABLE_SUFFIXES)]
    return hashlib.sha256(b"".join(digests)).hexdigest() if path.is_dir() else digests[0].hex()


def _digest(path: Path) -> bytes:
    try:
        stat = path.stat()
        check_size(path, stat.st_size)
        read = _read if time.time() - max(stat.st_mtime, stat.st_ctime) > _SETTLED_S else _read.__wrapped__
        return read(path, (stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


@lru_cache(maxsize=20_000)
def _read(path: Path, _state: tuple[int, ...]) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
