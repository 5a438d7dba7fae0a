"""pandapower's workbook, read as plain tables: a sheet for each, with the index in its first column.

pandapower's own reader builds the objects that some cells name. So it never sees the file.
"""

import io
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import InputError, listing
from .pandapower_tables import assemble, is_kept, is_of_no_effect
from .size_limits import MOST_BYTES, MOST_TABLES, MOST_VALUES, require_at_most, require_size


def is_pandapowers(path: Path) -> bool:
    """Whether a workbook has a sheet that only pandapower would write. One that cannot be opened counts as such."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as listed:
            return bool(re.search(rb'(?i) name="\s*(?:ext_grid|dtypes)\s*"', listed.read(MOST_BYTES)))
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, RuntimeError, EOFError):
        return True


def network_of_workbook(data: bytes, warn: Callable[[str], None]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not know
            tables = _sheets(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers meet
        raise InputError(f"cannot be read as an Excel workbook: {error}") from None
    parameters = tables.pop("parameters", pd.DataFrame())
    if "parameter" in parameters:  # older workbooks list them downwards
        parameters = parameters.T
    if "bus" not in tables or not len(parameters) or not {"version", "f_hz"} <= set(parameters.columns):
        raise InputError('is not from pandapower.to_excel: it needs the sheets "bus" and "parameters" (version, f_hz).')
    written = tables.pop("dtypes", pd.DataFrame()).filter(["element"]).to_numpy().ravel()
    if lost := sorted({name for name in written if is_kept(name) and name not in tables}):
        warn(f'the sheet "dtypes" names tables that have no sheet, and are taken as empty: {listing(lost)}.')
    for table in tables.values():
        if list(table.columns).count("geo") == 1:
            table["geo"] = table["geo"].map(_geo)
    return assemble(tables, dict(zip(parameters.columns, parameters.iloc[0], strict=True)), warn)


def _sheets(data: bytes) -> dict[str, pd.DataFrame]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_at_most(len(archive.infolist()), MOST_TABLES, "parts")
        require_at_most(sum(item.file_size for item in archive.infolist()), MOST_BYTES, "bytes when unpacked")
    # Row by row, so that one stray cell far away cannot ask for a huge sheet.
    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    tables: dict[str, pd.DataFrame] = {}
    for sheet in workbook.worksheets:
        if (name := sheet.title.strip().lower()) in tables:
            raise InputError(f'has two sheets named "{name}".')
        if not is_of_no_effect(name):
            tables[name] = _table(name, sheet, MOST_VALUES - sum(table.size for table in tables.values()))
    return tables


def _table(name: str, sheet: Any, most_values: int) -> pd.DataFrame:
    sheet.reset_dimensions()  # the size that a sheet states may be wrong, and would cut it short
    rows, width = [], 0
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        require_size(name, count, width := max(width, len(row)))
        require_at_most(count * width, most_values, "values")
        cells = [_cell(cell) for cell in row]
        if cells.count(None) < len(cells):
            rows.append(cells)
    if not rows:
        return pd.DataFrame()
    header, *body = (row + [None] * (width - len(row)) for row in rows)
    if is_kept(name) and header[0] not in (None, "index", f"{name}_index"):
        raise InputError(
            f'sheet {name} must start with its header, and the index under a blank cell, not "{header[0]}".'
        )
    table = pd.DataFrame(body, columns=range(width), dtype=object)
    named = [column for column in range(1, width) if header[column] is not None]
    table = table[named].set_axis(pd.Index(table[0].to_numpy(), dtype=object))
    return table.set_axis([str(header[column]).lower() for column in named], axis="columns")


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float) else str(value).strip() or None


def _geo(cell: Any) -> str | None:
    """Coordinates are GeoJSON text, which the workbook quotes once more."""
    try:
        geo = json.loads(cell)
    except (TypeError, ValueError, RecursionError):
        return None
    if isinstance(geo, dict) and "coordinates" in geo:
        return json.dumps(geo)
    return geo if isinstance(geo, str) else None
