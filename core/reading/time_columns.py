"""Which of a table's columns tell a time, alone or together."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import pandas as pd

from .headers import says
from .tables import Column, Table
from .time_zones import offset_columns, zone_in
from .timestamps import CLOCK, COMPACT_STAMP, COUNTED_TIME, STAMP

START = "start|\\w*begin\\w*|from|von|anfang|fra|debut|inicio|arriv\\w*|connect\\w*|plug ?in|plugged in|in|hb"
END = (
    "end|ending|ended|(?:lade)?ende|endzeit\\w*|to|until|bis|til|fin|finish\\w*|stop\\w*|he|"
    "depart\\w*|disconnect\\w*|unplug\\w*|plug ?out|out|leave|left"
)
_TIME_WORDS = f"time|date|datum|day|zeit\\w*|ts|utc|epoch|unix|dt|period|{START}|{END}"
_NO_CLOCK = "duration|elapsed|total|idle|length|hh mm ss|dauer"
_RANGE_END = re.compile(r"(?:\s+(?:[-–—]|to)\s+|(?<=:\d\d)[–—]|(?<=[\dZ])/(?=\d{4}-))(?P<end>\w.*)$")
_HOUR_RANGE = re.compile(r"(\d\d?)(?::(\d\d))?\W{0,2}[-–—]\W{0,2}(\d\d?)(?::(\d\d))?")
_STAMP_OR_RANGE = re.compile(rf"{STAMP.pattern[:-1]}(?:{_RANGE_END.pattern})?$", re.IGNORECASE)
_TIGHT_RANGE_END = re.compile(r"(?<=\d:\d\d)-(\d\d?:\d\d)$")
_WITH_CLOCK = re.compile(
    r".*(?:\d:\d\d|\d ?[ap]\.?m|[ T]\d\d?[.h]\d\d(?!\.\d{4})).*|\d{9,}.*|\d{5}[.,]\d+|\d{8}\D\d+Z?"
    r"|.*[-/.]\d+[ T]\d\d?Z?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """A time as text, and the columns that it comes from."""

    column: Column
    sources: tuple[Column, ...]
    end: Column | None = None
    """The other end, where the cells are ranges."""

    @property
    def header(self) -> str:
        return self.column.header

    @property
    def zone(self) -> ZoneInfo | None:
        return zone_in(self.header)

    @property
    def side(self) -> str | None:
        """Whether it says that it is a "start" or an "end"."""
        return "start" if self.end else _side(self.header)


def _side(header: str) -> str | None:
    bare = re.sub(r"(?i)\bin (?=utc|gmt|local|c[es]+t)", "", header)
    return "end" if says(bare, END) else "start" if says(bare, START) else None


def is_dated(column: Column) -> bool:
    """Bare numbers count as times only under a header that says so, or under none."""
    if column.mostly(_STAMP_OR_RANGE):
        return True
    is_said = says(column.header, _TIME_WORDS) and not says(
        column.header, "id|[kmg]?wh?|meter|load|price|energy|duration"
    )
    is_index = not column.is_named and column.distinct[1].str.len().min() > 8
    return (is_said or is_index) and (column.mostly(COMPACT_STAMP) or column.mostly(COUNTED_TIME))


def is_date_only(column: Column) -> bool:
    texts = column.distinct[1]
    return not any(_WITH_CLOCK.fullmatch(text) and not re.search(r"[ T]0?0:00(:00(\.0+)?)?Z?$", text) for text in texts)


def is_clock(column: Column) -> bool:
    if says(column.header, _NO_CLOCK):
        return False
    texts = column.distinct[1]
    if column.mostly(_HOUR_RANGE):
        return says(column.header, "hours?|time|period|interval|uhrzeit|stunde|mtu") or not column.is_named
    return column.mostly(CLOCK) and bool(texts.iloc[:200].str.contains("(?i):|[ap]m").any())


def find_time_columns(table: Table) -> Iterator[TimeColumn]:
    """Each column of dates with times, and each clock time with its date."""
    dated = [column for column in table.columns if is_dated(column)]
    dates = [column for column in dated if is_date_only(column)]
    yield from (time_column(column) for column in dated if column not in dates)
    clocks = [column for column in table.columns if column not in dated and is_clock(column)]
    for clock in clocks:
        for side in (_side(clock.header), None, "start"):
            own = [date for date in dates if _side(date.header) == side]
            own = [date for date in own if zone_in(date.header) == zone_in(clock.header)] or own
            if own:
                yield from (time_column(clock, date) for date in own)
                break
    if not clocks:  # times that all fall on midnight
        yield from (time_column(date) for date in dates if date.mostly(_WITH_CLOCK))


def named_time_column(table: Table, role: str, date_role: str) -> TimeColumn | None:
    """The time that the user named, with the date that they named or the one that belongs to it."""
    column, date = table.named(role), table.named(date_role)
    if column is None:
        return None
    if date is not None or not is_clock(column):
        return time_column(column, date)
    own = [time for time in find_time_columns(table) if time.sources[-1] is column]
    return time_column(column, table.only(date_role, "dates", [time.sources[0] for time in own]))


def time_column(time: Column, date: Column | None = None) -> TimeColumn:
    sources: tuple[Column, ...] = (time,) if date is None else (date, time)
    time = _ranges_spaced(time.whole()) if date is None else time.whole()
    plain = time.emptied()
    cells = plain.cells
    header = time.header
    end = None
    if date is not None:
        days = _changed(date.whole(), lambda texts: texts.str.replace(r"[ T]0?0:00\S*$", "", regex=True))
        days = days.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
        if time.mostly(_HOUR_RANGE):
            cells = _changed(time, lambda texts: texts.map(lambda text: _range_end(text, 1)))
            until = _changed(time, lambda texts: texts.map(lambda text: _range_end(text, 3)))
            end = (days + " " + until).mask(time.is_blank | date.is_blank, "")
        cells = (days + " " + cells).mask(time.is_blank | date.is_blank, "")
        header = f"{date.header} + {time.header}"
    elif _RANGE_END.search(cells.iloc[0]):
        end = _changed(time, lambda texts: texts.str.extract(_RANGE_END)["end"].fillna(""))
        cells = _changed(time, lambda texts: texts.str.replace(_RANGE_END, "", regex=True))
        end = end.where(end.str.match(STAMP.pattern[:-1], case=False), cells.str.replace(r"\S+$", "", regex=True) + end)
    if marks := _offset_column(time.table, header):
        cells = (cells + " " + marks.cells.mask(marks.is_blank, "")).str.strip().mask(cells == "", "")
        sources = (marks, *sources)
    column = plain if cells is plain.cells else Column(header, cells, time.table)
    return TimeColumn(column, sources, None if end is None else column.holding(end))


def _offset_column(table: Table, header: str) -> Column | None:
    """The one that belongs to a time whose own text and header give no zone."""
    own = [column for column in offset_columns(table) if _side(column.header) in (_side(header), None)]
    return own[0].whole() if own and zone_in(header) is None else None


def _ranges_spaced(column: Column) -> Column:
    """`13:00-14:00` could be a time with its UTC offset, but no table has as many offsets as a day has hours."""
    ends = {end[1] for text in column.distinct[1].iloc[:500] if (end := _TIGHT_RANGE_END.search(text))}
    if len(ends) <= 12:
        return column
    return column.holding(_changed(column, lambda texts: texts.str.replace(_TIGHT_RANGE_END, r" - \1", regex=True)))


def _changed(column: Column, change: Callable[[pd.Series], pd.Series]) -> pd.Series:
    return pd.Series(column.per_cell(change(column.distinct[1]).to_numpy(object), ""), column.cells.index, dtype=object)


def _range_end(text: str, group: int) -> str:
    parts = _HOUR_RANGE.fullmatch(text)
    return f"{parts[group]}:{parts[group + 1] or '00'}" if parts else text
