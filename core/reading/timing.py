"""Which columns tell the time of a series' rows."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .moments import Moment, is_clock, is_date_only, is_dated, moment_of, moments, named_moment
from .tables import Column, Table
from .words import key, says, words

_WHOLE = re.compile(r"\d{1,3}(?:\.0)?[ABXabx*]?")
_NOT_THE_INTERVAL = "publish\\w*|creat\\w*|updat\\w*|modif\\w*|issued?|changed|lastchanged|export\\w*|retrieved"
_HOUR_AS_HEADER = re.compile(
    r"(?i)(?P<name>h[eb]?|hr|hour[ _]?(?:ending|beginning)?|stunde|)[ _]?(?P<hour>\d\d?(?::\d\d){0,2})"
)


@dataclass(frozen=True)
class Timing:
    """The columns that tell a row's time."""

    moment: Moment
    sources: tuple[Column, ...]
    hour: Column | None = None
    within: Column | None = None
    """The minute or the numbered interval within `hour`; with no hour, the numbered period of the day."""


def find_timing(table: Table) -> Timing:
    numbered = _numbered(table)
    if numbered and (table.named("hour") or table.named("period")):
        return numbered
    found = list(moments(table))
    used = tuple(source for moment in found for source in moment.sources)
    if named := named_moment(table, "time", "date"):
        return Timing(named, used + named.sources)
    found = [moment for moment in found if not says(moment.header, _NOT_THE_INTERVAL)]
    found = [moment for moment in found if len(moment.sources) > 1 or not is_date_only(moment.column)] or (
        [] if numbered else found
    )
    if not found and numbered:
        return replace(numbered, sources=numbered.sources + used)

    def merit(moment: Moment) -> tuple[bool, bool, int]:
        has_offsets = bool(re.search(r"(?:Z|[+-]\d\d:?\d\d)$", moment.column.cells.iloc[0]))
        is_utc = str(moment.zone) == "UTC"
        return has_offsets or is_utc, moment.zone is not None, {"start": 2, None: 1, "end": 0}[moment.side]

    best = [moment for moment in found if merit(moment) == max(map(merit, found))]
    best = [moment for moment in best if moment is best[0] or not moment.column.cells.equals(best[0].column.cells)]
    table.only("time", "dates with times of day", [moment.sources[-1] for moment in best])
    chosen = best[0]
    ends = [moment.column for moment in found if moment.side == "end" and merit(moment)[:2] == merit(chosen)[:2]]
    if chosen.side == "start" and chosen.end is None and len(ends) == 1:
        chosen = replace(chosen, end=ends[0])
    return Timing(chosen, used + (numbered.sources if numbered else ()))


def _numbered(table: Table) -> Timing | None:
    def counted(role: str, names: str) -> Column | None:
        own = (column for column in table.columns if says(column.header, names) and column.mostly(_WHOLE))
        return table.named(role) or next(
            (column for column in own if not says(column.header, "price|load|[kmg]wh?")), None
        )

    dates = [column for column in table.columns if is_dated(column) and is_date_only(column)]
    hour = counted("hour", "hours?|hr|he|hb|stunde|ora|hora|heure")
    within = counted("period", "period|interval|minutes?|min|sp|quarter")
    if hour is None and within is None:
        return None
    if table.named("date") or dates:
        date = table.named("date") or table.only(
            "date", "dates", [d for d in dates if not says(d.header, _NOT_THE_INTERVAL)][:1]
        )
        parts: tuple[Column, ...] = (date,)
    elif table.has("year", "month", "day"):
        parts = year, month, day = tuple(map(table.column, ("year", "month", "day")))
        date = Column("Year-Month-Day", year.cells + "-" + month.cells + "-" + day.cells, table)
    else:
        return None
    return Timing(moment_of(date), (*parts, *filter(None, (hour, within))), hour, None if within is hour else within)


def with_a_row_per_time(table: Table) -> Table:
    """A table with a row for each day and a column for each hour, as a long one. Any other stays as it is."""
    named = {own: match for own, header in table.headers.items() if (match := _HOUR_AS_HEADER.fullmatch(header))}
    if len(named) < 23:
        return table
    rest = replace(table, headers={own: header for own, header in table.headers.items() if own not in named})
    if _numbered(rest) or any(is_clock(one) or (is_dated(one) and not is_date_only(one)) for one in rest.columns):
        return table  # the numbers are those of places
    first = next(iter(named.values()))
    side = {"he": " ending", "hour ending": " ending", "hb": " beginning", "hour beginning": " beginning"}
    time = ("Time" if ":" in first["hour"] else "Hour") + side.get(words(first["name"]), "")
    hours = np.tile([match["hour"] for match in named.values()], len(table.cells))
    cells = table.cells[list(rest.headers)].iloc[np.arange(len(table.cells)).repeat(len(named))]
    for header, texts in {time: hours, "Values": table.cells[list(named)].fillna("").to_numpy().ravel()}.items():
        cells[key(header)] = pd.Series(texts, cells.index, dtype=object)
    long = replace(table, cells=cells, headers=rest.headers | {key(time): time, "values": "Values"})
    return long.rows(~long.column("Values").is_blank)  # such as the 25th hour of most days
