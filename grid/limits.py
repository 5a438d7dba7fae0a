"""The feeder's limits as one vector, and how load at each bus moves it."""

import threading
from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import kernel
from ..core.errors import InputError
from .bounds import Bounds
from .flow import Engine, Flow
from .network import Network
from .topology import can_load

TIGHT_PU = 0.002
TIGHT_PERCENT = 1.0
MOST_BUSES = 6_000
"""In a run. `Limits.excess_per_kw` grows with the square of their number, to 1.2 GB here."""
_NO_EFFECT_PU = 1e-9
_SOURCE_LEEWAY_PU = 0.5
_PROBES_AT_ONCE = 256
_MOST_PROBE_KW_PER_KV2 = 50.0  # 8 kW at 400 V, where a share of a large network's load could collapse the voltage
_one_at_a_time = threading.Lock()  # runs on several threads share `Limits`, and so its engine


class Limits:
    """Each bus's lowest and highest voltage, then each branch's highest loading forward and backward.

    All are measured in one unit, the distance at which a limit counts as tight: 0.002 pu, or 1% of a rating.
    """

    def __init__(self, network: Network, engine: Engine, bounds: Bounds) -> None:
        self._network = network
        self._engine = engine
        # A source or generator that is set exactly at a limit holds it, and is no sign of a stressed step.
        holds = (bounds.v_min_pu <= network.held_pu) & (network.held_pu <= bounds.v_max_pu)
        leeway_pu = _SOURCE_LEEWAY_PU * holds
        self._v_min_pu = bounds.v_min_pu - leeway_pu
        self._v_max_pu = bounds.v_max_pu + leeway_pu
        self._most_percent = bounds.loading_percent.copy()

    def excess(self, flows: Flow) -> Floats:
        """For each of many flows and each limit: how far past it the flow is, or negative where it holds."""
        return _excess(*self._judging(flows), flows.sent_kw)

    def largest_excess(self, flows: Flow) -> Floats:
        """For each of many flows, the largest of its `excess`, found without the others."""
        return _largest_excess(*self._judging(flows))

    def _judging(self, flows: Flow) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        return self._v_min_pu, self._v_max_pu, self._most_percent, flows.voltage_pu, flows.loading_percent

    def worst(self, flow: Flow) -> str:
        """The limit that a flow is furthest past, in words."""
        network, limit = self._network, int(self.excess(flow.rows(np.newaxis)).argmax())
        if limit < 2 * len(network.buses):
            bus = limit % len(network.buses)
            limit_pu = np.append(self._v_min_pu, self._v_max_pu)[limit]
            return f"bus {network.buses[bus]} is at {flow.voltage_pu[bus]:.4f} pu, against a limit of {limit_pu:g}"
        branch = (limit - 2 * len(network.buses)) % len(network.from_bus)
        kind = "line" if branch < len(network.lines) else "transformer"
        name = f"{kind} {network.from_bus[branch]}-{network.to_bus[branch]}"
        against = "" if self._most_percent[branch] == 100 else f", against a limit of {self._most_percent[branch]:g}%"
        return f"{name} is at {flow.loading_percent[branch]:.1f}% of its rating{against}"

    @cached_property
    def excess_per_kw(self) -> Floats:
        """For each limit and bus, what one more kW there adds to the excess, near nominal load.

        It is exactly 0 for a branch and a bus that is not behind it, although in AC every load nudges
        every current through the voltage.
        """
        network = self._network
        kv = network.net.bus.vn_kv[network.buses].to_numpy(float)
        probe_kw = np.minimum(max(0.01 * network.load_kw.sum(), 1.0), _MOST_PROBE_KW_PER_KV2 * kv**2)
        for scale in (1.0, 0.5, 0.0):
            with _one_at_a_time:
                changes = self._probe(scale, probe_kw)
            if changes:
                break
        else:
            raise InputError(f"feeder.network: the power flow fails even with only {probe_kw.max():g} kW at one bus.")
        drop_pu, added_kw = changes
        drop = np.where(np.abs(drop_pu) > _NO_EFFECT_PU, drop_pu, 0.0) / TIGHT_PU / probe_kw
        forward = 100 * (added_kw * can_load(network)) / network.rating_kva[:, None] / TIGHT_PERCENT / probe_kw
        return np.vstack([drop, -drop, forward, -forward])

    def _probe(self, scale: float, probe_kw: Floats) -> tuple[Floats, Floats] | None:
        """With a probe at each bus in turn, the fall in every voltage and the rise in every branch's kW."""
        load_kw, load_kvar = scale * self._network.load_kw, scale * self._network.load_kvar
        if not (before := self._engine.solve(load_kw, load_kvar)):
            return None
        buses = np.arange(len(load_kw))
        drop_pu, added_kw = np.empty((len(buses), len(buses))), np.empty((len(before.sent_kw), len(buses)))
        for part in np.array_split(buses, len(buses) // _PROBES_AT_ONCE + 1):
            probed_kw = load_kw + probe_kw * (buses == part[:, None])
            flow = self._engine.solve_many(probed_kw, np.tile(load_kvar, (len(part), 1)))
            if np.isnan(flow.losses_kw).any():
                return None
            drop_pu[:, part], added_kw[:, part] = (
                (before.voltage_pu - flow.voltage_pu).T,
                (flow.sent_kw - before.sent_kw).T,
            )
        return drop_pu, added_kw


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
