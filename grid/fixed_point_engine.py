"""The default engine: a compiled fixed point on the impedance matrix.

It takes any topology. A flow on which it does not converge goes to power-grid-model's Newton–Raphson.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.cores import blocks, on_all_cores
from .fixed_point import Circuit, solve_flows
from .flow import Flow
from .network import Network
from .power_grid_model_engine import PowerGridModelEngine

_BUSES_IN_A_BLOCK = 16_384  # over all its flows: about the work that is worth handing to a thread


class FixedPointEngine:
    def __init__(self, network: Network, circuit: Circuit | None = None) -> None:
        """Engines of one network may share its circuit, which never changes."""
        self._network = network
        self._circuit = circuit or Circuit.of(network)

    def __reduce__(self) -> tuple[Any, ...]:
        return FixedPointEngine, (self._network,)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        return self.solve_many(load_kw[None], load_kvar[None]).only()

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        count, buses = load_kw.shape
        if load_kvar.shape != load_kw.shape or buses != len(self._network.buses):
            raise ValueError(f"loads of shapes {load_kw.shape} and {load_kvar.shape} do not fit the network")
        flow = Flow.empty(count, buses, len(self._network.from_bus))
        rows = np.ascontiguousarray(load_kw, float), np.ascontiguousarray(load_kvar, float), *flow[:-1]
        if count * buses <= _BUSES_IN_A_BLOCK:
            is_solved = solve_flows(*self._circuit, *rows)
        else:
            parts = [[values[part] for values in rows] for part in blocks(count, max(_BUSES_IN_A_BLOCK // buses, 8))]
            is_solved = all(on_all_cores(lambda part: solve_flows(*self._circuit, *part), parts))
        if not is_solved:
            hard = np.isnan(flow.losses_kw)
            flow.put(hard, self._newton.solve_many(load_kw[hard], load_kvar[hard]))
        return flow

    @cached_property
    def _newton(self) -> PowerGridModelEngine:
        return PowerGridModelEngine.of(self._network)
