"""Recorded prices, load and output, from any table that has times and values."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from ...core.errors import InputError
from ...core.instants import show
from ...core.notes import Notes
from ...core.reading.headers import says
from ...core.reading.request import Request
from ...core.reading.series import TIME_AND_PLACE_ROLES, Habits, Quantity, read_series
from ...core.reading.table_files import Paths, read_table
from ...core.reading.tables import Table
from ...core.recording import Recording
from ...core.remembered import remembered
from .publishers import publisher_of
from .quantities import LOAD, OUTPUT, PRICES

_SERVICE_WORDS = {
    "regulation_up": "regup|reg\\w* up",
    "regulation_down": "regdn|regdown|reg\\w* (?:down|dn)",
    "spinning_reserve": "rrs|spin|spinning",
}


@remembered
def read_prices(paths: Paths, request: Request, notes: Notes) -> Recording:
    """Prices per MWh."""
    return _read(read_table(paths, request, notes), PRICES, notes)


@remembered
def read_service_prices(paths: Paths, request: Request, notes: Notes) -> list[Recording]:
    """One for each service, per MW and hour."""
    table = read_table(paths, request, notes)
    table.check_roles([*_SERVICE_WORDS, *TIME_AND_PLACE_ROLES])
    columns = [column for column in table.columns if not says(column.header, "non|movement|mileage")]
    both_ways = [column for column in columns if says(column.header, "regulation")]
    recordings = []
    for role, names in _SERVICE_WORDS.items():
        found = [column for column in columns if says(column.header, names)]
        is_shared = not found and not table.named(role) and role.startswith("regulation") and len(both_ways) == 1
        candidates = both_ways if is_shared else found
        header = (table.named(role) or table.only(role, role.replace("_", " "), candidates)).header
        roles = {own: named for own, named in request.format.columns.items() if own not in _SERVICE_WORDS} | {
            "price": header
        }
        recording = read_prices(paths, request.with_format(columns=roles, unit=request.format.unit or "MWh"), notes)
        if is_shared:
            notes.warn(f"{table.name}: {header} pays for both directions at once, so each is given half of it.")
        recordings.append(replace(recording, values=recording.values / 2) if is_shared else recording)
    return recordings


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
    is_zero = load.values == 0
    others = load.values[load.values > 0]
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
    table = publisher.settle(table, quantity.role, notes)
    return read_series(table, quantity, publisher.habits_for(quantity.role), notes)
