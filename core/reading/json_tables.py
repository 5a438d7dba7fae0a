"""The table in a JSON file, in any of its usual layouts."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..errors import InputError
from .grids import as_text

_MOST_JSON_BYTES = 500 * 1024**2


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
    return tables[0].assign(**_said_of_all(content, tables[0])).map(as_text).rename(columns=str)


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
