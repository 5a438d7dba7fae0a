"""A pandapower network from plain tables. Every format ends here, so that every value is checked in one way."""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ..network import empty_net
from .size_limits import MOST_BUS_NUMBER, require_size

_ALSO_KEPT = ("trafo_characteristic_table", "shunt_characteristic_table", "q_capability_curve_table")
_OF_NO_EFFECT = re.compile(
    r"_.*|res_.*|.*_(geodata|std_types|profiles)|group|measurement|loadcases|substation|q_capability.*characteristic"
)
_SETTINGS = ("name", "f_hz", "sn_mva", "version", "format_version")
_NEVER_BLANK = ("in_service", "closed")
_TRUTH = {True: True, False: False, "true": True, "false": False, "1": True, "0": False}


@cache
def _empty_tables() -> dict[str, pd.DataFrame]:
    return {
        name: table
        for name, table in empty_net().items()
        if isinstance(table, pd.DataFrame) and not is_of_no_effect(name) and name != "controller"
    }


def is_of_no_effect(table: str) -> bool:
    """Results, drawings and the like, which no power flow reads."""
    return bool(_OF_NO_EFFECT.fullmatch(table))


def is_kept(table: str) -> bool:
    return table in _empty_tables() or table in _ALSO_KEPT


def assemble(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], warn: Callable[[str], None]) -> Any:
    """`settings` are the network's single values. With no `version` among them, the tables are of today's format."""
    net = empty_net()
    net.update({name: settings[name] for name in _SETTINGS if name in settings})
    net.name = net.name if isinstance(net.name, str) else ""
    for name in ("f_hz", "sn_mva"):
        if isinstance(net[name], bool) or not isinstance(net[name], int | float) or not 0 < net[name] < 1e9:
            raise InputError(f"{name} must be a number above 0.")
    filled = {name: table for name, table in tables.items() if len(table) and not is_of_no_effect(name)}
    if unused := [name for name in filled if not is_kept(name)] + ["user_pf_options"] * bool(
        settings.get("user_pf_options")
    ):
        warn(f"these are left out, and have no effect on the power flow: {listing(unused)}.")
    kept = [name for name in filled if is_kept(name)]
    net.update({name: _typed(name, filled[name]) for name in kept})
    if "version" in settings:
        _bring_up_to_date(net, str(settings.get("format_version", settings["version"])))
    for name in kept:
        net[name] = _typed(name, _with_all_columns(name, net[name]))
    return net


def _bring_up_to_date(net: Any, version: str) -> None:
    from pandapower.convert_format import convert_format

    if re.match(r"[01]\.", version):
        raise InputError(f"is from pandapower {version}, which had other units. Save it again with a newer pandapower.")
    net.version, net.format_version = str(net.version), version
    # pandapower would build objects from the coordinates, by the types that they name.
    coordinates = {name: net[name].pop("geo") for name in ("bus", "line") if "geo" in net[name]}
    for name in ("bus", "line"):
        net[name]["geo"] = None
    try:
        with warnings.catch_warnings(action="ignore"):
            convert_format(net)
    except Exception as error:  # pandapower raises whatever it meets
        raise InputError(f"pandapower cannot convert it from format {version}: {error}") from None
    for name, geo in coordinates.items():
        net[name]["geo"] = geo


def _with_all_columns(name: str, table: pd.DataFrame) -> pd.DataFrame:
    missing = [column for column in _empty_tables().get(name, ()) if column not in table]
    return table.assign(**{column: 0.0 if column.startswith("const_") else None for column in missing})


def _typed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    require_size(name, *table.shape)
    if table.columns.has_duplicates:
        raise InputError(f"{name} has the column {table.columns[table.columns.duplicated()][0]} twice.")
    labels = pd.Series(table.index, np.arange(len(table)) + 1, name="index")
    index = pd.Index(_column(f"{name}, row", labels, "int64").to_numpy())
    if index.has_duplicates:
        raise InputError(f"{name} {index[index.duplicated()][0]} is there twice.")
    table = table.set_axis(index)
    dtypes = _empty_tables().get(name, pd.DataFrame()).dtypes
    return pd.DataFrame({key: _column(name, table[key], str(dtypes.get(key, ""))) for key in table}, index)


def _column(where: str, values: pd.Series, dtype: str) -> pd.Series:
    """The values as pandapower types them. Left to pandas, "false" would be true, and bus 1.5 would be bus 1."""
    is_blank = values.isna()

    def require(holds: pd.Series, kind: str) -> None:
        if not holds.all():
            row = holds.idxmin()
            problem = (
                f"has no {values.name}" if is_blank[row] else f'has {values.name} "{values[row]!s:.40}", not {kind}'
            )
            raise InputError(f"{where} {row} {problem}.")

    if dtype in ("bool", "boolean"):
        truth = values.astype(object).map(_truth)
        require(truth.notna() | (is_blank & (values.name not in _NEVER_BLANK)), "true or false")
        return truth.isin([True]) | (is_blank & ((where, values.name) == ("gen", "controllable")))
    if not dtype and is_blank.all():
        return pd.Series(np.nan, values.index)
    if not dtype and pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float"):
        return values if values.dtype != object else values.map(_number)
    if not dtype.lower().startswith(("float", "int", "uint")):
        return values.astype(object).where(~is_blank, None)
    numbers = values.astype(float) if values.dtype.kind in "fiu" else values.astype(object).map(_number).astype(float)
    if dtype.startswith("float"):
        require(numbers.notna() | is_blank, "a number")
    else:
        is_whole = numbers.between(0, MOST_BUS_NUMBER) & (numbers == numbers.round())
        may_be_blank = dtype[0].isupper() or values.name == "max_step"
        require(is_whole | (is_blank & may_be_blank), f"a whole number from 0 to {MOST_BUS_NUMBER:,}")
        dtype = "Int64" if is_blank.any() else dtype
    return numbers.astype(dtype)


def _truth(value: Any) -> bool | None:
    if isinstance(value, str):
        return _TRUTH.get(value.strip().lower())
    return _TRUTH.get(value) if isinstance(value, int | float | np.bool_) else None


def _number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool) or "_" in str(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
