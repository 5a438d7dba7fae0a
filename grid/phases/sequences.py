"""A network in symmetrical components (Fortescue), as pandapower's `runpp_3ph` reads its data.

Lines are symmetric, and their neutral is earthed throughout, so the three sequences meet only in the loads.
"""

import copy
import re
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from .. import circuit
from ..admittance import BranchEnds, Phasors, branch_ends, kva_per_siemens_at, shunt_admittances, switched_ends
from ..network import Network

TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
"""From the zero, positive and negative sequences to phases a, b and c."""
TO_SEQUENCES = TO_PHASES.conj() / 3

_NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
_SOURCE_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, at which a short-circuit power is stated


class Sequence(NamedTuple):
    ends: BranchEnds
    to_earth: Phasors
    """Per bus."""


@lru_cache(maxsize=4)
def in_three_phases(network: Network) -> Network:
    """The same network with three terminals to a bus. One that lacks the data for that is refused."""
    if needs := circuit.needs_pandapower(network):
        raise InputError(f"a network with these cannot be solved by phase: {listing(needs)}.")
    net = copy.deepcopy(network.net)
    for table, rows in {"line": network.lines, "trafo": network.transformers}.items():
        _require_numbers(net, table, rows)
    _require_numbers(net, "ext_grid", network.in_service("ext_grid").index)
    _require_dyn(net.trafo.loc[network.transformers])
    net.trafo["vector_group"] = "Dyn"
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        if len(delta := network.in_service(table).query("type == 'delta'").index):
            raise InputError(f"{table} {listing(delta)} is connected in delta, and only wye is solved.")
        net[table]["type"] = "wye"  # runpp_3ph passes over any other
    kva = np.zeros((len(network.buses), 3), complex)
    for table in ("load", "asymmetric_load"):
        np.add.at(kva, network.buses.searchsorted(network.in_service(table).bus), network.phase_kva(table))
    return replace(network, net=net, phases=3, load_kw=kva.real.ravel(), load_kvar=kva.imag.ravel())


def _require_numbers(net: Any, table: str, rows: Any) -> None:
    """And store them as such."""
    given = net[table].reindex(columns=_NEEDED[table]).apply(pd.to_numeric, errors="coerce").astype(float)
    is_missing = ~np.isfinite(given.loc[rows])
    if is_missing.any(axis=None):
        lacking, columns = is_missing.index[is_missing.any(axis="columns")], is_missing.columns[is_missing.any()]
        raise InputError(
            f"the network lacks zero-sequence data: {table} {listing(lacking, most=5)} has no {listing(columns)}. "
            "Add them in pandapower, or set feeder.unbalanced = false."
        )
    impossible = {
        "line": "r0_ohm_per_km == 0 and x0_ohm_per_km == 0",
        "trafo": "vk0_percent <= 0 or vkr0_percent <= 0 or vkr0_percent > vk0_percent or mag0_percent <= 0 "
        "or si0_hv_partial <= 0 or si0_hv_partial >= 1",
        "ext_grid": "s_sc_max_mva <= 0 or x0x_max <= 0",
    }[table]
    if len(wrong := given.loc[rows].query(impossible).index):
        raise InputError(f"{table} {listing(wrong, most=5)} has no zero-sequence impedance, as {impossible}.")
    net[table][list(_NEEDED[table])] = given


def _require_dyn(trafo: pd.DataFrame) -> None:
    for number, row in trafo.iterrows():
        group = row.get("vector_group")
        if not re.fullmatch(r"(?i)dyn\s?\d*", str(group).strip()):
            has = "no vector_group" if pd.isna(group) else f'the vector_group "{group}"'
            raise InputError(
                f'trafo {number} has {has}, and only "Dyn" is solved by phase. Give that to any which passes no '
                "zero-sequence current to its high side, such as a Yzn, with its own vk0_percent."
            )
        if row.shift_degree % 30:
            raise InputError(f"trafo {number} needs a shift_degree that is a multiple of 30.")
        if row.filter(["rn_ohm", "xn_ohm"]).astype(float).fillna(0.0).any():
            raise InputError(f"trafo {number} is earthed through rn_ohm or xn_ohm. Count that in its vk0_percent.")


def sequences(network: Network) -> tuple[Sequence, Sequence, Sequence]:
    """Zero, positive and negative. A source holds the positive sequence, and is an impedance in the others.

    Shunts are earthed stars.
    """
    net = network.net
    lines = zero_line_circuits(net.line.loc[network.lines])
    per_siemens = kva_per_siemens_at(network, network.to_bus)
    blocked = np.zeros(len(network.transformers))
    series = np.append(1 / np.asarray(lines["r0"] + 1j * lines["x0"], complex), blocked) * per_siemens
    charging = np.asarray(1j * np.pi * net.f_hz * lines["c0"], complex)
    shunt = np.array([np.append(charging, blocked), np.append(charging, 1 / winding_zero_ohm(network))]) * per_siemens
    zero = switched_ends(network, series + shunt, np.array([-series, -series]))

    positive = branch_ends(network)
    negative = positive._replace(mutual=np.roll(positive.mutual, len(network.to_bus)))  # transformers turn it back
    shunts = shunt_admittances(network)
    sources = np.zeros((2, len(network.buses)), complex)
    buses = network.in_service("ext_grid").bus
    sources[:, network.buses.searchsorted(buses)] = kva_per_siemens_at(network, buses) / source_ohm(network)
    return Sequence(zero, shunts + sources[0]), Sequence(positive, shunts), Sequence(negative, shunts + sources[1])


def unbalance_of(voltage_pu: Phasors) -> Phasors:
    """Per row of phases a, b and c: the negative sequence over the positive."""
    return np.asarray((voltage_pu @ TO_SEQUENCES[2]) / (voltage_pu @ TO_SEQUENCES[1]))


def zero_line_circuits(lines: pd.DataFrame) -> dict[str, Any]:
    return {
        "r0": lines.r0_ohm_per_km * lines.length_km / lines.parallel,
        "x0": lines.x0_ohm_per_km * lines.length_km / lines.parallel,
        "c0": lines.c0_nf_per_km * 1e-9 * lines.length_km * lines.parallel,
    }


def winding_zero_ohm(network: Network) -> Phasors:
    """Per transformer, seen from its star: a T whose high-voltage leg is shorted by the delta."""
    trafo = network.net.trafo.loc[network.transformers]
    base_ohm = circuit.tapped_kv(trafo)[1] ** 2 / (trafo.sn_mva * trafo.parallel)
    leakage = trafo.vkr0_percent + 1j * np.sqrt(trafo.vk0_percent**2 - trafo.vkr0_percent**2)
    magnetising = trafo.vk0_percent * trafo.mag0_percent / 100 * (trafo.mag0_rx + 1j) / np.hypot(trafo.mag0_rx, 1)
    high = trafo.si0_hv_partial * leakage
    return np.asarray((leakage - high + high * magnetising / (high + magnetising)) / 100 * base_ohm, complex)


def source_ohm(network: Network) -> Phasors:
    """The zero sequence's and then the negative's, per external grid."""
    grids = network.in_service("ext_grid")
    ohm = _SOURCE_VOLTAGE_FACTOR * grids.bus.map(network.net.bus.vn_kv) ** 2 / grids.s_sc_max_mva
    reactance = ohm / np.hypot(grids.rx_max, 1)
    return np.array([grids.x0x_max * reactance * (grids.r0x0_max + 1j), reactance * (grids.rx_max + 1j)], complex)


def percent_per_ampere(network: Network) -> Any:
    """Per end and branch."""
    kv = np.array([network.net.bus.vn_kv[end].to_numpy(float) for end in (network.from_bus, network.to_bus)])
    kv[:, len(network.lines) :] = network.net.trafo.loc[network.transformers, ["vn_hv_kv", "vn_lv_kv"]].T
    return 100 * 3**0.5 * kv / network.rating_kva
