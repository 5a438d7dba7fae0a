"""Chosen steps solved again by pandapower's AC optimal power flow, which has losses and voltages but no ramps."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats
from .dispatch import Dispatch
from .merit_order import MeritOrder
from .transmission import with_ratings

_BRANCH_RESULTS = ("res_line", "res_trafo", "res_trafo3w", "res_impedance", "res_dcline")


class AcDispatch(NamedTuple):
    """Per step, and then per generator or node. NaN where a step is not chosen, or has no solution."""

    output_mw: Floats
    price: Floats
    losses_mw: Floats


def ac_dispatch(market: MeritOrder, steps: Dispatch) -> AcDispatch:
    """Each bus keeps the net load that the DC dispatch served."""
    system, clock, settings = market.system, market.setup.clock, market.setup.settings
    shapes = (len(system.generators),), (len(system.grid.nodes),), ()
    found = AcDispatch(*(np.full((clock.steps, *shape), np.nan) for shape in shapes))
    is_first = np.diff(clock.time.hour, prepend=-1) != 0
    is_chosen = is_first & np.isin(clock.time.hour, settings.ac_hours)
    for step in clock.counted.start + np.flatnonzero(is_chosen[clock.counted]):
        net_mw = (steps.load_mw - steps.wind_mw - steps.unserved_mw + steps.surplus_mw)[step]
        if (net := _solved(market, market.setup.load.base_mw[step], net_mw)) is None:
            market.setup.notes.warn(
                f"market.ac_hours: pandapower finds no AC optimal power flow at {clock.time[step]:%Y-%m-%d %H:%M}."
            )
            continue
        found.output_mw[step] = system.generators.min_mw
        found.output_mw[step, : len(system.elements)] = [net[f"res_{table}"].p_mw[at] for table, at in system.elements]
        found.price[step] = net.res_bus.lam_p[system.grid.nodes]
        found.losses_mw[step] = sum(net[table].pl_mw.sum() for table in _BRANCH_RESULTS)
    return found


def _solved(market: MeritOrder, base_mw: float, net_mw: Floats) -> Any:
    """Base load keeps its power factor, and all else is at unit power factor."""
    import pandapower

    grid, net = market.system.grid, with_ratings(market.system.net)
    net.load[["p_mw", "q_mvar"]] *= base_mw / grid.own_load_mw
    nodes = grid.node_of_bus()
    pandapower.create_loads(net, nodes[nodes >= 0], (net_mw - base_mw * grid.load_share)[nodes >= 0])
    net.load["controllable"] = False
    units = market.system.generators
    for (table, at), min_mw, max_mw in zip(market.system.elements, units.min_mw, units.max_mw, strict=False):
        if max_mw > min_mw:  # pandapower's defaults for what the network leaves blank are not the dispatch's
            net[table].loc[at, "min_p_mw"] = min_mw
            if table == "gen":
                net.gen.loc[at, "controllable"] = True
    if not market.setup.settings.network_limits:
        for table in ("line", "trafo", "trafo3w"):
            net[table]["max_loading_percent"] = 0.0  # pandapower's mark for no limit
    for start in ("flat", "pf"):
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runopp(net, init=start, numba=False)
        except Exception:  # it raises whatever it meets on its way to no solution
            continue
        return net
    return None
