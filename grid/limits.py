"""The feeder's limits as one vector, and how load at each terminal moves it."""

import threading
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from ..core.compiled import kernel
from ..core.errors import InputError
from .bounds import Bounds
from .flow import Engine, Flow
from .network import BUS_COLUMNS, Network
from .topology import can_load, series_chains
from .wiring import PHASES, Wiring

TIGHT_PU = 0.002
TIGHT_PERCENT = 1.0
TIGHT_UNBALANCE_PERCENT = 0.05
MOST_BUSES = 6_000
"""In a run. With a station at each, sensitivities grow with the square of their number, to 1.2 GB here."""
_NO_EFFECT_PU = 1e-9
_NO_EFFECT_SHARE = 0.2  # of a kW on one phase, that shows on another phase of a branch through the voltage alone
_DIRECTIONS = np.exp(-2j * np.pi * np.arange(12) / 12)[:, None]
_SOURCE_LEEWAY_PU = 0.5
_PROBES_AT_ONCE = 256
_MOST_PROBE_KW_PER_KV2 = 50.0  # 8 kW at 400 V, where a share of a large network's load could collapse the voltage
_one_at_a_time = threading.Lock()  # runs on several threads share `Limits`, and so its engine


class Limits:
    """Each terminal's lowest and highest voltage, then each branch's highest loading forward and backward.

    Any limit on unbalance follows. That is a circle in the complex plane, so each bus has one in each of 12 directions.
    All are measured in one unit, the distance at which a limit counts as tight: 0.002 pu, 1% of a rating, or 0.05% of
    unbalance.
    """

    def __init__(self, network: Network, engine: Engine, bounds: Bounds) -> None:
        self.network = network
        self._engine = engine
        self._bounds = bounds
        # A source or generator that is set exactly at a limit holds it, and is no sign of a stressed step.
        holds = (bounds.v_min_pu <= network.held_pu) & (network.held_pu <= bounds.v_max_pu)
        if network.phases > 1:  # its phases move a little, which counts unless it is set at a limit
            holds &= np.minimum(network.held_pu - bounds.v_min_pu, bounds.v_max_pu - network.held_pu) < TIGHT_PU
        leeway_pu = _SOURCE_LEEWAY_PU * holds
        self._v_min_pu = (bounds.v_min_pu - leeway_pu).repeat(network.phases)
        self._v_max_pu = (bounds.v_max_pu + leeway_pu).repeat(network.phases)
        self._most_percent = bounds.loading_percent.repeat(network.phases)
        self._probed: dict[int, Floats] = {}
        """By terminal: what one more kW there adds to each limit's excess."""

    def excess(self, flows: Flow) -> Floats:
        """For each of many flows and each limit: how far past it the flow is, or negative where it holds."""
        excess = _excess(*self._judging(flows), flows.sent_kw)
        if self._bounds.unbalance_percent is None:
            return excess
        unbalance = flows.unbalance[:, None]
        along = np.minimum((unbalance * _DIRECTIONS).real / np.cos(np.pi / len(_DIRECTIONS)), np.abs(unbalance))
        return np.hstack([excess, self._past_unbalance(along.reshape(len(excess), -1))])

    def largest_excess(self, flows: Flow) -> Floats:
        """For each of many flows, the largest of its `excess`, found without the others."""
        largest = _largest_excess(*self._judging(flows))
        if self._bounds.unbalance_percent is None:
            return largest
        return np.maximum(largest, self._past_unbalance(np.abs(flows.unbalance).max(axis=1)))

    def _past_unbalance(self, unbalance: Floats) -> Floats:
        return (100 * unbalance - (self._bounds.unbalance_percent or 0.0)) / TIGHT_UNBALANCE_PERCENT

    def _judging(self, flows: Flow) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        return self._v_min_pu, self._v_max_pu, self._most_percent, flows.voltage_pu, flows.loading_percent

    def worst(self, flow: Flow) -> str:
        """The limit that a flow is furthest past, in words."""
        network, limit = self.network, int(self.excess(flow.rows(np.newaxis)).argmax())
        voltages, currents, _ = network.flow_shape
        phase = f"phase {PHASES[1 + limit % 3]} of " if network.phases > 1 else ""
        if limit < 2 * voltages:
            at, limit_pu = limit % voltages, np.append(self._v_min_pu, self._v_max_pu)[limit]
            bus = network.buses[at // network.phases]
            return f"{phase}bus {bus} is at {flow.voltage_pu[at]:.4f} pu, against a limit of {limit_pu:g}"
        if limit >= 2 * (voltages + currents):
            percent = 100 * np.abs(flow.unbalance)
            against = f"against a limit of {self._bounds.unbalance_percent:g}%"
            return f"bus {network.buses[percent.argmax()]} has a voltage unbalance of {percent.max():.2f}%, {against}"
        at = (limit - 2 * voltages) % currents
        branch = at // network.phases
        kind = "line" if branch < len(network.lines) else "transformer"
        name = f"{phase}{kind} {network.from_bus[branch]}-{network.to_bus[branch]}"
        against = "" if self._most_percent[at] == 100 else f", against a limit of {self._most_percent[at]:g}%"
        return f"{name} is at {flow.loading_percent[at]:.1f}% of its rating{against}"

    def excess_per_kw(self, wiring: Wiring) -> Floats:
        """For each limit and item, what one more kW of it adds to the excess, near nominal load.

        It is exactly 0 for a branch and a terminal that is not behind it, although in AC every load nudges
        every current through the voltage.
        """
        with _one_at_a_time:
            new = np.setdiff1d(wiring.terminal, list(self._probed)).astype(np.int64)
            for first in range(0, len(new), _PROBES_AT_ONCE):
                self._probe(new[first : first + _PROBES_AT_ONCE])
        per_kw = np.zeros((wiring.items, self._count))
        for item, terminal, weight in zip(wiring.item, wiring.terminal, wiring.weight, strict=True):
            per_kw[item] += weight * self._probed[terminal]
        return np.ascontiguousarray(per_kw.T)

    def telling(self, terminals: Ints) -> Ints:
        """The limits that can be the first to break, where power is drawn or fed in only at these terminals.

        A bus with no power of its own has a voltage between others', and branches in series carry one current.
        """
        network, bounds = self.network, self._bounds
        is_key = _has_equipment(network)
        is_key[terminals // network.phases] = True
        is_key |= (bounds.v_min_pu > bounds.v_min_pu[is_key].min()) | (bounds.v_max_pu < bounds.v_max_pu[is_key].max())
        is_live = np.asarray(self._can_load[:, is_key].any(axis=1))
        chain = series_chains(network, is_live, is_key)
        by_rating = np.argsort(network.rating_kva * bounds.loading_percent, kind="stable")
        is_weakest = np.zeros(len(chain), bool)
        is_weakest[by_rating[np.unique(chain[by_rating], return_index=True)[1]]] = True
        of_buses, of_branches = (np.tile(is_one.repeat(network.phases), 2) for is_one in (is_key, is_weakest & is_live))
        return np.flatnonzero(np.concatenate([of_buses, of_branches, np.tile(is_key, len(_DIRECTIONS))])[: self._count])

    @property
    def _count(self) -> int:
        voltages, currents, buses = self.network.flow_shape
        return 2 * (voltages + currents) + len(_DIRECTIONS) * buses * (self._bounds.unbalance_percent is not None)

    @cached_property
    def _can_load(self) -> Bools:
        return can_load(self.network)

    def _probe(self, terminals: Ints) -> None:
        """Each at the highest of three loads at which it has a power flow."""
        network = self.network
        kv = network.net.bus.vn_kv[network.buses].to_numpy(float).repeat(network.phases)
        probe_kw = np.minimum(max(0.01 * network.load_kw.sum(), 1.0), _MOST_PROBE_KW_PER_KV2 * kv**2) / network.phases
        for scale in (1.0, 0.5, 0.0):
            load_kw, load_kvar = scale * network.load_kw, scale * network.load_kvar
            if not (before := self._engine.solve(load_kw, load_kvar)):
                continue
            probed_kw = load_kw + probe_kw * (np.arange(len(load_kw)) == terminals[:, None])
            flows = self._engine.solve_many(probed_kw, np.tile(load_kvar, (len(terminals), 1)))
            is_solved = ~np.isnan(flows.losses_kw)
            solved = terminals[is_solved]
            per_kw = self._changes(before, flows.rows(is_solved), solved, probe_kw[solved, None])
            self._probed.update(zip(solved.tolist(), per_kw, strict=True))
            if not len(terminals := terminals[~is_solved]):
                return
        raise InputError(f"feeder.network: the power flow fails even with only {probe_kw.max():g} kW at one bus.")

    def _changes(self, before: Flow, flows: Flow, terminals: Ints, probe_kw: Floats) -> Floats:
        """Per probe and limit: the rise in its excess for each kW."""
        phases = self.network.phases
        drop_pu = before.voltage_pu - flows.voltage_pu
        drop = np.where(np.abs(drop_pu) > _NO_EFFECT_PU, drop_pu, 0.0) / TIGHT_PU / probe_kw
        added_kw = (flows.sent_kw - before.sent_kw) * self._can_load[:, terminals // phases].T.repeat(phases, axis=1)
        is_own_phase = np.arange(added_kw.shape[1]) % phases == terminals[:, None] % phases
        added_kw *= is_own_phase | (np.abs(added_kw) > _NO_EFFECT_SHARE * probe_kw)
        forward = 100 * added_kw / (self.network.rating_kva / phases).repeat(phases) / TIGHT_PERCENT / probe_kw
        changes = [drop, -drop, forward, -forward]
        if self._bounds.unbalance_percent is not None:
            along = ((flows.unbalance - before.unbalance)[:, None] * _DIRECTIONS).real
            changes.append(100 * np.hstack(list(along.swapaxes(0, 1))) / TIGHT_UNBALANCE_PERCENT / probe_kw)
        return np.hstack(changes)


class Connections:
    """Stations on the network, and its limits as they bear on them."""

    def __init__(self, wiring: Wiring, limits: Limits) -> None:
        self.wiring = wiring
        self.limits = limits

    @cached_property
    def per_kw(self) -> Floats:
        """For each limit and station, what one more kW there adds to the excess."""
        return self.limits.excess_per_kw(self.wiring)


def _has_equipment(network: Network) -> Bools:
    """Per bus: whether it has anything but lines."""
    net = network.net
    others = [net.switch.element[net.switch.et == "b"]]
    for name, table in net.items():
        if name != "line" and isinstance(table, pd.DataFrame) and len(table):
            others += [table[column] for column in BUS_COLUMNS if column in table]
    return np.isin(network.buses, np.concatenate(others))


@kernel
def _excess(
    v_min_pu: Floats,
    v_max_pu: Floats,
    most_percent: Floats,
    voltage_pu: Floats,
    loading_percent: Floats,
    sent_kw: Floats,
) -> Floats:
    buses, branches = voltage_pu.shape[1], loading_percent.shape[1]
    excess = np.empty((len(voltage_pu), 2 * buses + 2 * branches))
    for flow in range(len(excess)):
        for bus in range(buses):
            excess[flow, bus] = (v_min_pu[bus] - voltage_pu[flow, bus]) / TIGHT_PU
            excess[flow, buses + bus] = (voltage_pu[flow, bus] - v_max_pu[bus] - _NO_EFFECT_PU) / TIGHT_PU
        for branch in range(branches):
            forward_percent = np.copysign(loading_percent[flow, branch], sent_kw[flow, branch])
            excess[flow, 2 * buses + branch] = (forward_percent - most_percent[branch]) / TIGHT_PERCENT
            excess[flow, 2 * buses + branches + branch] = (-forward_percent - most_percent[branch]) / TIGHT_PERCENT
    return excess


@kernel
def _largest_excess(
    v_min_pu: Floats, v_max_pu: Floats, most_percent: Floats, voltage_pu: Floats, loading_percent: Floats
) -> Floats:
    largest = np.empty(len(voltage_pu))
    for flow in range(len(largest)):
        below_pu = above_pu = past_percent = -np.inf
        for bus in range(len(v_min_pu)):
            below_pu = max(below_pu, v_min_pu[bus] - voltage_pu[flow, bus])
            above_pu = max(above_pu, voltage_pu[flow, bus] - v_max_pu[bus])
        for branch in range(len(most_percent)):
            # np.maximum keeps a NaN
            past_percent = np.maximum(past_percent, loading_percent[flow, branch] - most_percent[branch])
        past_pu = max(below_pu, above_pu - _NO_EFFECT_PU)
        largest[flow] = np.maximum(past_pu / TIGHT_PU, past_percent / TIGHT_PERCENT)
    return largest
