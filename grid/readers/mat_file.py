"""The variables in a MATLAB `.mat` file of version 5 to 7 (MathWorks, MAT-File Format, ch. 1).

scipy's reader is compiled code that trusts the sizes in a file. This one checks each against the bytes at hand.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from ...core.errors import InputError
from .matpower_case import Value
from .size_limits import MOST_BYTES, MOST_VALUES, require_at_most

_HEADER_BYTES = 128
_MOST_ELEMENTS = 1_500_000
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800


def mat_fields(data: bytes) -> dict[str, Value]:
    """The fields of the one case in the file, whatever its name, with nested ones under dotted names."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise InputError("is no MAT-file of version 5 to 7. In MATLAB, save it again with save(..., '-v7').")
    try:
        variables = dict(_MatFile(order).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, StopIteration, RuntimeError, struct.error, zlib.error):
        raise InputError("is a MAT-file that is damaged or cut short.") from None
    prefixes = [name.removesuffix("bus") for name in variables if name.split(".")[-1] == "bus" and name.count(".") < 2]
    if len(prefixes) > 1:
        names = ", ".join(f"{prefix}bus" for prefix in prefixes)
        raise InputError(f"holds more than one case ({names}). Save the one that you want by itself.")
    prefix = prefixes[0] if prefixes else ""
    return {name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)}


class _MatFile:
    def __init__(self, order: str) -> None:
        self._order = order
        self._elements = self._bytes = self._values = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, body in self._split(data):
            if kind == _COMPRESSED:
                kind, body = next(self._split(self._unpack(body)))
            if kind != _MATRIX:
                raise ValueError
            yield from self._array(body, None)

    def _unpack(self, packed: memoryview) -> memoryview:
        (size,) = struct.unpack_from(f"{self._order}I", zlib.decompressobj().decompress(packed, 8), 4)
        self._bytes += size
        require_at_most(self._bytes, MOST_BYTES, "bytes when unpacked")
        stream = zlib.decompressobj()
        data = stream.decompress(packed, size + 16)
        if not stream.eof:  # only at its end is the checksum tested
            raise ValueError
        return memoryview(data)

    def _split(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and bytes of each element."""
        at = 0
        while at < len(data):
            self._elements += 1
            require_at_most(self._elements, _MOST_ELEMENTS, "elements")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share the eight of their tag
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(at, len(data)):
                raise ValueError
            yield kind, data[start : start + size]

    def _array(self, data: memoryview, name: str | None) -> Iterator[tuple[str, Value]]:
        """Its real matrices, texts and lists of texts. Of any other kind only the name is kept, with an empty list."""
        if not data:
            return
        parts = self._split(data)
        (flags,) = struct.unpack_from(f"{self._order}I", next(parts)[1])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX_FLAG:
            yield name or "", []
            return
        shape = np.frombuffer(next(parts)[1][:256], f"{self._order}i4").tolist()
        own_name = bytes(next(parts)[1][:64]).decode("latin-1")
        name = own_name if name is None else name
        if kind in _NUMERIC and len(shape) == 2:
            stored, body = next(parts)
            numbers = np.frombuffer(body, self._order + _NUMBER_TYPES[stored])
            self._values += len(numbers)
            require_at_most(self._values, MOST_VALUES, "numbers")
            with np.errstate(invalid="ignore"):
                matrix = numbers.astype(float).reshape(shape, order="F")
            yield name, matrix
        elif kind == _CHAR and shape[0] <= 1:
            yield name, self._text(*next(parts))
        elif kind == _CELL:
            cells = [dict(self._array(body, "")).get("") for _, body in parts]
            yield name, [cell if isinstance(cell, str) else "" for cell in cells]
        elif kind == _STRUCT and math.prod(shape) == 1:
            (width,) = struct.unpack(f"{self._order}i", next(parts)[1])
            names = next(parts)[1]
            for at, (_, body) in zip(range(0, len(names), width), parts, strict=True):
                field = bytes(names[at : at + min(width, 64)]).partition(b"\0")[0].decode("latin-1")
                yield from self._array(body, f"{name}.{field}")
        else:
            yield name, []

    def _text(self, stored: int, body: memoryview) -> str:
        encoding = _TEXT_TYPES[stored]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        return bytes(body).decode(encoding, errors="replace")
