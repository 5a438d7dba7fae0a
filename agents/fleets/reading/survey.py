"""Vehicles' days from the trip file of the US National Household Travel Survey, as in Wu et al. (2012, §II)."""

import numpy as np
import pandas as pd

from ....core.errors import InputError, listing
from ....core.notes import Notes
from ....core.reading.headers import key
from ....core.reading.numbers import read_numbers
from ....core.reading.request import Request
from ....core.reading.table_files import Paths, read_table
from ....core.reading.tables import Table, drop_unusable
from ....core.remembered import remembered

_PLAIN = ("home_hour", "away_hour", "miles", "weight", "weekend")
_TRIPS = ("HOUSEID", "VEHID", "VEHTYPE", "DRVR_FLG", "STRTTIME", "ENDTIME", "WHYTO", "TRPMILES", "WTTRDFIN", "TRAVDAY")
_HOME = (1, 2)  # from 2017 on, 2 is paid work at home
_LIGHT_DUTY = (1, 2, 3, 4)  # car, van, SUV, pickup
_NOT_A_LISTED_VEHICLE = 97
_DAY_STARTS_HOUR = 4
_SUNDAY, _SATURDAY = 1, 7


@remembered
def read_survey(paths: Paths, request: Request, notes: Notes) -> pd.DataFrame:
    """A row per vehicle, with the columns of `_PLAIN`. Hours count from the travel day's first midnight."""
    table = read_table(paths, request, notes, wanted=(*_TRIPS, *_PLAIN))
    if table.has("home_hour"):
        notes.understand("Format", "a plain table of vehicles' days")
        return _plain(table)
    if table.has("STRTTIME"):  # the survey's zip also holds households, persons and vehicles
        table = table.rows(table.cells[key("STRTTIME")].notna().to_numpy())
    if not table.has(*_TRIPS):
        missing = ", ".join(header for header in _TRIPS if not table.has(header))
        raise InputError(f"{table.name}: is not the survey's trip file, as it lacks {missing}.")
    notes.understand("Format", f"NHTS trip file: {listing(table.cells.index.unique('file'))}")
    trips = pd.DataFrame({header: read_numbers(table.column(header)) for header in _TRIPS}).drop_duplicates()
    trips = trips[(trips.DRVR_FLG == 1) & trips.VEHID.between(1, _NOT_A_LISTED_VEHICLE - 1)]
    trips = trips.assign(starts=_hours(trips.STRTTIME), ends=_hours(trips.ENDTIME))
    trips["ends"] += 24 * (trips.ends < trips.starts)
    trips["is_known"] = trips.starts.notna() & trips.ends.notna() & (trips.TRPMILES >= 0) & (trips.WTTRDFIN > 0)
    trips["is_known"] &= trips.TRAVDAY.between(_SUNDAY, _SATURDAY)
    days = (
        trips.sort_values(["starts", "ends"])
        .groupby(["HOUSEID", "VEHID"])
        .agg(
            home_hour=("ends", "last"),
            away_hour=("starts", "first"),
            miles=("TRPMILES", "sum"),
            weight=("WTTRDFIN", "mean"),
            weekday=("TRAVDAY", "first"),
            kind=("VEHTYPE", "first"),
            place=("WHYTO", "last"),
            is_known=("is_known", "all"),
        )
    )
    faults = {
        "are no car, van, SUV or pickup": ~days.kind.isin(_LIGHT_DUTY),
        "lack a day, a time, a distance or a weight": ~days.is_known.astype(bool),
        "end the day away from home": ~days.place.isin(_HOME),
    }
    days = drop_unusable(days, faults, table.name, "driven vehicles", notes)
    # A trip's weight is its driver's, times the days of a year.
    days = days.assign(weight=days.weight / 365, weekend=days.weekday.isin((_SUNDAY, _SATURDAY)).astype(int))
    return days[list(_PLAIN)].reset_index(drop=True)


def _hours(hhmm: pd.Series) -> pd.Series:
    """The survey's day runs from 04:00 to 04:00, and negative codes stand for no answer."""
    hours = (hhmm // 100 + hhmm % 100 / 60).where(hhmm.between(0, 2400) & (hhmm % 100 < 60))
    return hours + 24 * (hours < _DAY_STARTS_HOUR)


def _plain(table: Table) -> pd.DataFrame:
    days = pd.DataFrame({"weight": np.ones(len(table.cells)), "weekend": 0})
    for header, most in zip(_PLAIN, (60, 36, 1e5, np.inf, 1), strict=True):
        if table.has(header) or header not in days:
            days[header] = read_numbers(column := table.column(header))
            column.refuse(~days[header].between(0, most).to_numpy(), f"is not between 0 and {most:g}.")
    if not days.weight.any():
        raise InputError(f"{table.name}: every weight is 0.")
    return days[list(_PLAIN)]
