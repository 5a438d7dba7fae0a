"""A network as its loads see it: V = V₀ − Z·I, for the currents I that the buses draw."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Ints, Records, records
from . import circuit
from .admittance import BranchEnds, Phasors, admittance_matrix
from .network import Network


class Impedance(NamedTuple):
    """Z is the inverse of the admittance matrix Y over the nodes that are no sources, and zero at the sources.

    It is applied by substitution with the sparse factors of Y = L·D·U, in a working vector x of two places a bus.
    On a radial network, L and U have one entry for each branch, and that is the backward/forward sweep: currents
    add up toward the source, and drops away from it.
    """

    no_load_pu: Phasors
    """Per bus: V₀."""
    current_at: Ints
    drop_at: Ints
    """Per bus, like `current_at`: the place in x to which its current is added, and the one that ends as its drop."""
    sweep: Records
    """Each in turn does `x[target] −= factor · x[source]`."""

    @classmethod
    def of(cls, network: Network, ends: BranchEnds, to_earth: Phasors, *, held: bool = True) -> "Impedance":
        """Sources hold their voltage, or else are only what `to_earth` has of them, per bus.

        Raises `numpy.linalg.LinAlgError` if Y has no inverse.
        """
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        node = circuit.nodes_of(network).to_numpy()
        admittance = admittance_matrix(ends, to_earth, node)
        grids = network.in_service("ext_grid").iloc[: None if held else 0]
        sources = node[np.searchsorted(network.buses, grids.bus)]
        free = np.setdiff1d(node, sources)
        try:
            factors = splu(admittance[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

        voltage = np.zeros(node.max() + 1, complex)
        voltage[sources] = grids.vm_pu.to_numpy(float) * np.exp(1j * np.deg2rad(grids.va_degree.to_numpy(float)))
        voltage[free] = factors.solve(-(admittance @ voltage)[free])

        # Currents are in the first half of x and drops in the second. In each, sources share a place that no step uses.
        half, each = len(node), np.arange(len(free))
        place = np.full((2, len(voltage)), len(free))
        place[:, free] = factors.perm_r, factors.perm_c
        over_diagonal = 1 / factors.U.diagonal()
        sweep = [
            _substitution(factors.L, 0),
            records(target=half + each, source=each, factor=-over_diagonal),
            _substitution(diags_array(over_diagonal) @ factors.U, half)[::-1],
        ]
        return cls(voltage[node], place[0, node], half + place[1, node], np.concatenate(sweep))


def _substitution(triangle: Any, first_place: int) -> Records:
    """The steps, column by column, for a triangular matrix with ones on its diagonal."""
    entries = triangle.tocsc().tocoo()
    row, column = np.array(entries.coords, np.int64) + first_place
    return records(target=row, source=column, factor=entries.data).compress(row != column)
