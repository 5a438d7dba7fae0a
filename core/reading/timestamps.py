"""Dates and times from text, with the order of day and month judged from the whole column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..notes import Notes
from .shapes import extract
from .tables import Column
from .time_zones import OFFSETS_H, zone_in

_MONTHS = {
    name: number
    for number, names in enumerate(
        ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"),
        start=1,
    )
    for name in names.split()
}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
# These patterns tell no digit from another, as `extract` requires. The empty group marks a year that stands first.
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?:(?P<a>\d{{4}}(?P<year_first>)|\d\d?)(?P<mark>[-/.])\s?(?P<b>\d\d?)(?P=mark)\s?(?P<c>\d{{4}}|\d\d?)(?!\d)"
    rf"|(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-\s]?)?(?P<month>{_MONTH})[-\s]?"
    r"(?:(?P<day_after>\d\d?)(?:st|nd|rd|th)?,?\s+)?(?P<year>\d{4}|\d\d(?![:\d])))"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m|z?$))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?(?:\s*uhr)?"
)
_OFFSET = r"(?:utc|gmt)?\s?(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?"
_ZONE = rf"\s*\(?(?:{_OFFSET}|(?P<letters>[a-z]{{1,4}}))?\)?"

DATE = re.compile(_DATE, re.IGNORECASE)
CLOCK = re.compile(_CLOCK + _ZONE, re.IGNORECASE)
STAMP = re.compile(rf"^{_DATE}(?:(?:T|:|,?\s+(?:at\s+)?){_CLOCK}{_ZONE})?$", re.IGNORECASE)
COMPACT_STAMP = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T_ ]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d))?(Z?))?$")
# Unix time in seconds, milliseconds or finer, from 1973 on; and a spreadsheet's days, from 1954 on.
COUNTED_TIME = re.compile(r"(?:[1-9]\d{8}|[1-3]\d{9})(?:\d{3}){0,3}(?:\.\d+)?|[2-7]\d{4}(?:[.,]\d+)?")
_COMPACT_HOUR = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-4])")
_NUMBERS = ("a", "b", "c", "day", "day_after", "year", "hour", "minute", "second", "zone_hour", "zone_minute")
_MILLISECONDS = re.compile(r"\d{12,13}")
_SPREADSHEET_DAY_OF_1970 = 25569


@dataclass(frozen=True)
class Stamps:
    """Times in whole seconds from 1970, NaN where a cell is blank."""

    clock_s: Floats
    """As the clock showed them."""
    offset_s: Floats
    """How far that clock was ahead of UTC; NaN where the cell does not say."""


def read_stamps(columns: Sequence[Column]) -> list[Stamps]:
    """Read columns of one table that write their times alike, so that each can settle the others' doubts."""
    joined = Column.joined(columns)
    texts = joined.distinct[1]
    parts = extract(texts, STAMP, _NUMBERS)
    if (is_other := parts.a.isna() & parts.month.isna()).any():
        if all(map(_COMPACT_HOUR.fullmatch, texts)):  # each alone could be a Unix time in the 2030s
            texts = texts + "00"
        parts = extract(texts.mask(is_other, texts[is_other].map(_as_stamp)), STAMP, _NUMBERS)
    clock_s = _days_s(joined, parts) + _time_of_day_s(joined, parts)
    by_column = (
        joined.per_cell(values, np.nan).reshape(len(columns), -1) for values in (clock_s, _offsets_s(joined, parts))
    )
    return [Stamps(*pair) for pair in zip(*by_column, strict=True)]


def _as_stamp(text: str) -> str:
    """A compact or a counted time in ISO's form; any other text as it is."""
    if compact := COMPACT_STAMP.match(text):
        return _spelled_out(compact)
    return _counted(text) if COUNTED_TIME.fullmatch(text) else text


def _spelled_out(compact: re.Match[str]) -> str:
    year, month, day, hour, minute, second, zone = compact.groups()
    return f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")


def _counted(text: str) -> str:
    count = float(text.replace(",", "."))
    if count < 1e5:
        return str(np.datetime64(round((count - _SPREADSHEET_DAY_OF_1970) * 86400), "s"))
    while count > 1e10:
        count /= 1000
    return f"{np.datetime64(round(count), 's')}Z"


def _number(part: pd.Series) -> pd.Series:
    return part.fillna(0)


def _days_s(column: Column, parts: pd.DataFrame) -> Floats:
    is_named = parts.month.notna() & (parts.day.notna() != parts.day_after.notna())
    column.refuse_texts(parts.a.isna() & ~is_named, 'is no date and time. Write it like "2017-07-18 12:00".')
    a, b, c = parts.a, parts.b, parts.c
    year_first = parts.year_first.notna()
    year_last = ~is_named & ~year_first
    day_first = _is_day_first(column, parts, year_last)
    year = a.where(year_first, c).mask(is_named, parts.year)
    year += (~year_first & (year < 100)) * np.where(year < 70, 2000, 1900)
    named_month = parts.month.map(lambda name: _MONTHS.get(name[:3].casefold()), na_action="ignore").astype(float)
    month = b.where(year_first | day_first, a).mask(is_named, named_month)
    day = c.where(year_first, a if day_first else b).mask(is_named, _number(parts.day) + _number(parts.day_after))
    column.refuse_texts(~year.between(1900, 2200), "is not between the years 1900 and 2200.")
    months = (12 * (year - 1970) + month - 1).to_numpy(np.int64).astype("datetime64[M]")
    dates = months + (day - 1).to_numpy(np.int64).astype("timedelta64[D]")
    column.refuse_texts(
        ~month.between(1, 12) | (dates.astype(months.dtype) != months), "is a date that does not exist."
    )
    _refuse_half_converted(column, year_first, year_last, day)
    return np.asarray(dates.astype(np.int64) * 86400, float)


def _refuse_half_converted(column: Column, year_first: pd.Series, year_last: pd.Series, day: pd.Series) -> None:
    """A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text."""
    if year_first.any() and year_last.any() and (day[year_first] <= 12).all() and (day[year_last] > 12).all():
        files = column.cells.index.codes[0]
        is_date, is_text = (column.per_cell(kind, False) for kind in (year_first, year_last))
        column.refuse(
            is_date & np.isin(files, files[is_text]),
            "may have its day and month swapped: a spreadsheet has converted only the dates up to the 12th. "
            "Give the file as it was downloaded.",
        )


def _is_day_first(column: Column, parts: pd.DataFrame, year_last: pd.Series) -> bool:
    if not year_last.any():
        return False
    a, b, c = (parts[part].where(year_last) for part in "abc")
    request = column.table.request
    told = request.format.day_first
    how = request.how("day_first")
    # A year of two digits is last if the month is not in the middle, or if the days change and it does not.
    is_short = c < 100
    if told is None and not (b > 12).any() and c[is_short].nunique() >= max(a.nunique(), b.nunique()):
        column.refuse_texts(is_short, f"could have the year first. If so, write it in full. If not, give {how}.")
    if (a > 12).any():
        column.refuse_texts(b > 12, "has the month first, while other dates in its column have the day first.")
    if (is_clear := (a > 12) | (b > 12)).any():
        day_first = bool((a > 12).any())
        if told != day_first:
            _refuse_other_styles(column, parts, is_clear, year_last & (a != b))
        return day_first
    if told is None and not (parts["mark"][year_last] == ".").all():
        column.refuse_texts(year_last & (a != b), f"could have the day or the month first. Give {how}.")
    return told is not False


def _refuse_other_styles(column: Column, parts: pd.DataFrame, is_clear: pd.Series, matters: pd.Series) -> None:
    """13.01.2024 14:00 says nothing of the order in 1/2/2024 2:00 PM, which another program wrote."""
    style = 2 * parts["mark"].cat.codes + parts.half.notna()
    is_foreign = ~style.isin(style[is_clear]) & (parts.hour.notna() | ~parts["mark"].isin(parts["mark"][is_clear]))
    column.refuse_texts(
        matters & is_foreign,
        "is written unlike the dates that show whether the day or the month is first. If its order is theirs, give "
        f"{column.table.request.how('day_first')}. If not, convert each file alone.",
    )


def warn_of_pandas_time(column: Column, notes: Notes) -> None:
    """pandas writes times to JSON as Unix milliseconds, and those with no zone as if they were UTC."""
    is_json = re.search(r"(?i)\.(?:nd)?jsonl?\b", column.cells.index[0][0])
    if is_json and column.mostly(_MILLISECONDS) and zone_in(column.header) is None:
        notes.warn(
            f"{column.table.name}: {column.header} is in Unix time, so it is read as UTC. If pandas wrote it from "
            "clock times with no zone, that is wrong: save it as CSV. If it is right, put UTC in its name."
        )


def _time_of_day_s(column: Column, parts: pd.DataFrame) -> Floats:
    hour = _number(parts.hour)
    minute = _number(parts.minute)
    has_half = parts.half.notna()
    second = _number(parts.second)
    of_day_s = hour.mask(has_half, hour % 12 + 12 * parts.half.isin(["p", "P"])) * 3600 + minute * 60 + second
    is_impossible = (of_day_s > 86400) | (minute > 59) | (second > 60) | (has_half & (hour > 12))
    column.refuse_texts(is_impossible, "is a time that does not exist.")
    return np.asarray(of_day_s.round(), float)


def _offsets_s(column: Column, parts: pd.DataFrame) -> Floats:
    size_s = _number(parts.zone_hour) * 3600 + _number(parts.zone_minute) * 60
    column.refuse_texts(size_s > 14 * 3600, "has a UTC offset that does not exist.")
    letters = parts.letters.map(str.upper, na_action="ignore").astype("category")
    letters = letters.mask(letters == "DST")  # ERCOT's mark on a repeated hour, which the rows' order shows too
    named_h = letters.map(OFFSETS_H, na_action="ignore").astype(float)
    zone = str(column.table.request.zone)
    if not (letters == "CDT").any() and not zone.startswith(("America", "US")):
        named_h = named_h.mask(letters == "CST")  # China's too
    column.refuse_texts(
        letters.notna() & named_h.isna(), 'has a zone that is not sure. Write its offset, like "+08:00".'
    )
    return np.asarray(size_s.mask(parts.sign == "-", -size_s).where(parts.sign.notna(), named_h * 3600), float)
