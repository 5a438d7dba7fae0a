"""Which of a charging log's columns hold what."""

import re
from dataclasses import dataclass

import pandas as pd

from ....core.errors import InputError, nearest
from ....core.notes import Notes
from ....core.reading.headers import key, says, words
from ....core.reading.numbers import LOOKS_NUMERIC
from ....core.reading.tables import Column, Table
from ....core.reading.time_columns import END, START, TimeColumn, find_time_columns, named_time_column, time_column
from .log_batteries import BATTERY_ROLES

_PLAIN = ("vehicle_id", "arrival", "departure", "energy_kwh", "max_kw", "bus")
_ROLES = (*_PLAIN, "arrival_date", "departure_date", "duration", "meter_start", "meter_stop", *BATTERY_ROLES)
_AT_THE_PLUG = "arriv\\w*|depart\\w*|\\w*connect\\w*|\\w*plug\\w*|park\\w*"
_NOT_WHAT_HAPPENED = (
    "request\\w*|stated|estimat\\w*|expect\\w*|planned|schedul\\w*|desired|target|needed|done|creat\\w*|updat\\w*"
)
_NOT_AN_AMOUNT = (
    f"{_NOT_WHAT_HAPPENED}|id|price|cost|fee|rate|tariff|per|capacity|battery|soc|meter|start|end|stop|time|type|level|"
    "discharg\\w*|export\\w*|cumulative|eur|usd|gbp|[mk]j|amps?"
)
_OTHER_UNIT = re.compile(r"[$€£%]|[(\[][AV][)\]]")
_USERS = (  # the nearest to one vehicle first
    "vehicle|car|ev|vin",
    "user|driver|nutzer",
    "customer|member|kunde",
    "card|rfid|id ?tag|token",
    "account",
    "cp|evse|charge ?point|charger|station|ladepunkt",
)
_ID_WORDS = (
    "id|u?uid|identifier|name|no|nr|num|number|code|key|ref|hash|tag|serial|label|mac|plate|registration|e ?mail|"
    "anon\\w*"
)


@dataclass(frozen=True)
class LogColumns:
    user: Column | None
    arrival: TimeColumn
    end: TimeColumn | Column
    """The departure, or a column of durations."""
    energy: tuple[Column, ...]
    """One column, or a meter's readings at the start and at the end."""
    power: Column | None
    bus: Column | None


def find_log_columns(table: Table, notes: Notes) -> LogColumns:
    table.check_roles(_ROLES)
    if table.has("HOUSEID", "STRTTIME"):
        raise InputError(f"{table.name}: is a travel survey. Give it as travel.survey, or use fleetbid convert survey.")
    arrival = _time_of(table, "arrival")
    end = _duration_column(table) or _time_of(table, "departure")
    user = _user_column(table)
    energy = _energy_columns(table)
    power = _power_column(table)
    bus = _bus_column(table, user)
    _refuse_slips(table, list(filter(None, (user, *energy, power, bus))))
    used = {
        "vehicle_id": user,
        "arrival": arrival,
        "duration" if isinstance(end, Column) else "departure": end,
        **dict(zip(("energy_kwh",) if len(energy) == 1 else ("meter_start", "meter_stop"), energy, strict=True)),
        "max_kw": power,
        "bus": bus,
    }
    notes.understand("Format", "a charging log, read by its headers")
    notes.understand("Columns", ", ".join(f"{role} = {column.header}" for role, column in used.items() if column))
    return LogColumns(user, arrival, end, energy, power, bus)


def _time_of(table: Table, role: str) -> TimeColumn:
    found = _times(table, role)
    table.only(role, f"{role} times", [time.sources[-1] for time in found])
    return found[0]


def _times(table: Table, role: str) -> list[TimeColumn]:
    """Plugging in and out come before the start and end of a session, and those before the flow of current."""
    if named := named_time_column(table, role, f"{role}_date"):
        return [named]
    side = "start" if role == "arrival" else "end"
    found = [time for time in find_time_columns(table) if time.side == side]
    found = [time for time in found if not says(time.header, _NOT_WHAT_HAPPENED)]
    if not found and table.has(*_PLAIN[:4]):  # times that all fall on midnight are saved as dates
        return [time_column(table.column(role))]

    def merit(time: TimeColumn) -> tuple[bool, ...]:
        header = time.header
        return key(header) == role, says(header, _AT_THE_PLUG), not says(header, "charg\\w*"), time.zone is None

    return [time for time in found if merit(time) == max(map(merit, found))]


def _duration_column(table: Table) -> Column | None:
    """The length of the stay, if the user named it or the log has no departures."""
    if (named := table.named("duration")) or _times(table, "departure"):
        return named
    names = "duration|\\w*dauer|dwell|stay|(?:total|connect\\w*|park\\w*|plugged in|charg\\w*) time|time connected"
    found = [column for column in table.columns if says(column.header, names) and len(column.distinct[1])]
    found = [
        column for column in found if not says(column.header, f"{_NOT_WHAT_HAPPENED}|idle|start|cost|fee|category")
    ]
    found = [column for column in found if not says(column.header, "charg\\w*")] or found
    return table.only("duration", "the length of the stay", found) if found else None


def _user_column(table: Table) -> Column | None:
    """A header names an id if little stands beside its noun: a `Car Park` or a `User Group` is none."""
    if named := _named_or_plain(table, "vehicle_id"):
        return named
    for nouns in _USERS:
        form = re.compile(rf"(?:(?!(?:is|has|shared) )\w+ )?(?:{nouns})(?: ?(?:{_ID_WORDS}))*")
        found = [column for column in table.columns if form.fullmatch(words(column.header)) and len(column.distinct[1])]
        found = [column for column in found if key(column.header).endswith("id")] or found
        if found:
            rivals = [column for column in found[1:] if not _group_alike(column, found[0])]
            return table.only("vehicle_id", "the vehicle's id", [found[0], *rivals])
    return None


def _named_or_plain(table: Table, role: str) -> Column | None:
    """The column that the user gave this role, or else the one that has the role as its header."""
    return table.named(role) or (table.column(role) if table.has(role) else None)


def _group_alike(one: Column, other: Column) -> bool:
    return bool((pd.factorize(one.distinct[0])[0] == pd.factorize(other.distinct[0])[0]).all())


def _energy_columns(table: Table) -> tuple[Column, ...]:
    """The one column of energy, or else a meter's readings at the start and at the end."""
    names = "energy|energie\\w*|[km]?wh|kwhtotal|totalkwh|consumption|consumed|verbrauch|volume"
    found = _amounts(table, "energy_kwh", names, "power|kw")
    found = [column for column in found if says(column.header, "delivered")] or found
    starts, stops = _readings(table, "meter_start", START), _readings(table, "meter_stop", END)
    if table.named("meter_start") or table.named("meter_stop") or (not found and starts and stops):
        return table.only("meter_start", "first readings", starts), table.only("meter_stop", "last readings", stops)
    return (table.only("energy_kwh", "energy", found),)


def _readings(table: Table, role: str, side: str) -> list[Column]:
    if named := table.named(role):
        return [named]
    found = [column for column in table.columns if says(column.header, side) and column.mostly(LOOKS_NUMERIC)]
    found = [column for column in found if says(column.header, "meter|reading|register|zähler\\w*|[km]?wh")]
    return [column for column in found if not says(column.header, "time|date|id|odometer|soc|battery")]


def _power_column(table: Table) -> Column | None:
    found = _amounts(table, "max_kw", "power|leistung|kw|w", "[km]?wh|energy|avg|average|mean|min|minimum|factor")
    return table.only("max_kw", "charger power", found) if found else None


def _amounts(table: Table, role: str, names: str, other_names: str) -> list[Column]:
    if column := _named_or_plain(table, role):
        return [column]
    found = [column for column in table.columns if says(column.header, names) and column.mostly(LOOKS_NUMERIC)]
    found = [column for column in found if not _OTHER_UNIT.search(column.header)]
    return [column for column in found if not says(column.header, f"{_NOT_AN_AMOUNT}|{other_names}")]


def _bus_column(table: Table, users: Column | None) -> Column | None:
    """In a depot's log, a bus is a vehicle."""
    if (named := table.named("bus")) or not table.has("bus"):
        return named
    bus = table.column("bus")
    if users is None and not table.has(*_PLAIN[1:4]):
        as_node, as_vehicle = (table.request.how(f"columns.{role}", bus.header) for role in ("bus", "vehicle_id"))
        raise InputError(
            f"{table.name}: is {bus.header} the feeder's bus or a vehicle? Give {as_node} or {as_vehicle}."
        )
    return None if bus is users else bus


def _refuse_slips(table: Table, used: list[Column]) -> None:
    """In the plain table, a header that is nearly an optional one is a typing mistake."""
    if table.has(*_PLAIN[1:4]):
        for column in (column for column in table.columns if column not in used):
            if close := nearest(column.header, [header for header in _PLAIN[4:] if not table.has(header)]):
                raise InputError(
                    f'{table.name}: no column "{column.header}" is known. Did you mean "{close}"? Rename or remove it.'
                )
