"""Recorded prices and load, from any table that has times and values."""

import re
from dataclasses import replace

import pandas as pd

from ..core.errors import InputError, located, unknown
from ..core.notes import Notes
from ..core.reading.request import Request
from ..core.reading.series import Habits, Quantity, read_series
from ..core.reading.tables import Column, Paths, Table, read_table
from ..core.reading.words import says, words
from ..core.recording import Recording
from ..core.remembered import remembered
from .publishers import publisher_of

_PRICE_WORDS = "prices?|lmp|lbmp|rrp|spp|mcp|smp|preise?|pris|prix|precio|prezzo|hinta|prijs"
_LOAD_WORDS = "load|demand|consumption|netzlast|last|verbrauch|nd|[kmg]wh?"
_MONEY = r"[€$£]|/\s*[km]wh|\b(?:eur|usd|gbp|aud|nok|sek|dkk|per [km]wh)\b"
_HUNDREDTHS = "cents?|ct|c|p|pence|øre|öre|ore|rp"
_PER_MWH = {"MWh": 1.0, "kWh": 1e3, "cents/kWh": 10.0}
_MW = {"MW": 1.0, "kW": 1e-3, "GW": 1e3, "W": 1e-6, "MWh": 1.0, "kWh": 1e-3, "GWh": 1e3, "Wh": 1e-6}
_NYISO_ZONES = 11


@remembered
def read_prices(paths: Paths, request: Request, notes: Notes) -> Recording:
    """Prices per MWh."""
    return _read(read_table(paths, request, notes), _PRICES, notes)


@remembered
def read_load(paths: Paths, request: Request, notes: Notes) -> Recording:
    """System load in MW."""
    load = _read(read_table(paths, request, notes), _LOAD, notes)
    if not (load.values > 0).any() or (load.values < 0).any():
        raise InputError(f"{load.name}: system load must not be negative, nor zero throughout.")
    return load


def _read(table: Table, quantity: Quantity, notes: Notes) -> Recording:
    publisher = publisher_of(table)
    notes.understand("Format", publisher.name if publisher else "a table, read by its headers")
    if publisher is None:
        return read_series(table, quantity, Habits(), notes)
    table = publisher.settle(table, quantity.role)
    if publisher.name == "NYISO":
        table = _nyiso_prices(table) if quantity is _PRICES else _nyiso_load(table, notes)
    return read_series(table, quantity, publisher.habits_for(quantity.role), notes)


def _nyiso_prices(table: Table) -> Table:
    """NYISO stamps an hourly price with its start, and a real-time price with its end."""
    codes, texts = pd.factorize(table.column("Time Stamp").cells)
    is_off_the_hour = pd.Series(texts.str.contains(r"[ T]\d\d?:(?!00|59:59)\d\d")[codes], table.cells.index)
    is_real_time = is_off_the_hour.groupby(level="file").any()
    if is_real_time.any() and not is_real_time.all():
        raise InputError(
            f"{table.name}: mixes hourly prices ({is_real_time.idxmin()}) with real-time prices "
            f"({is_real_time.idxmax()}). Keep each kind in a folder of its own."
        )
    given = table.request.format
    stamps = given.stamps or ("end" if is_real_time.all() else "start")
    return replace(table, request=replace(table.request, format=given.model_copy(update={"stamps": stamps})))


def _nyiso_load(table: Table, notes: Notes) -> Table:
    header = "ZoneName" if table.has("ZoneName") else "Name"
    zones = table.column(header).cells.str.upper().nunique() if table.has(header) else _NYISO_ZONES
    if table.request.location is None and zones != _NYISO_ZONES:
        notes.warn(f"{table.name}: load is the sum of {zones} zone(s), not of NYISO's {_NYISO_ZONES} zones.")
    return table


def _is_money(text: str) -> bool:
    return bool(re.search(_MONEY, text.casefold().replace("_", " "))) or says(text, _PRICE_WORDS)


def _labels(column: Column) -> list[str]:
    """Where a unit may stand, the nearest first: the header, a column of units, and the title."""
    units = [other for other in column.table.columns if says(other.header, "^(?:\\w+ )?(?:units?|uom|einheit)$")]
    for other in units:
        if len(other.distinct[1]) > 1:
            how = column.table.request.how(f"where.{other.header}", other.distinct[1][0])
            raise InputError(f"{column.table.name}: its rows have different units. Keep one, as in {how}.")
    return [column.header, *(text for other in units for text in other.distinct[1]), column.table.title]


def _told_unit(column: Column, units: dict[str, float]) -> str | None:
    request = column.table.request
    if (told := request.format.unit) is None:
        return None
    if (unit := {name.casefold(): name for name in units}.get(told.casefold())) is None:
        with located(request.how("unit")):
            raise unknown("unit", told, units)
    return unit


def _price_unit(label: str) -> str | None:
    if says(label, "kwh"):
        return "cents/kWh" if says(label, _HUNDREDTHS) or "¢" in label else "kWh"
    return "MWh" if says(label, "mwh") else None


def _price_scale(column: Column, values: pd.Series, notes: Notes) -> tuple[float, bool]:
    table, told = column.table, column.table.request.format.unit
    unit = (told and "/" in told and _price_unit(told)) or _told_unit(column, _PER_MWH)
    unit = unit or next(filter(None, map(_price_unit, _labels(column))), None)
    if unit is None and publisher_of(table) is None and 0 < values.abs().quantile(0.9) < 3:
        doubt = (
            f"{table.name}: {column.header} has no unit, and is typically {values.median():g}, like a price per kWh."
        )
        advice = f"Give {table.request.how('unit', 'kWh')}, or MWh in its place."
        if list(table.headers) != ["time", "price"]:  # the plain table is per MWh by definition
            raise InputError(f"{doubt} {advice}")
        notes.warn(f"{doubt} It is read as per MWh. {advice}")
    notes.understand(
        "Unit", f"per {unit}".replace("per cents/", "hundredths per ") if unit else "per MWh (none is stated)"
    )
    return _PER_MWH[unit or "MWh"], False


def _load_scale(column: Column, values: pd.Series, notes: Notes) -> tuple[float, bool]:
    table = column.table
    stated = ([unit for unit in _MW if unit.lower() in words(label).split()] for label in _labels(column))
    unit = _told_unit(column, _MW) or next((units[0] for units in stated if len(units) == 1), None)
    if unit is None and publisher_of(table) is None:
        doubt = f"{table.name}: {column.header} has no unit, and is typically {values.median():g}."
        advice = f"Give it, as in {table.request.how('unit', 'MW')}."
        if not 100 <= values.median() <= 1e6:
            raise InputError(f"{doubt} {advice}")
        notes.warn(f"{doubt} It is read as MW. {advice}")
    is_energy = (unit or "").endswith("h")
    notes.understand("Unit", f"{unit} in each interval" if is_energy else unit or "MW (none is stated)")
    return _MW[unit or "MW"], is_energy


_PRICES = Quantity(
    role="price",
    what="prices",
    names=f"{_PRICE_WORDS}|mwh|kwh",
    lesser=("congestion|loss|losses|ghg|component|forecast", "energy"),
    foreign=lambda header: says(header, f"{_LOAD_WORDS}|volume") and not _is_money(header),
    adds_up=False,
    scale=_price_scale,
)
_LOAD = Quantity(
    role="load_mw",
    what="load",
    names=_LOAD_WORDS,
    lesser=("residual\\w*|pump\\w*|forecast|prognose",),
    foreign=_is_money,
    adds_up=True,
    scale=_load_scale,
)
