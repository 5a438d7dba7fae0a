"""A charging log's energy in kWh and power in kW, whether or not it states their units."""

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.tables import Column
from ....core.reading.units import one_of, stated_unit, told_unit

_PLAUSIBLE = {"energy_kwh": (0.2, 200.0), "max_kw": (0.5, 400.0)}  # for a log's median
_TO_KILO = {"energy_kwh": {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3}, "max_kw": {"kW": 1.0, "W": 1e-3, "MW": 1e3}}
_MOST_OUTLIERS = 0.05


def in_kilo(column: Column, values: Floats, role: str, notes: Notes) -> Floats:
    """kWh or kW. A unit that is not stated is judged from the median, so that no single row decides it."""
    request, units, (low, high) = column.table.request, _TO_KILO[role], _PLAUSIBLE[role]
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
