"""Input files as bytes and text: one file, or all those in a folder or zip. Nothing is unpacked to disk."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath

from .errors import InputError
from .notes import Notes

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".json", ".jsonl", ".parquet")
_MOST_BYTES = 2 * 1024**3
_MOST_MEMBERS = 200_000
_MOST_NESTED_ZIPS = 3


def check_size(name: object, size_bytes: int) -> None:
    if size_bytes > _MOST_BYTES:
        raise InputError(f"{name}: holds more than 2 GB when unpacked, the limit. Keep only the part that you need.")


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path, notes: Notes | None = None) -> str:
    return decode(read_bytes(path), str(path), notes or Notes())


def decode(data: bytes, name: str, notes: Notes, code_page: str | None = None, how_to_name_it: str = "") -> str:
    """Text in Unicode, or else in the code page given, or else in Windows-1252, with a warning."""
    encodings = ["utf-8-sig", code_page or "cp1252"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif len(data) > 8 and data[:200].count(0) > len(data[:200]) / 3:  # UTF-16 with no byte-order mark
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    advice = f"name its code page, as in {how_to_name_it}" if how_to_name_it else "save it as UTF-8"
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and code_page is None:
                notes.warn(f"{name}: is not UTF-8, and is read as Windows-1252. If names look wrong, {advice}.")
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").removesuffix("\x1a")
    raise InputError(f"{name}: is not text in a known encoding. If it is text, {advice}.")


def files_at(path: Path, suffixes: Collection[str]) -> list[Path]:
    """The file itself, or a folder's zips and files of these kinds, in name order."""
    if not path.is_dir():
        return [path]
    inside = sorted(file for file in path.rglob("*") if file.is_file())
    return [file for file in inside if _is_wanted(file.relative_to(path).as_posix(), suffixes)]


def members(path: Path, suffixes: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """The name and content of a file, or of each file of these kinds in a folder or zip, in name order."""
    files = files_at(path, suffixes)
    unpacker = _Unpacker(path, suffixes)
    unpacker.expect([file.stat().st_size for file in files if path.is_dir()])
    for file in files:
        yield from unpacker.contents(str(file), read_bytes(file), 0)


def _is_wanted(name: str, suffixes: Collection[str]) -> bool:
    path = PurePosixPath(name.lower().removesuffix(".gz"))
    is_hidden = any(part.startswith((".", "~$", "__macosx")) and part != ".." for part in path.parts)
    return path.suffix in (*suffixes, ".zip") and not is_hidden


class _Unpacker:
    """Opens archives within archives, and keeps the sum of all that they hold under the limits."""

    def __init__(self, path: Path, suffixes: Collection[str]) -> None:
        self._path, self._suffixes = path, suffixes
        self._bytes = self._members = 0

    def expect(self, sizes_bytes: list[int]) -> None:
        self._bytes, self._members = self._bytes + sum(sizes_bytes), self._members + len(sizes_bytes)
        check_size(self._path, self._bytes)
        if self._members > _MOST_MEMBERS:
            raise InputError(f"{self._path}: holds more than {_MOST_MEMBERS:,} files, the limit.")

    def contents(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            if name.lower().endswith(".zip"):
                yield from self._zip_members(name, data, depth)
            elif data.startswith(b"\x1f\x8b"):
                with gzip.GzipFile(
                    fileobj=io.BytesIO(data)
                ) as packed:  # its stated size wraps round, so it is measured
                    for size_bytes in iter(lambda: len(packed.read(2**24)), 0):
                        self.expect([size_bytes])
                yield name, gzip.decompress(data)
            else:
                yield name, data
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{name}: cannot be read as a zip: {error}.") from None

    def _zip_members(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth == _MOST_NESTED_ZIPS:
            raise InputError(f"{name}: lies inside {depth} other zips, the limit. Unpack the outer ones.")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            wanted = [item for item in archive.infolist() if _is_wanted(item.filename, self._suffixes)]
            self.expect([item.file_size for item in wanted])
            for item in sorted(wanted, key=lambda item: item.filename):
                with archive.open(item) as member:
                    yield from self.contents(f"{name}/{item.filename}", member.read(item.file_size), depth + 1)
