"""A MATPOWER case as pandapower tables that have the same power flow. Buses keep their numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from ..network import NO_RATING
from .matpower_case import NONE, POLYNOMIAL, PQ, PW_LINEAR, REF, Case, require
from .pandapower_tables import assemble

_ASSUMED_KV = 100.0
_F_HZ = 50.0  # a case has no frequency; any will do, as it cancels out of the line's susceptance

_LIMITS = {"PMIN": "min_p_mw", "PMAX": "max_p_mw", "QMIN": "min_q_mvar", "QMAX": "max_q_mvar"}
_RAMPS = {"RAMP_AGC": "ramp_mw_per_min", "RAMP_10": "ramp_10_min_mw", "RAMP_30": "ramp_30_min_mw"}
_ACTIVE_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE_TERMS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def network_of_case(case: Case, warn: Callable[[str], None]) -> Any:
    bus = case.bus.set_index(case.bus.BUS_I.astype(np.int64).to_numpy())
    kv = bus.BASE_KV.where(bus.BASE_KV > 0, _ASSUMED_KV)
    is_on = bus.BUS_TYPE != NONE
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
        **_generator_tables(case, bus, warn),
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


def _generator_tables(case: Case, bus: pd.DataFrame, warn: Callable[[str], None]) -> dict[str, pd.DataFrame]:
    """The first generator at a reference bus is a source. Those at PV buses hold the voltage, and the rest do not.

    Generators and DC lines are indexed by the case's rows.
    """
    gen = case.gen
    bus_type = case.gen.GEN_BUS.map(bus.BUS_TYPE)
    is_on = (gen.GEN_STATUS > 0) & (bus_type != NONE)
    is_source = is_on & (bus_type == REF) & ~gen.GEN_BUS.where(is_on).duplicated()
    if not is_source.any():
        references = listing(bus.index[bus.BUS_TYPE == REF])
        reason = f"no generator is in service at reference bus {references}" if references else "no bus is of type 3"
        raise InputError(f"has no source: {reason}.")
    kind = pd.Series(np.select([is_source, bus_type.isin([PQ, REF])], ["ext_grid", "sgen"], "gen"), gen.index)
    # Where the generators of a bus disagree, MATPOWER takes the last one's voltage.
    held_pu = gen[is_on & (bus_type != PQ)].groupby("GEN_BUS").VG.last()
    vm_pu = gen.GEN_BUS.map(held_pu).fillna(gen.VG)
    shared = gen.filter([*_LIMITS, *_RAMPS]).rename(columns=_LIMITS | _RAMPS).replace([np.inf, -np.inf], np.nan)
    shared = shared.assign(bus=gen.GEN_BUS, in_service=is_on, type=gen.gentype, fuel=gen.genfuel, controllable=True)
    tables = {
        "ext_grid": shared.assign(vm_pu=vm_pu, va_degree=gen.GEN_BUS.map(bus.VA), slack_weight=1.0),
        "gen": shared.assign(p_mw=gen.PG, vm_pu=vm_pu, scaling=1.0, slack=False, slack_weight=0.0),
        "sgen": shared.assign(p_mw=gen.PG, q_mvar=gen.QG, scaling=1.0),
    }
    tables = {name: table[kind == name] for name, table in tables.items()}
    return tables | _costs(case.gencost, kind, warn) | {"dcline": _dc_lines(case, bus, held_pu, warn)}


def _costs(gencost: Floats, kind: pd.Series, warn: Callable[[str], None]) -> dict[str, pd.DataFrame]:
    """A second block of rows, if there is one, prices reactive power."""
    if not gencost.size:
        return {}
    if len(gencost) not in (len(kind), 2 * len(kind)) or gencost.shape[1] < 5:
        warn(f"gencost is not read, as its {len(gencost)} row(s) do not fit {len(kind)} generator(s).")
        return {}
    polynomials: dict[int, dict[str, object]] = {}
    pieces, unread = [], []
    for row, (model, startup, shutdown, count, *numbers) in enumerate(gencost.tolist()):
        is_reactive, element = row >= len(kind), row % len(kind) + 1
        owner = {"element": element, "et": kind[element]}
        if not is_reactive:
            owner |= {"startup_eur": startup, "shutdown_eur": shutdown}
        needed = count * (2 if model == PW_LINEAR else 1)
        used = np.array(numbers[: int(needed)] if count % 1 == 0 and 0 < needed <= len(numbers) else [np.nan])
        if model == POLYNOMIAL and np.isfinite(used).all() and not used[:-3].any():
            terms = zip(_REACTIVE_TERMS if is_reactive else _ACTIVE_TERMS, used[::-1], strict=False)
            polynomials.setdefault(element, dict.fromkeys(_ACTIVE_TERMS + _REACTIVE_TERMS, 0.0)).update(
                owner, **dict(terms)
            )
        elif model == PW_LINEAR and np.isfinite(used).all() and count > 1 and (np.diff(used[::2]) > 0).all():
            mw, cost = used[::2], used[1::2]
            points = np.column_stack([mw[:-1], mw[1:], np.diff(cost) / np.diff(mw)]).tolist()
            pieces.append(owner | {"power_type": "pq"[is_reactive], "points": points, "first_point_eur": cost[0]})
        else:
            unread.append(row + 1)
    if unread:
        warn(f"these rows of gencost are not read, being neither quadratic nor piecewise linear: {listing(unread)}.")
    return {"poly_cost": pd.DataFrame(polynomials.values()), "pwl_cost": pd.DataFrame(pieces)}


def _dc_lines(case: Case, bus: pd.DataFrame, held_pu: pd.Series, warn: Callable[[str], None]) -> pd.DataFrame:
    line = case.dcline
    is_live = bus.BUS_TYPE != NONE
    is_on = (line.BR_STATUS > 0) & line.F_BUS.map(is_live) & line.T_BUS.map(is_live)
    if is_on.any() and not case.uses_dclines:
        warn("its DC lines are out of service, as they are in MATPOWER until toggle_dcline turns them on.")
    is_on &= case.uses_dclines
    is_lossless = (line.LOSS0 == 0) & (line.LOSS1 == 0)
    require("dcline", line.PF, ~is_on | is_lossless | (line.PF > 0), "must be above 0 on a line with losses")
    return pd.DataFrame(
        {
            "from_bus": line.F_BUS,
            "to_bus": line.T_BUS,
            "p_mw": line.PF,
            "loss_percent": 100 * line.LOSS1,
            "loss_mw": line.LOSS0,
            "vm_from_pu": line.F_BUS.map(held_pu).fillna(line.VF),
            "vm_to_pu": line.T_BUS.map(held_pu).fillna(line.VT),
            "min_p_mw": line.PMIN,
            "max_p_mw": line.PMAX,
            "min_q_from_mvar": line.QMINF,
            "max_q_from_mvar": line.QMAXF,
            "min_q_to_mvar": line.QMINT,
            "max_q_to_mvar": line.QMAXT,
            "in_service": is_on,
        }
    ).replace([np.inf, -np.inf], np.nan)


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
