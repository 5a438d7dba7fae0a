"""Numbers from text, with the decimal mark judged from the whole column."""

import numpy as np
import pandas as pd

from .arrays import Floats
from .tables import Column

_FORM = r"[+-]?(?:[1-9]\d{0,2}(?:T\d{3})+(?:D\d*)?|\d+D?\d*|D\d+)(?:[eE][+-]?\d+)?"
_POINT_FORM = _FORM.replace("T", ",").replace("D", r"\.")
_COMMA_FORM = _FORM.replace("T", r"\.").replace("D", ",")


def read_numbers(column: Column) -> Floats:
    """The column's numbers, with NaN for blanks. Where 1,234 could mean either, it is refused."""
    codes, texts = pd.factorize(column.cells.mask(column.is_blank))
    texts = texts.astype(object).str.replace("−", "-").str.replace(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", regex=True)

    def cells_with(found: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(found, False)[codes])

    fits_point = np.asarray(texts.str.fullmatch(_POINT_FORM), bool)
    fits_comma = np.asarray(texts.str.fullmatch(_COMMA_FORM), bool)
    column.refuse(cells_with(~fits_point & ~fits_comma), "is not a number.")
    if fits_point.all() and fits_comma.all():
        # A point is a decimal mark, but for files whose semicolons hint at a decimal comma.
        doubtful = texts.str.contains("[,.]" if ";" in column.separators else ",")
        column.refuse(
            cells_with(np.asarray(doubtful, bool)),
            "could have a decimal mark or a thousands mark. Save the table with commas between columns, "
            "decimal points, and no thousands marks.",
        )
    if fits_point.all():
        texts = texts.str.replace(",", "")
    elif fits_comma.all():
        texts = texts.str.replace(".", "").str.replace(",", ".")
    else:
        commoner = fits_point if fits_point.sum() > fits_comma.sum() else fits_comma
        column.refuse(cells_with(~commoner), "has another decimal mark than the rest of its column.")
    values = np.array([float(text) for text in texts])
    column.refuse(cells_with(np.abs(values) > 1e15), "is too large.")
    numbers: Floats = np.append(values, np.nan)[codes]
    return numbers
