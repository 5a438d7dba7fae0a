"""A pandapower network as the circuit that pandapower solves, in ohms, farads and siemens."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Ints
from .network import Network

_RATIO_TAPS = ("Ratio", "Symmetrical")
_AT_A_BUS = ("load", "asymmetric_load", "ext_grid", "sgen", "asymmetric_sgen", "storage", "shunt")
_REPRESENTED = ("bus", "line", "trafo", "controller", *_AT_A_BUS)
_NAMES = {"gen": "generators that hold a voltage", "trafo3w": "three-winding transformers", "dcline": "DC lines"}


@lru_cache(maxsize=8)
def needs_pandapower(network: Network) -> list[str]:
    """What this network holds that the circuit here does not represent, so that only pandapower can solve it."""
    net, node, couplers = network.net, nodes_of(network), closed_couplers(network)
    lines, kv = net.line.loc[network.lines], net.bus.vn_kv
    has = {
        _NAMES.get(name, name): table.in_service.any()
        for name, table in net.items()
        if name not in _REPRESENTED and "in_service" in getattr(table, "columns", ())
    } | {
        "switches with an impedance": (couplers.z_ohm > 0).any(),
        "switches between voltage levels": (couplers.bus.map(kv) != couplers.element.map(kv)).any(),
        "several sources at one bus": network.sources.bus.map(node).duplicated().any(),
        "branches whose ends are joined": (node[network.from_bus].to_numpy() == node[network.to_bus].to_numpy()).any(),
        "lines between voltage levels": (lines.from_bus.map(kv) != lines.to_bus.map(kv)).any(),
        "lines to buses that are out of service": len(lines) < net.line.in_service.sum(),
        "lines with conductance and no capacitance": ((lines.g_us_per_km != 0) & (lines.c_nf_per_km == 0)).any(),
        "transformers with more than a plain tap": not has_plain_taps(net.trafo.loc[network.transformers]),
        "shunts with a table of steps": net.shunt.get("step_dependency_table", np.False_).any(),
    }
    return [name for name, is_there in has.items() if is_there]


def nodes_of(network: Network) -> pd.Series:
    """Each bus's node, counted from 0. Buses that closed switches join share one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    couplers, count = closed_couplers(network), len(network.buses)
    ends = tuple(np.searchsorted(network.buses, couplers[end]) for end in ("bus", "element"))
    joined = coo_array((np.ones(len(couplers)), ends), shape=(count, count))
    return pd.Series(connected_components(joined, directed=False)[1], network.buses)


def closed_couplers(network: Network) -> pd.DataFrame:
    switch = network.net.switch
    return switch[
        (switch.et == "b") & switch.closed & switch.bus.isin(network.buses) & switch.element.isin(network.buses)
    ]


def is_closed(net: Any, kind: str, buses: pd.Series) -> Ints:
    """For lines ("l") or transformers ("t") and a bus of each: 0 where an open switch parts the two, else 1."""
    opened = net.switch[(net.switch.et == kind) & ~net.switch.closed]
    parted = set(zip(opened.element, opened.bus, strict=True))
    return np.array([end not in parted for end in buses.items()], np.int64)


def is_open(network: Network) -> Bools:
    """For each branch, whether a switch parts it from one of its buses."""
    net = network.net
    opened = net.switch[~net.switch.closed]
    kinds = (("l", network.lines), ("t", network.transformers))
    two_ended = [np.isin(rows, opened.element[opened.et == kind]) for kind, rows in kinds]
    return np.concatenate([*two_ended, np.zeros(network.has_winding.sum(), bool)])


def line_circuits(lines: pd.DataFrame, f_hz: float) -> dict[str, Any]:
    siemens_per_km = 2 * np.pi * f_hz * lines.c_nf_per_km * 1e-9
    return {
        "r1": lines.r_ohm_per_km * lines.length_km / lines.parallel,
        "x1": lines.x_ohm_per_km * lines.length_km / lines.parallel,
        "c1": lines.c_nf_per_km * 1e-9 * lines.length_km * lines.parallel,
        "tan1": (lines.g_us_per_km * 1e-6 / siemens_per_km).fillna(0.0),
    }


def tapped_kv(trafo: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The rated voltages of the high and the low side, at the tap that is set."""
    tapped = (trafo.tap_pos - trafo.tap_neutral) * trafo.tap_step_percent / 100
    tapped = tapped.where(trafo.tap_changer_type.isin(_RATIO_TAPS)).fillna(0.0)
    hv_kv = trafo.vn_hv_kv * (1 + tapped * (trafo.tap_side == "hv"))
    return hv_kv, trafo.vn_lv_kv * (1 + tapped * (trafo.tap_side == "lv"))


def transformer_circuits(trafo: pd.DataFrame, bus_kv: pd.Series) -> dict[str, Any]:
    """An ideal ratio on the high-voltage side, then the π that equals pandapower's T."""
    hv_kv, lv_kv = tapped_kv(trafo)
    base_ohm = lv_kv**2 / (trafo.sn_mva * trafo.parallel)
    x_percent = np.sign(trafo.vk_percent) * np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2)
    series_ohm = ((trafo.vkr_percent + 1j * x_percent) / 100 * base_ohm).to_numpy(complex)
    g_pu = trafo.pfe_kw / 1e3 / trafo.sn_mva
    b_pu = -np.sqrt(np.maximum((trafo.i0_percent / 100) ** 2 - g_pu**2, 0.0))
    magnetising_siemens = ((g_pu + 1j * b_pu) / base_ohm).to_numpy(complex)
    star_to_delta = 1 + series_ohm * magnetising_siemens / 4
    ohm, siemens = series_ohm * star_to_delta, magnetising_siemens / star_to_delta
    return {
        "r1": ohm.real,
        "x1": ohm.imag,
        "g1": siemens.real,
        "b1": siemens.imag,
        "k": hv_kv / lv_kv / (trafo.hv_bus.map(bus_kv) / trafo.lv_bus.map(bus_kv)),
        "theta": np.deg2rad(trafo.shift_degree),
    }


def has_plain_taps(trafo: pd.DataFrame) -> bool:
    """Whether `transformer_circuits` is exact: a tap changes only the ratio, and the T is symmetric."""
    turns_the_phase = (trafo.tap_changer_type == "Ideal") | (trafo.tap_step_degree.fillna(0) != 0)
    is_moved = trafo.tap_changer_type.notna() & (trafo.tap_pos != trafo.tap_neutral)
    return not (
        (turns_the_phase & is_moved).any()
        or trafo.filter(["tap_dependency_table"]).any(axis=None)
        or trafo.filter(["tap2_pos"]).notna().any(axis=None)
        or (trafo.filter(like="leakage_") != 0.5).any(axis=None)
    )


def shunt_circuits(shunts: pd.DataFrame, bus_kv: pd.Series) -> dict[str, Any]:
    siemens_per_mw = shunts.step / shunts.vn_kv.fillna(shunts.bus.map(bus_kv)) ** 2
    return {"g1": shunts.p_mw * siemens_per_mw, "b1": -shunts.q_mvar * siemens_per_mw, "g0": 0.0, "b0": 0.0}
