"""Charging logs: the plain table, and the Trondheim log of Sørensen et al. (2021)."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.notes import Notes
from ..core.numbers import read_numbers
from ..core.remembered import remembered
from ..core.tables import Table, read_table
from ..core.times import read_stamps

_PLAIN = ("vehicle_id", "arrival", "departure", "energy_kwh")
_OPTIONAL = ("max_kw", "bus")
_TRONDHEIM = ("User_ID", "Start_plugin", "End_plugout", "El_kWh")
_IMPLAUSIBLE = 1000  # kWh or kW


@remembered
def read_log(path: Path, notes: Notes) -> pd.DataFrame:
    """The usable sessions, by arrival. Times are the log's clock, in seconds from 1970.

    Columns: `user`, `car` (2 for a user's second car), `arrival_s`, `departure_s`, `energy_kwh`, and, NaN
    where the log has none, `arrival_offset_s`, `departure_offset_s`, `max_kw` and `bus`.
    """
    table = read_table(path, _PLAIN + _TRONDHEIM, notes)
    is_trondheim = table.has("Start_plugin")
    users, arrivals, departures, energies = map(table.column, _TRONDHEIM if is_trondheim else _PLAIN)
    if not is_trondheim:
        table.check_other_columns(_PLAIN + _OPTIONAL, notes)
    arrival, departure = read_stamps([arrivals, departures], day_first=True if is_trondheim else None)
    log = pd.DataFrame(
        {
            "user": users.cells,
            "arrival_s": arrival.clock_s,
            "departure_s": departure.clock_s,
            "arrival_offset_s": np.nan if arrival.offset_s is None else arrival.offset_s,
            "departure_offset_s": np.nan if departure.offset_s is None else departure.offset_s,
            "energy_kwh": read_numbers(energies),
            "max_kw": _optional(table, "max_kw"),
            "bus": _optional(table, "bus"),
        }
    )
    if table.has("max_kw"):
        table.column("max_kw").refuse((log.max_kw.le(0) & log.energy_kwh.gt(0)).to_numpy(), "must be above 0.")
    if table.has("bus"):
        table.column("bus").refuse((log.bus.lt(0) | log.bus.mod(1).gt(0)).to_numpy(), "is not a bus number.")
    if (log.energy_kwh > _IMPLAUSIBLE).mean() > 0.5:
        notes.warn(f"{path}: a typical session is read as {log.energy_kwh.median():g} kWh. Is the file in Wh?")
    if (log.max_kw > _IMPLAUSIBLE).mean() > 0.5:
        notes.warn(f"{path}: a typical charger is read as {log.max_kw.median():g} kW. Is the file in W?")
    log["user"] = log.user.mask(log.user == "", [f"row-{row + 1}" for row in range(len(log))])
    log["stay_s"] = log.departure_s - log.arrival_s - (log.departure_offset_s - log.arrival_offset_s).fillna(0)
    log = _usable(log, table.name, notes).sort_values(["arrival_s", "user", "departure_s", "energy_kwh"])
    if twice := log.duplicated().sum():
        notes.warn(f"{path}: {twice} row(s) repeat another exactly, and count as a second car. Remove any slips.")
    return log.assign(car=_cars(log)).reset_index(drop=True)


def _optional(table: Table, header: str) -> Floats | float:
    return read_numbers(table.column(header)) if table.has(header) else np.nan


def _usable(log: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    repeat = log.groupby(["file", *log.columns], dropna=False).cumcount()
    faults = {
        "lack a time": log.stay_s.isna(),
        "have no stay": log.stay_s <= 0,
        "have no energy": ~(log.energy_kwh > 0),
        "repeat another file": log.assign(repeat=repeat).duplicated(),
    }
    is_dropped, reasons = pd.Series(False, log.index), []
    for fault, is_faulty in faults.items():
        if count := (is_faulty & ~is_dropped).sum():
            reasons.append(f"{count} {fault}")
        is_dropped |= is_faulty
    if is_dropped.all():
        raise InputError(f"{name}: no row is usable: {', '.join(reasons)}.")
    if reasons:
        notes.warn(f"{name}: {is_dropped.sum()} of {len(log)} rows are left out: {', '.join(reasons)}.")
    return log[~is_dropped]


def _cars(log: pd.DataFrame) -> list[int]:
    """A session that overlaps the same user's last one is another car."""
    taken_until: dict[str, dict[int, float]] = {}
    cars = []
    for user, arrival_s, departure_s in zip(log.user, log.arrival_s, log.departure_s, strict=True):
        own = taken_until.setdefault(user, {})
        cars.append(next((car for car, until_s in own.items() if until_s <= arrival_s), len(own) + 1))
        own[cars[-1]] = departure_s
    return cars
