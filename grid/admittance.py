"""A network's circuit as admittances. Voltages are in pu and powers in kVA, so a current is in kVA per pu."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Ints
from . import circuit
from .network import Network

Phasors = NDArray[np.complex128]


class BranchEnds(NamedTuple):
    """Every branch's from-end, then every branch's to-end. Buses are given by their place in `Network.buses`.

    The current into a branch at one end is `own · V[near] + mutual · V[far]`.
    """

    near: Ints
    far: Ints
    own: Phasors
    mutual: Phasors


def branch_ends(network: Network) -> BranchEnds:
    """Each branch is a π of series admittance y and shunt admittance b, behind an ideal ratio t at its from-bus:

    I_from = (y + b/2) / |t|² · V_from − y / t* · V_to
    I_to   = (y + b/2) · V_to − y / t · V_from
    """
    net = network.net
    lines = net.line.loc[network.lines]
    trafo = net.trafo.loc[network.transformers]
    line = circuit.line_circuits(lines, net.f_hz)
    winding = circuit.transformer_circuits(trafo, net.bus.vn_kv)

    def joined(of_lines: Any, of_transformers: Any) -> Phasors:
        return np.concatenate([np.asarray(of_lines, complex), np.asarray(of_transformers, complex)])

    kva_per_siemens = kva_per_siemens_at(network, network.to_bus)
    series = kva_per_siemens / joined(line["r1"] + 1j * line["x1"], winding["r1"] + 1j * winding["x1"])
    charging_siemens = 2 * np.pi * net.f_hz * line["c1"] * (line["tan1"] + 1j)
    shunt = kva_per_siemens * joined(charging_siemens, winding["g1"] + 1j * winding["b1"])
    turned = np.exp(1j * np.asarray(winding["theta"], float))
    ratio = joined(np.ones(len(lines)), winding["k"] * turned)
    own = np.array([(series + shunt / 2) / np.abs(ratio) ** 2, series + shunt / 2])
    mutual = np.array([-series / ratio.conj(), -series / ratio])
    return switched_ends(network, own, mutual)


def switched_ends(network: Network, own: Phasors, mutual: Phasors) -> BranchEnds:
    """From the admittances per end and branch with all switches closed."""
    net = network.net
    lines = net.line.loc[network.lines]
    trafo = net.trafo.loc[network.transformers]
    is_closed = np.array(
        [
            np.append(circuit.is_closed(net, "l", lines[line_end]), circuit.is_closed(net, "t", trafo[trafo_end]))
            for line_end, trafo_end in (("from_bus", "hv_bus"), ("to_bus", "lv_bus"))
        ],
        bool,
    )
    # No current passes an open end. That gives its voltage, and the other end is left with a shunt.
    own = np.where(is_closed[::-1], own, own - mutual * mutual[::-1] / np.where(own == 0, 1, own)[::-1]) * is_closed
    mutual = mutual * is_closed.all(axis=0)
    at = np.searchsorted(network.buses, [network.from_bus, network.to_bus])
    return BranchEnds(near=at.ravel(), far=at[::-1].ravel(), own=own.ravel(), mutual=mutual.ravel())


def shunt_admittances(network: Network) -> Phasors:
    """Per bus."""
    shunts = network.in_service("shunt")
    siemens = circuit.shunt_circuits(shunts, network.net.bus.vn_kv)
    each = np.asarray(siemens["g1"] + 1j * siemens["b1"], complex) * kva_per_siemens_at(network, shunts.bus)
    to_earth = np.zeros(len(network.buses), complex)
    np.add.at(to_earth, np.searchsorted(network.buses, shunts.bus), each)
    return to_earth


def admittance_matrix(ends: BranchEnds, to_earth: Phasors, node: Ints) -> Any:
    """Y, as a sparse matrix over the nodes: Y·V is the current that each node feeds into branches and to earth."""
    from scipy.sparse import csc_array

    at = np.flatnonzero(to_earth)
    rows = node[np.concatenate([ends.near, ends.near, at])]
    columns = node[np.concatenate([ends.near, ends.far, at])]
    entries = np.concatenate([ends.own, ends.mutual, to_earth[at]])
    return csc_array((entries, (rows, columns)), shape=[node.max() + 1] * 2)


def steady_load_kva(network: Network) -> Phasors:
    """Per terminal: what storage draws, less what static generators feed in."""
    load_kva = np.zeros((len(network.buses), network.phases), complex)
    for table, sign in (("storage", 1), ("sgen", -1), ("asymmetric_sgen", -1)):
        at = np.searchsorted(network.buses, network.in_service(table).bus)
        np.add.at(
            load_kva,
            at,
            sign * network.phase_kva(table).reshape(len(at), network.phases, 3 // network.phases).sum(axis=2),
        )
    return load_kva.ravel()


def kva_per_siemens_at(network: Network, buses: Ints | pd.Series) -> Any:
    return 1e3 * network.net.bus.vn_kv.loc[buses].to_numpy(float) ** 2
