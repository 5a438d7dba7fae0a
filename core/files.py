"""Input files as bytes and text: one file, or all those in a folder or zip. Nothing is unpacked to disk."""

import codecs
import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath

from .errors import InputError
from .notes import Notes

_MOST_UNPACKED_BYTES = 2 * 1024**3


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path, notes: Notes | None = None) -> str:
    return decode(read_bytes(path), str(path), notes or Notes())


def decode(data: bytes, name: str, notes: Notes) -> str:
    """Text in UTF-8, in UTF-16 or UTF-32 with its byte-order mark, or else in Windows-1252, with a warning."""
    encodings = ["utf-8-sig", "cp1252"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                notes.warn(f"{name}: is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8.")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: is not text in a known encoding. Save it as text in UTF-8.")


def files_at(path: Path, suffixes: Collection[str]) -> list[Path]:
    """The file itself, or a folder's zips and files of these kinds, in name order."""
    if not path.is_dir():
        return [path]
    inside = sorted(file for file in path.rglob("*") if file.is_file())
    return [file for file in inside if _is_wanted(file.relative_to(path).as_posix(), {*suffixes, ".zip"})]


def members(path: Path, suffixes: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """The name and content of a file, or of each file of these kinds in a folder or zip, in name order."""
    for file in files_at(path, suffixes):
        if file.suffix.lower() == ".zip":
            yield from _zip_members(file, suffixes)
        else:
            yield str(file), read_bytes(file)


def _is_wanted(name: str, suffixes: Collection[str]) -> bool:
    path = PurePosixPath(name)
    is_hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return path.suffix.lower() in suffixes and not is_hidden


def _zip_members(path: Path, suffixes: Collection[str]) -> Iterator[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            wanted = [item for item in archive.infolist() if _is_wanted(item.filename, suffixes)]
            if sum(item.file_size for item in wanted) > _MOST_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than 2 GB. Keep only the files that the run needs.")
            for item in sorted(wanted, key=lambda item: item.filename):
                yield f"{path}/{item.filename}", archive.read(item)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as a zip: {error}.") from None
