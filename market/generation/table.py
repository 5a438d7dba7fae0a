"""Generators from a table: a user's own, or RTS-GMLC's."""

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from ...core.notes import Notes
from ...core.reading.headers import says
from ...core.reading.numbers import read_numbers, unit_in_cells
from ...core.reading.request import Request
from ...core.reading.table_files import Paths, read_table
from ...core.reading.tables import Column, Table
from ...core.remembered import remembered
from .generators import GASES, Generator, Piece

# For each role, the other headers that mean it. PyPSA's are among them.
_HEADERS = {
    "name": ("generator", "unit", "plant", "id"),
    "fuel": ("carrier", "fuel type"),
    "capacity_mw": ("capacity", "max_mw", "pmax_mw", "max_p_mw", "p_nom"),
    "min_mw": ("pmin_mw", "min_p_mw"),
    "cost_per_mwh": ("cost", "marginal_cost", "marginal_cost_per_mwh", "cost_mwh", "marginal_cost_mwh"),
    "ramp_mw_per_min": ("ramp_mw_min", "ramp_rate_mw_per_min", "ramp_rate_mw_min"),
    "ramp_cost_per_mw": ("ramp_cost_mw",),
    **{f"{gas}_kg_per_mwh": (f"{gas}_kg_mwh",) for gas in GASES},
}
_OTHER_UNITS = "[kg]wh?|lbs?|g|t|tons?|tonnes?|mmbtu|hours?|hr?|pu|percent"
_KG_PER_LB = 0.45359237
_RTS_FUELS = {
    ("Coal", "STEAM"): "coal",
    ("NG", "CC"): "gas combined cycle",
    ("NG", "CT"): "gas turbine",
    ("Oil", "CT"): "oil turbine",
    ("Oil", "STEAM"): "oil steam",
}
_RTS_LEFT_OUT = ("Wind", "Solar", "Storage", "Sync_Cond")


@remembered
def read_generators(paths: Paths, request: Request, notes: Notes) -> list[Generator]:
    table = read_table(paths, request, notes)
    units = _rts_gmlc(table, notes) if table.has("GEN UID", "HR_avg_0") else _plain(table, notes)
    if not any(piece.width_mw > 0 for unit in units for piece in unit.pieces):
        raise InputError(f"{table.name}: no generator can change its output.")
    return units


def _plain(table: Table, notes: Notes) -> list[Generator]:
    table.check_roles(_HEADERS)
    columns: dict[str, Column] = {}
    for role, others in _HEADERS.items():
        found = [table.column(header) for header in (role, *others) if table.has(header)]
        if named := table.named(role):
            columns[role] = named
        elif found or role in ("capacity_mw", "cost_per_mwh"):
            columns[role] = table.only(role, role, found[:1] if role == "name" else found)
    if unread := [one.header for one in table.columns if one.is_named and one not in columns.values()]:
        how = table.request.how("columns.ROLE", "HEADER")
        notes.warn(f"{table.name}: not read: {listing(unread)}. To use one, give {how}. Roles: {listing(_HEADERS)}.")

    def numbers(role: str, default: float | None = None) -> Floats:
        if role not in columns:
            return np.full(len(table.cells), default)
        column = columns[role]
        if says(f"{column.header} {unit_in_cells(column)}", _OTHER_UNITS) or "%" in column.header:
            raise InputError(f"{table.name}: {column.header} is not in the unit of {role}. Convert and rename it.")
        values = read_numbers(column)
        column.refuse(np.isnan(values) & (default is None), "is blank.")
        column.refuse((values < 0) & (role not in ("cost_per_mwh", "co2_kg_per_mwh")), "is negative.")
        return np.where(np.isnan(values), default or 0.0, values)

    max_mw, min_mw, price = numbers("capacity_mw"), numbers("min_mw", 0.0), numbers("cost_per_mwh")
    columns["capacity_mw"].refuse(max_mw < min_mw, "is below the generator's least output.")
    _refuse_totals(columns, max_mw)
    ramp, ramp_cost = numbers("ramp_mw_per_min", np.inf), numbers("ramp_cost_per_mw", 0.0)
    if "ramp_mw_per_min" in columns:
        columns["ramp_mw_per_min"].refuse(ramp == 0, "would never move. Leave it blank for no limit.")
    rates = np.column_stack([numbers(f"{gas}_kg_per_mwh", np.nan) for gas in GASES])
    names, fuels = (columns[role].cells.tolist() if role in columns else [""] * len(price) for role in ("name", "fuel"))
    names = [name or f"generator {number}" for number, name in enumerate(names, start=1)]
    if "name" in columns:
        is_repeat = columns["name"].cells.duplicated().to_numpy() & ~columns["name"].is_blank
        columns["name"].refuse(is_repeat, "is there twice. Each generator needs its own name.")
    return [
        Generator(
            name=names[row],
            fuel=fuels[row] or "unknown",
            pieces=[Piece(max_mw[row] - min_mw[row], price[row])],
            min_mw=min_mw[row],
            cost_at_min=min_mw[row] * price[row],
            ramp_mw_per_min=ramp[row],
            ramp_cost_per_mw=ramp_cost[row],
            kg_per_mwh=rates[row],
        )
        for row in range(len(price))
    ]


def _refuse_totals(columns: dict[str, Column], max_mw: Floats) -> None:
    """A sum among the rows would count capacity twice. A plant may be called Total, so the word alone is no proof."""
    labels = [columns[role].cells.tolist() for role in ("name", "fuel") if role in columns]
    texts = [" ".join(parts).strip() for parts in zip(*labels, strict=True)]
    above_mw, is_total = max_mw.cumsum() - max_mw, np.zeros(len(max_mw), bool)
    for row, text in enumerate(texts):
        if says(text, "total|totals|subtotal|sum") or (not text and texts.count("") == 1):
            sums_mw = np.append(above_mw[row] - above_mw[:row][:-1], max_mw.sum() - max_mw[row])
            is_total[row] = len(texts) > 2 and max_mw[row] > 0 and np.isclose(max_mw[row], sums_mw, rtol=1e-3).any()
    columns["capacity_mw"].refuse(is_total, "is the sum of other rows. Delete the rows of totals.")


def _rts_gmlc(table: Table, notes: Notes) -> list[Generator]:
    """With no unit commitment, each unit runs from 0 MW at its mean heat rate at full load."""
    table = table.rows(~table.column("Fuel").cells.isin(_RTS_LEFT_OUT).to_numpy())
    notes.warn(f"{table.name}: RTS-GMLC's wind, solar and storage are left out. Add wind with wind.share.")

    def numbers(header: str) -> Floats:
        column = table.column(header)
        return read_numbers(column.holding(column.cells.str.replace("(?i)unit-specific", "", regex=True)))

    def needed(header: str) -> Floats:
        values = numbers(header)
        table.column(header).refuse(~(values >= 0), "is blank or negative.")
        return values

    shares = np.column_stack([numbers(f"Output_pct_{point}") for point in range(5)])
    btu_per_kwh = np.column_stack([needed("HR_avg_0"), *(numbers(f"HR_incr_{point}") for point in range(1, 5))])
    mmbtu_per_mwh = np.nansum(np.maximum(np.diff(shares, prepend=0.0), 0.0) * btu_per_kwh, axis=1) / 1e3
    price = mmbtu_per_mwh * needed("Fuel Price $/MMBTU") + needed("VOM")
    rates = np.column_stack([numbers(f"Emissions {gas} Lbs/MMBTU") * mmbtu_per_mwh * _KG_PER_LB for gas in GASES])
    names, fuels, kinds = (table.column(header).cells.tolist() for header in ("GEN UID", "Fuel", "Unit Type"))
    max_mw, ramp = needed("PMax MW"), needed("Ramp Rate MW/Min")
    return [
        Generator(
            name=names[row],
            fuel=_RTS_FUELS.get((fuels[row], kinds[row]), fuels[row].lower()),
            pieces=[Piece(max_mw[row], price[row])],
            ramp_mw_per_min=ramp[row] or np.inf,
            kg_per_mwh=rates[row],
        )
        for row in range(len(price))
    ]
