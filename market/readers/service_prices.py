"""Recorded prices of regulation up, regulation down and spinning reserve."""

from dataclasses import replace

from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.reading.series import TIME_AND_PLACE_ROLES
from ...core.reading.table_files import Paths, read_table
from ...core.reading.words import says
from ...core.recording import Recording
from ...core.remembered import remembered
from .series import read_prices

_NAMES = {
    "regulation_up": "regup|reg\\w* up",
    "regulation_down": "regdn|regdown|reg\\w* (?:down|dn)",
    "spinning_reserve": "rrs|spin|spinning",
}


@remembered
def read_service_prices(paths: Paths, request: Request, notes: Notes) -> list[Recording]:
    """One for each service, per MW and hour."""
    table, recordings = read_table(paths, request, notes), []
    table.check_roles([*_NAMES, *TIME_AND_PLACE_ROLES])
    columns = [column for column in table.columns if not says(column.header, "non|movement|mileage")]
    both_ways = [column for column in columns if says(column.header, "regulation")]
    for role, names in _NAMES.items():
        found = [column for column in columns if says(column.header, names)]
        is_shared = not found and not table.named(role) and role.startswith("regulation") and len(both_ways) == 1
        header = (
            table.named(role) or table.only(role, role.replace("_", " "), both_ways if is_shared else found)
        ).header
        roles = {own: named for own, named in request.format.columns.items() if own not in _NAMES} | {"price": header}
        told = request.format.model_copy(update={"columns": roles, "unit": request.format.unit or "MWh"})
        recording = read_prices(paths, replace(request, format=told), notes)
        if is_shared:
            notes.warn(f"{table.name}: {header} pays for both directions at once, so each is given half of it.")
        recordings.append(replace(recording, values=recording.values / 2) if is_shared else recording)
    return recordings
