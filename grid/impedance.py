"""A network as its loads see it: V = V₀ − Z·I, for the currents I that the buses draw."""

import numpy as np

from . import circuit
from .admittance import BranchEnds, Phasors, admittance_matrix
from .network import Network

MOST_DENSE_BUSES = 150
"""Up to here a product with Z is quicker than a solve with the sparse factors of Y."""


class Impedance:
    """Z is the inverse of the admittance matrix Y over the nodes that are no sources, and zero at the sources.

    Raises `numpy.linalg.LinAlgError` if there is no such inverse.
    """

    def __init__(self, network: Network, ends: BranchEnds) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import splu

        node = circuit.nodes_of(network).to_numpy()
        admittance = admittance_matrix(network, ends, node)
        grids = network.in_service("ext_grid")
        sources = node[np.searchsorted(network.buses, grids.bus)]
        free = np.setdiff1d(node, sources)
        try:
            self._factors = splu(admittance[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None
        self._onto_nodes = csr_array((np.ones(len(node)), (node, np.arange(len(node)))))[free]
        self._onto_buses = self._onto_nodes.T.tocsr()

        voltage = np.zeros(node.max() + 1, complex)
        voltage[sources] = grids.vm_pu.to_numpy(float) * np.exp(1j * np.deg2rad(grids.va_degree.to_numpy(float)))
        voltage[free] = self._factors.solve(-(admittance @ voltage)[free])
        self.no_load_pu: Phasors = voltage[None, node]
        """V₀, as one row."""

        self._dense = None
        if len(node) <= MOST_DENSE_BUSES:
            # Conjugating is linear in the real and imaginary parts, so one real matrix does that too.
            each_part = np.identity(2 * len(node)).view(complex)
            self._dense = self.drop_pu(each_part).view(float)

    def drop_pu(self, conjugate_current: Phasors) -> Phasors:
        """Z·I for each row of I*."""
        if self._dense is not None:
            product: Phasors = conjugate_current.view(float).dot(self._dense).view(complex)
            return product
        drop_pu = self._factors.solve(self._onto_nodes @ conjugate_current.conj().T)
        return np.ascontiguousarray((self._onto_buses @ drop_pu).T)
