"""What a charging log says of its vehicles' batteries. A session is usable without it, so a doubt only warns."""

import re

import numpy as np

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.headers import says
from ....core.reading.numbers import read_numbers
from ....core.reading.tables import Column, Table
from ....core.reading.time_columns import END, START

BATTERY_ROLES = ("arrival_soc", "departure_soc", "capacity_kwh")
_SOC = "so ?c|state of charge|stateofcharge|battery (?:level|percent\\w*|pct)|charge level|ladezustand|ladestand"
_SIZE = "(?:battery|pack|batterie|akku) ?(?:capacity|size|kapazität|kwh)|capacity k?wh|battery energy capacity"
_SIDES = {"arrival_soc": f"{START}|initial|before|first", "departure_soc": f"{END}|final|after|last"}
_NOT_MEASURED = "request\\w*|target|desired|planned|expect\\w*|min|minimum|max|maximum|limit|time|date|ah"
_HAS_DIGIT = re.compile(r".*\d.*")
_PLAUSIBLE_KWH = (1.0, 2000.0)


def read_batteries(table: Table, notes: Notes) -> dict[str, Floats]:
    """By role, those that it has: states of charge as shares, and capacities in kWh. NaN where a row has none."""
    found, used = {}, []
    for role in BATTERY_ROLES:
        try:
            if column := table.named(role) or _column(table, role):
                read = _capacity_kwh if role == "capacity_kwh" else _soc
                found[role], unit = read(column, notes)
                used.append(f"{role} = {column.header} ({unit})")
        except InputError as error:
            if role in table.request.format.columns:
                raise
            notes.warn(f"{error} Meanwhile the log is read without {role}.")
    if used:
        notes.understand("Batteries", ", ".join(used))
    if not found.keys() & _SIDES.keys() and (unsure := _candidates(table, _SOC)) and not _sided(unsure[0]):
        how = table.request.how("columns.arrival_soc", unsure[0].header)
        notes.warn(
            f"{table.name}: {unsure[0].header} is not used, as it may be from either end. To use it, give {how}."
        )
    return found


def _column(table: Table, role: str) -> Column | None:
    if table.has(role):
        return table.column(role)
    if role == "capacity_kwh":
        found = [column for column in _candidates(table, _SIZE) if not _sided(column)]
    else:
        found = [column for column in _candidates(table, _SOC) if _sided(column) == [role]]
    return table.only(role, role, found) if found else None


def _candidates(table: Table, names: str) -> list[Column]:
    found = [column for column in table.columns if says(column.header, names)]
    return [column for column in found if not says(column.header, _NOT_MEASURED) and column.mostly(_HAS_DIGIT)]


def _sided(column: Column) -> list[str]:
    header = re.sub(r"(?i)\bin\s*(?:%|percent|k?wh)", "", column.header)
    return [role for role, names in _SIDES.items() if says(header, names)]


def _soc(column: Column, notes: Notes) -> tuple[Floats, str]:
    if says(column.header, "k?wh"):
        raise InputError(f"{column.table.name}: {column.header} is an energy, and a state of charge must be a share.")
    bare = column.cells.str.removesuffix("%").str.rstrip()
    values = read_numbers(column.holding(bare))
    is_percent = (values > 1).sum() > (values > 0).sum() / 2 or not bare.equals(column.cells)
    shares = values / 100 if is_percent else values
    if not (shares > 0).any():  # a charger that cannot ask the vehicle writes 0
        return np.full(len(shares), np.nan), "empty"
    return _within(column, shares, (0.0, 1.0), "state of charge", notes), "%" if is_percent else "0 to 1"


def _capacity_kwh(column: Column, notes: Notes) -> tuple[Floats, str]:
    values = read_numbers(column)
    is_wh = (values > _PLAUSIBLE_KWH[1]).sum() > (values > 0).sum() / 2
    kwh = values / 1e3 if is_wh else values
    return _within(column, kwh, _PLAUSIBLE_KWH, "battery's size", notes), "Wh" if is_wh else "kWh"


def _within(column: Column, values: Floats, limits: tuple[float, float], what: str, notes: Notes) -> Floats:
    if (is_odd := (values < limits[0]) | (values > limits[1])).any():
        row = int(is_odd.argmax())
        notes.warn(
            f'{column.where(row)}: {column.header} "{column.cells.iloc[row]}" is no {what}, and counts as blank '
            f"({is_odd.sum()} in all)."
        )
    return np.where(is_odd, np.nan, values)
