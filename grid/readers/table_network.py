"""A feeder as papers print it: a table of lines and a table of loads, or one table of both."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, located, unknown
from ...core.notes import Notes
from ...core.reading.table_files import Paths, read_tables
from ..network import Network
from ..pandapower_engine import PandapowerEngine
from . import table_loads
from .pandapower_tables import assemble
from .size_limits import require_size
from .table_columns import ROLES, Columns, without_remarks
from .table_lines import F_HZ, is_of_lines, line_rows, read_lines
from .table_settings import Told

_SPACED_NUMBERS = re.compile(r"[\d.*-]+(?: +[\d.*-]+)+")
_LIKELY_DROP_PU = (0.002, 0.3)  # at a published feeder's own load


def network_of_tables(paths: Paths, told: Told, notes: Notes) -> Any:
    of_lines, of_buses = _find_tables(paths, told, notes)
    of_each_line, is_under_ties = line_rows(of_lines, notes)
    if of_buses is None and of_lines.has("bus") and of_lines.has("from_bus", "to_bus"):  # two tables, side by side
        of_buses = without_remarks(of_lines, notes)
        of_buses = of_buses.rows(~of_buses.need("bus").is_blank | _has_power(of_buses))
    stated_kv = table_loads.stated_kv(of_buses) if of_buses else None
    kv = told.needed(
        "voltage_kv", "the voltage between phases in kV", 11, stated_kv or table_loads.stated_kv(of_each_line)
    )
    lines = read_lines(of_each_line, is_under_ties, kv)
    buses = pd.DataFrame({"vn_kv": kv, "in_service": True}, np.union1d(lines.from_bus, lines.to_bus))
    if of_buses is None:
        tables = {"load": table_loads.at_receiving_buses(of_each_line, lines, notes)}
        marked, held_pu = [], pd.Series(dtype=float)
        notes.understand("Loads", "at each line's receiving bus")
    else:
        listed = _listed_buses(of_buses, buses.index, notes)
        tables = {
            "load": table_loads.read_loads(of_buses, listed, notes),
            "sgen": table_loads.generators(of_buses, listed),
            "shunt": table_loads.capacitors(of_buses, listed).assign(vn_kv=kv, step=1, max_step=1),
        }
        marked = table_loads.marked_sources(of_buses, listed, notes)
        held_pu = table_loads.per_unit_voltages(of_buses, "voltage", listed)
        for role, column in (("v_min", "min_vm_pu"), ("v_max", "max_vm_pu")):
            if of_buses.has(role):
                buses[column] = table_loads.per_unit_voltages(of_buses, role, listed)
    tables = {name: _in_use(table, scaled=name != "shunt") for name, table in tables.items()}
    source = _source(lines, tables["load"], marked, told)
    told.require_answers()

    source_pu = told.format.source_pu or held_pu.get(source, 1.0)
    if source in tables["load"].bus.to_numpy():
        notes.warn(
            f"{of_lines.table.name}: the source, bus {source}, has a load. Check that all tables number buses alike."
        )
    if "sgen" in tables:  # what the source generates is a result
        tables["sgen"] = tables["sgen"][tables["sgen"].bus != source]
    ext_grid = {"bus": source, "vm_pu": source_pu, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    _describe([of_each_line] if of_buses is None else [of_each_line, of_buses], lines, notes)
    notes.understand("Source", f"bus {source}, at {source_pu:g} pu")
    tables |= {"bus": buses, "line": lines, "ext_grid": pd.DataFrame([ext_grid])}
    return assemble(tables, {"f_hz": F_HZ, "sn_mva": 1.0}, notes.warn)


def _find_tables(paths: Paths, told: Told, notes: Notes) -> tuple[Columns, Columns | None]:
    """The table of lines, and that of buses unless the first holds the loads. They are known by their headers."""
    tables = read_tables(paths, told.request, notes)
    tables[0].check_roles(ROLES)
    headers = [header for table in tables for header in table.headers.values()]
    for role, header in told.format.columns.items():
        if not any(table.has(header) for table in tables):
            with located(told.request.how(f"columns.{role}")):
                raise unknown("column", header, headers)
    for table in tables:
        require_size(table.name, *table.cells.shape)
        if len(table.headers) == 1 and table.columns[0].mostly(_SPACED_NUMBERS):
            raise InputError(f"{table.name}: has only spaces between its cells. Separate them by commas or tabs.")
    every = [Columns(table, told) for table in tables]
    of_lines = [columns for columns in every if is_of_lines(columns)]
    rest = [columns for columns in every if columns not in of_lines]
    of_buses = [columns for columns in rest if table_loads.has_loads(columns)]
    for kind, found in (("lines", of_lines), ("loads", of_buses)):
        if len(found) > 1:
            raise InputError(f"holds several tables of {kind}: {listing(one.table.name for one in found)}. Keep one.")
    if not of_lines:
        how = told.request.how("columns.r", "HEADER")
        raise InputError(f"holds no table of lines. Found: {listing(headers)}. Name the resistances with {how}.")
    if not of_buses and not table_loads.has_loads(of_lines[0]):
        how = told.request.how("columns.p", "HEADER")
        raise InputError(
            f"holds no loads. Found: {listing(headers)}. Give the tables of lines and of loads together, as two "
            f"files in a folder or zip or two sheets of a workbook, or name the column of loads with {how}."
        )
    if unread := [columns.table.name for columns in rest if columns not in of_buses]:
        notes.warn(f"{listing(unread)}: not read, as it is no table of lines or of loads.")
    return of_lines[0], without_remarks(of_buses[0], notes) if of_buses else None


def _has_power(columns: Columns) -> Any:
    return ~columns.need("p" if columns.has("p") else "s").is_blank


def _listed_buses(columns: Columns, on_lines: pd.Index, notes: Notes) -> Any:
    listed = columns.buses("bus")
    problem = f"is on no line. The lines join buses {on_lines.min()} to {on_lines.max()}: number both tables alike."
    columns.need("bus").refuse(~np.isin(listed, on_lines), problem)
    if len(repeated := np.unique(listed[pd.Index(listed).duplicated()])):
        notes.warn(f"{columns.table.name}: bus {listing(repeated)} has several rows, whose loads are added.")
    return listed


def _in_use(table: pd.DataFrame, *, scaled: bool) -> pd.DataFrame:
    table = table[(table.p_mw != 0) | (table.q_mvar != 0)].reset_index(drop=True).assign(in_service=True)
    return table.assign(scaling=1.0) if scaled else table


def _source(lines: pd.DataFrame, loads: pd.DataFrame, marked: list[int], told: Told) -> int:
    buses = sorted({*lines.from_bus, *lines.to_bus})
    if (chosen := told.format.source_bus) is not None:
        if chosen not in buses:
            raise InputError(f"{told.how('source_bus', chosen)}: no line ends at that bus.")
        return chosen
    closed = lines[lines.in_service]
    # Where a table's lines point either way, the end of a lateral may be a bus that none leads to.
    heads = sorted({*closed.from_bus} - {*closed.to_bus} - {*loads.bus[loads.bus != buses[0]]})
    candidates = marked or heads
    if set(marked) <= set(loads.bus) and len(heads) == 1:  # a type may also be a class of customer
        candidates = sorted({*marked, *heads})
    if len(candidates) != 1:
        told.ask("source_bus", "the bus of the substation", (candidates or buses)[0])
    return int((candidates or buses)[0])


def _describe(tables: list[Columns], lines: pd.DataFrame, notes: Notes) -> None:
    for columns in tables:
        columns.warn_of_unread(notes)
    described = (columns.described for columns in tables)
    notes.understand("Columns", "; ".join(dict.fromkeys(described)))
    opened = lines[~lines.in_service]
    notes.understand("Open lines", listing(map("{}-{}".format, opened.from_bus, opened.to_bus)) or "none")


def check_assumed_units(network: Network, told: Told, warn: Callable[[str], None]) -> None:
    """Units that nobody stated must give the voltage drop of a real feeder, and even then they are named."""
    if not told.assumed:
        return
    flow = PandapowerEngine(network).solve(network.load_kw, network.load_kvar)
    drop_pu = np.ptp(flow.voltage_pu) if flow else np.inf
    outcome = f"its lowest voltage is {flow.voltage_pu.min():.5f} pu" if flow else "its power flow has no solution"
    found = f"with {told.assumptions()}, its load is {network.load_kw.sum():,.6g} kW and {outcome}"
    if not _LIKELY_DROP_PU[0] <= drop_pu <= _LIKELY_DROP_PU[1]:
        raise InputError(
            f"states no units, and {found}, which is unlikely. Check the voltage, and state the units, as in "
            f"{told.how_to_state_units()}."
        )
    warn(f"units are assumed: {found}. Confirm or correct them with {told.how_to_state_units()}.")
