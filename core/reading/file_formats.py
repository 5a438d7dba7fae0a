"""Workbooks, web pages, Parquet and JSON as cells of text."""

import datetime
import io
import json
import re
import zipfile
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import Any

import pandas as pd

from ..errors import InputError
from ..files import check_size

_MOST_ROWS = 20_000_000
_MOST_CELLS = 400_000_000
_MOST_SHEET_CELLS = 100_000_000
_SPREADSHEET_DAY_0 = pd.Timestamp("1899-12-31")
_MOST_JSON_BYTES = 500 * 1024**2


def check_shape(name: str, rows: int, columns: int, most_cells: int = _MOST_CELLS) -> None:
    if rows > _MOST_ROWS or rows * columns > most_cells:
        raise InputError(
            f"{name}: has {rows:,} rows of {columns:,} columns, and the limit is {_MOST_ROWS:,} rows or "
            f"{most_cells:,} cells. Keep only the part that you need."
        )


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or cell != cell or isinstance(cell, list | dict):
        return ""
    if isinstance(cell, datetime.date) and (cell.year, cell.month) == (1900, 1):
        cell = pd.Timestamp(cell) - _SPREADSHEET_DAY_0  # 24:00 or more, in a cell that is formatted as a time
    if isinstance(cell, datetime.timedelta):  # a clock time of 24:00 or more, or a duration
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return repr(cell).removesuffix(".0") if type(cell) is float else str(cell)


def sheets(name: str, data: bytes) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet. Formulas give the values that were saved with them."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(b"PK"):
            _check_workbook(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        grids = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in shown}
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise InputError(f"{name}: cannot be read as a workbook: {error}") from None
    return {sheet: [list(map(_as_text, row)) for row in rows] for sheet, rows in grids.items()}


def _check_workbook(name: str, data: bytes) -> None:
    """The reader fills the rectangle up to a sheet's farthest cell, so one stray cell could take all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, sum(item.file_size for item in archive.infolist()))
        for item in archive.namelist():
            if item.startswith("xl/worksheets/") and item.endswith(".xml"):
                sheet = archive.read(item)
                rows = max(map(int, re.findall(rb'row r="(\d{1,9})"', sheet)), default=0)
                widest = max(set(re.findall(rb' r="([A-Z]{2,3})\d', sheet)), key=lambda at: (len(at), at), default=b"Z")
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(widest)))
                check_shape(name, rows, columns, _MOST_SHEET_CELLS)


class _WebTable(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = [[]]
        self._is_in_cell = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
        self._is_in_cell = tag != "tr" and (self._is_in_cell or tag in ("td", "th"))

    def handle_endtag(self, tag: str) -> None:
        self._is_in_cell &= tag not in ("td", "th", "tr")

    def handle_data(self, data: str) -> None:
        if self._is_in_cell:
            self.rows[-1][-1] += data


def web_rows(name: str, text: str) -> list[list[str]]:
    """Some publishers' "Excel" downloads are tables in HTML."""
    page = _WebTable()
    if "<tr" in text.lower():
        page.feed(text)
    if not any(page.rows):
        raise InputError(f"{name}: is a web page or XML with no table in it. Download the data as CSV.")
    return page.rows[1:]


def parquet_frame(name: str, data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        check_size(name, sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)))
        frame = file.read().to_pandas(ignore_metadata=True, integer_object_nulls=True)
        frame = frame.rename(columns=lambda header: "" if header.startswith("__index_level") else header)
        return frame.astype(str).mask(frame.isna(), "")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise InputError(f"{name}: cannot be read as Parquet: {error}") from None


def json_frame(name: str, text: str) -> pd.DataFrame:
    """Records, alone or inside an object; one record a line; or any layout that pandas writes."""
    if len(text) > _MOST_JSON_BYTES:
        raise InputError(f"{name}: is JSON of more than 500 MB, the limit. Save it as CSV or Parquet.")
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.splitlines() if line.strip()]
        tables = sorted(_json_tables(content), key=len, reverse=True)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{name}: cannot be read as JSON: {error}.") from None
    if not tables:
        raise InputError(f"{name}: holds no table, such as a list of records.")
    if len(tables) > 1 and list(tables[0]) == list(tables[1]):
        raise InputError(
            f"{name}: holds several lists of like records. Save the one that you mean in a file of its own."
        )
    return tables[0].assign(**_said_of_all(content, tables[0])).map(_as_text).rename(columns=str)


def _said_of_all(content: Any, table: pd.DataFrame) -> dict[str, str]:
    """A unit or a time zone that stands once, beside the records."""
    beside = _flat(content) if isinstance(content, dict) else ()
    said = {name: text for name, text in beside if isinstance(text, str) and name not in table}
    return {name: text for name, text in said.items() if re.fullmatch(r"(?i)(\w+\.)?(units?|uom|time_?zone)", name)}


def _json_tables(content: Any) -> Iterator[pd.DataFrame]:
    if isinstance(content, list) and content and all(isinstance(row, dict) for row in content):
        yield pd.DataFrame([dict(_flat(row)) for row in content], dtype=object)
    if not isinstance(content, dict) or not content:
        return
    parts = list(content.values())
    arrays = {name: part for name, part in content.items() if isinstance(part, list) and _are_cells(part)}
    if {"columns", "data"} <= content.keys():
        frame = pd.DataFrame(content["data"], content.get("index"), content["columns"], dtype=object)
        yield frame.rename_axis("").reset_index()
    elif arrays and (len(arrays) == len(parts) or _are_columns(arrays, content)):
        yield pd.DataFrame(arrays, dtype=object)
    elif all(isinstance(part, dict) and _are_cells(list(part.values())) for part in parts):
        frame = pd.DataFrame(content, dtype=object)
        is_by_row = all(header[:1].isdigit() for header in content)
        yield (frame.T if is_by_row else frame).rename_axis("").reset_index()
    else:
        for name, part in content.items():
            if name != "schema":
                yield from _json_tables(part)


def _are_columns(arrays: dict[str, list[Any]], content: dict[str, Any]) -> bool:
    """Whether they are several, of one length, with only single values beside them."""
    beside = [part for name, part in content.items() if name not in arrays]
    return len(arrays) > 1 and len(set(map(len, arrays.values()))) == 1 and _are_cells(beside)


def _are_cells(values: list[Any]) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
