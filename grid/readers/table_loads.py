"""A paper's loads, from a table of their own or from beside the lines, and what else it says of buses."""

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, listing
from ...core.notes import Notes
from .table_columns import Columns, base_mva

_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}
_POWERS = ("p", "q", "s")
_SOURCE_WORDS = r"(?:slack|swing|ref|reference|source|substation|sl|sw|s/s)(?: ?bus)?"


def has_loads(columns: Columns) -> bool:
    return columns.has("p") or columns.has("s")


def read_loads(columns: Columns, buses: Ints, notes: Notes) -> pd.DataFrame:
    """A `bus`, `p_mw` and `q_mvar` for each row."""
    told = columns.told
    if columns.has("p", "q") and not columns.need("q").is_blank.all():
        p_mw, q_mvar = _mw(columns, "p"), _mw(columns, "q")
        if len(half_blank := buses[(columns.need("p").is_blank | columns.need("q").is_blank) & (p_mw + q_mvar != 0)]):
            notes.warn(f"{columns.table.name}: a blank load counts as 0, at bus {listing(half_blank)}.")
    elif columns.has("p", "s"):
        p_mw, mva = _mw(columns, "p"), _mw(columns, "s")
        columns.need("s").refuse(mva < np.abs(p_mw), "is less than the active power.")
        q_mvar = np.sqrt(mva**2 - p_mw**2)
    else:
        given = _mw(columns, "s" if columns.has("s") else "p")
        factor = _power_factor(columns, given != 0)
        mva = given if columns.has("s") else given / factor
        return pd.DataFrame({"bus": buses, "p_mw": mva * factor, "q_mvar": mva * np.sqrt(1 - factor**2)})
    if told.format.power_factor is not None:
        raise InputError(f"states reactive loads, so leave out {told.how('power_factor', told.format.power_factor)}.")
    return pd.DataFrame({"bus": buses, "p_mw": p_mw, "q_mvar": q_mvar})


def _mw(columns: Columns, role: str) -> Floats:
    """Or Mvar, or MVA."""
    values, told = columns.numbers(role, blank=0), columns.told
    if not values.any():
        return values
    unit = columns.agreed_unit(role, "unit") or next(filter(None, map(columns.unit, filter(columns.has, _POWERS))), "")
    if not unit and columns.has_matpower_headers():
        told.ask("unit", "the unit of loads, which is MW in most MATPOWER cases and kW in some", "MW")
    elif not unit:
        titled = (columns.in_title(r"(?:\bin |[(\[])(kW|MW|p\.?u)\b") or "kW").lower()
        unit = told.assumed.setdefault("unit", {"kw": "kW", "mw": "MW"}.get(titled, "pu"))
    return values * (base_mva(columns) if unit == "pu" else _MW[unit or "kW"])


def _power_factor(columns: Columns, is_loaded: Bools) -> Floats | float:
    told = columns.told
    if not (column := columns.get("power_factor")):
        what = f"the column of reactive loads with {told.request.how('columns.q', 'HEADER')}, or else a power factor"
        return told.needed("power_factor", what, 0.9) if is_loaded.any() else 1.0
    factor = columns.numbers("power_factor", blank=np.nan) / (100 if columns.unit("power_factor") else 1)
    if np.isnan(factor[is_loaded]).any():
        factor[np.isnan(factor)] = told.needed("power_factor", "the power factor of loads that have none", 0.9)
    elif told.format.power_factor is not None:
        raise InputError(f"states power factors, so leave out {told.how('power_factor', told.format.power_factor)}.")
    column.refuse(is_loaded & ~((factor > 0) & (factor <= 1)), "is no power factor above 0 and up to 1.")
    return np.where(is_loaded, factor, 1.0)


def at_receiving_buses(columns: Columns, lines: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A second line to a bus, such as a tie, may repeat that bus's load."""
    loads = read_loads(columns, lines.to_bus.to_numpy(), notes)
    is_loaded = (loads.p_mw != 0) | (loads.q_mvar != 0)
    is_repeated = loads.duplicated() & is_loaded
    differs = loads.bus.where(is_loaded).duplicated() & is_loaded & ~is_repeated
    problem = "is a second load at its receiving bus. Give each bus's load once."
    columns.need("p" if columns.has("p") else "s").refuse(differs.to_numpy(), problem)
    if is_repeated.any():
        notes.warn(
            f"{columns.table.name}: the load of bus {listing(loads.bus[is_repeated])} is repeated, and counts once."
        )
    return loads[~is_repeated]


def generators(columns: Columns, buses: Ints) -> pd.DataFrame:
    p_mw, q_mvar = (_mw(columns, role) if columns.has(role) else 0.0 for role in ("p_generated", "q_generated"))
    return pd.DataFrame({"bus": buses, "p_mw": p_mw, "q_mvar": q_mvar})


def capacitors(columns: Columns, buses: Ints) -> pd.DataFrame:
    q_mvar = -_mw(columns, "capacitor") if columns.has("capacitor") else 0.0
    return pd.DataFrame({"bus": buses, "p_mw": 0.0, "q_mvar": q_mvar})


def stated_kv(columns: Columns) -> float | None:
    """From a column, or else from the title."""
    if not columns.has("kv") or not columns.unit("kv"):
        titled = columns.in_title(r"(?<![\d.,/])(\d+(?:[.,]\d+)?)[ -]?kV\b")
        return float(titled.replace(",", ".")) if titled else None
    kv = columns.numbers("kv", blank=0) / (1e3 if columns.unit("kv") == "V" else 1)
    problem = "is a second voltage level, which needs a transformer. Write the feeder as a MATPOWER case."
    columns.need("kv").refuse((kv > 0) & (kv != kv[(kv > 0).argmax()]), problem)
    return float(kv.max()) or None


def marked_sources(columns: Columns, buses: Ints, notes: Notes) -> list[int]:
    """Books number the types of bus in several ways, but the source's number is 0, 1 or 3, and only it has it."""
    if not (column := columns.get("type")):
        return []
    types = column.cells.str.lower().str.replace(r"[.,]0+$", "", regex=True)
    is_source = types.str.fullmatch(_SOURCE_WORDS) | (types.isin(["0", "1", "3"]) & ~types.duplicated(keep=False))
    is_held = (types == "pv") | ((types == "2") & (types.nunique() > 2))
    if is_held.any():
        notes.warn(
            f"{columns.table.name}: bus {listing(buses[is_held])} is of type PV, but does not hold its voltage here."
        )
    return [int(bus) for bus in buses[is_source]]


def per_unit_voltages(columns: Columns, role: str, buses: Ints) -> pd.Series:
    """By bus, where the table gives one."""
    if not (column := columns.get(role)):
        return pd.Series(dtype=float)
    pu = columns.numbers(role, blank=0)
    column.refuse((pu < 0) | (pu > 2), "is no voltage in per unit.")
    return pd.Series(pu, buses)[pu > 0].groupby(level=0).first()
