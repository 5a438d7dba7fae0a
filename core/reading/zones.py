"""Time zones as files name them, and clock times placed in a zone across clock changes."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..instants import pandas_zone
from .tables import Column
from .words import says

OFFSETS_H = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11},
}
# In a header, CET and EET stand for the clocks of those regions, which change in summer.
_IN_HEADERS = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "ept|edt": "America/New_York",
    "cpt|cdt": "America/Chicago",
    "ppt|pdt": "America/Los_Angeles",
    "est": "Etc/GMT+5",
    "aest": "Etc/GMT-10",
}


def zone_in(header: str) -> ZoneInfo | None:
    if says(header, "utc|gmt"):
        ahead = re.search(r"(?i)(?:utc|gmt)\s*([+-])\s*(0?\d|1[0-2])(?::?00)?(?![\d:.])", header)
        if ahead:
            return ZoneInfo(f"Etc/GMT{-int(ahead[1] + ahead[2]):+}")
        return None if re.search(r"(?i)(?:utc|gmt)\s*[+-]\s*\d", header) else ZoneInfo("UTC")
    return next((ZoneInfo(zone) for names, zone in _IN_HEADERS.items() if says(header, names)), None)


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
