"""The sessions in a charging log, with energy in kWh and power in kW, whether or not it states their units."""

import re

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints, Texts
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.numbers import read_numbers
from ....core.reading.request import Request
from ....core.reading.table_files import Paths, read_table
from ....core.reading.tables import Column, Table, drop_unusable
from ....core.reading.units import one_of, stated_unit, told_unit
from ....core.remembered import remembered
from .log_batteries import read_batteries
from .log_columns import find_log_columns
from .log_times import read_stays

FORMULA = re.compile(r"'*[=+\-@\t\r＝＋－＠]")
"""How text starts that a spreadsheet would run. In a CSV file it stands behind an apostrophe."""

_PLAUSIBLE = {"energy_kwh": (0.2, 200.0), "max_kw": (0.5, 400.0)}  # for a log's median
_TO_KILO = {"energy_kwh": {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3}, "max_kw": {"kW": 1.0, "W": 1e-3, "MW": 1e3}}
_MOST_OUTLIERS = 0.05


@remembered
def read_log(paths: Paths, request: Request, notes: Notes) -> pd.DataFrame:
    """The usable sessions, by arrival. Times are the log's clock, in seconds from 1970.

    Columns: `user`, `car` (2 for a user's second car), `arrival_s`, `departure_s`, `stay_s`, `energy_kwh`, and, NaN
    where the log has none, `arrival_offset_s`, `departure_offset_s`, `max_kw` and `bus`. Only if it has them:
    `arrival_soc`, `departure_soc` and `capacity_kwh`.
    """
    table = read_table(paths, request, notes)
    name, log = table.name, _rows(table, notes)
    log = _in_order(_usable(log, name, notes))
    _warn_of_oddities(log, name, notes)
    log = log.reset_index(drop=True)
    is_unknown = log.user == ""
    log.loc[is_unknown, "user"] = [f"unknown-{number + 1}" for number in range(is_unknown.sum())]
    cars = _cars(pd.factorize(log.user)[0], log.arrival_s.to_numpy(), log.departure_s.to_numpy())
    return log.assign(max_kw=log.max_kw.where(log.max_kw > 0), car=cars)


def has_user(log: pd.DataFrame) -> pd.Series:
    """Per session of `read_log`: whether the log named its user."""
    return ~log.user.str.fullmatch(r"unknown-\d+").astype(bool)


def _rows(table: Table, notes: Notes) -> pd.DataFrame:
    """Every row as numbers, by file and line."""
    columns = find_log_columns(table, notes)
    arrival, departure = read_stays(columns.arrival, columns.end, notes)
    power, bus = columns.power, columns.bus
    log = pd.DataFrame(
        {
            "user": "" if columns.user is None else _names(columns.user, notes),
            "arrival_s": arrival.clock_s,
            "departure_s": departure.clock_s,
            "arrival_offset_s": arrival.offset_s,
            "departure_offset_s": departure.offset_s,
            "energy_kwh": _in_kilo(columns.energy[-1], _energy(*columns.energy), "energy_kwh", notes),
            "max_kw": np.nan if power is None else _in_kilo(power, read_numbers(power), "max_kw", notes),
            "bus": np.nan if bus is None else read_numbers(bus),
            **read_batteries(table, notes),
        },
        table.cells.index,
    )
    if bus:
        bus.refuse((log.bus.lt(0) | log.bus.gt(2**31) | log.bus.mod(1).gt(0)).to_numpy(), "is not a bus number.")
    log["stay_s"] = log.departure_s - log.arrival_s - (log.departure_offset_s - log.arrival_offset_s).fillna(0)
    return log


def _energy(first: Column, last: Column | None = None) -> Floats:
    """A column's numbers, or the rise from a first reading to a last."""
    if last is None:
        return read_numbers(first)
    if len({one_of(("Wh", "kWh", "MWh"))(column.header) for column in (first, last)}) > 1:
        raise InputError(f"{last.table.name}: {first.header} and {last.header} must state the same unit, or none.")
    return (read_numbers(last) - read_numbers(first)).round(6)


def _in_kilo(column: Column, values: Floats, role: str, notes: Notes) -> Floats:
    """kWh or kW. A unit that is not stated is judged from the median, so that no single row decides it."""
    request = column.table.request
    units = _TO_KILO[role]
    low, high = _PLAUSIBLE[role]
    setting = "unit" if role == "energy_kwh" else "power_unit"
    told = told_unit(column, units, setting)
    typical = float(np.median(values[values > 0])) if (values > 0).any() else low
    kilo, base = list(units)[:2]
    if told is None and column.header == role:  # the plain table's units are fixed, and a row may stand for a depot
        told = kilo
        if typical >= 5 * high:
            how = request.how(setting, base)
            notes.warn(f"{column.table.name}: {role} is typically {typical:g}. If the file is in {base}, give {how}.")
    stated = None if told else stated_unit(column, one_of(units), setting)
    if told is not None:
        unit = told
    elif (stated and 1e-3 * high < typical * units[stated] < 5 * high) or (stated == kilo and typical <= high):
        unit = stated
    elif not stated and (low <= typical <= high or 5 * high <= typical <= 1e3 * high):
        unit = kilo if typical <= high else base
    else:
        said = f"says {stated}, but" if stated else "has no unit, and"
        raise InputError(
            f"{column.table.name}: {column.header} {said} is typically {typical:g}. Give its unit with "
            f"{request.how(setting, base)}, or {kilo} in its place."
        )
    judged = "" if told or stated else f" (judged from its median, {typical:g})"
    notes.understand("Unit" if role == "energy_kwh" else "Unit of power", f"{unit}{judged}")
    if judged and unit != kilo:
        notes.warn(f"{column.table.name}: {column.header} is read as {unit}{judged}.")
    if not told:
        _refuse_odd_files(column, values, typical, setting)
    values = values * units[unit]
    _report_outliers(column, values, max(1.5 * high, 20 * typical * units[unit]), kilo, notes, is_told=told is not None)
    return values


def _report_outliers(column: Column, values: Floats, limit: float, unit: str, notes: Notes, *, is_told: bool) -> None:
    is_huge = values > limit
    is_tiny = (values > 0) & (values < np.nanmedian(np.append(values, 0)) / 200)
    for is_odd, share in ((is_huge, _MOST_OUTLIERS), (is_tiny, 4 * _MOST_OUTLIERS)):
        if not is_told and is_odd.sum() > max(2, share * len(values)):
            how = column.table.request.how("unit" if unit == "kWh" else "power_unit")
            column.refuse(
                is_odd, f"is far from the rest, like {is_odd.sum() - 1} more. Do rows mix units? If not, give {how}."
            )
    if is_huge.any():
        row = int(np.nanargmax(values))
        notes.warn(
            f"{column.where(row)}: {values[row]:,g} {unit} is far above the rest. It is kept ({is_huge.sum()} in all)."
        )


def _refuse_odd_files(column: Column, values: Floats, typical: float, setting: str) -> None:
    """A small file in another unit would pass for a few outliers."""
    by_file = pd.Series(np.where(values > 0, values, np.nan), column.cells.index).groupby(level="file")
    ratios = by_file.median()[by_file.count() > 1] / typical
    if len(odd := ratios.index[~ratios.between(1 / 200, 200)]):
        raise InputError(
            f"{odd[0]}: its {column.header} is far from that of the other files. Do they mix units? If so, convert "
            f"each alone. If not, give {column.table.request.how(setting)}."
        )


def _names(users: Column, notes: Notes) -> Texts:
    places, names = pd.factorize(users.cells.to_numpy(object))
    names = pd.Series(names, dtype=object)
    if (is_rounded := names.str.fullmatch(r"\d[.,]\d+E\+\d\d").to_numpy(bool)[places]).any():
        notes.warn(
            f"{users.where(int(is_rounded.argmax()))}: a spreadsheet has rounded {users.header}, "
            "so several users may share an id."
        )
    names = names.mask(names.str.lower().isin(("nan", "null", "none", "<na>", "n/a", "na")), "")
    names = names.str.replace(r"^(\d+)\.0$", r"\1", regex=True)  # pandas makes floats of ids with blanks among them
    per_cell: Texts = names.str.replace(rf"^'(?={FORMULA.pattern})", "", regex=True).to_numpy(object)[places]
    return per_cell


def _usable(log: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    is_tied = log.arrival_s.duplicated(keep=False)
    tied = log[is_tied]
    repeat = tied.groupby(["file", *log.columns], dropna=False).cumcount()
    is_copy = is_tied.copy()
    is_copy[is_tied] = tied.assign(repeat=repeat).duplicated().to_numpy()
    faults = {
        "lack a time": log.stay_s.isna(),
        "have no stay": log.stay_s <= 0,
        "have no energy": ~(log.energy_kwh > 0),
        "repeat another file": is_copy,
    }
    return drop_unusable(log, faults, name, "rows", notes)


def _in_order(log: pd.DataFrame) -> pd.DataFrame:
    """By arrival, and then so that the order of the file's rows does not matter."""
    order = log.arrival_s.to_numpy().argsort(kind="stable")
    is_tied = log.arrival_s.duplicated(keep=False).to_numpy()
    tied = log[is_tied].set_axis(np.flatnonzero(is_tied))
    order[is_tied[order]] = tied.sort_values(["arrival_s", "user", "departure_s", "energy_kwh", "max_kw"]).index
    return log.iloc[order]


def _warn_of_oddities(log: pd.DataFrame, name: str, notes: Notes) -> None:
    if powerless := (log.max_kw <= 0).sum():
        notes.warn(f"{name}: {powerless} session(s) have energy but no power, and get the default charger.")
    tied = log[log.arrival_s.duplicated(keep=False) & (log.user != "")]
    if twice := tied.duplicated().sum():
        notes.warn(f"{name}: {twice} row(s) repeat another exactly, and count as a second car. Remove any slips.")
    files = tied.reset_index().groupby(["user", "arrival_s"]).file.nunique()
    if revised := (files > 1).sum():
        notes.warn(
            f"{name}: {revised} session(s) have the user and arrival of one in another file, but differ "
            "from it. Both are kept: remove any older copies."
        )


def _cars(user: Ints, arrival_s: Floats, departure_s: Floats) -> Ints:
    """Each session takes its user's first car that is free. Sessions are in order of arrival."""
    order = user.argsort(kind="stable")
    all_free_s = pd.Series(departure_s[order]).groupby(user[order]).cummax().to_numpy()
    overlaps = (np.diff(user[order]) == 0) & (arrival_s[order][1:] < all_free_s[:-1])
    cars = np.ones(len(user), np.int64)
    taken_until_s: list[float] = []
    last = -1
    for before, row in zip(order[:-1][overlaps].tolist(), order[1:][overlaps].tolist(), strict=True):
        if before != last:  # that one found all cars free, and took the first
            taken_until_s = [departure_s[before]]
        free = next((car for car, until_s in enumerate(taken_until_s) if until_s <= arrival_s[row]), len(taken_until_s))
        taken_until_s[free : free + 1] = [departure_s[row]]
        cars[row] = free + 1
        last = row
    return cars
