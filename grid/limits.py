"""The feeder's limits as one vector, and how load at each bus moves it."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .flow import Engine, Flow
from .network import Network
from .topology import can_load

TIGHT_PU = 0.002
TIGHT_PERCENT = 1.0
_NO_EFFECT_PU = 1e-9


class Limits:
    """Each bus's lowest and highest voltage, then each branch's rating forward and backward.

    All are measured in one unit, the distance at which a limit counts as tight: 0.002 pu, or 1% of a rating.
    """

    def __init__(self, network: Network, engine: Engine, v_min_pu: float, v_max_pu: float) -> None:
        self._network, self._engine, self._v_min_pu, self._v_max_pu = network, engine, v_min_pu, v_max_pu
        # A source that is set exactly at a limit holds it, and is no sign of a stressed step.
        sources = network.net.ext_grid[network.net.ext_grid.in_service]
        self._is_exempt = np.isin(network.buses, sources.bus[sources.vm_pu.between(v_min_pu, v_max_pu)])

    def excess(self, flow: Flow) -> Floats:
        """How far past each limit a flow is; negative where the limit holds."""
        forward_percent = np.copysign(flow.loading_percent, flow.sent_kw)
        voltage_pu = np.where(self._is_exempt, (self._v_min_pu + self._v_max_pu) / 2, flow.voltage_pu)
        return np.concatenate(
            [
                (self._v_min_pu - voltage_pu) / TIGHT_PU,
                (voltage_pu - self._v_max_pu - _NO_EFFECT_PU) / TIGHT_PU,
                (forward_percent - 100) / TIGHT_PERCENT,
                (-forward_percent - 100) / TIGHT_PERCENT,
            ]
        )

    @cached_property
    def excess_per_kw(self) -> Floats:
        """For each limit and bus, what one more kW there adds to the excess, near nominal load.

        It is exactly 0 for a branch and a bus that is not behind it, although in AC every load nudges
        every current through the voltage.
        """
        network = self._network
        probe_kw = max(0.01 * network.load_kw.sum(), 1.0)
        for scale in (1.0, 0.5, 0.0):
            load_kw, load_kvar = scale * network.load_kw, scale * network.load_kvar
            probes_kw = np.vstack([np.zeros(len(load_kw)), probe_kw * np.eye(len(load_kw))])
            flows = [flow for probe in probes_kw if (flow := self._engine.solve(load_kw + probe, load_kvar))]
            if len(flows) == len(probes_kw):
                break
        else:
            raise InputError(f"feeder.network: the power flow fails even with only {probe_kw:g} kW at one bus.")
        before, *after = flows
        drop_pu = np.column_stack([before.voltage_pu - flow.voltage_pu for flow in after])
        drop = np.where(np.abs(drop_pu) > _NO_EFFECT_PU, drop_pu, 0.0) / TIGHT_PU
        added_kw = np.column_stack([flow.sent_kw - before.sent_kw for flow in after]) * can_load(network)
        forward = 100 * added_kw / network.rating_kva[:, None] / TIGHT_PERCENT
        per_kw: Floats = np.vstack([drop, -drop, forward, -forward]) / probe_kw
        return per_kw
