"""A network's engines and limits, which take longer to build than a short run takes, and so are kept between runs."""

from contextlib import suppress
from functools import lru_cache
from typing import Literal

import numpy as np

from .bounds import Bounds
from .circuit import needs_pandapower
from .fixed_point import Circuit
from .fixed_point_engine import FixedPointEngine
from .flow import Engine
from .limits import Limits
from .network import Network
from .pandapower_engine import PandapowerEngine
from .phases.fixed_point import FixedPointPhases
from .phases.pandapower import PandapowerPhases
from .phases.power_grid_model import PowerGridModelPhases
from .power_grid_model_engine import PowerGridModelEngine

EngineName = Literal["fixed-point", "power-grid-model", "pandapower"]


def engine_of(network: Network, name: EngineName) -> Engine:
    """One for the caller alone. Where the named engine cannot serve, it is the next in `EngineName` that can."""
    if network.phases > 1:
        return _unbalanced(network, name)
    if name == "pandapower" or needs_pandapower(network):
        return PandapowerEngine(network)
    if name == "fixed-point" and (circuit := _circuit(network)):
        return FixedPointEngine(network, circuit)
    return PowerGridModelEngine.of(network)


def _unbalanced(network: Network, name: EngineName) -> Engine:
    if name == "fixed-point":
        with suppress(np.linalg.LinAlgError):
            return FixedPointPhases(network)
    return PandapowerPhases(network) if name == "pandapower" else PowerGridModelPhases(network)


@lru_cache(maxsize=4)
def _circuit(network: Network) -> Circuit | None:
    try:
        return Circuit.of(network)
    except np.linalg.LinAlgError:
        return None


@lru_cache(maxsize=2)
def limits_of(network: Network, bounds: Bounds, engine: EngineName) -> Limits:
    return Limits(network, engine_of(network, engine), bounds)
