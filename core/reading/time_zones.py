"""Time zones as files name them, and clock times placed in a zone across clock changes."""

import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listing
from ..instants import pandas_zone
from ..notes import Notes
from .headers import key, says
from .tables import Column, Table

OFFSETS_H = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11},
}
# In a header, CET and EET stand for the clocks of those regions, which change in summer.
_IN_HEADERS = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "bst|uk time": "Europe/London",
    "wet west": "Europe/Lisbon",
    "ept|edt|eastern (?:prevailing )?time": "America/New_York",
    "cpt|cdt|central (?:prevailing )?time": "America/Chicago",
    "mpt|mdt|mountain (?:prevailing )?time": "America/Denver",
    "ppt|pdt|pacific (?:prevailing )?time": "America/Los_Angeles",
    "aedt": "Australia/Sydney",
    "est": "Etc/GMT+5",
    "mst": "Etc/GMT+7",
    "pst": "Etc/GMT+8",
    "aest": "Etc/GMT-10",
    "jst": "Asia/Tokyo",
    "utc|gmt": "UTC",
}
_ODD_OFFSETS = {"+4:30": "Asia/Kabul", "+5:30": "Asia/Kolkata", "+5:45": "Asia/Kathmandu", "+9:30": "Australia/Darwin"}
_ABOUT_ZONES = re.compile(r"(?i)\b(?:times|time ?stamps|time ?zone|zeitzone)\b\D{0,30}\S*")
_zone_names = cache(available_timezones)


def zone_in(header: str) -> ZoneInfo | None:
    """By its IANA name, its offset or its letters."""
    if (name := re.search(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", header)) and name[0] in _zone_names():
        return ZoneInfo(name[0])
    if ahead := re.search(r"(?i)(?:utc|gmt)\s*([+-])\s*0?(\d\d??)(?:[:.]?(\d\d))?(?![\d:.])", header):
        sign, hours, minutes = ahead.groups("00")
        whole = f"Etc/GMT{-int(sign + hours):+}"  # these names have the opposite sign
        own = whole if minutes == "00" else _ODD_OFFSETS.get(f"{sign}{hours}:{minutes}", "")
        return ZoneInfo(own) if own in _zone_names() else None
    if re.search(r"(?i)(?:utc|gmt)\s*[+-]\s*\d", header):
        return None
    return next((ZoneInfo(zone) for names, zone in _IN_HEADERS.items() if says(header, names)), None)


def zone_in_titles(table: Table) -> ZoneInfo | None:
    """As in "All times are UTC". A bare offset does not count, as Windows calls Berlin's clocks UTC+1 all year."""
    phrases = [phrase[0] for title in table.titles if (phrase := _ABOUT_ZONES.search(title))]
    said = (zone_in(phrase) for phrase in phrases if not says(phrase, "local|not"))
    zones = {zone for zone in said if zone and not zone.key.startswith("Etc/")}
    if len(zones) > 1:
        raise InputError(
            f"{table.name}: its titles give different zones: {listing(sorted(map(str, zones)))}. Convert each alone."
        )
    return zones.pop() if zones else None


def stated_zone(table: Table) -> ZoneInfo | None:
    """The zone that a column gives by its IANA name."""
    for column in filter(_is_about_zones, table.columns):
        if names := set(column.distinct[1]) & _zone_names() - OFFSETS_H.keys():
            if len(column.distinct[1]) > 1:
                how = table.request.how(f"where.{column.header}", min(names))
                raise InputError(f"{table.name}: has rows of several time zones. Keep one, as in {how}.")
            return ZoneInfo(names.pop())
    return None


def offset_columns(table: Table) -> list[Column]:
    """The columns of EST and EDT, or of UTC offsets, that stand beside columns of times."""
    marks = re.compile(rf"(?i){'|'.join(OFFSETS_H)}|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?")
    return [column for column in table.columns if _is_about_zones(column) and column.mostly(marks)]


def _is_about_zones(column: Column) -> bool:
    return says(column.header, "time zone|tz|zeitzone|utc offset") or key(column.header) == "offset"


def warn_of_winter_time(column: Column, clock_s: Floats, notes: Notes) -> None:
    """Many write EST or CET for clocks that do change."""
    month = np.nan_to_num(clock_s).astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    if (is_summer := (month >= 4) & (month <= 9)).any():
        row = int(is_summer.argmax())
        in_header = str(zone_in(column.header)).startswith("Etc") and re.search(r"\b[EMP]ST\b", column.header)
        if letters := re.search(r"(?<![A-Z])(?:[ECMP]ST|[CE]ET)\b", column.cells.iloc[row]) or in_header:
            notes.warn(
                f"{column.where(row)}: {letters[0]} in summer is taken at its word, with no daylight saving. If these "
                f"clocks do change, remove it and give {column.table.request.how('timezone')}."
            )


def offsets_s(instants_s: Floats, zone: ZoneInfo) -> Floats:
    """How far the zone's clocks are ahead of UTC at these instants."""
    known = pd.DatetimeIndex(np.nan_to_num(instants_s).astype(np.int64).astype("datetime64[s]"), tz="UTC")
    local = known.tz_convert(pandas_zone(zone, known.year.max())).tz_localize(None)
    return np.asarray(local.as_unit("s").asi8 - instants_s)


def localize(
    column: Column, clock_s: Floats, zone: ZoneInfo, series: Ints | int = 0, is_second: Bools | None = None
) -> Floats:
    """Clock times as UTC seconds; NaN for those that the clocks skipped.

    The two passes of a repeated hour are told apart by `is_second`, or else by the order of the rows within each
    file and each of the `series`.
    """
    local = pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))
    years = local.year.to_numpy()

    def instants_s(summer: bool) -> Floats:
        placed = local.tz_localize(
            pandas_zone(zone, years.max()), ambiguous=np.full(len(local), summer), nonexistent="NaT"
        )
        return np.where(placed.isna(), np.nan, placed.as_unit("s").asi8)

    one_s, other_s = instants_s(True), instants_s(False)
    first_s, second_s = np.minimum(one_s, other_s), np.maximum(one_s, other_s)
    is_repeated = first_s < second_s
    if is_second is not None or not is_repeated.any():
        return first_s if is_second is None else np.where(is_second, second_s, first_s)
    rows = pd.DataFrame({"file": column.cells.index.codes[0], "series": series})
    for indices in rows.groupby(["file", "series"]).indices.values():
        directions = np.sign(np.diff(clock_s[indices]))
        forward = indices if directions.sum() >= 0 else indices[::-1]
        is_shuffled = min((directions > 0).sum(), (directions < 0).sum()) > 1 + len(indices) / 10
        repeated = forward[is_repeated[forward]]
        for year in np.unique(years[repeated]):
            night = repeated[years[repeated] == year]
            is_later = None if is_shuffled and len(night) > 1 else _second_pass(clock_s[night])
            if is_later is None:
                column.refuse(
                    np.isin(np.arange(len(local)), night),
                    "is in the hour that clocks repeat, and the rows' order does not say which pass is which. "
                    "Give the times with UTC offsets.",
                )
            first_s[night[is_later]] = second_s[night[is_later]]
    return first_s


def _second_pass(clock_s: Floats) -> Bools | None:
    """Which of a repeated hour's rows come after the clocks went back; None if their order cannot say."""
    rows: Ints = np.arange(len(clock_s))
    steps_back = np.flatnonzero(np.diff(clock_s) <= 0)
    if len(steps_back) <= 1:
        return rows > int(steps_back.min(initial=len(rows)))
    if len(clock_s) % 2 == 0 and (clock_s[::2] == clock_s[1::2]).all() and (np.diff(clock_s[::2]) > 0).all():
        return rows % 2 > 0  # sorted by clock time, so the passes alternate
    return None
