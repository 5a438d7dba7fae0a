"""The sessions in a charging log, with energy in kWh and power in kW, whether or not it states their units."""

import re

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.numbers import read_numbers
from ....core.reading.request import Request
from ....core.reading.table_files import Paths, read_table
from ....core.reading.tables import Column, drop_unusable
from ....core.reading.units import one_of, stated_unit, told_unit
from ....core.remembered import remembered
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
    where the log has none, `arrival_offset_s`, `departure_offset_s`, `max_kw` and `bus`.
    """
    table = read_table(paths, request, notes)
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
    return drop_unusable(log, faults, name, "rows", notes)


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
