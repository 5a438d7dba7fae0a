"""Which of a charging log's columns hold what."""

import re

import pandas as pd

from ....core.errors import InputError, nearest
from ....core.reading.moments import END, START, Moment, moment_of, moments, named_moment
from ....core.reading.patterns import LOOKS_NUMERIC
from ....core.reading.tables import Column, Table
from ....core.reading.words import key, says, words

PLAIN = ("vehicle_id", "arrival", "departure", "energy_kwh", "max_kw", "bus")
ROLES = (*PLAIN, "arrival_date", "departure_date", "duration", "meter_start", "meter_stop")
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


def time_of(table: Table, role: str) -> Moment:
    found = _times(table, role)
    table.only(role, f"{role} times", [moment.sources[-1] for moment in found])
    return found[0]


def _times(table: Table, role: str) -> list[Moment]:
    """Plugging in and out come before the start and end of a session, and those before the flow of current."""
    if named := named_moment(table, role, f"{role}_date"):
        return [named]
    side = "start" if role == "arrival" else "end"
    found = [moment for moment in moments(table) if moment.side == side and not says(moment.header, _NOT_WHAT_HAPPENED)]
    if not found and table.has(*PLAIN[:4]):  # times that all fall on midnight are saved as dates
        return [moment_of(table.column(role))]

    def merit(moment: Moment) -> tuple[bool, ...]:
        header = moment.header
        return key(header) == role, says(header, _AT_THE_PLUG), not says(header, "charg\\w*"), moment.zone is None

    return [moment for moment in found if merit(moment) == max(map(merit, found))]


def duration_column(table: Table) -> Column | None:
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


def user_column(table: Table) -> Column | None:
    """A header names an id if little stands beside its noun: a `Car Park` or a `User Group` is none."""
    if named := table.named("vehicle_id") or (table.column("vehicle_id") if table.has("vehicle_id") else None):
        return named
    for nouns in _USERS:
        form = re.compile(rf"(?:(?!(?:is|has|shared) )\w+ )?(?:{nouns})(?: ?(?:{_ID_WORDS}))*")
        found = [column for column in table.columns if form.fullmatch(words(column.header)) and len(column.distinct[1])]
        found = [column for column in found if key(column.header).endswith("id")] or found
        if found:
            rivals = [column for column in found[1:] if not _group_alike(column, found[0])]
            return table.only("vehicle_id", "the vehicle's id", [found[0], *rivals])
    return None


def _group_alike(one: Column, other: Column) -> bool:
    return bool((pd.factorize(one.distinct[0])[0] == pd.factorize(other.distinct[0])[0]).all())


def energy_columns(table: Table) -> tuple[Column, ...]:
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


def power_column(table: Table) -> Column | None:
    found = _amounts(table, "max_kw", "power|leistung|kw|w", "[km]?wh|energy|avg|average|mean|min|minimum|factor")
    return table.only("max_kw", "charger power", found) if found else None


def _amounts(table: Table, role: str, names: str, other_names: str) -> list[Column]:
    if column := table.named(role) or (table.column(role) if table.has(role) else None):
        return [column]
    found = [column for column in table.columns if says(column.header, names) and column.mostly(LOOKS_NUMERIC)]
    found = [column for column in found if not _OTHER_UNIT.search(column.header)]
    return [column for column in found if not says(column.header, f"{_NOT_AN_AMOUNT}|{other_names}")]


def bus_column(table: Table, users: Column | None) -> Column | None:
    """In a depot's log, a bus is a vehicle."""
    if (named := table.named("bus")) or not table.has("bus"):
        return named
    bus = table.column("bus")
    if users is None and not table.has(*PLAIN[1:4]):
        as_node, as_vehicle = (table.request.how(f"columns.{role}", bus.header) for role in ("bus", "vehicle_id"))
        raise InputError(
            f"{table.name}: is {bus.header} the feeder's bus or a vehicle? Give {as_node} or {as_vehicle}."
        )
    return None if bus is users else bus


def refuse_slips(table: Table, used: list[Column]) -> None:
    """In the plain table, a header that is nearly an optional one is a typing mistake."""
    if table.has(*PLAIN[1:4]):
        for column in (column for column in table.columns if column not in used):
            if close := nearest(column.header, [header for header in PLAIN[4:] if not table.has(header)]):
                raise InputError(
                    f'{table.name}: no column "{column.header}" is known. Did you mean "{close}"? Rename or remove it.'
                )
