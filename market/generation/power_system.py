"""The generators and the network that a scenario names, checked against each other and against its load."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, located
from ...core.reading.request import Request
from ..pricing.protocol import Setup
from ..settings import SYNTHETIC, THREE_ZONES
from .generators import Generator, Generators
from .network_generators import Element, network_generators
from .synthetic import synthetic_fleet, three_zones
from .table import read_generators
from .transmission import Transmission


@dataclass(frozen=True)
class PowerSystem:
    generators: Generators
    grid: Transmission
    net: Any = None
    """The pandapower network, if there is one."""
    elements: tuple[Element, ...] = ()
    """What the first so many generators are in it."""


def power_system(setup: Setup) -> PowerSystem:
    settings = setup.settings
    if settings.has_network:
        with located("market.network"):
            return _on_network(three_zones() if settings.network == THREE_ZONES else setup.network, setup)
    if settings.generators == SYNTHETIC:
        return PowerSystem(Generators(synthetic_fleet()), Transmission.one_bus())
    request = Request.of("market.generators_format", settings.generators_format, None, None)
    with located("market.generators"):
        units = read_generators(Path(settings.generators), request, setup.notes)
    return PowerSystem(Generators(units), Transmission.one_bus())


def _on_network(net: Any, setup: Setup) -> PowerSystem:
    """What draws a fixed power counts as a generator with a fixed, negative output."""
    grid, units = Transmission.of(net, setup.notes), network_generators(net, setup.notes)
    fixed = [
        Generator(f"fixed draw at bus {node}", "fixed draw", [], -mw, kg_per_mwh=(0, 0, 0), node=node)
        for node, mw in zip(grid.node_of_bus().tolist(), grid.fixed_mw.tolist(), strict=True)
        if mw and node >= 0
    ]
    if setup.settings.network_limits:
        _check_loop_flows(grid)
    grid = grid if setup.settings.network_limits else grid.without_limits()
    return PowerSystem(Generators([*units.values(), *fixed]), grid, net, tuple(units))


def _check_loop_flows(grid: Transmission) -> None:
    """Shedding and dumping everything must leave every line within its limit, or a dispatch could fail."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    if not grid.shift_radians.any():
        return
    branches, each = grid.branches, np.arange(grid.branches)
    ends = (np.tile(each, 2), np.append(grid.from_bus[:branches], grid.to_bus[:branches]))
    across = sparse.csc_array((np.repeat([1.0, -1.0], branches), ends), (branches, grid.buses))
    by_angle = sparse.diags_array(grid.mw_per_radian) @ across
    grounded = across.T @ by_angle + 1e-9 * np.abs(grid.mw_per_radian).min() * sparse.eye_array(grid.buses)
    angles = spsolve(grounded.tocsc(), by_angle.T @ grid.shift_radians)
    is_over = np.abs(by_angle @ angles - grid.mw_per_radian * grid.shift_radians) > grid.limit_mw[:branches]
    if is_over.any():
        start, end = grid.node_of_bus()[[grid.from_bus[is_over.argmax()], grid.to_bus[is_over.argmax()]]]
        raise InputError(f"its phase shifters alone overload the branch {start}-{end}. Check their angles.")
