"""Tables as text, from a file, folder or zip. Every cell remembers its file and line for error messages."""

import csv
import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from .arrays import Bools
from .errors import InputError, listing, nearest
from .files import decode, members
from .notes import Notes

SUFFIXES = (".csv", ".tsv", ".parquet")
_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "-")


@dataclass(frozen=True)
class Column:
    header: str
    cells: pd.Series
    """Text without outer spaces, indexed by file and line."""
    separators: frozenset[str]
    """What separates the columns in its files: a hint at how they write numbers."""

    @property
    def is_blank(self) -> Bools:
        codes, texts = pd.factorize(self.cells)
        blank: Bools = texts.str.lower().isin(_BLANKS)[codes]
        return blank

    def where(self, row: int) -> str:
        file, line = self.cells.index[row]
        return f"{file}, line {line}"

    def refuse(self, is_bad: Bools, problem: str) -> None:
        """Raise for the first bad cell, if there is one."""
        if is_bad.any():
            row = int(is_bad.argmax())
            raise InputError(f'{self.where(row)}: {self.header} "{self.cells.iloc[row][:60]}" {problem}')


@dataclass(frozen=True)
class Table:
    """The rows of all files, one after another. Columns are found whatever their case and punctuation."""

    name: str
    cells: pd.DataFrame
    headers: dict[str, str]
    separators: frozenset[str]

    def has(self, *headers: str) -> bool:
        return all(_key(header) in self.headers for header in headers)

    def column(self, header: str) -> Column:
        if not self.has(header):
            close = nearest(header, self.headers.values())
            advice = f' Is it "{close}"? Then rename that.' if close else ""
            raise InputError(f'{self.name}: no column "{header}". Found: {listing(self.headers.values())}.{advice}')
        cells = self.cells[_key(header)]
        if (is_absent := cells.isna()).any():
            raise InputError(f'{is_absent.idxmax()[0]}: no column "{header}", which the files beside it have.')
        return Column(self.headers[_key(header)], cells, self.separators)

    def rows(self, keep: Bools) -> "Table":
        return Table(self.name, self.cells[keep], self.headers, self.separators)

    def check_other_columns(self, known: Collection[str], notes: Notes) -> None:
        """Refuse a column that looks like a slip for an absent one, and report the rest as not read."""
        others = [header for key, header in self.headers.items() if key not in map(_key, known)]
        absent = [header for header in known if not self.has(header)]
        for header in others:
            if close := nearest(header, absent):
                raise InputError(
                    f'{self.name}: no use for the column "{header}". Did you mean "{close}"? Rename or remove it.'
                )
        if others:
            notes.warn(f"{self.name}: these columns are not read: {listing(others)}.")


def read_table(path: Path, landmarks: Iterable[str], notes: Notes) -> Table:
    """Read CSV, TSV or Parquet. The header is the first line that holds one of the `landmarks`."""
    keys = {_key(landmark) for landmark in landmarks}
    frames: dict[str, pd.DataFrame] = {}
    headers: dict[str, str] = {}
    separators = set()
    for name, data in members(path, SUFFIXES):
        if data.startswith(b"PAR1"):
            frame = _parquet_cells(name, data)
        else:
            frame, separator = _text_cells(name, data, keys, notes)
            separators.add(separator)
        frame = frame.loc[:, [bool(_key(header)) for header in frame.columns]]
        own_keys = pd.Index([_key(header) for header in frame.columns])
        if own_keys.has_duplicates:
            raise InputError(f'{name}: two columns are called "{frame.columns[own_keys.duplicated()][0]}".')
        headers |= dict(zip(own_keys, frame.columns, strict=True))
        frames[name] = frame.set_axis(own_keys, axis="columns")
    if not frames:
        raise InputError(f"{path}: holds no table. Files are read if they end in {listing(SUFFIXES)}.")
    filled = {name: frame for name, frame in frames.items() if len(frame)}
    if not filled:
        raise InputError(f"{path}: has no rows under its header ({listing(headers.values())}).")
    return Table(str(path), pd.concat(filled, names=["file", "line"]), headers, frozenset(separators))


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def _parquet_cells(name: str, data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        frame = pq.read_table(pa.BufferReader(data)).to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be read as Parquet: {error}") from None
    frame = frame.reset_index(drop=frame.index.names == [None]).rename(columns=str)
    return frame.astype(str).mask(frame.isna(), "").set_axis(np.arange(1, len(frame) + 1))


def _text_cells(name: str, data: bytes, keys: set[str], notes: Notes) -> tuple[pd.DataFrame, str]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: is a workbook or an archive, not a text table. Save it as CSV.")
    lines = decode(data, name, notes).split("\n")
    try:
        header_line, separator, headers = _find_header(name, lines, keys)
        body = io.StringIO("\n".join(lines[header_line:]))
        reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
        rows = {}
        for raw in reader:
            row, line = [cell.strip() for cell in raw], header_line + reader.line_num
            if any(row[len(headers) :]):
                raise InputError(f"{name}, line {line}: has {len(row)} cells, but the header has {len(headers)}.")
            if any(cell.count("\n") and separator in cell for cell in row):
                raise InputError(f"{name}, line {line}: a quotation mark on an earlier line is never closed.")
            if any(row) and row != headers:
                rows[line] = row[: len(headers)] + [""] * (len(headers) - len(row))
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as a table: {error}.") from None
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=headers, dtype=object), separator


def _find_header(name: str, lines: list[str], keys: set[str]) -> tuple[int, str, list[str]]:
    """The header's line number, separator and cells. With no landmark in sight, it is the widest early line."""
    candidates = []
    for number, line in islice(enumerate(lines, start=1), _HEADER_WITHIN_LINES):
        for separator in _SEPARATORS:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            filled = [cell for cell in cells if cell]
            if filled:
                found = sum(_key(cell) in keys for cell in filled) if len(filled) > 1 else 0
                candidates.append(((found, len(filled), -number), (number, separator, cells)))
        if candidates and max(candidates)[0][0] > 1:
            break
    if not candidates:
        raise InputError(f"{name}: is empty.")
    return max(candidates)[1]
