"""Dates and times from text, and clock times placed in a time zone across clock changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, Ints
from .tables import Column

_STAMP = (
    r"(?i)^(?P<a>\d{4}|\d{1,2})(?P<mark>[-/.])(?P<b>\d{1,2})[-/.](?P<c>\d{4}|\d{1,2})"
    r"(?:(?:T|,?\s+)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[AP]M)?"
    r"\s*(?P<zone>Z|UTC|GMT|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)


@dataclass(frozen=True)
class Stamps:
    """Times in whole seconds from 1970, NaN where a cell is blank."""

    clock_s: Floats
    """As the clock showed them."""
    offset_s: Floats | None
    """How far that clock was ahead of UTC, if the file says."""


def read_stamps(columns: Sequence[Column], *, day_first: bool | None = None) -> list[Stamps]:
    """Read columns of one table that write their times alike, so that each can settle the others' doubts.

    `day_first` is the format's habit, used where the dates leave it open.
    """
    header = " or ".join(column.header for column in columns)
    stamps = _read(Column(header, pd.concat([column.cells for column in columns]), frozenset()), day_first)
    clocks_s = np.split(stamps.clock_s, len(columns))
    offsets_s = [None] * len(columns) if stamps.offset_s is None else np.split(stamps.offset_s, len(columns))
    return [Stamps(clock_s, offset_s) for clock_s, offset_s in zip(clocks_s, offsets_s, strict=True)]


def _read(column: Column, day_first: bool | None) -> Stamps:
    codes, texts = pd.factorize(column.cells.mask(column.is_blank))
    parts = pd.Series(texts, dtype=object).str.extract(_STAMP)

    def refuse(is_bad: pd.Series, problem: str) -> None:
        column.refuse(np.append(is_bad.to_numpy(bool), False)[codes], problem)

    def number(part: str) -> pd.Series:
        return parts[part].astype(float).fillna(0.0)

    refuse(parts["a"].isna(), 'is no date and time. Write it like "2017-07-18 12:00".')
    year_first, year_last = (parts[part].map(len) == 4 for part in "ac")
    refuse(year_first == year_last, "needs a year of four digits.")
    a, b, c = number("a"), number("b"), number("c")
    must_be_day, must_be_month = year_last & (a > 12), year_last & (b > 12)
    if must_be_day.any():
        refuse(must_be_month, "has the month first, while other dates in its column have the day first.")
    if must_be_day.any() or must_be_month.any():
        day_first = bool(must_be_day.any())
    elif (parts["mark"][year_last] == ".").all():
        day_first = True
    elif day_first is None:
        refuse(year_last & (a != b), 'could have the day or the month first. Write it like "2017-07-18 12:00".')
    day, month = (a, b) if day_first else (b, a)
    year = a.where(year_first, c)
    fields = pd.DataFrame({"year": year, "month": b.where(year_first, month), "day": c.where(year_first, day)})
    refuse(~year.between(1900, 2200), "is not between the years 1900 and 2200.")
    dates = pd.to_datetime(fields.astype(int), errors="coerce")
    refuse(dates.isna(), "is a date that does not exist.")

    hour, half = number("hour"), parts["half"].astype(str).str.upper()
    has_half = parts["half"].notna()
    of_day_s = hour.mask(has_half, hour % 12 + 12 * (half == "PM")) * 3600 + number("minute") * 60 + number("second")
    is_impossible = (of_day_s > 86400) | (number("minute") > 59) | (number("second") > 60) | (has_half & (hour > 12))
    refuse(is_impossible, "is a time that does not exist.")
    clock_s = dates.to_numpy("datetime64[s]").astype(np.int64) + of_day_s.round().to_numpy()

    offset_s = None
    if parts["zone"].notna().any():
        refuse(parts["zone"].isna(), "has no UTC offset, while other times in its column have one.")
        size_s = number("zone_hour") * 3600 + number("zone_minute") * 60
        offset_s = np.append(size_s.mask(parts["sign"] == "-", -size_s), np.nan)[codes]
    return Stamps(np.append(clock_s, np.nan)[codes], offset_s)


def pandas_zone(zone: ZoneInfo, last_year: int) -> ZoneInfo | str:
    """The zone in the form to give pandas 2, which is far faster with its name but then knows no year past 2037."""
    return zone.key if last_year < 2037 else zone


def localize(column: Column, clock_s: Floats, zone: ZoneInfo, series: pd.Series | None = None) -> Floats:
    """Clock times as UTC seconds; NaN for those that the clocks skipped.

    The two passes of a repeated hour are told apart by the order of the rows, within each file and
    each value of `series`.
    """
    local = pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))

    def instants_s(summer: bool) -> Floats:
        placed = local.tz_localize(
            pandas_zone(zone, local.year.max()), ambiguous=np.full(len(local), summer), nonexistent="NaT"
        )
        return np.where(placed.isna(), np.nan, placed.as_unit("s").asi8)

    one_s, other_s = instants_s(True), instants_s(False)
    first_s, second_s = np.minimum(one_s, other_s), np.maximum(one_s, other_s)
    is_repeated = first_s < second_s
    if not is_repeated.any():
        return first_s
    rows = pd.DataFrame({"file": column.cells.index.codes[0], "series": 0 if series is None else series.to_numpy()})
    for indices in rows.groupby(["file", "series"]).indices.values():
        forward = indices if np.sign(np.diff(clock_s[indices])).sum() >= 0 else indices[::-1]
        repeated = forward[is_repeated[forward]]
        for year in np.unique(local.year[repeated]):
            night = repeated[local.year[repeated] == year]
            is_second = _second_pass(clock_s[night])
            if is_second is None:
                column.refuse(
                    np.isin(np.arange(len(local)), night),
                    "is in the hour that clocks repeat, and the rows' order does not say which pass is which. "
                    "Give the times with UTC offsets.",
                )
            first_s[night[is_second]] = second_s[night[is_second]]
    return first_s


def _second_pass(clock_s: Floats) -> Bools | None:
    """Which of a repeated hour's rows come after the clocks went back; None if their order cannot say."""
    rows: Ints = np.arange(len(clock_s))
    steps_back = np.flatnonzero(np.diff(clock_s) <= 0)
    if len(steps_back) <= 1:
        return rows > int(steps_back.min(initial=len(rows)))
    if len(clock_s) % 2 == 0 and (clock_s[::2] == clock_s[1::2]).all() and (np.diff(clock_s[::2]) > 0).all():
        return rows % 2 > 0  # sorted by clock time, so the passes alternate
    return None


def show(instant_s: float, zone: ZoneInfo) -> str:
    """An instant as local time, for a message."""
    return f"{pd.Timestamp(int(instant_s), unit='s', tz=zone):%Y-%m-%d %H:%M}"
