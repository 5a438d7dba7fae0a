"""Recorded prices and load: NYISO's files, and the plain tables `time, price` and `time, load_mw`."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError, listing, located, unknown
from ..core.notes import Notes
from ..core.numbers import read_numbers
from ..core.recording import Recording, record
from ..core.remembered import remembered
from ..core.tables import Column, Table, read_table
from ..core.times import localize, read_stamps, show

_NEW_YORK = ZoneInfo("America/New_York")
_NYISO_OFFSETS_S = {"EST": -5 * 3600.0, "EDT": -4 * 3600.0}
_NYISO_PRICE = "LBMP ($/MWHr)"
_NYISO_ZONES = 11


@remembered
def read_prices(path: Path, location: str | None, zone: ZoneInfo, notes: Notes) -> Recording:
    """Prices per MWh. `zone` is that of a plain table whose times have no offset."""
    table = read_table(path, ["time", "price", "Time Stamp", _NYISO_PRICE], notes)
    if not table.has("Time Stamp"):
        return _plain(table, "price", zone, notes)
    table = _at_location(table, "Name", location, "market.location")
    rows = _nyiso_rows(table, _NYISO_PRICE, "Name", notes)
    # NYISO stamps an hourly price with its start, and a real-time price with its end.
    is_real_time = (rows["instant_s"] % 3600 != 0).groupby(level="file").any()
    if is_real_time.any() and not is_real_time.all():
        raise InputError(
            f"{path}: mixes hourly prices ({is_real_time.idxmin()}) with real-time prices "
            f"({is_real_time.idxmax()}). Keep each kind in a folder of its own."
        )
    return _recording(table.name, _distinct(rows, _NEW_YORK), _NEW_YORK, notes, stamps_end=is_real_time.all())


@remembered
def read_load(path: Path, location: str | None, zone: ZoneInfo, notes: Notes) -> Recording:
    """System load in MW. Of NYISO's zones, the one named, or else their sum."""
    table = read_table(path, ["time", "load_mw", "Time Stamp", "Load", "NYISO"], notes)
    if table.has("Time Stamp", "NYISO"):
        load = _nyiso_forecast(table, location, notes)
    elif table.has("Time Stamp", "Load"):
        load = _nyiso_zonal_load(table, location, notes)
    else:
        load = _plain(table, "load_mw", zone, notes)
        if location is not None:
            notes.warn(f"{path}: has no locations, so system.location is not used.")
    if not (load.values > 0).any() or (load.values < 0).any():
        raise InputError(f"{path}: system load must not be negative, nor zero throughout.")
    return load


def _plain(table: Table, header: str, zone: ZoneInfo, notes: Notes) -> Recording:
    times, values = table.column("time"), table.column(header)
    table.check_other_columns(["time", header], notes)
    [stamps] = read_stamps([times])
    times.refuse(np.isnan(stamps.clock_s), "is blank.")
    instants_s = localize(times, stamps.clock_s, zone) if stamps.offset_s is None else stamps.clock_s - stamps.offset_s
    return _recording(table.name, _distinct(_rows(times, instants_s, values, "", notes), zone), zone, notes)


def _nyiso_zonal_load(table: Table, location: str | None, notes: Notes) -> Recording:
    zone_header = "ZoneName" if table.has("ZoneName") else "Name"
    if location is not None:
        table = _at_location(table, zone_header, location, "system.location")
    by_zone = _distinct(_nyiso_rows(table, "Load", zone_header, notes), _NEW_YORK)
    if (is_rare := by_zone.isna().mean() > 0.5).any():
        raise InputError(f"{table.name}: the zone {listing(by_zone.columns[is_rare])} has no load at most times.")
    if location is None and by_zone.shape[1] != _NYISO_ZONES:
        notes.warn(f"{table.name}: load is the sum of {listing(by_zone)}, not of NYISO's {_NYISO_ZONES} zones.")
    return _recording(table.name, by_zone, _NEW_YORK, notes)


def _nyiso_forecast(table: Table, location: str | None, notes: Notes) -> Recording:
    """Each file forecasts several days. The one that starts latest has the last word on an hour."""
    rows = _nyiso_rows(table, location or "NYISO", None, notes)
    issued_s = rows.groupby(level="file")["instant_s"].transform("min")
    latest = rows[issued_s == issued_s.groupby(rows["instant_s"]).transform("max")]
    return _recording(table.name, _distinct(latest, _NEW_YORK), _NEW_YORK, notes)


def _at_location(table: Table, header: str, location: str | None, key: str) -> Table:
    names = table.column(header).cells
    found = sorted(names.unique())
    if location is None:
        if len(found) > 1:
            raise InputError(f"{table.name}: has several locations. Choose one with {key}: {listing(found)}.")
        return table
    is_chosen = names.isin([name for name in found if name.casefold() == location.strip().casefold()])
    if not is_chosen.any():
        with located(table.name):
            raise unknown("location", location, found)
    return table.rows(is_chosen.to_numpy())


def _nyiso_rows(table: Table, value_header: str, series_header: str | None, notes: Notes) -> pd.DataFrame:
    times = table.column("Time Stamp")
    [stamps] = read_stamps([times], day_first=False)
    times.refuse(np.isnan(stamps.clock_s), "is blank.")
    series = None if series_header is None else table.column(series_header).cells.str.upper()
    if stamps.offset_s is not None:
        instants_s = stamps.clock_s - stamps.offset_s
    elif table.has("Time Zone"):
        zones = table.column("Time Zone")
        offsets_s = zones.cells.str.upper().map(_NYISO_OFFSETS_S).to_numpy(float)
        zones.refuse(np.isnan(offsets_s), "is neither EST nor EDT.")
        instants_s = stamps.clock_s - offsets_s
    else:
        instants_s = localize(times, stamps.clock_s, _NEW_YORK, series)
    return _rows(times, instants_s, table.column(value_header), "" if series is None else series, notes)


def _rows(times: Column, instants_s: Floats, values: Column, series: pd.Series | str, notes: Notes) -> pd.DataFrame:
    """The rows that have a value, and a time that existed."""
    if (is_skipped := np.isnan(instants_s)).any():
        row = int(is_skipped.argmax())
        notes.warn(
            f"{times.where(row)}: clocks skipped {times.cells.iloc[row]}, so {is_skipped.sum()} row(s) with such "
            "times are left out. If the file ignores daylight saving, give its times with UTC offsets."
        )
    rows = pd.DataFrame({"instant_s": instants_s, "value": read_numbers(values)}, index=times.cells.index)
    return rows.assign(series=np.asarray(series)).dropna().astype({"instant_s": np.int64})


def _distinct(rows: pd.DataFrame, zone: ZoneInfo) -> pd.DataFrame:
    """A column per series and a row per instant. Files may overlap, if they agree."""
    rows = rows.drop_duplicates()
    clashes = rows[rows.duplicated(["series", "instant_s"], keep=False)].sort_values(["series", "instant_s"])
    if len(clashes):
        one, other = (f"{file}, line {line}" for file, line in clashes.index[:2])
        when = show(clashes["instant_s"].iloc[0], zone)
        raise InputError(f"{one} and {other} give different values for {when}. Keep one.")
    return rows.pivot(index="instant_s", columns="series", values="value")


def _recording(name: str, by_series: pd.DataFrame, zone: ZoneInfo, notes: Notes, stamps_end: bool = False) -> Recording:
    total = by_series.dropna().sum(axis="columns")  # a time that lacks one series is a gap, not a smaller sum
    return record(name, total.index.to_numpy(), total.to_numpy(float), stamps_end=stamps_end, zone=zone, notes=notes)
