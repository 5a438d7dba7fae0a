"""Which of a table's columns tell a time, alone or together."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import pandas as pd

from ..errors import InputError
from .patterns import CLOCK, COMPACT_STAMP, HOUR_RANGE, RANGE_END, STAMP
from .stamps import COUNTED_TIME
from .tables import Column, Table
from .words import key, says
from .zones import OFFSETS_H, zone_in, zone_names

START = "start|\\w*begin\\w*|from|von|anfang|fra|debut|inicio|arriv\\w*|connect\\w*|plug ?in|plugged in|in|hb"
END = (
    "end|ending|ended|(?:lade)?ende|endzeit\\w*|to|until|bis|til|fin|finish\\w*|stop\\w*|he|"
    "depart\\w*|disconnect\\w*|unplug\\w*|plug ?out|out|leave|left"
)
_TIME_WORDS = f"time|date|datum|day|zeit\\w*|ts|utc|epoch|unix|dt|period|{START}|{END}"
_NO_CLOCK = "duration|elapsed|total|idle|length|hh mm ss|dauer"
_STAMP_OR_RANGE = re.compile(rf"{STAMP.pattern[:-1]}(?:{RANGE_END.pattern})?$", re.IGNORECASE)
_TIGHT_RANGE_END = re.compile(r"(?<=\d:\d\d)-(\d\d?:\d\d)$")
_WITH_CLOCK = re.compile(
    r".*(?:\d:\d\d|\d ?[ap]\.?m|[ T]\d\d?[.h]\d\d(?!\.\d{4})).*|\d{9,}.*|\d{5}[.,]\d+|\d{8}\D\d+Z?"
    r"|.*[-/.]\d+[ T]\d\d?Z?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Moment:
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
    if column.mostly(HOUR_RANGE):
        return says(column.header, "hours?|time|period|interval|uhrzeit|stunde|mtu") or not column.is_named
    return column.mostly(CLOCK) and bool(texts.iloc[:200].str.contains("(?i):|[ap]m").any())


def moments(table: Table) -> Iterator[Moment]:
    """Each column of dates with times, and each clock time with its date."""
    dated = [column for column in table.columns if is_dated(column)]
    dates = [column for column in dated if is_date_only(column)]
    yield from (moment_of(column) for column in dated if column not in dates)
    clocks = [column for column in table.columns if column not in dated and is_clock(column)]
    for clock in clocks:
        for side in (_side(clock.header), None, "start"):
            own = [date for date in dates if _side(date.header) == side]
            own = [date for date in own if zone_in(date.header) == zone_in(clock.header)] or own
            if own:
                yield from (moment_of(clock, date) for date in own)
                break
    if not clocks:  # times that all fall on midnight
        yield from (moment_of(date) for date in dates if date.mostly(_WITH_CLOCK))


def named_moment(table: Table, role: str, date_role: str) -> Moment | None:
    """The time that the user named, with the date that they named or the one that belongs to it."""
    column, date = table.named(role), table.named(date_role)
    if column is None:
        return None
    if date is not None or not is_clock(column):
        return moment_of(column, date)
    own = [moment for moment in moments(table) if moment.sources[-1] is column]
    return moment_of(column, table.only(date_role, "dates", [moment.sources[0] for moment in own]))


def moment_of(time: Column, date: Column | None = None) -> Moment:
    sources: tuple[Column, ...] = (time,) if date is None else (date, time)
    time = _ranges_spaced(time.whole()) if date is None else time.whole()
    cells, header, end = time.cells.mask(time.is_blank, ""), time.header, None
    if date is not None:
        days = _changed(date.whole(), lambda texts: texts.str.replace(r"[ T]0?0:00\S*$", "", regex=True))
        days = days.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
        if time.mostly(HOUR_RANGE):
            ends = [_changed(time, lambda texts, at=at: texts.map(lambda text: _range_end(text, at))) for at in (1, 3)]  # type: ignore[misc]
            cells, end = ends[0], (days + " " + ends[1]).mask(time.is_blank | date.is_blank, "")
        cells, header = (days + " " + cells).mask(time.is_blank | date.is_blank, ""), f"{date.header} + {time.header}"
    elif RANGE_END.search(cells.iloc[0]):
        end = _changed(time, lambda texts: texts.str.extract(RANGE_END)["end"].fillna(""))
        cells = _changed(time, lambda texts: texts.str.replace(RANGE_END, "", regex=True))
        end = end.where(end.str.match(STAMP.pattern[:-1], case=False), cells.str.replace(r"\S+$", "", regex=True) + end)
    if marks := _zone_column(time.table, _side(header), header):
        cells, sources = (
            (cells + " " + marks.cells.mask(marks.is_blank, "")).str.strip().mask(cells == "", ""),
            (marks, *sources),
        )
    return Moment(Column(header, cells, time.table), sources, None if end is None else Column(header, end, time.table))


def stated_zone(table: Table) -> ZoneInfo | None:
    """The zone that a column gives by its IANA name."""
    for column in filter(_is_about_zones, table.columns):
        if names := set(column.distinct[1]) & zone_names() - OFFSETS_H.keys():
            if len(column.distinct[1]) > 1:
                how = table.request.how(f"where.{column.header}", min(names))
                raise InputError(f"{table.name}: has rows of several time zones. Keep one, as in {how}.")
            return ZoneInfo(names.pop())
    return None


def _is_about_zones(column: Column) -> bool:
    return says(column.header, "time zone|tz|zeitzone|utc offset") or key(column.header) == "offset"


def _zone_column(table: Table, side: str | None, header: str) -> Column | None:
    """A column of EST and EDT, or of offsets, that belongs to a time whose own text and header give no zone."""
    marks = re.compile(rf"(?i){'|'.join(OFFSETS_H)}|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?")
    own = [column for column in table.columns if _is_about_zones(column) and column.mostly(marks)]
    own = [column for column in own if _side(column.header) in (side, None)]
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
    parts = HOUR_RANGE.fullmatch(text)
    return f"{parts[group]}:{parts[group + 1] or '00'}" if parts else text
