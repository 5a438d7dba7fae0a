"""Charging logs, whatever their columns are called."""

import re

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.numbers import read_numbers
from ....core.reading.request import Request
from ....core.reading.table_files import Paths, read_table
from ....core.reading.tables import Column
from ....core.reading.units import one_of
from ....core.remembered import remembered
from .dropping import without
from .log_columns import (
    ROLES,
    bus_column,
    duration_column,
    energy_columns,
    power_column,
    refuse_slips,
    time_of,
    user_column,
)
from .log_times import read_stays
from .log_units import in_kilo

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
    start, end = time_of(table, "arrival"), duration_column(table) or time_of(table, "departure")
    users, energy, power = user_column(table), energy_columns(table), power_column(table)
    bus = bus_column(table, users)
    refuse_slips(table, list(filter(None, (users, *energy, power, bus))))
    used = {
        "vehicle_id": users,
        "arrival": start,
        "duration" if isinstance(end, Column) else "departure": end,
        **dict(zip(("energy_kwh",) if len(energy) == 1 else ("meter_start", "meter_stop"), energy, strict=True)),
        "max_kw": power,
        "bus": bus,
    }
    notes.understand("Format", "a charging log, read by its headers")
    notes.understand("Columns", ", ".join(f"{role} = {column.header}" for role, column in used.items() if column))
    arrival, departure = read_stays(start, end, notes)
    log = pd.DataFrame(
        {
            "user": "" if users is None else _names(users, notes),
            "arrival_s": arrival.clock_s,
            "departure_s": departure.clock_s,
            "arrival_offset_s": arrival.offset_s,
            "departure_offset_s": departure.offset_s,
            "energy_kwh": in_kilo(energy[-1], _energy(*energy), "energy_kwh", notes),
            "max_kw": np.nan if power is None else in_kilo(power, read_numbers(power), "max_kw", notes),
            "bus": np.nan if bus is None else read_numbers(bus),
        },
        table.cells.index,
    )
    if bus:
        bus.refuse((log.bus.lt(0) | log.bus.gt(2**31) | log.bus.mod(1).gt(0)).to_numpy(), "is not a bus number.")
    log["stay_s"] = log.departure_s - log.arrival_s - (log.departure_offset_s - log.arrival_offset_s).fillna(0)
    log = _usable(log, table.name, notes).sort_values(["arrival_s", "user", "departure_s", "energy_kwh", "max_kw"])
    _warn_of_oddities(log, table.name, notes)
    log = log.reset_index(drop=True)
    log["user"] = log.user.mask(log.user == "", "unknown-" + (log.user == "").cumsum().astype(str))
    return log.assign(max_kw=log.max_kw.where(log.max_kw > 0), car=_cars(log))


def _energy(first: Column, last: Column | None = None) -> Floats:
    """A column's numbers, or the rise from a first reading to a last."""
    if last is None:
        return read_numbers(first)
    if len({one_of(("Wh", "kWh", "MWh"))(column.header) for column in (first, last)}) > 1:
        raise InputError(f"{last.table.name}: {first.header} and {last.header} must state the same unit, or none.")
    return (read_numbers(last) - read_numbers(first)).round(6)


def _names(users: Column, notes: Notes) -> pd.Series:
    if (is_rounded := users.cells.str.fullmatch(r"\d[.,]\d+E\+\d\d").to_numpy(bool)).any():
        notes.warn(
            f"{users.where(int(is_rounded.argmax()))}: a spreadsheet has rounded {users.header}, "
            "so several users may share an id."
        )
    names = users.cells.mask(users.cells.str.lower().isin(("nan", "null", "none", "<na>", "n/a", "na")), "")
    names = names.str.replace(r"^(\d+)\.0$", r"\1", regex=True)  # pandas makes floats of ids with blanks among them
    return names.str.replace(rf"^'(?={FORMULA.pattern})", "", regex=True)


def _usable(log: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    repeat = log.groupby(["file", *log.columns], dropna=False).cumcount()
    faults = {
        "lack a time": log.stay_s.isna(),
        "have no stay": log.stay_s <= 0,
        "have no energy": ~(log.energy_kwh > 0),
        "repeat another file": log.assign(repeat=repeat).duplicated(),
    }
    return without(log, faults, name, "rows", notes)


def _warn_of_oddities(log: pd.DataFrame, name: str, notes: Notes) -> None:
    if powerless := (log.max_kw <= 0).sum():
        notes.warn(f"{name}: {powerless} session(s) have energy but no power, and get the default charger.")
    if twice := log[log.user != ""].duplicated().sum():
        notes.warn(f"{name}: {twice} row(s) repeat another exactly, and count as a second car. Remove any slips.")
    files = log[log.user != ""].reset_index().groupby(["user", "arrival_s"]).file.nunique()
    if revised := (files > 1).sum():
        notes.warn(
            f"{name}: {revised} session(s) have the user and arrival of one in another file, but differ "
            "from it. Both are kept: remove any older copies."
        )


def _cars(log: pd.DataFrame) -> list[int]:
    """A session that overlaps the same user's last one is another car."""
    taken_until: dict[str, dict[int, float]] = {}
    cars = []
    for user, arrival_s, departure_s in zip(log.user, log.arrival_s, log.departure_s, strict=True):
        own = taken_until.setdefault(user, {})
        cars.append(next((car for car, until_s in own.items() if until_s <= arrival_s), len(own) + 1))
        own[cars[-1]] = departure_s
    return cars
