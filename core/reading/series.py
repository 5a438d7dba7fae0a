"""One time series from a table that may hold many: long, with a column of locations, or wide, with one for each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing, located, unknown
from ..instants import show
from ..notes import Notes
from ..recording import Recording
from .headers import key, says, words
from .intervals import Intervals, find_timing, read_intervals, with_a_row_per_time
from .numbers import LOOKS_NUMERIC, read_numbers
from .resampling import record, usual_spans_s
from .tables import Column, Table
from .time_columns import is_dated

SUM = "sum"
TIME_AND_PLACE_ROLES = ("time", "date", "hour", "period", "location")
_LOCATIONS = (  # the most particular first
    "^(?:location|name|node|settlement point(?: name)?)$",
    "p?node name|location name|zone name|area name",
    "p?node|location|hub|load area|price area|regionid",
    "zone|area|region|bzn|country|market area|map code",
    "ptid",
)
_NO_LOCATION = "time zone|type|category|kind"
_NO_VALUE = "id|ptid|version|year|month|day|week\\w*|nbr|number|pos|group|flag|index"
_NO_PLACE = (
    r"\b(?:[kmg]?wh?|per|in|day ahead|da|rt|real time|actual|total|spot|market|value|system|energy|eur|usd|gbp|ct|s)\b"
)
_CODES_FOR_NO_VALUE = (-999, -9999, -99999, -999999, 99999, 999999)


@dataclass(frozen=True)
class Quantity:
    role: str
    what: str
    names: str
    """Words that say a column holds it."""
    lesser: tuple[str, ...]
    """Words of its parts and variants, which are taken only if nothing else is there."""
    foreign: Callable[[str], bool]
    """Whether a header says that its column holds something else."""
    adds_up: bool
    scale: Callable[[Column, pd.Series, Notes], tuple[float, bool]]
    """For a column and its values: the factor to fleetbid's unit, and whether they are energy over the interval."""


@dataclass(frozen=True)
class Habits:
    """What a publisher's format implies beyond the keys of a `FileFormat`."""

    zone: ZoneInfo | None = None
    location: str | None = None
    repeat_flag: str | None = None
    latest_wins: bool = False
    """Files overlap and disagree, as forecasts do, and the one that starts latest is right."""


def read_series(table: Table, quantity: Quantity, habits: Habits, notes: Notes) -> Recording:
    table.check_roles([quantity.role, *TIME_AND_PLACE_ROLES])
    table = with_a_row_per_time(table)
    location = table.request.location or habits.location
    time_keys = {key(source.header) for source in find_timing(table).sources}
    places = _location_column(table, time_keys, location)
    if places is not None:
        table = _at_location(table, places, location, quantity, notes)
        location = None
        time_keys.add(key(places.header))
    columns = _value_columns(table, quantity, time_keys, location, notes)
    names = pd.Series("", table.cells.index) if places is None else table.column(places.header).cells.str.upper()

    timing = find_timing(table)
    is_second = None
    if habits.repeat_flag and table.has(habits.repeat_flag):
        is_second = table.column(habits.repeat_flag).cells.str.upper().isin(["Y", "TRUE", "1"]).to_numpy()
    intervals = read_intervals(timing, habits.zone, pd.factorize(names)[0], is_second, notes)
    values = sum(read_numbers(column) for column in columns)
    rows = pd.DataFrame({"series": names, "instant_s": intervals.instants_s, "value": values})
    rows = _usable_rows(rows, timing.time.column, notes)
    if habits.latest_wins:
        issued_s = rows.groupby(level="file").instant_s.transform("min")
        rows = rows[issued_s == issued_s.groupby(rows.instant_s).transform("max")]
    total = _total_by_instant(
        table, rows, intervals.zone, time_keys | {key(column.header) for column in columns}, notes
    )
    notes.understand("Values", listing(column.header for column in columns))
    stamps_s = total.index.to_numpy()
    factor, is_energy = quantity.scale(columns[0], total, notes)
    lengths_s = _lengths_s(stamps_s, intervals)
    scaled = total.to_numpy(float) * factor * (3600 / lengths_s if is_energy else 1)
    return record(
        table.name,
        stamps_s,
        scaled,
        stamps_end=intervals.stamps_end,
        zone=intervals.zone,
        notes=notes,
        lengths_s=lengths_s,
    )


def _lengths_s(stamps_s: np.ndarray, intervals: Intervals) -> np.ndarray:
    """As the file states them, where that can be right: across a clock change, ends are written in many ways."""
    usual_s = usual_spans_s(stamps_s, stamps_end=intervals.stamps_end)
    stated_s = pd.Series(intervals.lengths_s).groupby(intervals.instants_s).first().reindex(stamps_s).to_numpy()
    fits = (stated_s > 0) & (stated_s % 60 == 0) & (stated_s <= np.minimum(np.append(np.diff(stamps_s), 3600), 3600))
    return np.where(fits, stated_s, usual_s)


def _location_column(table: Table, time_keys: set[str], location: str | None) -> Column | None:
    if named := table.named("location"):
        return named
    free = [column for column in table.columns if key(column.header) not in time_keys and len(column.distinct[1])]
    free = [column for column in free if not says(column.header, "price|load$|[kmg]wh?") and not is_dated(column)]
    found = [
        column
        for names in _LOCATIONS
        for column in free
        if says(column.header, names) and not says(column.header, _NO_LOCATION)
    ]
    found = [column for column in found if not column.distinct[1].str.fullmatch(r"-?\d+[.,]\d+").any()]
    if location is not None:
        wanted = location.strip().casefold()
        holders = [column for column in found + free if (column.distinct[1].str.casefold() == wanted).any()]
        if holders:
            return holders[0]
    if not found:  # a lone column of names that come round again and again
        found = [column for column in free if not column.mostly(LOOKS_NUMERIC) and len(column.distinct[1]) > 1]
        repeats = table.cells[[own for own in time_keys if own in table.headers]].duplicated().mean() >= 0.4
        found = found if len(found) == 1 and repeats else []
    return found[0].whole() if found else None


def _at_location(table: Table, places: Column, location: str | None, quantity: Quantity, notes: Notes) -> Table:
    names = sorted({name.upper(): name for name in places.cells.unique()}.values())  # NA may be a place
    if location == SUM and quantity.adds_up:
        notes.understand("Location", f"the sum of {listing(names)}")
        return table
    if location is None and len(names) > 1:
        raise _several(table, quantity, f"locations in {places.header}", names)
    chosen = table if location is None else table.having(places.header, location, "location")
    notes.understand("Location", chosen.column(places.header).cells.iloc[0])
    return chosen


def _several(table: Table, quantity: Quantity, what: str, names: list[str]) -> InputError:
    total = f', or "{SUM}" for their total' if quantity.adds_up else ""
    how = table.request.how("location")
    return InputError(f"{table.name}: has several {what}. Choose one with {how}{total}: {listing(names, most=60)}.")


def _value_columns(
    table: Table, quantity: Quantity, used: set[str], location: str | None, notes: Notes
) -> list[Column]:
    """The column to read, or those to add up. `location` is given if the table has no column of locations."""
    if named := table.named(quantity.role):
        return [named]
    numeric = [column for column in table.columns if key(column.header) not in used and column.is_named]
    numeric = [
        column
        for column in numeric
        if column.mostly(LOOKS_NUMERIC) or (says(column.header, quantity.names) and not len(column.distinct[1]))
    ]
    numeric = [column for column in numeric if not quantity.foreign(column.header)]
    numeric = [column for column in numeric if not says(column.header, "(?:id|type|flag|version)$")]
    said = [column for column in numeric if says(column.header, quantity.names)]
    candidates = said or [column for column in numeric if not says(column.header, _NO_VALUE)]
    if location is not None and location != SUM:
        matches = _columns_at(location, numeric, quantity)
        if not matches and not any(key(location) in own for own in table.headers):
            if any(_place(column, quantity) for column in candidates):
                with located(table.name):
                    raise unknown("location", location, [column.header for column in candidates])
            notes.warn(f"{table.name}: has no locations, so {table.request.how('location')} is not used.")
        candidates = matches or candidates
    for lesser in quantity.lesser:
        candidates = [column for column in candidates if not says(column.header, lesser)] or candidates
    if len(candidates) > 1 and quantity.adds_up and (total := _total_column(candidates)):
        return [total]
    if len(candidates) > 1 and quantity.adds_up and location == SUM:
        return [column.whole() for column in candidates]
    if (
        len(candidates) > 1
        and location is None
        and not any(says(column.header, names) for column in table.columns for names in _LOCATIONS[:3])
    ):
        raise _several(
            table, quantity, f"columns that could be {quantity.what}", [column.header for column in candidates]
        )
    return [table.only(quantity.role, quantity.what, candidates)]


def _columns_at(location: str, columns: list[Column], quantity: Quantity) -> list[Column]:
    return (
        [column for column in columns if key(column.header) == key(location)]
        or [column for column in columns if _place(column, quantity) == key(location)]
        or [column for column in columns if f" {words(location)} " in f" {words(column.header)} "]
    )


def _place(column: Column, quantity: Quantity) -> str:
    """What is left of a header without its unit and the words for the quantity."""
    bare = words(re.sub(r"[\[(].*", "", column.header))
    return key(re.sub(rf"{_NO_PLACE}|\b(?:{quantity.names})\b", "", bare))


def _total_column(columns: list[Column]) -> Column | None:
    at = _total_among(
        np.array([read_numbers(column.holding(column.cells.iloc[:500].fillna(""))) for column in columns])
    )
    return None if at is None else columns[at].whole()


def _usable_rows(rows: pd.DataFrame, times: Column, notes: Notes) -> pd.DataFrame:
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


def _total_by_instant(table: Table, rows: pd.DataFrame, zone: ZoneInfo, used: set[str], notes: Notes) -> pd.Series:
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
    if (at := _total_among(by_series.to_numpy().T)) is not None:
        notes.understand("Location", f"{by_series.columns[at]}, which is the sum of the others")
        by_series = by_series.iloc[:, [at]]
    total = by_series.dropna().sum(axis="columns")  # a time that lacks one location is a gap, not a smaller sum
    if len(total) < 2:
        raise InputError(f"{table.name}: needs at least two times with values, to show how long an interval is.")
    return total


def _total_among(values: Floats) -> int | None:
    """Which of three or more series is the sum of the others."""
    values = np.nan_to_num(values)
    is_total = np.isclose(2 * values, values.sum(axis=0), rtol=2e-3).mean(axis=1) > 0.95
    return int(is_total.argmax()) if is_total.sum() == 1 and len(values) > 2 else None
