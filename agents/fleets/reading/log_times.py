"""When a charging log's sessions start and end."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.headers import says
from ....core.reading.numbers import LOOKS_NUMERIC, read_numbers
from ....core.reading.tables import Column, Table
from ....core.reading.time_columns import TimeColumn
from ....core.reading.time_zones import localize, offsets_s, stated_zone, warn_of_winter_time, zone_in_titles
from ....core.reading.timestamps import Stamps, read_stamps, warn_of_pandas_time

# What logs write for a session that has not ended: words, or the first or last day of a computer's calendar.
_NO_TIME = re.compile(
    r"\D+$|0000-00-00|0001-01-01|9999-12-31|1899-12-3[01]|1900-01-01|1970-01-01[ T]0[01]:00|0?1/0?1/(?:0001|1900|1970)"
)
_SECONDS_IN = {"s|secs?|seconds?": 1, "m|mins?|minutes?|minuten": 60, "h|hrs?|hours?|stunden": 3600, "days?": 86400}
_LONGEST_STAY_S = 3650 * 86400


def read_stays(start: TimeColumn, end: TimeColumn | Column, notes: Notes) -> list[Stamps]:
    """Arrivals and departures. `end` is a time, or a column of durations."""
    table = start.column.table
    if isinstance(end, Column):
        arrival = _with_offsets(start, *read_stamps([_timed(start.column)]))
        stamps = [arrival, Stamps(arrival.clock_s + _durations_s(end, notes), arrival.offset_s)]
    else:
        stamps = read_stamps([_timed(start.column), _timed(end.column)])
        if len(end.sources) > 1 and end.sources[-2] in start.sources[-2:-1]:
            stamps[1] = _past_midnight(table, stamps[0], stamps[1], notes)
        stamps = [_with_offsets(start, stamps[0]), _with_offsets(end, stamps[1])]
    warn_of_winter_time(start.column, stamps[0].clock_s, notes)
    warn_of_pandas_time(start.column, notes)
    if not any(np.isfinite(own.offset_s).any() for own in stamps):
        notes.understand("Zone", "none: the clock times are kept")
        return stamps
    for column, own in zip((start.column, end if isinstance(end, Column) else end.column), stamps, strict=True):
        is_bare = np.isfinite(own.clock_s) & np.isnan(own.offset_s)
        column.refuse(is_bare, "has no UTC offset, while other times in the log have one.")
    return _on_drivers_clocks(table, stamps, notes)


def _timed(column: Column) -> Column:
    """With blanks for what stands in for a time."""
    return column.emptied(column.matching(_NO_TIME))


def _past_midnight(table: Table, arrival: Stamps, departure: Stamps, notes: Notes) -> Stamps:
    if (is_overnight := departure.clock_s < arrival.clock_s).any():
        notes.warn(f"{table.name}: has one date a row, so {is_overnight.sum()} stay(s) are taken to end the next day.")
    return Stamps(departure.clock_s + 86400 * is_overnight, departure.offset_s)


def _with_offsets(time: TimeColumn, stamps: Stamps) -> Stamps:
    """Those of the zone in the header or the title. A time that clocks skipped keeps the offset from before."""
    if (zone := time.zone or zone_in_titles(time.column.table)) is None:
        return stamps
    offset_s = stamps.offset_s
    is_second = np.zeros(len(stamps.clock_s), bool)
    for clock_s in (np.nan_to_num(stamps.clock_s), np.nan_to_num(stamps.clock_s - 3600)):
        own_s = clock_s - localize(time.column, clock_s, zone, is_second=is_second)
        offset_s = np.where(np.isnan(offset_s) & np.isfinite(stamps.clock_s), own_s, offset_s)
    return Stamps(stamps.clock_s, offset_s)


def _on_drivers_clocks(table: Table, stamps: list[Stamps], notes: Notes) -> list[Stamps]:
    """If the log or the user says which those are."""
    zone = stated_zone(table) or table.request.zone
    given = "UTC offsets in the file" if np.nan_to_num(stamps[0].offset_s).any() else "UTC"
    notes.understand("Zone", f"{given}, put on the clocks of {zone}" if zone else given)
    return stamps if zone is None else [_on_clocks_of(zone, own.clock_s - own.offset_s) for own in stamps]


def _on_clocks_of(zone: ZoneInfo, instants_s: Floats) -> Stamps:
    ahead_s = offsets_s(instants_s, zone)
    return Stamps(instants_s + ahead_s, ahead_s)


def _durations_s(column: Column, notes: Notes) -> Floats:
    if says(column.header, "charg\\w*"):
        notes.warn(
            f"{column.table.name}: each stay is taken to last its {column.header}. If that leaves out the time "
            "plugged in but idle, the vehicles seem less flexible than they were."
        )
    seconds = _counted_s(column) if column.mostly(LOOKS_NUMERIC) else _spelled_s(column)
    column.refuse(np.abs(seconds) > _LONGEST_STAY_S, "is too long for a stay.")
    return seconds.round()


def _counted_s(column: Column) -> Floats:
    units_s = [seconds for names, seconds in _SECONDS_IN.items() if says(column.header, names)]
    if len(units_s) != 1 or says(column.header, "hh?mm|mm"):
        raise InputError(f"{column.table.name}: {column.header} has no sure unit. Put (h), (min) or (s) in its header.")
    return read_numbers(column) * units_s[0]


def _spelled_s(column: Column) -> Floats:
    """As in 26:30:00, 26:30, 1 day 02:30:00 or 26h 30m."""
    texts = column.distinct[1]
    in_minutes = says(column.header, "mm ss|min|minutes") and not says(column.header, "hh?|hours?")
    texts = texts.str.replace(r"^(\d+):(\d\d)$", r"\1min \2s" if in_minutes else r"\1:\2:00", regex=True)
    form = r"(?i)(?:\d+ days?,? )?\d+:\d\d:\d\d(?:\.\d+)?|(?:\d+ ?[dhms][a-z]* ?)+|PT[\dHMS]+"
    is_known = texts.str.fullmatch(form) & (texts.str.len() < 40) & ~texts.str.contains(r"\d{7}")
    seconds = pd.to_timedelta(texts.where(is_known), errors="coerce").dt.total_seconds()
    column.refuse_texts(seconds.isna(), 'is no duration. Write it like "13:05:00".')
    return column.per_cell(seconds, np.nan)
