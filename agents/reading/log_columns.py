"""Which of a charging log's columns hold what, and in which unit."""

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, located, nearest, unknown
from ...core.notes import Notes
from ...core.reading.moments import Moment, moments, named_moment
from ...core.reading.numbers import read_numbers
from ...core.reading.patterns import LOOKS_NUMERIC
from ...core.reading.tables import Column, Table
from ...core.reading.words import key, says, words

PLAIN = ("vehicle_id", "arrival", "departure", "energy_kwh", "max_kw", "bus")
ROLES = (*PLAIN, "arrival_date", "departure_date")
_AT_THE_PLUG = "arriv\\w*|depart\\w*|\\w*connect\\w*|\\w*plug\\w*|park\\w*"
_NOT_WHAT_HAPPENED = (
    "request\\w*|stated|estimat\\w*|expect\\w*|planned|schedul\\w*|desired|target|needed|done|creat\\w*|updat\\w*"
)
_NOT_AN_AMOUNT = (
    f"{_NOT_WHAT_HAPPENED}|id|price|cost|fee|rate|tariff|per|capacity|battery|soc|meter|start|end|stop|time|type"
)
_USERS = (  # the nearest to one vehicle first
    "vehicle|car|ev|vin",
    "user|driver|customer|member|account|nutzer|kunde",
    "card|rfid|id ?tag|token",
    "cpid|evse|charge ?point|charger|station|ladepunkt",
)
_NOT_AN_ID = "type|model|make|inputs?|category|class|postal|zip|code|power|[km]?wh?|capacity|time|address|city|count"
_PLAUSIBLE = {"energy_kwh": (0.2, 200.0), "max_kw": (0.5, 400.0)}  # for a log's median
_TO_KILO = {"energy_kwh": {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3}, "max_kw": {"kW": 1.0, "W": 1e-3, "MW": 1e3}}
_MOST_OUTLIERS = 0.05


def time_of(table: Table, role: str) -> Moment:
    """Plugging in and out come before the start and end of a session, and those before the flow of current."""
    if named := named_moment(table, role, f"{role}_date"):
        return named
    side = "start" if role == "arrival" else "end"
    found = [moment for moment in moments(table) if moment.side == side and not says(moment.header, _NOT_WHAT_HAPPENED)]

    def merit(moment: Moment) -> tuple[bool, ...]:
        header = moment.header
        return key(header) == role, says(header, _AT_THE_PLUG), not says(header, "charg\\w*"), moment.zone is None

    best = [moment for moment in found if merit(moment) == max(map(merit, found))]
    table.only(role, f"{role} times", [moment.sources[-1] for moment in best])
    return best[0]


def user_column(table: Table) -> Column | None:
    if column := table.named("vehicle_id"):
        return column
    for names in _USERS:
        found = [
            column for column in table.columns if says(column.header, names) and not says(column.header, _NOT_AN_ID)
        ]
        found = [column for column in found if len(column.distinct[1])]
        if found:
            return next((column for column in found if says(column.header, "id")), found[0]).whole()
    return None


def energy_column(table: Table) -> Column:
    found = _amounts(
        table, "energy_kwh", "energy|energie\\w*|[km]?wh|consumption|consumed|verbrauch|volume", "power|kw"
    )
    found = [column for column in found if says(column.header, "delivered|total|charged")] or found
    return table.only("energy_kwh", "energy", found)


def power_column(table: Table) -> Column | None:
    found = _amounts(table, "max_kw", "power|leistung|kw|w", "[km]?wh|energy|avg|average|mean|min|minimum|factor")
    return table.only("max_kw", "charger power", found) if found else None


def _amounts(table: Table, role: str, names: str, other_names: str) -> list[Column]:
    if column := table.named(role) or (table.column(role) if table.has(role) else None):
        return [column]
    found = [column for column in table.columns if says(column.header, names) and column.mostly(LOOKS_NUMERIC)]
    return [column for column in found if not says(column.header, f"{_NOT_AN_AMOUNT}|{other_names}")]


def refuse_slips(table: Table, used: list[Column]) -> None:
    """In the plain table, a header that is nearly an optional one is a typing mistake."""
    if table.has(*PLAIN[1:4]):
        for column in (column for column in table.columns if column not in used):
            if close := nearest(column.header, [header for header in PLAIN[4:] if not table.has(header)]):
                raise InputError(
                    f'{table.name}: no column "{column.header}" is known. Did you mean "{close}"? Rename or remove it.'
                )


def in_kilo(column: Column, role: str, notes: Notes) -> Floats:
    """kWh or kW. A unit that is not stated is judged from the median, so that no single row decides it."""
    request, units, (low, high) = column.table.request, _TO_KILO[role], _PLAUSIBLE[role]
    setting = "unit" if role == "energy_kwh" else "power_unit"
    values, told = read_numbers(column), getattr(request.format, setting)
    typical = float(np.median(values[values > 0])) if (values > 0).any() else low
    kilo, base = list(units)[:2]
    stated = next((unit for unit in units if unit.lower() in words(column.header).split()), None)
    if told is not None:
        if (unit := {name.casefold(): name for name in units}.get(told.casefold())) is None:
            with located(request.how(setting)):
                raise unknown("unit", told, units)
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
    values = values * units[str(unit)]
    _report_outliers(
        column, values, max(1.5 * high, 20 * typical * units[str(unit)]), kilo, notes, is_told=told is not None
    )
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
