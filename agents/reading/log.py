"""Charging logs, whatever their columns are called."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.notes import Notes
from ...core.reading.moments import Moment, stated_zone
from ...core.reading.numbers import read_numbers
from ...core.reading.request import Request
from ...core.reading.stamps import Stamps, read_stamps
from ...core.reading.tables import Column, Paths, Table, read_table
from ...core.reading.zones import localize, offsets_s
from ...core.remembered import remembered
from .dropping import without
from .log_columns import ROLES, energy_column, in_kilo, power_column, refuse_slips, time_of, user_column

FORMULA = re.compile(r"'*[=+\-@\t\r＝＋－＠]")
"""How text starts that a spreadsheet would run. In a CSV file it stands behind an apostrophe."""


@remembered
def read_log(paths: Paths, request: Request, notes: Notes) -> pd.DataFrame:
    """The usable sessions, by arrival. Times are the log's clock, in seconds from 1970.

    Columns: `user`, `car` (2 for a user's second car), `arrival_s`, `departure_s`, `stay_s`, `energy_kwh`, and, NaN
    where the log has none, `arrival_offset_s`, `departure_offset_s`, `max_kw` and `bus`.
    """
    table = read_table(paths, request, notes)
    table.check_roles(ROLES)
    if table.has("HOUSEID", "STRTTIME"):
        raise InputError(f"{table.name}: is a travel survey. Give it as travel.survey, or use fleetbid convert survey.")
    times = time_of(table, "arrival"), time_of(table, "departure")
    users, energy, power = user_column(table), energy_column(table), power_column(table)
    bus = table.named("bus") or (table.column("bus") if table.has("bus") else None)
    used = {
        "vehicle_id": users,
        "arrival": times[0],
        "departure": times[1],
        "energy_kwh": energy,
        "max_kw": power,
        "bus": bus,
    }
    refuse_slips(table, list(filter(None, (users, energy, power, bus))))
    notes.understand("Format", "a charging log, read by its headers")
    notes.understand("Columns", ", ".join(f"{role} = {column.header}" for role, column in used.items() if column))
    arrival, departure = _stamps(table, times, notes)
    log = pd.DataFrame(
        {
            "user": "" if users is None else _names(users),
            "arrival_s": arrival.clock_s,
            "departure_s": departure.clock_s,
            "arrival_offset_s": arrival.offset_s,
            "departure_offset_s": departure.offset_s,
            "energy_kwh": in_kilo(energy, "energy_kwh", notes),
            "max_kw": np.nan if power is None else in_kilo(power, "max_kw", notes),
            "bus": np.nan if bus is None else read_numbers(bus),
        },
        table.cells.index,
    )
    if bus:
        bus.refuse((log.bus.lt(0) | log.bus.gt(2**31) | log.bus.mod(1).gt(0)).to_numpy(), "is not a bus number.")
    log["stay_s"] = log.departure_s - log.arrival_s - (log.departure_offset_s - log.arrival_offset_s).fillna(0)
    log = _usable(log, table.name, notes).sort_values(["arrival_s", "user", "departure_s", "energy_kwh", "max_kw"])
    if powerless := (log.max_kw <= 0).sum():
        notes.warn(f"{table.name}: {powerless} session(s) have energy but no power, and get the default charger.")
    if twice := log[log.user != ""].duplicated().sum():
        notes.warn(f"{table.name}: {twice} row(s) repeat another exactly, and count as a second car. Remove any slips.")
    log = log.reset_index(drop=True)
    log["user"] = log.user.mask(log.user == "", "unknown-" + (log.user == "").cumsum().astype(str))
    return log.assign(max_kw=log.max_kw.where(log.max_kw > 0), car=_cars(log))


def _names(users: Column) -> pd.Series:
    names = users.cells.mask(users.cells.str.lower().isin(("nan", "null", "none", "<na>", "n/a", "na")), "")
    return names.str.replace(rf"^'(?={FORMULA.pattern})", "", regex=True)


def _stamps(table: Table, times: tuple[Moment, Moment], notes: Notes) -> list[Stamps]:
    """Times with offsets go on the drivers' clock, if the log or the user says which that is."""
    stamps = read_stamps([moment.column for moment in times])
    if len(times[1].sources) > 1 and times[1].sources[-2] in times[0].sources[-2:-1]:
        is_overnight = stamps[1].clock_s < stamps[0].clock_s
        stamps[1] = Stamps(stamps[1].clock_s + 86400 * is_overnight, stamps[1].offset_s)
        if is_overnight.any():
            notes.warn(
                f"{table.name}: has one date a row, so {is_overnight.sum()} stay(s) are taken to end the next day."
            )
    stamps = [_in_headers_zone(moment, own) for moment, own in zip(times, stamps, strict=True)]
    if not any(np.isfinite(own.offset_s).any() for own in stamps):
        notes.understand("Zone", "none: the clock times are kept")
        return stamps
    for moment, own in zip(times, stamps, strict=True):
        is_bare = np.isfinite(own.clock_s) & np.isnan(own.offset_s)
        moment.column.refuse(is_bare, "has no UTC offset, while other times in the log have one.")
    zone = stated_zone(table) or table.request.zone
    is_utc = not np.nan_to_num(stamps[0].offset_s).any()
    notes.understand(
        "Zone", ("UTC" if is_utc else "UTC offsets in the file") + (f", put on the clocks of {zone}" if zone else "")
    )
    return stamps if zone is None else [_on_clocks_of(zone, own.clock_s - own.offset_s) for own in stamps]


def _in_headers_zone(moment: Moment, stamps: Stamps) -> Stamps:
    if moment.zone is None:
        return stamps
    clock_s = np.nan_to_num(stamps.clock_s)
    instants_s = localize(moment.column, clock_s, moment.zone, is_second=np.zeros(len(clock_s), bool))
    return Stamps(stamps.clock_s, np.where(np.isnan(stamps.offset_s), stamps.clock_s - instants_s, stamps.offset_s))


def _on_clocks_of(zone: ZoneInfo, instants_s: Floats) -> Stamps:
    ahead_s = offsets_s(instants_s, zone)
    return Stamps(instants_s + ahead_s, ahead_s)


def _usable(log: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    repeat = log.groupby(["file", *log.columns], dropna=False).cumcount()
    faults = {
        "lack a time": log.stay_s.isna(),
        "have no stay": log.stay_s <= 0,
        "have no energy": ~(log.energy_kwh > 0),
        "repeat another file": log.assign(repeat=repeat).duplicated(),
    }
    return without(log, faults, name, "rows", notes)


def _cars(log: pd.DataFrame) -> list[int]:
    """A session that overlaps the same user's last one is another car."""
    taken_until: dict[str, dict[int, float]] = {}
    cars = []
    for user, arrival_s, departure_s in zip(log.user, log.arrival_s, log.departure_s, strict=True):
        own = taken_until.setdefault(user, {})
        cars.append(next((car for car, until_s in own.items() if until_s <= arrival_s), len(own) + 1))
        own[cars[-1]] = departure_s
    return cars
