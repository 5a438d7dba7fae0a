"""From a series' rows to one value for each instant."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..instants import show
from ..notes import Notes
from .patterns import LOOKS_NUMERIC
from .tables import Column, Table

_CODES_FOR_NO_VALUE = (-999, -9999, -99999, -999999, 99999, 999999)


def usable_rows(rows: pd.DataFrame, times: Column, notes: Notes) -> pd.DataFrame:
    """The rows that have a value, and a time that existed."""
    is_blank = rows.value.isna().to_numpy()
    if (is_skipped := rows.instant_s.isna().to_numpy() & ~is_blank).any():
        row = int(is_skipped.argmax())
        notes.warn(
            f"{times.where(row)}: clocks skipped {times.cells.iloc[row]}, so {is_skipped.sum()} row(s) with such times "
            "are left out. If the file ignores daylight saving, give it UTC offsets, or a zone such as Etc/GMT+5."
        )
    if (is_code := rows.value.isin(_CODES_FOR_NO_VALUE).to_numpy()).any():
        row = int(is_code.argmax())
        notes.warn(
            f"{times.where(row)}: {rows.value.iloc[row]:g} is read as a value ({is_code.sum()} such in all). "
            "If it stands for none, empty those cells."
        )
    counts = {"with no value": is_blank.sum(), "at a time that clocks skipped": is_skipped.sum()}
    counts["that repeat another"] = (usable := rows.dropna()).duplicated().sum()
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    notes.understand("Rows dropped", f"{dropped or 'none'} of {len(rows):,}")
    return usable.astype({"instant_s": np.int64})


def total_by_instant(table: Table, rows: pd.DataFrame, zone: ZoneInfo, used: set[str], notes: Notes) -> pd.Series:
    """The sum over locations, by instant. Files may overlap, if they agree."""
    rows = rows.drop_duplicates()
    clashes = rows[rows.duplicated(["series", "instant_s"], keep=False)].sort_values(["series", "instant_s"])
    if len(clashes):
        one, other = (table.cells.loc[[at]].iloc[0] for at in clashes.index[:2])
        differing = [own for own in table.headers if own not in used and one[own] != other[own]]
        differing = [own for own in differing if isinstance(one[own], str) and not LOOKS_NUMERIC.fullmatch(one[own])]
        advice = "Keep one."
        if differing:
            header = table.headers[differing[0]]
            advice = (
                f"They differ in {header}: choose, as in {table.request.how(f'where.{header}', one[differing[0]])}."
            )
        places = " and ".join(f"{file}, line {line}" for file, line in clashes.index[:2])
        raise InputError(f"{places} give different values for {show(clashes.instant_s.iloc[0], zone)}. {advice}")
    by_series = rows.pivot(index="instant_s", columns="series", values="value")
    if (is_rare := by_series.isna().mean() > 0.5).any():
        raise InputError(f"{table.name}: {listing(by_series.columns[is_rare])} has no value at most times.")
    if (at := total_among(by_series.to_numpy().T)) is not None:
        notes.understand("Location", f"{by_series.columns[at]}, which is the sum of the others")
        by_series = by_series.iloc[:, [at]]
    total = by_series.dropna().sum(axis="columns")  # a time that lacks one location is a gap, not a smaller sum
    if len(total) < 2:
        raise InputError(f"{table.name}: needs at least two times with values, to show how long an interval is.")
    return total


def total_among(values: Floats) -> int | None:
    """Which of three or more series is the sum of the others."""
    values = np.nan_to_num(values)
    is_total = np.isclose(2 * values, values.sum(axis=0), rtol=2e-3).mean(axis=1) > 0.95
    return int(is_total.argmax()) if is_total.sum() == 1 and len(values) > 2 else None
