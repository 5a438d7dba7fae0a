"""Numbers from text, with the decimal mark judged from the whole column."""

import re

import numpy as np
import pandas as pd

from ..arrays import Floats
from .tables import Column

_UNIT_IN_CELL = r"(?i:(?:[a-z$€£¢]{1,5}/)?[kmg]?wh?)"
LOOKS_NUMERIC = re.compile(
    rf"\(?[-+−]?[$€£]?\s?[-−]?[.,]?\d[\d.,\s'’]*(?:[eE][+-]?\d+)?\s?(?:[$€£]|{_UNIT_IN_CELL})?\)?"
)
_FORM = r"[+-]?(?:[1-9]\d{0,2}(?:T\d{3})+(?:D\d*)?|\d+D?\d*|D\d+)(?:[eE][+-]?\d+)?"
_FORMS = {
    ".": re.compile(_FORM.replace("T", ",").replace("D", r"\.")),
    ",": re.compile(_FORM.replace("T", r"\.").replace("D", ",")),
}


def read_numbers(column: Column) -> Floats:
    """The column's numbers, with NaN for blanks. Files with different separators are judged apart."""
    separators = column.table.separators
    if len(set(separators.values())) == 1:
        return _read(column, next(iter(separators.values())))
    of_row = column.cells.index.get_level_values("file").map(separators).to_numpy()
    numbers = np.empty(len(of_row))
    for separator in pd.unique(of_row):
        numbers[of_row == separator] = _read(column.holding(column.cells[of_row == separator]), separator)
    return numbers


def unit_in_cells(column: Column) -> str:
    """The unit behind every number, as in `7.4 kW`; empty if the first has none."""
    texts = column.distinct[1]
    first = re.search(rf"\d\s?({_UNIT_IN_CELL})$", texts[0]) if len(texts) else None
    if first is None:
        return ""
    is_alike = texts.str.contains(rf"(?i)\d\s?{re.escape(first[1])}$")
    column.refuse_texts(~is_alike, f"is not in {first[1]}, as the first of its column is.")
    return first[1]


def _bare(column: Column) -> pd.Series:
    """Its distinct texts without units, currencies and spaces, and with a plain minus."""
    texts = column.distinct[1]
    if not re.search(r"[^0-9.,eE+-]", "".join(texts)):
        return texts
    texts = texts.str.replace(r"^\((.*)\)$", r"-\1", regex=True)  # an accountant's minus
    if unit := unit_in_cells(column):
        texts = texts.str[: -len(unit)].str.rstrip()
    return texts.str.replace("−", "-").str.replace(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s?[$€£]\s?", "", regex=True)


def _read(column: Column, separator: str) -> Floats:
    texts = _bare(column)
    fits = {mark: np.array([*map(bool, map(form.fullmatch, texts))], bool) for mark, form in _FORMS.items()}
    column.refuse_texts(~fits["."] & ~fits[","], "is not a number.")
    if fits["."].all() and fits[","].all():
        mark = _doubtful_mark(column, texts, separator)
    else:
        mark = "." if fits["."].sum() > fits[","].sum() else ","
        column.refuse_texts(~fits[mark], "has another decimal mark than the rest of its column.")
    values = np.array([float(text.replace("," if mark == "." else ".", "").replace(",", ".")) for text in texts])
    column.refuse_texts(np.abs(values) > 1e15, "is too large.")
    return column.per_cell(values, np.nan)


def _doubtful_mark(column: Column, texts: pd.Series, separator: str) -> str:
    """Where 1,234 could mean either: the user's word, else the other columns' habit, else a point in a CSV file."""
    has_comma, has_point = texts.str.contains(",", regex=False), texts.str.contains(".", regex=False)
    if not has_comma.any() and not (separator and has_point.any()):
        return "."
    request = column.table.request
    if request.format.decimal:
        return request.format.decimal
    cells = pd.Series(pd.unique(column.table.cells.loc[column.cells.index[:500]].to_numpy().ravel())).dropna()
    habits = [
        mark for mark in _FORMS if cells.str.fullmatch(rf"-?\d+[{mark}](?:\d|\d{{4,}}|[6-9]\d)|-?0[{mark}]\d+").any()
    ]
    if len(habits) == 1:
        return habits[0]
    if has_comma.any() or separator != ",":
        advice = f"Give {request.how('decimal', ',')} if a half is 0,5, or {request.how('decimal', '.')} if it is 0.5."
        column.refuse_texts(has_comma | has_point, f"could have a decimal mark or a thousands mark. {advice}")
    return "."
