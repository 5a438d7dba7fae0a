"""A MATPOWER case as pandapower tables that have the same power flow. Buses keep their numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import listing
from ..network import NO_RATING
from .matpower_case import Case
from .matpower_columns import NONE, REF
from .matpower_generators import generator_tables
from .tables import assemble

_ASSUMED_KV = 100.0
_F_HZ = 50.0  # a case has no frequency; any will do, as it cancels out of the line's susceptance


def network_of_case(case: Case, warn: Callable[[str], None]) -> Any:
    bus = case.bus.set_index(case.bus.BUS_I.astype(np.int64).to_numpy())
    kv, is_on = bus.BASE_KV.where(bus.BASE_KV > 0, _ASSUMED_KV), bus.BUS_TYPE != NONE
    branch = case.branch.assign(from_kv=case.branch.F_BUS.map(kv), to_kv=case.branch.T_BUS.map(kv))
    branch["is_on"] = (branch.BR_STATUS > 0) & branch.F_BUS.map(is_on) & branch.T_BUS.map(is_on)
    branch["ratio"] = branch.TAP.where(branch.TAP != 0, 1.0)
    is_line = (branch.TAP == 0) & (branch.SHIFT == 0) & (branch.from_kv == branch.to_kv)
    loads = bus[(bus.PD != 0) | (bus.QD != 0)]
    buses = {"name": bus.bus_name, "vn_kv": kv, "zone": bus.ZONE, "area": bus.BUS_AREA, "in_service": is_on}
    tables = {
        "bus": pd.DataFrame(buses | {"min_vm_pu": bus.VMIN, "max_vm_pu": bus.VMAX}),
        "load": pd.DataFrame(
            {"bus": loads.BUS_I, "p_mw": loads.PD, "q_mvar": loads.QD, "scaling": 1.0, "in_service": True}
        ).reset_index(drop=True),
        "line": _lines(branch[is_line], case.base_mva),
        "trafo": _transformers(branch[~is_line], case.base_mva),
        "shunt": _shunts(bus, branch[~is_line & branch.is_on], kv, case.base_mva),
        **generator_tables(case, bus, warn),
    }
    _warn_of_doubts(case, bus, warn)
    return assemble(tables, {"f_hz": _F_HZ, "sn_mva": case.base_mva}, warn)


def _is_rated(branch: pd.DataFrame) -> pd.Series:
    return branch.RATE_A.between(0, np.inf, "neither")


def _lines(branch: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    base_ohm = branch.from_kv**2 / base_mva
    return pd.DataFrame(
        {
            "from_bus": branch.F_BUS,
            "to_bus": branch.T_BUS,
            "length_km": 1.0,
            "r_ohm_per_km": branch.BR_R * base_ohm,
            "x_ohm_per_km": branch.BR_X * base_ohm,
            "c_nf_per_km": branch.BR_B / base_ohm / (2 * np.pi * _F_HZ) * 1e9,
            "g_us_per_km": 0.0,
            "max_i_ka": (branch.RATE_A / (3**0.5 * branch.from_kv)).where(_is_rated(branch), NO_RATING),
            "df": 1.0,
            "parallel": 1,
            "in_service": branch.is_on,
        }
    )


def _transformers(branch: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """Both programs put the ratio at one end and the impedance at the other, so the from-bus is always `hv_bus`."""
    sn_mva = branch.RATE_A.where(_is_rated(branch), NO_RATING)
    percent_per_pu = 100 * sn_mva / base_mva
    return pd.DataFrame(
        {
            "hv_bus": branch.F_BUS,
            "lv_bus": branch.T_BUS,
            "sn_mva": sn_mva,
            "vn_hv_kv": branch.from_kv * branch.ratio,
            "vn_lv_kv": branch.to_kv,
            "vk_percent": np.copysign(np.hypot(branch.BR_R, branch.BR_X), branch.BR_X) * percent_per_pu,
            "vkr_percent": branch.BR_R * percent_per_pu,
            "pfe_kw": 0.0,
            "i0_percent": 0.0,
            "shift_degree": branch.SHIFT,
            "df": 1.0,
            "parallel": 1,
            "in_service": branch.is_on,
        }
    )


def _shunts(bus: pd.DataFrame, transformers: pd.DataFrame, kv: pd.Series, base_mva: float) -> pd.DataFrame:
    """The buses' own, and the charging of transformers, which pandapower's cannot have."""
    half_mvar = transformers.BR_B * base_mva / 2
    shunts = pd.concat(
        pd.DataFrame({"bus": at, "p_mw": p_mw, "q_mvar": -made_mvar})
        for at, p_mw, made_mvar in (
            (bus.BUS_I, bus.GS, bus.BS),
            (transformers.F_BUS, 0.0, half_mvar / transformers.ratio**2),
            (transformers.T_BUS, 0.0, half_mvar),
        )
    )
    shunts = shunts[(shunts.p_mw != 0) | (shunts.q_mvar != 0)].reset_index(drop=True)
    return shunts.assign(vn_kv=shunts.bus.map(kv), step=1, max_step=1, in_service=True)


def _warn_of_doubts(case: Case, bus: pd.DataFrame, warn: Callable[[str], None]) -> None:
    if len(unknown := bus.index[bus.BASE_KV == 0]):
        warn(
            f"these buses have no baseKV, and are given {_ASSUMED_KV:g} kV: {listing(unknown)}. "
            "Currents in A mean nothing there; all else is unaffected."
        )
    if len(isolated := bus.index[bus.BUS_TYPE == NONE]):
        warn(f"these buses are marked as isolated, and are left out with their loads: {listing(isolated)}.")
    source_kv = bus.BASE_KV[bus.BUS_TYPE == REF]
    if (_is_round(source_kv * 3**0.5) & ~_is_round(source_kv)).any():
        warn(
            "baseKV is a phase voltage, so the case seems to hold one phase of three. It is read as written, "
            "so vehicles weigh three times too much and currents are off. See docs/feeders.md to convert it."
        )
    if case.unread:
        warn(f"these fields are not read: {listing(case.unread)}.")


def _is_round(kv: pd.Series) -> pd.Series:
    return (kv - kv.round(2)).abs() < 1e-6
