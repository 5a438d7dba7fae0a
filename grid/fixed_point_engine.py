"""The default engine: a fixed point on the impedance matrix, known as the implicit Z-bus method.

It takes any topology. A flow on which it does not converge goes to power-grid-model's Newton–Raphson.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.cores import blocks, on_all_cores, one_blas_thread
from .admittance import Phasors, branch_ends, steady_load_kva
from .flow import Flow
from .impedance import Impedance
from .network import Network
from .power_grid_model_engine import PowerGridModelEngine

_TOLERANCE_PU = 1e-10
_FIRST_ITERATIONS = 8  # a test of convergence costs more than an iteration, and few flows need fewer
_FURTHER_ITERATIONS = 2
_MOST_TESTS = 40
_BUSES_IN_A_BLOCK = 8192  # over all its flows, so that a block stays in the processor's cache
_FEW_PRODUCTS = 65_536  # flows × buses², up to which BLAS keeps to one thread by itself


def voltages_pu(impedance: Impedance, load_kva: Phasors) -> Phasors:
    """For each row of loads S, the limit of V ← V₀ − Z·(S / V)* from V₀, or NaN if it is not reached.

    Each iteration multiplies the error by about the largest voltage drop over the voltage that is left. That is 0.1
    on a loaded feeder, and rises to 1 at voltage collapse. A row is given up once its changes no longer shrink.
    """
    voltage, change = _iterate(impedance, load_kva, impedance.no_load_pu, _FIRST_ITERATIONS)
    rows = (change >= _TOLERANCE_PU).nonzero()[0]
    for _ in range(_MOST_TESTS):
        if not len(rows):
            break
        further, smaller = _iterate(impedance, load_kva.take(rows, 0), voltage.take(rows, 0), _FURTHER_ITERATIONS)
        goes_on = (smaller >= _TOLERANCE_PU) & (smaller < change[rows])
        voltage[rows] = further
        change[rows] = smaller
        rows = rows[goes_on]
    if not change.max() < _TOLERANCE_PU:
        voltage[~(change < _TOLERANCE_PU)] = np.nan
    return voltage


def _iterate(impedance: Impedance, load_kva: Phasors, voltage: Phasors, times: int) -> tuple[Phasors, Floats]:
    """The voltages after so many iterations, and each row's largest change in the last."""
    for _ in range(times):
        before = voltage
        voltage = impedance.no_load_pu - impedance.drop_pu(load_kva / before)
    return voltage, np.abs(voltage - before).max(axis=1)


class FixedPointEngine:
    """Raises `numpy.linalg.LinAlgError` for a network that has no impedance matrix."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._ends = branch_ends(network)
        self._impedance = Impedance(network, self._ends)
        self._steady_kva = steady_load_kva(network)[None]

        bus_kv = network.net.bus.vn_kv[network.buses].to_numpy(float)[self._ends.near].reshape(2, -1)
        transformers = slice(len(network.lines), None)
        rated_kv = bus_kv.copy()
        rated_kv[:, transformers] = network.net.trafo.loc[network.transformers, ["vn_hv_kv", "vn_lv_kv"]].T
        amperes = 1 / (3**0.5 * bus_kv)
        amperes[1, transformers] = 0.0  # a transformer's current is given at its from-bus
        self._amperes = amperes.reshape(1, -1)
        self._percent = (100 * rated_kv / bus_kv / network.rating_kva).reshape(1, -1)
        """For each end of a branch, like `_amperes`: what one unit of current there comes to."""

    def copy(self) -> "FixedPointEngine":
        """One for another run, which may be on another thread. They share the matrices, which never change."""
        twin = FixedPointEngine.__new__(FixedPointEngine)
        vars(twin).update(vars(self))
        vars(twin).pop("_newton", None)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """Sparse factors cannot be pickled, so they are found again."""
        return FixedPointEngine, (self._network,)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        return self.solve_many(load_kw[None], load_kvar[None]).only()

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        count, buses = load_kw.shape
        if count == 1 or 0 < count * buses**2 <= _FEW_PRODUCTS:
            flow = self._solve_block(load_kw, load_kvar)
        else:
            flow = Flow.blank(count, buses, len(self._network.from_bus))

            def fill(block: slice) -> None:
                flow.put(block, self._solve_block(load_kw[block], load_kvar[block]))

            with one_blas_thread():
                on_all_cores(fill, blocks(count, max(_BUSES_IN_A_BLOCK // buses, 8)), each_core=2)
        if len(hard := np.isnan(flow.losses_kw).nonzero()[0]):
            flow.put(hard, self._newton.solve_many(load_kw[hard], load_kvar[hard]))
        return flow

    @cached_property
    def _newton(self) -> PowerGridModelEngine:
        return PowerGridModelEngine.of(self._network)

    def _solve_block(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        load_kva = np.empty(load_kw.shape, complex)
        load_kva.real = load_kw
        load_kva.imag = load_kvar
        load_kva += self._steady_kva
        with np.errstate(all="ignore"):  # an iteration that diverges may overflow
            return self._flow(voltages_pu(self._impedance, load_kva))

    def _flow(self, voltage: Phasors) -> Flow:
        """At each end of a branch, I = own·V[near] + mutual·V[far], and the power that enters is Re(V[near]·I*)."""
        ends, branches = self._ends, len(self._network.from_bus)
        near = voltage.take(ends.near, 1)
        current = ends.own * near + ends.mutual * voltage.take(ends.far, 1)
        entering_kw = (near * current.conj()).real
        size = np.abs(current)
        current_a = size * self._amperes
        percent = size * self._percent
        return Flow(
            voltage_pu=np.abs(voltage),
            current_a=np.maximum(current_a[:, :branches], current_a[:, branches:]),
            loading_percent=np.maximum(percent[:, :branches], percent[:, branches:]),
            sent_kw=entering_kw[:, :branches],
            losses_kw=entering_kw.sum(axis=1),
        )
