"""A file with a column of kW for each load or bus, and a row for each time."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import Clock
from ...core.daily import DAY_MINUTES, DAY_S
from ...core.errors import InputError, listing, located, unknown
from ...core.notes import Notes
from ...core.reading.headers import key, says
from ...core.reading.intervals import Timing, find_timing, read_intervals
from ...core.reading.numbers import LOOKS_NUMERIC, read_numbers
from ...core.reading.request import Request
from ...core.reading.resampling import record
from ...core.reading.table_files import read_table
from ...core.reading.tables import Column, Table
from ...core.reading.time_columns import is_clock, is_dated
from ...core.reading.units import one_of, stated_unit, told_unit
from ...core.recording import Recording
from ...core.remembered import remembered
from .profiles import LoadProfiles, clock_minutes, step_means, steps_with_history
from .table import Loads

_KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNIT_AT_END = re.compile(r"(?i)(?:[\s_(\[]+(?:in\s+)?[km]?wh?[)\]]?)$")
_ANY_DATE = "2001-01-15"
_SPAN = re.compile(r"0 days \d\d:\d\d:\d\d")
_MINUTES = re.compile(r"(?i)(?:t|time)?[\s_(\[]*min(?:ute)?s?[)\]]?(?:[ _]of[ _](?:the[ _])?day)?")
_MOST_OF_NOMINAL = 100  # the loads' joint peak over their nominal power, above which a unit has probably slipped


def file_profiles(path: Path, request: Request, loads: Loads, clock: Clock, notes: Notes) -> LoadProfiles:
    recordings = read_profiles(path, request, notes)
    with located(path):
        loads, column = _matched(list(recordings), loads)
    series = list(recordings.values())
    steps = steps_with_history(clock)
    if all(one.end_s - one.start_s == DAY_S for one in series):
        day_kw = np.column_stack([_by_minute_of_day(one) for one in series])
        kw = step_means(clock_minutes(clock, steps), lambda _: day_kw, len(series))
    else:
        edges_s = clock.start_s + clock.step_s * np.append(steps[steps < 0], 0)
        before_kw = [np.where(edges_s[:-1] < one.start_s, np.nan, one.means(edges_s)) for one in series]
        kw = np.hstack([before_kw, [one.held(clock)[: clock.steps] for one in series]]).T.copy()
    profiles = LoadProfiles(*loads.wirings(column, len(series)), kw, clock)
    _warn_of_other_units(path, request, profiles, loads, notes)
    if not profiles.has_history:
        notes.warn(
            f"{path}: has no day before the run to forecast from, so at first strategies see a smoothed mean of the "
            "run's own days. To avoid that, start a day later."
        )
    return profiles


def _warn_of_other_units(path: Path, request: Request, profiles: LoadProfiles, loads: Loads, notes: Notes) -> None:
    peak_kw = np.abs(profiles.outcome.sum(axis=1)).max()
    nominal_kw = np.abs(loads.kw).sum()
    is_too_high = peak_kw > _MOST_OF_NOMINAL * nominal_kw
    if nominal_kw > 0 and (is_too_high or 0 < peak_kw < nominal_kw / _MOST_OF_NOMINAL):
        notes.warn(
            f"{path}: its loads peak at {peak_kw:,.2f} kW together, where the network's own add up to "
            f"{nominal_kw:,.2f} kW. If its unit is another, name it, as in "
            f"{request.how('unit', 'W' if is_too_high else 'MW')}."
        )


@remembered
def read_profiles(path: Path, request: Request, notes: Notes) -> dict[str, Recording]:
    """In kW, by header. Times of day with no date are one day."""
    table = read_table(path, request, notes)
    table.check_roles(("time", "date", "hour", "period"))
    table = _with_clock_times(table)
    try:
        return _recordings(table, _with_a_date(table), notes)
    except InputError as error:  # the date that was added is none of the user's
        raise InputError(str(error).replace("Date + ", "").replace(f'"{_ANY_DATE} ', '"')) from None


def _recordings(table: Table, dated: Table, notes: Notes) -> dict[str, Recording]:
    timing = find_timing(dated) if dated is table else _timing_of_a_day(table, dated)
    intervals = read_intervals(timing, None, np.zeros(len(table.cells), np.int64), None, notes)
    of_time = {key(source.header) for source in timing.sources}
    columns = [one.whole() for one in table.columns if key(one.header) not in of_time and one.is_named]
    if remarks := [one for one in columns if len(one.distinct[1]) and not one.matching(LOOKS_NUMERIC).any()]:
        unread = listing(one.header for one in remarks)
        notes.warn(f"{table.name}: these columns hold no numbers, and are not read: {unread}.")
        columns = [one for one in columns if one not in remarks]
    if not columns:
        raise InputError(f"{table.name}: has no column of kW under the name of a load or a bus. {table.found}")
    time = timing.time.column
    steady_zone = table.request.how("timezone", "Etc/GMT-1")
    time.refuse(
        np.isnan(intervals.instants_s),
        f"is a time that clocks skipped. If the file's never change, name such a zone: {steady_zone} is UTC+1.",
    )
    time.refuse(pd.Index(intervals.instants_s).duplicated(), "is there twice. Each time needs one row.")
    order = np.argsort(intervals.instants_s)

    def recorded(column: Column) -> Recording:
        name, values = f"{table.name}: {column.header}", read_numbers(column)[order]
        if (is_given := ~np.isnan(values)).sum() < 2:
            raise InputError(f"{name}: needs values at two times or more.")
        if dated is not table:
            column.refuse(np.isin(np.arange(len(order)), order[[0, -1]]) & column.is_blank, "is blank.")
        stamps_s = intervals.instants_s[order][is_given].astype(np.int64)
        unit = told_unit(column, _KW_PER_UNIT) or stated_unit(column, one_of(_KW_PER_UNIT)) or "kW"
        per_hour = 3600 / np.diff(stamps_s).min() if unit.endswith("h") else 1.0
        kw = values[is_given] * _KW_PER_UNIT[unit] * per_hour
        own = record(name, stamps_s, kw, stamps_end=intervals.stamps_end, zone=intervals.zone, notes=notes)
        if dated is not table and own.end_s - own.start_s != DAY_S:
            hours = (own.end_s - own.start_s) / 3600
            raise InputError(f"{name}: has times with no date, so they must cover one day, and not {hours:g} hours.")
        return own

    return {column.header: recorded(column) for column in columns}


def _with_clock_times(table: Table) -> Table:
    """With times of day in place of minutes from midnight, and of time spans as pandas writes them."""
    counts_hours = any(says(column.header, "hours?|hr") for column in table.columns)
    for own, column in zip(table.headers, table.columns, strict=True):
        if column.mostly(_SPAN):
            clock = column.cells.str.removeprefix("0 days ").replace("1 days 00:00:00", "24:00:00")
        elif _MINUTES.fullmatch(column.header) and not counts_hours and column.cells.str.fullmatch(r"\d+").all():
            clock = column.cells.map(lambda minute: "{:02}:{:02}".format(*divmod(int(minute), 60)))
        else:
            continue
        if not any(is_clock(other) or is_dated(other) for other in table.columns if other is not column):
            return replace(table, cells=table.cells.assign(**{own: clock}))
    return table


def _timing_of_a_day(table: Table, dated: Table) -> Timing:
    try:
        return find_timing(dated)
    except InputError:
        if table.request.format.columns or any(map(is_clock, table.columns)):
            raise
        numbered = table.request.how("columns.period", "HEADER")
        raise InputError(
            f'{table.name}: no column of dates with times of day. {table.found} Add a column "time", with times such '
            f"as 00:15 or 2024-06-18 00:15. If a column numbers the periods of one day, name it with {numbered}."
        ) from None


def _with_a_date(table: Table) -> Table:
    """A table that has none gets one, on a clock that never changes."""
    if any(map(is_dated, table.columns)) or table.has("year", "month", "day"):
        return table
    return replace(
        table,
        cells=table.cells.assign(date=_ANY_DATE),
        headers=table.headers | {"date": "Date"},
        request=table.request.with_format(timezone="UTC"),
    )


def _by_minute_of_day(day: Recording) -> Floats:
    if gaps := day.gaps():
        raise InputError(f"{day.name}: has no values from {gaps[0].replace(_ANY_DATE + ' ', '')}. Fill the gap.")
    start = pd.Timestamp(day.start_s, unit="s", tz=day.zone)
    return np.roll(day.means(day.start_s + 60 * np.arange(DAY_MINUTES + 1)), 60 * start.hour + start.minute)


def _matched(headers: list[str], loads: Loads) -> tuple[Loads, Ints]:
    """The loads, with an idle one more for each column at a bus that has none, and the column of each."""
    network = loads.network
    named: dict[str, list[int]] = defaultdict(list)
    for number, name in enumerate(loads.name):
        named[key(name)].append(number)
    bus_names = network.net.bus.name[network.buses].dropna().map(str).map(key).drop_duplicates(keep=False)
    bus_of = dict(zip(bus_names, bus_names.index, strict=True))
    bus_of |= {f"{word}{bus}": bus for bus in network.buses for word in ("", "bus")}

    columns: list[list[int]] = [[] for _ in loads.name]
    more: dict[int, int] = {}
    for at, header in enumerate(headers):
        known = key(header) if key(header) in named or key(header) in bus_of else key(_UNIT_AT_END.sub("", header))
        if known not in named and known not in bus_of:
            raise unknown("load or bus", header, [*loads.name, *(f"bus {bus}" for bus in network.buses)])
        if len(named.get(known, ())) > 1:
            raise InputError(f'{len(named[known])} loads are called "{header}". Head each column like "bus 7".')
        own = named.get(known) or np.flatnonzero(loads.bus == bus_of[known]).tolist()
        for number in own:
            columns[number].append(at)
        if not own:
            more[at] = bus_of[known]
    for name, own in zip(loads.name, columns, strict=True):
        if len(own) > 1:
            raise InputError(f"{name} has several columns: {listing(headers[at] for at in own)}. Keep one.")
    if missing := [
        f"{name} (bus {bus})" for name, bus, own in zip(loads.name, loads.bus, columns, strict=True) if not own
    ]:
        raise InputError(f"has no column for {listing(missing, most=5)}. Give each load one, with zeros if it is idle.")
    idle = np.zeros((len(more), 3))
    loads = Loads(
        network,
        np.append(loads.name, [headers[at] for at in more]),
        np.append(loads.bus, np.array(list(more.values()), np.int64)),
        np.vstack([loads.kw, idle]),
        np.vstack([loads.kvar, idle]),
    )
    return loads, np.array([*(own[0] for own in columns), *more], np.int64)
