"""`fleetbid convert`: a file as it came, written as the plain table."""

import csv
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ...agents.fleets.reading.log import FORMULA, read_log
from ...agents.fleets.reading.log_batteries import BATTERY_ROLES
from ...agents.fleets.reading.survey import read_survey
from ...core.errors import InputError, listing, unknown
from ...core.instants import pandas_zone, show
from ...core.notes import Notes
from ...core.reading.request import Request
from ...core.recording import Recording
from ...grid.limits import MOST_BUSES
from ...grid.pandapower_engine import PandapowerEngine
from ...grid.readers import describe_source, read_network
from ...grid.readers.loading import TABLES, read_tables_network
from ...grid.readers.table_settings import TablesFormat, Told
from ...market.readers.series import read_load, read_prices
from ..results.folder import replace_file

KINDS = ("sessions", "prices", "load", "survey", "feeder")
_ORDER = ("Format", "Columns", "Time", "Values", "Location", "Unit", "Unit of power", "Zone")


def convert(
    kind: str, sources: list[str], out: Path, request: Request | TablesFormat, *, keep_gaps: bool, force: bool
) -> dict[str, str]:
    """Write `out`, whole or not at all, and return what was understood."""
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    check_out(out, (".json",) if kind == "feeder" else (".csv", ".parquet"), sources, force=force)
    notes, paths = Notes(), tuple(map(Path, dict.fromkeys(sources)))
    if isinstance(request, TablesFormat):
        data = _feeder(sources, Told(request, key=None), notes)
    else:
        tables: dict[str, Callable[[], pd.DataFrame]] = {
            "sessions": lambda: _sessions(read_log(paths, request, notes), notes),
            "prices": lambda: _series(read_prices(paths, request, notes), "price", "per MWh", keep_gaps, notes),
            "load": lambda: _series(read_load(paths, request, notes), "load_mw", "MW", keep_gaps, notes),
            "survey": lambda: _survey(read_survey(paths, request, notes), notes),
        }
        table = tables[kind]()
        data = table.to_parquet(index=False) if out.suffix.lower() == ".parquet" else _csv(table)
    out.parent.mkdir(parents=True, exist_ok=True)
    replace_file(out, data)
    return {label: notes.understood[label] for label in _ORDER if label in notes.understood} | notes.understood


def check_out(out: Path, suffixes: tuple[str, ...], sources: list[str], *, force: bool) -> None:
    if out.suffix.lower() not in suffixes or out.is_dir():
        raise InputError(f"--out: {out} must be a file that ends in {' or '.join(suffixes)}.")
    if any(out.resolve().is_relative_to(Path(source).resolve()) for source in sources):
        raise InputError(f"--out: {out} is an input, or lies in a folder that is one. Choose another place.")
    if os.path.lexists(out) and not force:
        raise InputError(f"--out: {out} exists. Choose another name, or replace it with --force.")


def _series(recording: Recording, header: str, unit: str, keep_gaps: bool, notes: Notes) -> pd.DataFrame:
    if gaps := recording.gaps():
        found = f"{recording.name}: has no values from {listing(gaps, most=5)}."
        if not keep_gaps:
            raise InputError(f"{found} Add them, or write the rest with --keep-gaps.")
        notes.warn(f"{found} A run that needs those times will be refused.")
    zone, starts_s = recording.zone, np.arange(recording.start_s, recording.end_s, recording.interval_s)
    assert zone is not None
    time = pd.to_datetime(starts_s, unit="s", utc=True)
    table = pd.DataFrame(
        {"time": time.tz_convert(pandas_zone(zone, time.year.max())), header: recording.values}
    ).dropna()
    hours, values = len(table) * recording.interval_s / 3600, table[header]
    span = f"{show(recording.start_s, zone)} to {show(recording.end_s, zone)} ({zone})"
    notes.understand(
        "Span", f"{span}: {hours:,g} hours in {len(table):,} rows of {recording.interval_s / 60:g} minutes"
    )
    notes.understand("Mean", f"{values.mean():,.3f} {unit}, from {values.min():,.6g} to {values.max():,.6g}")
    return table


def _sessions(log: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    times = {end: _log_times(log[f"{end}_s"], log[f"{end}_offset_s"]) for end in ("arrival", "departure")}
    table = pd.DataFrame({"vehicle_id": log.user, **times, "energy_kwh": log.energy_kwh})
    table = table.join(log[["max_kw", "bus"]].astype({"bus": "Int64"}).dropna(axis="columns", how="all"))
    table = table.join(log.filter(BATTERY_ROLES).dropna(axis="columns", how="all"))
    first, last = (f"{pd.Timestamp(int(clock_s), unit='s'):%F %R}" for clock_s in log.arrival_s.iloc[[0, -1]])
    notes.understand("Span", f"arrivals from {first} to {last}: {len(log):,} sessions of {log.user.nunique():,} ids")
    stay_h = log.stay_s.mean() / 3600
    notes.understand(
        "Mean", f"{log.energy_kwh.mean():,.3f} kWh in {stay_h:,.1f} hours; {log.energy_kwh.sum():,.2f} kWh in all"
    )
    return table


def _log_times(clock_s: pd.Series, offset_s: pd.Series) -> pd.Series:
    """With offsets they are text, as no one zone need fit them all."""
    clock = pd.to_datetime(clock_s.astype(np.int64), unit="s")
    if offset_s.isna().all():
        return clock
    minutes = (offset_s // 60).astype(int)
    offsets = {
        count: f"{'-' if count < 0 else '+'}{abs(count) // 60:02}:{abs(count) % 60:02}" for count in minutes.unique()
    }
    return clock.dt.strftime("%Y-%m-%d %H:%M:%S") + minutes.map(offsets)


def _survey(days: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    home, away, miles = (np.average(days[name], weights=days.weight) for name in ("home_hour", "away_hour", "miles"))
    notes.understand(
        "Mean", f"of {len(days):,} vehicles, weighted: away at {away:.2f} h, home at {home:.2f} h, {miles:.1f} miles"
    )
    return days


def _feeder(sources: list[str], told: Told, notes: Notes) -> bytes:
    formats = set(map(describe_source, sources))
    if len(sources) == 1:
        network = read_network(sources[0], notes, told=told)
    elif formats == {TABLES}:
        network = read_tables_network(tuple(map(Path, dict.fromkeys(sources))), notes, told)
    else:
        raise InputError(f"a feeder is one file or one name, or else {TABLES}.")
    notes.understand("Format", formats.pop())
    parts = f"{len(network.buses):,} buses, {len(network.lines):,} lines, {len(network.transformers):,} transformers"
    notes.understand("In service", parts)
    notes.understand("Voltage levels", f"{listing(f'{kv:g}' for kv in sorted(network.net.bus.vn_kv.unique()))} kV")
    notes.understand("Load", f"{network.load_kw.sum():,.1f} kW and {network.load_kvar.sum():,.1f} kvar")
    if len(network.buses) <= MOST_BUSES and (
        flow := PandapowerEngine(network).solve(network.load_kw, network.load_kvar)
    ):
        lowest = f"{flow.voltage_pu.min():.5f} pu at bus {network.buses[flow.voltage_pu.argmin()]}"
        notes.understand("At that load", f"losses of {flow.losses_kw:,.3f} kW, and a lowest voltage of {lowest}")
    return network.to_json().encode()


def _csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet shows text behind an apostrophe and never runs it. The log reader takes the apostrophe off."""
    if "vehicle_id" in table:
        names = table.vehicle_id
        table = table.assign(vehicle_id=names.mask(names.str.match(FORMULA), "'" + names))
        if names.str.contains("[;\t]").any():  # some spreadsheets split on these too
            return str(table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)).encode()
    return str(table.to_csv(index=False, lineterminator="\n")).encode()
