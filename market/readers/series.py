"""Recorded prices and load, from any table that has times and values."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import pandas as pd

from ...core.errors import InputError
from ...core.instants import show
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.reading.series import Habits, Quantity, read_series
from ...core.reading.table_files import Paths, read_table
from ...core.reading.tables import Table
from ...core.recording import Recording
from ...core.remembered import remembered
from .publishers import publisher_of
from .quantities import LOAD, OUTPUT, PRICES

_NYISO_ZONES = 11


@remembered
def read_prices(paths: Paths, request: Request, notes: Notes) -> Recording:
    """Prices per MWh."""
    return _read(read_table(paths, request, notes), PRICES, notes)


@remembered
def read_load(paths: Paths, request: Request, notes: Notes) -> Recording:
    """System load in MW."""
    load = _read(read_table(paths, request, notes), LOAD, notes)
    if not (load.values > 0).any() or (load.values < 0).any():
        raise InputError(f"{load.name}: system load must not be negative, nor zero throughout.")
    _warn_of_dropouts(load, notes)
    return load


@remembered
def read_output(paths: Paths, request: Request, notes: Notes) -> Recording:
    """A plant's output in MW, which may dip below 0 while it stands still."""
    output = _read(read_table(paths, request, notes), OUTPUT, notes)
    if not (output.values > 0).any():
        raise InputError(f"{output.name}: the plant's output is never above 0.")
    return output


def _warn_of_dropouts(load: Recording, notes: Notes) -> None:
    """Zeros in a series that otherwise comes nowhere near zero."""
    is_zero, others = load.values == 0, load.values[load.values > 0]
    if is_zero.any() and others.min() > others.mean() / 10:
        first = show(load.start_s + load.interval_s * int(is_zero.argmax()), load.zone or ZoneInfo("UTC"))
        notes.warn(
            f"{load.name}: load is 0 in {is_zero.sum():,} interval(s), from {first}. "
            "If 0 stands for no value, empty those cells."
        )


def _read(table: Table, quantity: Quantity, notes: Notes) -> Recording:
    publisher = publisher_of(table)
    notes.understand("Format", publisher.name if publisher else "a table, read by its headers")
    if publisher is None:
        return read_series(table, quantity, Habits(), notes)
    table = publisher.settle(table, quantity.role)
    if publisher.name == "NYISO":
        table = _nyiso_prices(table) if quantity is PRICES else _nyiso_load(table, notes)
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
