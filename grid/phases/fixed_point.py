"""The unbalanced flow as the limit of V ← V₀ − Z·(S / V)*, with Z applied in each sequence and S / V on each phase.

As in `grid/fixed_point.py`, a flow is given up once its changes no longer shrink. power-grid-model then takes it.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, Records, records
from ...core.compiled import inlined, kernel
from ..admittance import Phasors, steady_load_kva
from ..flow import Flow
from ..impedance import Impedance
from ..network import Network
from .power_grid_model import PowerGridModelPhases
from .sequences import percent_per_ampere, sequences

_TOLERANCE_PU = 1e-10
_FIRST_ITERATIONS = 8  # whose changes need not shrink
_MOST_ITERATIONS = 90
_SIN_120 = 3**0.5 / 2


class _Circuit(NamedTuple):
    """See `Impedance` and `BranchEnds`. The sequences have one working vector, and their sweeps take turns."""

    no_load_pu: Phasors
    """Per bus: the positive sequence."""
    steady_kva: Phasors
    """Per terminal."""
    current_at: Ints
    drop_at: Ints
    """Per bus and sequence, like `current_at`."""
    sweep: Records
    ends: Records
    own: Phasors
    mutual: Phasors
    """Per end and sequence, like `own`."""


@lru_cache(maxsize=4)
def _circuit(network: Network) -> _Circuit:
    parts = sequences(network)
    each = [Impedance.of(network, *part, held=number == 1) for number, part in enumerate(parts)]
    sweeps = [
        records(target=3 * one.sweep["target"] + at, source=3 * one.sweep["source"] + at, factor=one.sweep["factor"])
        for at, one in enumerate(each)
    ]
    # Each step of a sweep waits for the one before it, but not for another sequence's.
    turns = np.argsort(np.concatenate([np.arange(len(sweep)) for sweep in sweeps]), kind="stable")
    ends = parts[1].ends
    amperes = 1 / (3**0.5 * network.net.bus.vn_kv[network.buses].to_numpy(float)[ends.near])
    is_star = np.arange(len(amperes)) >= len(network.to_bus) + len(network.lines)
    percent = amperes * percent_per_ampere(network).ravel()
    return _Circuit(
        no_load_pu=each[1].no_load_pu,
        steady_kva=steady_load_kva(network),
        current_at=3 * np.column_stack([one.current_at for one in each]) + np.arange(3),
        drop_at=3 * np.column_stack([one.drop_at for one in each]) + np.arange(3),
        sweep=np.concatenate(sweeps)[turns],
        ends=records(near=ends.near, far=ends.far, amperes=amperes, percent=percent, is_star=is_star),
        own=np.column_stack([part.ends.own for part in parts]),
        mutual=np.column_stack([part.ends.mutual for part in parts]),
    )


class FixedPointPhases:
    def __init__(self, network: Network) -> None:
        """Raises `numpy.linalg.LinAlgError` for a network that has no impedance matrix."""
        self._network = network
        self._circuit = _circuit(network)

    def __reduce__(self) -> tuple[Any, ...]:
        return FixedPointPhases, (self._network,)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        return self.solve_many(load_kw[None], load_kvar[None]).only()

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        count, terminals = load_kw.shape
        if load_kvar.shape != load_kw.shape or terminals != len(self._network.load_kw):
            raise ValueError(f"loads of shapes {load_kw.shape} and {load_kvar.shape} do not fit the network")
        flow = Flow.empty(count, *self._network.flow_shape)
        _solve_flows(self._circuit, np.ascontiguousarray(load_kw, float), np.ascontiguousarray(load_kvar, float), flow)
        if (hard := np.isnan(flow.losses_kw)).any():
            flow.put(hard, self._newton.solve_many(load_kw[hard], load_kvar[hard]))
        return flow

    @cached_property
    def _newton(self) -> PowerGridModelPhases:
        return PowerGridModelPhases(self._network)


@kernel
def _solve_flows(circuit: _Circuit, load_kw: Floats, load_kvar: Floats, flow: Flow) -> None:
    """Fill a row of `flow` for each row of loads. Where there is no limit, only its losses are filled, with NaN."""
    buses = len(circuit.no_load_pu)
    x = np.empty(6 * buses, np.complex128)
    sequence_pu = np.empty((buses, 3), np.complex128)
    phase_pu = np.empty((buses, 3), np.complex128)
    loaded = np.empty(buses, np.int64)
    load_kva = np.empty((buses, 3), np.complex128)
    for row in range(len(load_kw)):
        count = 0
        for bus in range(buses):
            has_load = False
            for phase in range(3):
                at = 3 * bus + phase
                load_kva[bus, phase] = complex(load_kw[row, at], load_kvar[row, at]) + circuit.steady_kva[at]
                has_load |= load_kva[bus, phase] != 0
            loaded[count] = bus
            count += has_load
        if not _find_drops(circuit, loaded[:count], load_kva, phase_pu, x):
            flow.losses_kw[row] = np.nan
            continue
        for bus in range(buses):
            zero, positive, negative = _sequences_at(circuit, bus, x)
            sequence_pu[bus, 0], sequence_pu[bus, 1], sequence_pu[bus, 2] = zero, positive, negative
            flow.unbalance[row, bus] = negative * positive.conjugate() * (1 / _square(positive))
            voltages = _transformed(zero, positive, negative)
            for phase in range(3):
                phase_pu[bus, phase] = voltages[phase]
                flow.voltage_pu[row, 3 * bus + phase] = np.sqrt(_square(voltages[phase]))
        _fill_branches(circuit, sequence_pu, phase_pu, flow, row)


@inlined
def _find_drops(circuit: _Circuit, loaded: Ints, load_kva: Phasors, phase_pu: Phasors, x: Phasors) -> bool:
    """Iterate on the buses with load. False if their voltages have no limit."""
    sweep = circuit.sweep
    x.fill(0.0)
    for bus in loaded:
        phase_pu[bus, 0], phase_pu[bus, 1], phase_pu[bus, 2] = _transformed(0j, circuit.no_load_pu[bus], 0j)
    before = np.inf
    for iteration in range(_MOST_ITERATIONS):
        x.fill(0.0)
        for bus in loaded:
            a, b, c = (
                _current(load_kva[bus, 0], phase_pu[bus, 0]),
                _current(load_kva[bus, 1], phase_pu[bus, 1]),
                _current(load_kva[bus, 2], phase_pu[bus, 2]),
            )
            currents = _transformed(a, c, b)
            for sequence in range(3):
                x[circuit.current_at[bus, sequence]] += currents[sequence]
        for step in range(len(sweep)):
            x[np.uint64(sweep[step].target)] -= sweep[step].factor * x[np.uint64(sweep[step].source)]
        moved = 0.0
        for bus in loaded:
            zero, positive, negative = _sequences_at(circuit, bus, x)
            voltages = _transformed(zero, positive, negative)
            for phase in range(3):
                moved = np.maximum(moved, _square(voltages[phase] - phase_pu[bus, phase]))  # which keeps a NaN
                phase_pu[bus, phase] = voltages[phase]
        if moved < _TOLERANCE_PU**2:
            return True
        if not moved < (np.inf if iteration < _FIRST_ITERATIONS else before):
            return False
        before = moved
    return False


@inlined
def _fill_branches(circuit: _Circuit, sequence_pu: Phasors, phase_pu: Phasors, flow: Flow, row: int) -> None:
    """A phase's current is in kVA of all three per pu, so its power is a third of V·I*."""
    ends, own, mutual = circuit.ends, circuit.own, circuit.mutual
    branches, lost_kw = len(ends) // 2, 0.0
    for end in range(len(ends)):
        near, far = ends[end].near, ends[end].far
        currents = _transformed(
            own[end, 0] * sequence_pu[near, 0] + mutual[end, 0] * sequence_pu[far, 0],
            own[end, 1] * sequence_pu[near, 1] + mutual[end, 1] * sequence_pu[far, 1],
            own[end, 2] * sequence_pu[near, 2] + mutual[end, 2] * sequence_pu[far, 2],
        )
        for phase in range(3):
            size = np.sqrt(_square(currents[phase]))
            entering_kw = (phase_pu[near, phase] * currents[phase].conjugate()).real * (1 / 3)
            lost_kw += entering_kw
            if end < branches:
                at = 3 * end + phase
                flow.current_a[row, at] = size * ends[end].amperes
                flow.loading_percent[row, at] = size * ends[end].percent
                flow.sent_kw[row, at] = entering_kw
                continue
            at = 3 * (end - branches) + phase
            flow.loading_percent[row, at] = max(flow.loading_percent[row, at], size * ends[end].percent)
            if ends[end].is_star:
                flow.sent_kw[row, at] = -entering_kw
            else:
                flow.current_a[row, at] = max(flow.current_a[row, at], size * ends[end].amperes)
    flow.losses_kw[row] = lost_kw


@inlined
def _sequences_at(circuit: _Circuit, bus: int, x: Phasors) -> tuple[complex, complex, complex]:
    drop_at = circuit.drop_at
    return -x[drop_at[bus, 0]], circuit.no_load_pu[bus] - x[drop_at[bus, 1]], -x[drop_at[bus, 2]]


@inlined
def _transformed(zero: complex, positive: complex, negative: complex) -> tuple[complex, complex, complex]:
    """Phases a, b and c. Given a, c and b instead, it is three times the sequences."""
    together, apart = positive + negative, positive - negative
    middle = complex(zero.real - 0.5 * together.real, zero.imag - 0.5 * together.imag)
    aside = complex(_SIN_120 * apart.imag, -_SIN_120 * apart.real)
    return zero + together, middle + aside, middle - aside


@inlined
def _current(kva: complex, voltage: complex) -> complex:
    return kva.conjugate() * voltage * (1 / _square(voltage))


@inlined
def _square(phasor: complex) -> float:
    return phasor.real * phasor.real + phasor.imag * phasor.imag
