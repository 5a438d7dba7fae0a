"""Power flows as the limit of V ← V₀ − Z·(S / V)* from V₀, for loads S. This is the implicit Z-bus method.

Each iteration multiplies the error by about the largest voltage drop over the voltage that is left. That is 0.1 on a
loaded feeder, and rises to 1 at voltage collapse. A flow is given up once its changes no longer shrink.

Flows are solved side by side, in *lanes*, so that the processor does several in one instruction. An array of phasors
is then per bus, real and imaginary part, and lane. No flow's digits depend on its neighbours.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records, records
from ..core.compiled import inlined, kernel
from .admittance import branch_ends, shunt_admittances, steady_load_kva
from .impedance import Impedance
from .network import Network

_TOLERANCE_PU = 1e-10
_FIRST_ITERATIONS = 8  # whose changes need not shrink
_MOST_ITERATIONS = 90
_LANES = 64
_RE = 0
_IM = 1


class Circuit(NamedTuple):
    """A network as `solve_flows` takes it. See `Impedance` and `BranchEnds` for the fields of its records."""

    buses: Records
    sweep: Records
    ends: Records
    """Their `amperes` and `percent` are what one unit of current at that end of a branch comes to."""

    @classmethod
    def of(cls, network: Network) -> "Circuit":
        """Raises `numpy.linalg.LinAlgError` for a network that has no impedance matrix."""
        ends = branch_ends(network)
        no_load_pu, current_at, drop_at, sweep = Impedance.of(network, ends, shunt_admittances(network))
        bus_kv = network.net.bus.vn_kv[network.buses].to_numpy(float)[ends.near].reshape(2, -1)
        transformers = slice(len(network.lines), None)
        rated_kv = bus_kv.copy()
        rated_kv[:, transformers] = network.net.trafo.loc[network.transformers, ["vn_hv_kv", "vn_lv_kv"]].T
        amperes = 1 / (3**0.5 * bus_kv)
        amperes[1, transformers] = 0.0  # a transformer's current is given at its from-bus
        percent = 100 * rated_kv / bus_kv / network.rating_kva
        return cls(
            records(no_load_pu=no_load_pu, steady_kva=steady_load_kva(network), current_at=current_at, drop_at=drop_at),
            sweep,
            records(**ends._asdict(), amperes=amperes.ravel(), percent=percent.ravel()),
        )


@kernel
def solve_flows(
    buses: Records,
    sweep: Records,
    ends: Records,
    load_kw: Floats,
    load_kvar: Floats,
    voltage_pu: Floats,
    current_a: Floats,
    loading_percent: Floats,
    sent_kw: Floats,
    losses_kw: Floats,
) -> bool:
    """From a `Circuit` and rows of loads, fill the rows of a `Flow`. False if any has no limit, and so is NaN."""
    branches, is_solved = len(ends) // 2, True
    for first in range(0, len(load_kw), _LANES):
        lanes = min(len(load_kw) - first, _LANES)
        voltage = _voltages_pu(buses, sweep, load_kw[first : first + lanes], load_kvar[first : first + lanes])
        size, entering_kw = _at_ends(ends, voltage)
        for lane in range(lanes):
            row, lost_kw = first + lane, 0.0
            for bus in range(len(buses)):
                voltage_pu[row, bus] = np.sqrt(_square(voltage[bus, _RE, lane], voltage[bus, _IM, lane]))
            for branch in range(branches):
                to = branch + branches
                at_from, at_to = size[branch, lane], size[to, lane]
                current_a[row, branch] = max(at_from * ends[branch].amperes, at_to * ends[to].amperes)
                loading_percent[row, branch] = max(at_from * ends[branch].percent, at_to * ends[to].percent)
                sent_kw[row, branch] = entering_kw[branch, lane]
                lost_kw += entering_kw[branch, lane] + entering_kw[to, lane]
            losses_kw[row] = lost_kw
            is_solved &= not np.isnan(lost_kw)
    return is_solved


@inlined
def _voltages_pu(buses: Records, sweep: Records, load_kw: Floats, load_kvar: Floats) -> Floats:
    lanes = len(load_kw)
    load_kva = np.empty((len(buses), 2, lanes))
    voltage = np.empty((len(buses), 2, lanes))
    for bus in range(len(buses)):
        for lane in range(lanes):
            load_kva[bus, _RE, lane] = load_kw[lane, bus] + buses[bus].steady_kva.real
            load_kva[bus, _IM, lane] = load_kvar[lane, bus] + buses[bus].steady_kva.imag
            voltage[bus, _RE, lane] = buses[bus].no_load_pu.real
            voltage[bus, _IM, lane] = buses[bus].no_load_pu.imag

    x = np.empty((2 * len(buses), 2, lanes))
    change = np.empty((2, lanes))
    now, before = change[0], change[1]  # the largest at any bus, squared. `before` is 0 once a lane is done
    before.fill(np.inf)
    for iteration in range(_MOST_ITERATIONS):
        _find_drops(buses, sweep, load_kva, voltage, x)
        now.fill(0.0)
        for bus in range(len(buses)):
            no_load, drop = buses[bus].no_load_pu, buses[bus].drop_at
            for lane in range(lanes):
                old_re, old_im = voltage[bus, _RE, lane], voltage[bus, _IM, lane]
                re, im = no_load.real - x[drop, _RE, lane], no_load.imag - x[drop, _IM, lane]
                voltage[bus, _RE, lane] = re if before[lane] > 0 else old_re
                voltage[bus, _IM, lane] = im if before[lane] > 0 else old_im
                moved = _square(re - old_re, im - old_im)
                now[lane] = moved if moved > now[lane] or np.isnan(moved) else now[lane]

        open_lanes = 0
        for lane in range(lanes):
            is_done = before[lane] == 0 or now[lane] < _TOLERANCE_PU**2
            is_promising = now[lane] < (np.inf if iteration < _FIRST_ITERATIONS else before[lane])
            goes_on = not is_done and is_promising and iteration + 1 < _MOST_ITERATIONS
            if not is_done and not goes_on:
                for bus in range(len(buses)):
                    voltage[bus, _RE, lane] = np.nan
            before[lane] = now[lane] if goes_on else 0.0
            open_lanes += goes_on
        if not open_lanes:
            break
    return voltage


@inlined
def _find_drops(buses: Records, sweep: Records, load_kva: Floats, voltage: Floats, x: Floats) -> None:
    """Z·I, with I = (S / V)* = S*·V / |V|²."""
    lanes = x.shape[2]
    x.fill(0.0)
    for bus in range(len(buses)):
        current = buses[bus].current_at
        for lane in range(lanes):
            re, im = voltage[bus, _RE, lane], voltage[bus, _IM, lane]
            over_square = 1 / _square(re, im)
            re, im = _times(complex(re, im), load_kva[bus, _RE, lane], -load_kva[bus, _IM, lane])
            x[current, _RE, lane] += re * over_square
            x[current, _IM, lane] += im * over_square
    for step in range(len(sweep)):
        target, source, factor = sweep[step].target, sweep[step].source, sweep[step].factor
        for lane in range(lanes):
            re, im = _times(factor, x[source, _RE, lane], x[source, _IM, lane])
            x[target, _RE, lane] -= re
            x[target, _IM, lane] -= im


@inlined
def _at_ends(ends: Records, voltage: Floats) -> tuple[Floats, Floats]:
    """Per end and lane: the size of I = own·V[near] + mutual·V[far], and the power that enters, Re(V[near]·I*)."""
    lanes = voltage.shape[2]
    size = np.empty((len(ends), lanes))
    entering_kw = np.empty((len(ends), lanes))
    for end in range(len(ends)):
        near, far, own, mutual = ends[end].near, ends[end].far, ends[end].own, ends[end].mutual
        for lane in range(lanes):
            near_re, near_im = voltage[near, _RE, lane], voltage[near, _IM, lane]
            own_re, own_im = _times(own, near_re, near_im)
            mutual_re, mutual_im = _times(mutual, voltage[far, _RE, lane], voltage[far, _IM, lane])
            re, im = own_re + mutual_re, own_im + mutual_im
            size[end, lane] = np.sqrt(_square(re, im))
            entering_kw[end, lane] = near_re * re + near_im * im
    return size, entering_kw


@inlined
def _times(factor: complex, re: float, im: float) -> tuple[float, float]:
    return factor.real * re - factor.imag * im, factor.real * im + factor.imag * re


@inlined
def _square(re: float, im: float) -> float:
    return re * re + im * im
