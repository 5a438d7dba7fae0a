"""Where a table states a column's unit."""

import re
from collections.abc import Callable, Collection

from ..errors import InputError, listing, located, unknown
from .headers import says, words
from .numbers import unit_in_cells
from .tables import Column

_MULTIPLE = r"(?<![\d,.])'?000s?|(?:[(\[×]|\bx|\bin)\s*1[0,]+|10\s?(?:\^|\*\*|e)\d|10[²³⁴⁶]|(?:thousand|million)s?|万"
_UNREADABLE = re.compile(rf"(?i)(?:{_MULTIPLE})(?: of)?\s*[kmg]?wh?(?![a-z])|(?<![a-z])[km]va(?![a-z])")


def told_unit(column: Column, units: Collection[str], setting: str = "unit") -> str | None:
    """The one of these units that the user gave, in whatever case."""
    request = column.table.request
    if (told := getattr(request.format, setting)) is None:
        return None
    if (unit := {name.casefold(): name for name in units}.get(told.casefold())) is None:
        with located(request.how(setting)):
            raise unknown("unit", told, units)
    return unit


def stated_unit(column: Column, unit_in: Callable[[str], str | None], setting: str = "unit") -> str | None:
    """The nearest statement counts: in the cells, the header, a column of units, or the files' titles."""
    table = column.table
    unit_columns = [other for other in table.columns if says(other.header, "^(?:\\w+ )?(?:units?|uom|einheit)$")]
    for other in unit_columns:
        if len(other.distinct[1]) > 1 and any(map(unit_in, other.distinct[1])):
            how = table.request.how(f"where.{other.header}", other.distinct[1][0])
            raise InputError(f"{table.name}: its rows have different units. Keep one, as in {how}.")
    for labels in (
        [unit_in_cells(column)],
        [column.header],
        *(other.distinct[1] for other in unit_columns),
        table.titles,
    ):
        if odd := next(filter(None, map(_UNREADABLE.search, labels)), None):
            raise InputError(
                f'{table.name}: {column.header} is in "{odd[0].strip("([ ")}", which is no unit that fleetbid knows. '
                f"Name one that is the same with {table.request.how(setting)}, or scale the column."
            )
        if len(units := sorted(set(filter(None, map(unit_in, labels))))) > 1:
            raise InputError(f"{table.name}: its titles give different units: {listing(units)}. Convert each alone.")
        if units:
            return units[0]
    return None


def one_of(units: Collection[str]) -> Callable[[str], str | None]:
    """What finds the only one of these units in a label. In a price per kWh there is none."""

    def unit_in(label: str) -> str | None:
        said = words(re.sub(r"(?i)(?:/|\bper)\s*[km]wh", "", label)).split()
        found = [unit for unit in units if unit.lower() in said]
        return found[0] if len(found) == 1 else None

    return unit_in
