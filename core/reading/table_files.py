"""One table from files, folders and zips, whatever their kinds."""

import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import pandas as pd

from ..errors import InputError, listing, located, unknown
from ..files import TABLE_SUFFIXES, decode, members
from ..notes import Notes
from .file_formats import check_shape, json_frame, parquet_frame, sheets, web_rows
from .headers import key
from .layout import Part, frame_part, part_of, text_part
from .request import Request
from .tables import Table

Paths = Path | tuple[Path, ...]
_UNNAMED = "(column {})"
_MAY_BE_A_TABLE = re.compile(r"(?i)(?!\.|read|licen[cs]e).*\.(?:txt|dat|tab)")


def read_table(paths: Paths, request: Request, notes: Notes, wanted: Collection[str] | None = None) -> Table:
    """With `wanted`, other columns may be left out, to save memory."""
    keys = None if wanted is None else set(map(key, wanted))
    return _joined(listing(_places(paths)), _all_parts(paths, request, keys, notes), request, wanted)


def read_tables(paths: Paths, request: Request, notes: Notes) -> list[Table]:
    """Each file or sheet as a table of its own."""
    parts = list(_all_parts(paths, request, None, notes))
    if not parts:
        raise _no_table(listing(_places(paths)))
    return [_joined(name, [(name, part)], request, None) for name, part in parts]


def _places(paths: Paths) -> tuple[Path, ...]:
    return paths if isinstance(paths, tuple) else (paths,)


def _no_table(name: str) -> InputError:
    return InputError(f"{name}: holds no table. In a folder or zip, files end in {listing(TABLE_SUFFIXES)}.")


def _all_parts(paths: Paths, request: Request, wanted: set[str] | None, notes: Notes) -> Iterator[tuple[str, Part]]:
    places = _places(paths)
    for file, data in (member for path in places for member in members(path, TABLE_SUFFIXES)):
        yield from _parts(file, data, request, wanted, notes)
    if unread := [
        file for path in places if path.is_dir() for file in path.rglob("*") if _MAY_BE_A_TABLE.fullmatch(file.name)
    ]:
        notes.warn(f"{listing(sorted(unread), most=3)}: not read. If a file is a table, end its name in .csv.")


def _joined(name: str, parts: Iterable[tuple[str, Part]], request: Request, wanted: Collection[str] | None) -> Table:
    headers: dict[str, str] = {}
    titles: dict[str, None] = {}
    frames, separators, rows = {}, {}, 0
    for part_name, part in parts:
        named = _distinct_headers(part_name, part)
        headers |= {own: header for own, (header, _) in named.items()}
        check_shape(name, rows := rows + len(part.lines), len(headers))
        if len(part.lines):
            cells = part.cells[:, [at for _, at in named.values()]]
            frames[part_name] = pd.DataFrame(cells, part.lines, list(named), dtype=object)
            separators[part_name] = part.separator
            titles[part.title] = None
    if not headers and wanted is None:
        raise _no_table(name)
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
