"""Finding the table among a file's rows: its separator, its header, and what stands above and below it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

import numpy as np
import pandas as pd

from ..errors import InputError
from ..notes import Notes
from .blocks import blocks_of_plain_text, blocks_of_rows, cleaned, pieces
from .file_formats import check_shape
from .headers import UNIT, key, says
from .numbers import LOOKS_NUMERIC
from .timestamps import DATE

_Rows = Iterable[tuple[int, list[str]]]
"""Each row with the number of its line."""

_SEPARATORS = ";\t|,"  # the comma last, as it may be a decimal mark
_FIRST_ROWS = 120
_MOST_FOOTER_ROWS = 8
_TYPES = ("string", "text", "number", "float", "date", "datetime")
_ELECTRICAL_UNIT = re.compile(
    r"(?i)[(\[]?(?:in )?(?:(?:m?ohms?|m?[ΩΩ]|[uµμ]S|p\.? ?u\.?)(?: ?/ ?\w+)?|[km]?(?:w|var?)|k[mva]|miles?|ft)[)\]]?"
)
_HEADER_WORDS = (
    "time|date|datum|hours?|year|start|end|arrival|departure|mtu|price|lmp|lbmp|load|demand|energy|name|id|houseid"
)


@dataclass(frozen=True)
class Part:
    """One file or sheet."""

    headers: list[str]
    cells: np.ndarray
    lines: np.ndarray
    title: str = ""
    separator: str = ""


def text_part(name: str, text: str, wanted: Collection[str] | None, notes: Notes) -> Part:
    first = list(islice(io.StringIO(text[:5_000_000]), _FIRST_ROWS))

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in first]
        return sum(_values(row) for row in rows if len(row) > 1), sum(len(row) > 1 for row in rows)

    try:
        separator = max(_SEPARATORS, key=merit)
        check_shape(name, text.count("\n"), max((line.count(separator) + 1 for line in first), default=1))
        reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
        return part_of(name, ((reader.line_num, row) for row in reader), wanted, notes, separator, text)
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as a table: {error}. Is a quotation mark never closed?") from None


def frame_part(frame: pd.DataFrame) -> Part:
    return Part(list(map(str, frame.columns)), cleaned(frame.to_numpy(object)), np.arange(1, len(frame) + 1))


def part_of(
    name: str, rows: _Rows, wanted: Collection[str] | None, notes: Notes, separator: str = "", text: str = ""
) -> Part:
    """`wanted` holds the keys of the only columns to keep. `text` is what the rows come from, if it is a text file."""
    rows = iter(rows)
    first = [(line, [cell.strip() for cell in row]) for line, row in islice(rows, _FIRST_ROWS)]
    lines_read = first[-1][0] if len(first) == _FIRST_ROWS else None
    first = [(line, row) for line, row in first if any(row)]
    at = _header_row(name, [row for _, row in first])
    title = " ".join(cell for _, row in first[:at] for cell in row)
    headers = first[at][1]
    body = first[at + 1 :]
    repeated = [headers]
    if body and _describes_columns(body[0][1]):
        repeated.append(under := body.pop(0)[1])
        if _has_units(under):
            headers = [_with_unit(*pair) for pair in zip(headers, chain(under, repeat("")), strict=False)]
    kept = [at for at, header in enumerate(headers) if wanted is None or key(header) in wanted]
    plain = blocks_of_plain_text(text, lines_read, separator, len(headers), kept) if text and lines_read else None
    even = _even(name, chain(body, rows) if plain is None else body, len(headers), separator)
    blocks = [*blocks_of_rows(even, len(headers), kept), *(plain or ())]
    cells = np.concatenate([np.empty((0, len(kept)), object), *(block.cells for block in blocks)])
    numbers = np.concatenate([np.empty(0, np.int64), *(block.lines for block in blocks)])
    is_kept = np.ones(len(cells), bool)
    for row in ([], *repeated):  # empty rows, and the headers of files that were joined end to end
        is_kept[_rows_like(cells, [row[at] if at < len(row) else "" for at in kept])] = False
    if not is_kept.all():
        cells, numbers = cells[is_kept], numbers[is_kept]
    end = _end_of_table(name, cells, numbers, notes)
    return Part([headers[at] for at in kept], cells[:end], numbers[:end], title, separator)


def _with_unit(header: str, unit: str) -> str:
    adds_nothing = not key(unit) or header.endswith((f"({unit})", f"[{unit}]"))
    return header if adds_nothing and unit != "%" else f"{header} {unit}".strip()


def _has_units(row: list[str]) -> bool:
    return any(re.search(UNIT, cell) or _ELECTRICAL_UNIT.fullmatch(cell) for cell in row)


def _is_second_header(row: list[str], above: list[str]) -> bool:
    """Whether a row gives the units of the names above it, as in a paper's "R" over "(ohm)"."""
    with_units = [at for at, cell in enumerate(row) if _ELECTRICAL_UNIT.fullmatch(cell)]
    is_bare = len(with_units) == sum(bool(key(cell)) for cell in row)
    is_under_names = all(at < len(above) and above[at] for at in with_units) and sum(map(bool, above)) > 1
    return (is_bare or len(with_units) > 1) and is_under_names and not _values(above)


def _describes_columns(row: list[str]) -> bool:
    """Whether the row under the header gives units or types, or is a line of dashes."""
    has_types = sum(key(cell) in _TYPES for cell in row) > 1
    return not _values(row) and (_has_units(row) or has_types or not any(map(key, row)))


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, as `StringIO` takes four bytes for each letter."""
    return chain.from_iterable(map(io.StringIO, pieces(text)))


def _rows_like(cells: np.ndarray, row: list[str]) -> np.ndarray:
    alike = np.arange(len(cells))
    for at, text in enumerate(row):
        alike = alike[cells[alike, at] == text]
    return alike


def _even(name: str, rows: _Rows, width: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    before = None
    for line, row in rows:
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(f"{name}, line {line}: has {len(row)} cells, but the header has {width}.")
        if separator and line - 1 != before and _holds_rows(row, separator, width):
            raise InputError(f"{name}, line {line}: a quotation mark on an earlier line is never closed.")
        before = line
        yield line, row if len(row) == width else row[:width] + [""] * (width - len(row))


def _holds_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a quoted cell has swallowed other rows. In a row of the wrong width, less is evidence enough."""
    if len(row) != width:
        return any("\n" in cell and separator in cell for cell in row)
    return any(line.count(separator) >= width - 1 for cell in row for line in cell.split("\n")[1:])


def _values(row: list[str]) -> int:
    return sum(bool(LOOKS_NUMERIC.fullmatch(cell) or _is_date(cell)) for cell in map(str.strip, row))


def _is_date(cell: str) -> bool:
    return DATE.match(cell) is not None and not re.search(r"[;|\t]|,[\d-]|\d,[^\s]", cell)


def _has_numbers_for_names(rows: list[list[str]]) -> bool:
    """Whether the first row numbers the columns, as of buses: it has whole numbers, and alone starts with no time."""
    (corner, *names), *below = rows
    is_numbered = all(map(str.isdigit, names)) and len(set(names)) == len(names) > 0
    is_timed = len(below) > 1 and all(_is_date(row[0]) or re.match(r"\d\d?:\d\d", row[0]) for row in below)
    return is_numbered and is_timed and not any(map(str.isdigit, corner))


def _header_row(name: str, rows: list[list[str]]) -> int:
    """The row of names that spans the values below it, has the usual words, and stands nearest above them."""
    if not rows:
        raise InputError(f"{name}: is empty.")
    widths = [max(at for at, cell in enumerate(row) if cell) + 1 for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    values = list(map(_values, rows))
    usual_words = [sum(says(cell, _HEADER_WORDS) for cell in row) for row in rows]
    is_names = [
        not any(map(_is_date, row)) and (not values[at] or (usual_words[at] and values[at] < filled[at]))
        for at, row in enumerate(rows)
    ]
    is_names[0] = is_names[0] or _has_numbers_for_names(rows)
    data = [at for at in range(len(rows)) if values[at] and not is_names[at]]
    width = Counter(widths[at] for at in data).most_common(1)[0][0] if data else 2

    def merit(at: int) -> tuple[bool, bool, int, int]:
        below = min((row for row in data if row > at), default=None)
        return below is not None, widths[at] >= width, min(usual_words[at], 2), at - (below or 2 * at)

    candidates = [at for at in range(len(rows)) if is_names[at]]
    if not candidates:
        raise InputError(f"{name}: has no header. Add a first row that names the columns.")
    at = max(candidates, key=merit)
    if at and _is_second_header(rows[at], rows[at - 1]):
        at -= 1
    if sum(row < at and widths[row] >= width > 2 for row in data) > 1:
        raise InputError(f"{name}: has rows of values above its header, or holds two tables. Keep one table.")
    return at


def _end_of_table(name: str, cells: np.ndarray, lines: np.ndarray, notes: Notes) -> int:
    """Totals and remarks under a table of dates are no rows of it."""
    dated = [at for at, cell in enumerate(cells[0]) if _is_date(cell)] if len(cells) else []

    def is_remark(row: np.ndarray) -> bool:
        return not any(re.match(r"\d(?!\d* [a-z]+$)", cell) or _is_date(cell) for cell in row[dated]) and (
            any(row[dated]) or sum(map(bool, row)) == 1 or says(row[0], "total|sum|mean|average")
        )

    end = len(cells)
    while dated and len(cells) - end < _MOST_FOOTER_ROWS and is_remark(cells[end - 1]):
        end -= 1
    if end < len(cells):
        shown = " ".join(filter(None, cells[end]))[:40]
        notes.warn(
            f'{name}, line {lines[end]}: {len(cells) - end} row(s) under the table are left out, from "{shown}".'
        )
    return end
