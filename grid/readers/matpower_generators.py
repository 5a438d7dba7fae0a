"""A MATPOWER case's generators, their costs and its DC lines, as pandapower tables indexed by the case's rows."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from .matpower_case import Case, require
from .matpower_columns import NONE, POLYNOMIAL, PQ, PW_LINEAR, REF

_LIMITS = {"PMIN": "min_p_mw", "PMAX": "max_p_mw", "QMIN": "min_q_mvar", "QMAX": "max_q_mvar"}
_RAMPS = {"RAMP_AGC": "ramp_mw_per_min", "RAMP_10": "ramp_10_min_mw", "RAMP_30": "ramp_30_min_mw"}
_ACTIVE_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE_TERMS = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def generator_tables(case: Case, bus: pd.DataFrame, warn: Callable[[str], None]) -> dict[str, pd.DataFrame]:
    """The first generator at a reference bus is a source. Those at PV buses hold the voltage, and the rest do not."""
    gen, bus_type = case.gen, case.gen.GEN_BUS.map(bus.BUS_TYPE)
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
    line, is_live = case.dcline, bus.BUS_TYPE != NONE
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
