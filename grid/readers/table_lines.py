"""A paper's table of lines, as pandapower's."""

import re

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, listing, located
from ...core.notes import Notes
from ...core.reading.tables import Column
from ..network import NO_RATING
from .line_ratings import ENDS, is_named
from .table_columns import KM, Columns, base_mva, is_remark, without_remarks
from .table_settings import Told

F_HZ = 50.0  # any will do, as it cancels out of a line's susceptance
_TIE = r"(?:normally[ -])?open(?:ed)?|tie(?:[ -]?(?:lines?|switch(?:es)?|branch(?:es)?))?|n[./]o\.?"
_YES, _NO = r"1(?:[.,]0+)?|true|yes|y|x|wahr", r"0(?:[.,]0+)?|false|no|n|falsch"
_CLOSED = r"(?:normally[ -])?closed?|n[./]?c\.?|sectionali[sz]ing(?: switch)?"
_SIEMENS = {"S": 1.0, "mS": 1e-3, "uS": 1e-6}


def is_of_lines(columns: Columns) -> bool:
    return columns.has("r") or columns.has("from_bus", "to_bus")


def line_rows(columns: Columns, notes: Notes) -> tuple[Columns, Bools]:
    """The rows that are lines, and which of them stand under a heading such as "Tie lines"."""
    is_heading, is_under_ties, under = is_remark(columns.table), [], False
    for row, heads in zip(columns.table.cells.to_numpy(object), is_heading, strict=True):
        if heads:
            under = bool(re.fullmatch(f"(?i)(?:(?:{_TIE}) ?)+(?:lines?|switches|data)?:?", "".join(row)))
        is_under_ties.append(under)
    rows = without_remarks(columns, notes)
    is_line = np.ones(len(rows.table.cells), bool)
    if rows.has("bus", "from_bus", "to_bus", "r"):  # a table of loads beside it may be longer
        is_line = ~np.all([rows.need(role).is_blank for role in ("from_bus", "to_bus", "r")], axis=0)
    if not is_line.any():
        raise InputError(f"{rows.table.name}: lists no lines.")
    return rows.rows(is_line), np.array(is_under_ties)[~is_heading][is_line]


def read_lines(columns: Columns, is_under_ties: Bools, kv: float) -> pd.DataFrame:
    """Indexed by row, from 1. Each counts as 1 km long."""
    from_bus, to_bus = _ends(columns)
    r_ohm, x_ohm = _ohm(columns, "r", kv), _ohm(columns, "x", kv)
    resistances = columns.need("r")
    resistances.refuse(from_bus == to_bus, "is of a line from a bus to itself.")
    resistances.refuse(r_ohm < 0, "is negative.")
    if tap := columns.get("tap"):
        problem = "makes it a transformer, which these tables cannot hold. Write the feeder as a MATPOWER case."
        tap.refuse(~np.isin(columns.numbers("tap", blank=1), (0, 1)), problem)
    lines = pd.DataFrame(
        {
            "from_bus": from_bus,
            "to_bus": to_bus,
            "length_km": 1.0,
            "r_ohm_per_km": r_ohm,
            "x_ohm_per_km": x_ohm,
            "c_nf_per_km": _siemens(columns, kv) / (2 * np.pi * F_HZ) * 1e9,
            "g_us_per_km": 0.0,
            "max_i_ka": _rating_ka(columns, kv),
            "df": 1.0,
            "parallel": 1,
        },
        np.arange(len(from_bus)) + 1,
    )
    is_closed = _is_closed(columns, lines, is_under_ties)
    resistances.refuse(is_closed & (r_ohm == 0) & (x_ohm == 0), "leaves the line no impedance. Give it a small one.")
    return lines.assign(in_service=is_closed)


def _ends(columns: Columns) -> tuple[Ints, Ints]:
    """From two columns, or from one of names such as 8-21."""
    pairs = [column for column in columns.table.columns if column.mostly(ENDS)]
    if columns.has("from_bus", "to_bus") or len(pairs) != 1:
        return columns.buses("from_bus"), columns.buses("to_bus")
    found = [ENDS.fullmatch(cell.strip("* ")) for cell in columns.use(pairs[0], "ends").cells]
    pairs[0].refuse(np.array([not one for one in found]), "does not name two buses, as 8-21 does.")
    from_bus, to_bus = np.array([one.groups() for one in found if one], np.int64).T
    return from_bus, to_bus


def _impedance_unit(columns: Columns, role: str) -> str:
    told, other = columns.told, "x" if role == "r" else "r"
    if unit := columns.agreed_unit(role, "impedance_unit") or columns.unit(other):
        return unit
    if columns.has_matpower_headers():
        told.ask("impedance_unit", "the unit of impedances, which is pu in most MATPOWER cases and ohm in some", "pu")
        base_mva(columns)
    elif columns.has("length"):
        told.ask("impedance_unit", "whether impedances are of whole lines (ohm) or per length", "ohm/km")
        _km(columns)
    else:
        is_pu = columns.in_title(r"\b(p\.? ?u\b|per[ -]unit)")
        return told.assumed.setdefault("impedance_unit", "pu" if is_pu else "ohm")
    return "ohm"


def _km(columns: Columns) -> Floats:
    if not (unit := columns.agreed_unit("length", "length_unit")):
        columns.told.ask("length_unit", "the unit of lengths", "km")
    length = columns.numbers("length")
    columns.need("length").refuse(length < 0, "is negative.")
    return length * KM[unit or "km"]


def _whole(columns: Columns, values: Floats, unit: str) -> tuple[Floats, str]:
    """Values that may be per length, for whole lines, and their unit then."""
    unit, _, per = unit.partition("/")
    return (values * _km(columns) / KM[per] if per else values), unit


def _ohm(columns: Columns, role: str, kv: float) -> Floats:
    values, unit = _whole(columns, columns.numbers(role), _impedance_unit(columns, role))
    if unit in ("pu", "percent"):
        return values / (100 if unit == "percent" else 1) * kv**2 / base_mva(columns)
    return values / (1e3 if unit == "milliohm" else 1)


def _siemens(columns: Columns, kv: float) -> Floats | float:
    role = "b" if columns.has("b") else "half_b"
    if not columns.has(role) or not (values := columns.numbers(role, blank=0)).any():
        return 0.0
    unit = columns.unit(role) or ("pu" if _impedance_unit(columns, "r") == "pu" else "")
    if not unit and "impedance_unit" not in columns.told.questions:
        raise _no_unit(columns.need(role), '"B (uS)", "B (uS/km)" or "B (pu)"')
    values, unit = _whole(columns, values if role == "b" else 2 * values, unit or "S")
    return values * (base_mva(columns) / kv**2 if unit == "pu" else _SIEMENS[unit])


def _no_unit(column: Column, examples: str) -> InputError:
    return InputError(f'{column.table.name}: "{column.header}" has no unit. Add it to the header, as in {examples}.')


def _rating_ka(columns: Columns, kv: float) -> Floats | float:
    if not (column := columns.get("rating")) or not (values := columns.numbers("rating", blank=0)).any():
        return NO_RATING
    column.refuse(values < 0, "is negative.")
    unit = "MVA" if re.fullmatch("(?i)rate_?a", column.header) else columns.unit("rating")
    if not unit and not re.search(r"(?i)ampacity|i.?max|max.?i\b|current", column.header):
        raise _no_unit(column, '"Rating (A)" or "Rating (kVA)"')
    ka_per_unit = {"A": 1e-3, "kA": 1.0, "kVA": 1e-3 / (3**0.5 * kv), "MVA": 1 / (3**0.5 * kv)}
    return np.where(values > 0, values * ka_per_unit[unit or "A"], NO_RATING)


def _says(column: Column, pattern: str) -> Bools:
    return np.asarray(column.cells.str.fullmatch(pattern, case=False), bool)


def _marked_open(columns: Columns) -> Bools | None:
    """None if no column tells open lines from closed ones."""
    for role, opens, closes in (("status", f"{_NO}|off|out", f"{_YES}|on|in"), ("open", _YES, f"{_NO}|-|")):
        if column := columns.get(role):
            is_open = _says(column, f"{opens}|{_TIE}")
            column.refuse(~is_open & ~_says(column, f"{closes}|{_CLOSED}"), "is neither open nor closed. Write either.")
            return is_open
    for column in columns.table.columns:  # such as "Type" or "Remarks"
        if (is_open := _says(column, _TIE)).any():
            columns.use(column, "status")
            return is_open
    return None


def _is_closed(columns: Columns, lines: pd.DataFrame, is_under_ties: Bools) -> Bools:
    told, marked = columns.told, _marked_open(columns)
    is_open = is_under_ties.copy() if marked is None else is_under_ties | marked
    for name in told.format.open_lines or ():
        with located(told.request.how("open_lines")):
            is_open |= is_named(lines, name).to_numpy()
    if marked is None and not is_open.any() and told.format.open_lines is None:
        _ask_about_loops(lines, told)
    return ~is_open


def _ask_about_loops(lines: pd.DataFrame, told: Told) -> None:
    """Papers list a radial feeder's tie lines last, and often say only in the text that those are open."""
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet([*lines.from_bus, *lines.to_bus])
    ends = zip(lines.from_bus, lines.to_bus, strict=True)
    if closing := [f"{one}-{other}" for one, other in ends if not joined.merge(one, other)]:
        what = f"which lines are open, since {listing(closing)} close loops ({told.how('open_lines', [])} if none is)"
        told.ask("open_lines", what, closing)
