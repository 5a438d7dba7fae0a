"""When each row of a time series holds: from stamps, ranges, or days with numbered hours or periods."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from ..notes import Notes
from .headers import key, says, words
from .numbers import read_numbers
from .tables import Column, Table
from .time_columns import (
    END,
    START,
    TimeColumn,
    find_time_columns,
    is_clock,
    is_date_only,
    is_dated,
    named_time_column,
    time_column,
)
from .time_zones import localize, stated_zone, warn_of_winter_time, zone_in, zone_in_titles
from .timestamps import read_stamps, warn_of_pandas_time

_WHOLE = re.compile(r"\d{1,3}(?:\.0)?[ABXabx*]?")
_NOT_THE_INTERVAL = "publish\\w*|creat\\w*|updat\\w*|modif\\w*|issued?|changed|lastchanged|export\\w*|retrieved"
_HOUR_AS_HEADER = re.compile(
    r"(?i)(?P<name>h[eb]?|hr|hour[ _]?(?:ending|beginning)?|stunde|)[ _]?(?P<hour>\d\d?(?::\d\d){0,2})"
)
_PERIOD_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5, 1440: 1}


@dataclass(frozen=True)
class Timing:
    """The columns that tell a row's time."""

    time: TimeColumn
    sources: tuple[Column, ...]
    hour: Column | None = None
    within: Column | None = None
    """The minute or the numbered interval within `hour`; with no hour, the numbered period of the day."""


@dataclass(frozen=True)
class Intervals:
    instants_s: Floats
    """NaN where the clocks skipped the row's time."""
    stamps_end: bool
    lengths_s: Floats
    """NaN where the file does not say."""
    zone: ZoneInfo


def with_a_row_per_time(table: Table) -> Table:
    """A table with a row for each day and a column for each hour, as a long one. Any other stays as it is."""
    named = {own: match for own, header in table.headers.items() if (match := _HOUR_AS_HEADER.fullmatch(header))}
    if len(named) < 23:
        return table
    rest = replace(table, headers={own: header for own, header in table.headers.items() if own not in named})
    if _numbered(rest) or any(is_clock(one) or (is_dated(one) and not is_date_only(one)) for one in rest.columns):
        return table  # the numbers are those of places
    first = next(iter(named.values()))
    side = {"he": " ending", "hour ending": " ending", "hb": " beginning", "hour beginning": " beginning"}
    time = ("Time" if ":" in first["hour"] else "Hour") + side.get(words(first["name"]), "")
    hours = np.tile([match["hour"] for match in named.values()], len(table.cells))
    cells = table.cells[list(rest.headers)].iloc[np.arange(len(table.cells)).repeat(len(named))]
    for header, texts in {time: hours, "Values": table.cells[list(named)].fillna("").to_numpy().ravel()}.items():
        cells[key(header)] = pd.Series(texts, cells.index, dtype=object)
    long = replace(table, cells=cells, headers=rest.headers | {key(time): time, "values": "Values"})
    return long.rows(~long.column("Values").is_blank)  # such as the 25th hour of most days


def find_timing(table: Table) -> Timing:
    numbered = _numbered(table)
    if numbered and (table.named("hour") or table.named("period")):
        return numbered
    found = list(find_time_columns(table))
    used = tuple(source for time in found for source in time.sources)
    if named := named_time_column(table, "time", "date"):
        return Timing(named, used + named.sources)
    found = [time for time in found if not says(time.header, _NOT_THE_INTERVAL)]
    found = [time for time in found if len(time.sources) > 1 or not is_date_only(time.column)] or (
        [] if numbered else found
    )
    if not found and numbered:
        return replace(numbered, sources=numbered.sources + used)

    def merit(time: TimeColumn) -> tuple[bool, bool, int]:
        has_offsets = bool(re.search(r"(?:Z|[+-]\d\d:?\d\d)$", time.column.cells.iloc[0]))
        is_utc = str(time.zone) == "UTC"
        return has_offsets or is_utc, time.zone is not None, {"start": 2, None: 1, "end": 0}[time.side]

    best = [time for time in found if merit(time) == max(map(merit, found))]
    best = [time for time in best if time is best[0] or not time.column.cells.equals(best[0].column.cells)]
    table.only("time", "dates with times of day", [time.sources[-1] for time in best])
    chosen = best[0]
    ends = [time.column for time in found if time.side == "end" and merit(time)[:2] == merit(chosen)[:2]]
    if chosen.side == "start" and chosen.end is None and len(ends) == 1:
        chosen = replace(chosen, end=ends[0])
    return Timing(chosen, used + (numbered.sources if numbered else ()))


def _numbered(table: Table) -> Timing | None:
    def counted(role: str, names: str) -> Column | None:
        own = (column for column in table.columns if says(column.header, names) and column.mostly(_WHOLE))
        return table.named(role) or next(
            (column for column in own if not says(column.header, "price|load|[kmg]wh?")), None
        )

    dates = [column for column in table.columns if is_dated(column) and is_date_only(column)]
    hour = counted("hour", "hours?|hr|he|hb|stunde|ora|hora|heure")
    within = counted("period", "period|interval|minutes?|min|sp|quarter")
    if hour is None and within is None:
        return None
    if table.named("date") or dates:
        date = table.named("date") or table.only(
            "date", "dates", [d for d in dates if not says(d.header, _NOT_THE_INTERVAL)][:1]
        )
        parts: tuple[Column, ...] = (date,)
    elif table.has("year", "month", "day"):
        parts = year, month, day = tuple(map(table.column, ("year", "month", "day")))
        date = Column("Year-Month-Day", year.cells + "-" + month.cells + "-" + day.cells, table)
    else:
        return None
    return Timing(time_column(date), (*parts, *filter(None, (hour, within))), hour, None if within is hour else within)


def read_intervals(
    timing: Timing, implied: ZoneInfo | None, series: Ints, is_second: Bools | None, notes: Notes
) -> Intervals:
    """`implied` is the zone of the file's publisher. `series` tells apart the rows that share times."""
    time = timing.time
    column, table = time.column, time.column.table
    start, *end = read_stamps([column, *filter(None, [time.end])])
    column.refuse(np.isnan(start.clock_s), "is blank.")
    has_offset = np.isfinite(start.offset_s)
    headers = " ".join(source.header for source in filter(None, (column, timing.hour)))
    own_zone = zone_in(headers) or stated_zone(table) or implied or zone_in_titles(table)
    zone = own_zone or table.request.zone
    if has_offset.any() and own_zone is None:
        column.refuse(~has_offset, "has no UTC offset, while other times in its column have one.")
    if zone is None and not has_offset.any():
        how = table.request.how("timezone", "Europe/Berlin")
        raise InputError(f"{table.name}: its times have no zone. Name it, as in {how}, or UTC if clocks never change.")
    shown = implied or (table.request.zone if str(own_zone) in ("UTC", "None") else None) or zone or ZoneInfo("UTC")
    notes.understand("Zone", "UTC offsets in the file" if has_offset.all() else str(zone))
    zone = zone or shown
    warn_of_winter_time(replace(column, header=headers), start.clock_s, notes)
    warn_of_pandas_time(column, notes)
    if timing.hour or timing.within:
        notes.understand(
            "Time", " + ".join(source.header for source in filter(None, (column, timing.hour, timing.within)))
        )
        instants_s, length_s = _numbered_starts(timing, start.clock_s, zone, series, is_second, notes)
        return Intervals(instants_s, False, np.full(len(instants_s), length_s), shown)

    clock_s = _on_the_grid(column, start.clock_s, notes)
    closes_day = _closes_its_day(clock_s, series)
    clock_s = clock_s + 86400 * closes_day
    stamps_end = _stamps_end(time, clock_s, bool(closes_day.any()), bool(has_offset.any()) or str(zone) == "UTC")
    notes.understand("Time", f"{time.header}, the {'end' if stamps_end else 'start'} of each interval")
    lengths_s = (end[0].clock_s - clock_s) % 86400 if end and not stamps_end else np.full(len(has_offset), np.nan)
    instants_s = clock_s - start.offset_s
    if not has_offset.all():
        place = _localize_ends if stamps_end else localize
        instants_s = np.where(has_offset, instants_s, place(column, clock_s, zone, series, is_second))
    return Intervals(instants_s, stamps_end, lengths_s, shown)


def _on_the_grid(column: Column, clock_s: Floats, notes: Notes) -> Floats:
    """Stamps that are all within a minute of a multiple of five mean it: a spreadsheet drifts, or ends read :59."""
    rounded_s = np.round(clock_s / 300) * 300
    moved_s = np.abs(rounded_s - clock_s).max()
    if not 0 < moved_s <= 60 or len(np.unique(rounded_s)) < len(np.unique(clock_s)):
        return clock_s
    notes.warn(f"{column.table.name}: its times are moved by up to {moved_s:g} s, to multiples of 5 minutes.")
    return rounded_s


def _closes_its_day(clock_s: Floats, series: Ints) -> Bools:
    """The rows of 00:00, if each follows the last hour of its own date, and so stands for 24:00."""
    is_midnight = clock_s % 86400 == 0
    steps_s = pd.Series(clock_s).groupby(series).diff()
    is_in_order = (steps_s[~is_midnight] < 0).mean() < 0.1
    return np.asarray(is_midnight & (is_in_order and steps_s[is_midnight].between(-86399, -23 * 3600).all()))


def _stamps_end(time: TimeColumn, clock_s: Floats, closes_day: bool, is_absolute: bool) -> bool:
    table = time.column.table
    if side := table.request.format.stamps or time.side:
        return side == "end"
    texts = time.column.distinct[1]
    has_24 = texts.str.contains(r"[ T]24(?:[:.]00|$)|^\d{8}24(?:00)?$").any()
    has_0 = texts.str.contains(r"[ T]0?0(?:[:.]00(?![:.]?[0-9]*[1-9])|$)").any()
    if closes_day or (has_24 and not has_0) or says(" ".join(table.titles), "(?:hour|interval|period) ending"):
        return True
    times_s = np.unique(clock_s)
    is_plain = key(time.header) == "time" and len(table.headers) == 2
    is_whole_days = len(times_s) > 2 and times_s[-1] % 86400 == 0 and times_s[0] % 86400 == times_s[1] - times_s[0]
    if is_whole_days and not is_plain and not is_absolute:
        how = table.request.how("stamps", "end")
        raise InputError(
            f"{table.name}: its times run from just after midnight to midnight, so each may end its interval. "
            f"Say so with {how}, or give start in its place."
        )
    return False


def _localize_ends(column: Column, clock_s: Floats, zone: ZoneInfo, series: Ints, is_second: Bools | None) -> Floats:
    """At a clock change, some publishers stamp an end by the new clock and some by the old. Take what fits."""
    steps_s = np.diff(np.unique(clock_s))
    length_s = float(np.median(steps_s)) if len(steps_s) else 0.0

    def faults(instants_s: Floats) -> int:
        rows = pd.DataFrame({"at": instants_s, "series": series, "file": column.cells.index.codes[0]})
        return int(np.isnan(instants_s).sum() + rows.duplicated().sum())

    choices = []
    for shift_s in (length_s,) if is_second is not None else (0.0, length_s):
        with suppress(InputError):
            choices.append(localize(column, clock_s - shift_s, zone, series, is_second) + shift_s)
    return min(choices, key=faults) if choices else localize(column, clock_s, zone, series)


def _numbered_starts(
    timing: Timing, day_s: Floats, zone: ZoneInfo, series: Ints, is_second: Bools | None, notes: Notes
) -> tuple[Floats, float]:
    """Numbers follow the clock, but on a day whose count is that of its 23 or 25 hours they count elapsed time."""
    counter = timing.hour or timing.within
    assert counter is not None
    table = counter.table
    number = _whole_numbers(counter)
    last = pd.Series(number).groupby(day_s).transform("max").to_numpy()
    first = _first_number(counter, number, is_hour=timing.hour is not None)
    length_s = 3600.0
    if timing.hour is None:
        per_day = int(pd.Series(last).mode()[0] - first + 1)
        per_day = next((count for count in _PERIOD_MINUTES if per_day * 24 in (23 * count, 24 * count, 25 * count)), 0)
        if not per_day:
            raise InputError(
                f"{table.name}: {counter.header} does not count through whole days, so its length is unknown."
            )
        length_s = 60.0 * _PERIOD_MINUTES[per_day]
    after_s, counted_s = (number - first) * length_s, (last - first + 1) * length_s
    if timing.hour and timing.within:
        within = _whole_numbers(timing.within)
        if says(timing.within.header, "minutes?|min"):
            after_s, length_s = after_s + 60 * within, np.nan
        elif within.max() > 1 or within.min() < within.max():
            length_s = 3600 / (within.max() - within.min() + 1)
            timing.within.refuse(
                (within > 1) & (length_s % 300 > 0 or within.min() > 1), "does not count the parts of an hour."
            )
            after_s = after_s + (within - within.min()) * length_s
    anywhere = np.zeros(len(day_s), bool)
    midnight_s, next_s = (localize(counter, day_s + shift_s, zone, series, anywhere) for shift_s in (0, 86400))
    is_elapsed = (counted_s == next_s - midnight_s) & (counted_s != 86400)
    counter.refuse((after_s < 0) | (~is_elapsed & (after_s >= 86400)), f"is past the ends of its day in {zone}.")
    if is_elapsed.any():
        where = counter.where(int(is_elapsed.argmax()))
        notes.warn(f"{where}: on this day clocks change, and {counter.header} is taken to count from midnight.")
    by_clock = localize(counter, np.where(is_elapsed, day_s + 43200, day_s + after_s), zone, series, is_second)
    return np.where(is_elapsed, midnight_s + after_s, by_clock), length_s


def _whole_numbers(column: Column) -> Floats:
    numbers = read_numbers(column.holding(column.whole().cells.str.rstrip("ABXabx*")))  # a mark on the repeated hour
    column.refuse(~(numbers % 1 == 0), "is not a whole number.")
    return numbers


def _first_number(counter: Column, number: Floats, *, is_hour: bool) -> int:
    """What the day's first hour or period is called: 1 if numbers name the end of their hour."""
    request = counter.table.request
    side = request.format.stamps or (
        "end" if says(counter.header, END) else "start" if says(counter.header, START) else None
    )
    if not is_hour or side is None:
        if number.min() == 0:
            return 0
        if not is_hour or number.max() >= 24:
            return 1
        raise InputError(
            f"{counter.table.name}: {counter.header} could count from 0 or from 1. If hour 1 ends at 01:00, give "
            f"{request.how('stamps', 'end')}; if it starts then, give start in its place."
        )
    return int(side == "end")
