"""One table of text from files, folders and zips. Every cell remembers its file and line for error messages."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Bools
from ..errors import InputError, listing, located, unknown
from ..files import TABLE_SUFFIXES, decode, members
from ..notes import Notes
from .grids import check_shape, json_frame, parquet_frame, sheets, web_rows
from .layout import Part, frame_part, part_of, text_part
from .patterns import BLANKS
from .request import Request
from .words import key

Paths = Path | tuple[Path, ...]
_SAMPLE = 200
_UNNAMED = "(column {})"
_MAY_BE_A_TABLE = re.compile(r"(?i)(?!\.|read|licen[cs]e).*\.(?:txt|dat|tab)")


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    cells: pd.Series
    """Text without outer spaces, indexed by file and line."""
    table: "Table"

    @property
    def is_named(self) -> bool:
        return not re.fullmatch(r"\(column \d+\)|Unnamed: \d+|index", self.header)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pd.Series]:
        """The texts that are not blank, each once, and each cell's place among them: -1 if it is blank."""
        codes, texts = pd.factorize(self.cells.fillna(""))
        is_filled = ~np.asarray(texts.str.lower().isin(BLANKS))
        return np.where(is_filled, is_filled.cumsum() - 1, -1)[codes], pd.Series(texts[is_filled], dtype=object)

    @property
    def is_blank(self) -> Bools:
        return np.asarray(self.distinct[0] < 0)

    def per_cell(self, per_text: ArrayLike, blank: float | str) -> np.ndarray:
        """From a value for each of the `distinct` texts to one for each cell."""
        return np.asarray(np.append(per_text, [blank])[self.distinct[0]])

    def mostly(self, pattern: re.Pattern[str]) -> bool:
        """Whether most of its texts are written so. The few that are not get their own error when they are read."""
        texts = self.distinct[1]
        sample = texts.iloc[:: len(texts) // _SAMPLE + 1]
        return len(sample) > 0 and 2 * sum(pattern.fullmatch(text) is not None for text in sample) >= len(sample)

    def holding(self, cells: pd.Series) -> "Column":
        return replace(self, cells=cells)

    def where(self, row: int) -> str:
        file, line = self.cells.index[row]
        return f"{file}, line {line}"

    def refuse(self, is_bad: Bools, problem: str) -> None:
        """Raise for the first bad cell, if there is one."""
        if is_bad.any():
            row = int(is_bad.argmax())
            raise InputError(f'{self.where(row)}: {self.header} "{self.cells.iloc[row][:60]}" {problem}')

    def refuse_texts(self, is_bad: Bools | pd.Series, problem: str) -> None:
        """The same, with a verdict for each of the `distinct` texts."""
        if np.any(is_bad):
            self.refuse(self.per_cell(np.asarray(is_bad, bool), False), problem)

    def whole(self) -> "Column":
        """Itself, if every file has it."""
        if (is_absent := self.cells.isna()).any():
            file = is_absent.idxmax()[0]
            advice = f" Choose one with {self.table.request.how('sheet', 'NAME')}." if file.endswith("]") else ""
            raise InputError(f'{file}: no column "{self.header}", which the others beside it have.{advice}')
        return self


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of all files, one after another. Columns are found whatever their case and punctuation."""

    name: str
    cells: pd.DataFrame
    headers: dict[str, str]
    separators: dict[str, str]
    """For each file, what separates its columns: a hint at how it writes numbers. Empty if it is not text."""
    titles: tuple[str, ...]
    """What stands above the files' headers."""
    request: Request

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return {own: Column(header, self.cells[own], self) for own, header in self.headers.items()}

    @property
    def columns(self) -> list[Column]:
        return list(self._columns.values())

    @property
    def found(self) -> str:
        return f"Found: {listing(self.headers.values())}."

    def has(self, *headers: str) -> bool:
        return all(key(header) in self.headers for header in headers)

    def column(self, header: str) -> Column:
        if not self.has(header):
            with located(self.name):
                raise unknown("column", header, self.headers.values())
        return self._columns[key(header)].whole()

    def named(self, role: str) -> Column | None:
        """The column that the user gave this role."""
        header = self.request.format.columns.get(role)
        return None if header is None else self.column(header)

    def check_roles(self, roles: Collection[str]) -> None:
        for role in self.request.format.columns:
            if role not in roles:
                with located(self.request.how("columns")):
                    raise unknown("role", role, roles)

    def only(self, role: str, what: str, candidates: Sequence[Column]) -> Column:
        """The one column that can have a role."""
        if len(candidates) == 1:
            return candidates[0].whole()
        headers = [column.header for column in candidates]
        how = self.request.how(f"columns.{role}", headers[0] if headers else "HEADER")
        if headers:
            raise InputError(
                f"{self.name}: several columns could be {what}: {listing(headers)}. Name one, as in {how}."
            )
        raise InputError(f"{self.name}: no column of {what}. {self.found} Name it with {how}.")

    def rows(self, keep: Bools) -> "Table":
        return replace(self, cells=self.cells[keep])

    def having(self, header: str, value: str, kind: str = "value") -> "Table":
        """The rows with this value in a column, whatever its case."""
        column = self.column(header)
        codes, texts = pd.factorize(column.cells)
        is_chosen = np.asarray(texts.str.casefold() == value.strip().casefold())
        if not is_chosen.any():
            with located(f"{self.name}: {column.header}"):
                raise unknown(kind, value, sorted(texts))
        return self.rows(is_chosen[codes])


def read_table(paths: Paths, request: Request, notes: Notes, wanted: Collection[str] | None = None) -> Table:
    """With `wanted`, other columns may be left out, to save memory."""
    places = paths if isinstance(paths, tuple) else (paths,)
    name, keys = listing(places), None if wanted is None else set(map(key, wanted))
    headers: dict[str, str] = {}
    titles: dict[str, None] = {}
    frames, separators, rows = {}, {}, 0
    for file, data in (member for path in places for member in members(path, TABLE_SUFFIXES)):
        for part_name, part in _parts(file, data, request, keys, notes):
            named = _distinct_headers(part_name, part)
            headers |= {own: header for own, (header, _) in named.items()}
            check_shape(name, rows := rows + len(part.lines), len(headers))
            if len(part.lines):
                cells = part.cells[:, [at for _, at in named.values()]]
                frames[part_name] = pd.DataFrame(cells, part.lines, list(named), dtype=object)
                separators[part_name], titles[part.title] = part.separator, None
    if unread := [
        file for path in places if path.is_dir() for file in path.rglob("*") if _MAY_BE_A_TABLE.fullmatch(file.name)
    ]:
        notes.warn(f"{listing(sorted(unread), most=3)}: not read. If a file is a table, end its name in .csv.")
    if not headers and wanted is None:
        raise InputError(f"{name}: holds no table. In a folder or zip, files end in {listing(TABLE_SUFFIXES)}.")
    if not frames:
        raise InputError(f"{name}: has no rows under a header with {listing(wanted or headers.values())}.")
    cells = pd.concat(frames, names=["file", "line"])
    table = Table(name, cells, {own: headers[own] for own in cells}, separators, tuple(titles), request)
    for header, value in request.format.where.items():
        table = table.having(header, value)
    return table


def _parts(
    name: str, data: bytes, request: Request, wanted: set[str] | None, notes: Notes
) -> Iterator[tuple[str, Part]]:
    """A file goes by its content, as a name's ending is often wrong."""
    if data.startswith(b"PAR1"):
        yield name, frame_part(parquet_frame(name, data))
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from _sheet_parts(name, sheets(name, data), request, wanted, notes)
    elif re.match(rb"\x80[\x02-\x05]", data):
        raise InputError(f"{name}: is a pickle, which can run code, and so is never opened. Save it as Parquet or CSV.")
    else:
        text = decode(data, name, notes, request.format.encoding, request.how("encoding", "cp1250"))
        if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
            yield name, frame_part(json_frame(name, text))
        elif re.match(r"(?i)\s*<(\?xml|!doctype|html|table|meta|head|body)", text):
            yield name, part_of(name, enumerate(web_rows(name, text), start=1), wanted, notes)
        else:
            yield name, text_part(name, text, wanted, notes)


def _sheet_parts(
    name: str, grids: dict[str, list[list[str]]], request: Request, wanted: set[str] | None, notes: Notes
) -> Iterator[tuple[str, Part]]:
    if (chosen := request.format.sheet) is not None:
        if chosen not in grids:
            with located(name):
                raise unknown("sheet", chosen, grids)
        grids = {chosen: grids[chosen]}
    filled = {sheet: rows for sheet, rows in grids.items() if any(map(any, rows))}
    counts = {sheet: sum(sum(cell[:1].isdigit() for cell in row) > 1 for row in rows) for sheet, rows in filled.items()}
    remarks = [sheet for sheet, count in counts.items() if not count and any(counts.values())]
    if remarks:
        notes.warn(f"{name}: these sheets hold no table of values, and are not read: {listing(remarks)}.")
    for sheet in filled:
        if sheet not in remarks:
            own = f"{name} [{sheet}]" if len(filled) > 1 else name
            yield own, part_of(own, enumerate(filled[sheet], start=1), wanted, notes)


def _distinct_headers(name: str, part: Part) -> dict[str, tuple[str, int]]:
    """By key, each column's header and place. A column with no header is kept if it holds something."""
    named: dict[str, tuple[str, int]] = {}
    for at, header in enumerate(part.headers):
        if key(header) or any(part.cells[:, at]):
            header = " ".join(header.split()) if key(header) else _UNNAMED.format(at + 1)
            if key(header) in named and (part.cells[:, at] != part.cells[:, named[key(header)][1]]).any():
                raise InputError(f'{name}: two columns are called "{header}". Rename one.')
            named.setdefault(key(header), (header, at))
    return named
