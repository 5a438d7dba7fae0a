"""A synthetic fleet sized for the built-in loads, and a synthetic network for it. Every number here is assumed."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .generators import Generator, Piece

NORTH, VALLEY, CITY = 1, 2, 3


class _Kind(NamedTuple):
    fuel: str
    unit_mw: float
    cheapest: float
    dearest: float
    min_share: float
    ramp_share_per_min: float
    ramp_cost_per_mw: float
    zones: tuple[int, ...]
    """Of each unit, from the cheapest on."""


_KINDS = (
    _Kind("hydro", 800, 2, 5, 0.0, 0.2, 0.0, (NORTH,) * 4),
    _Kind("nuclear", 900, 6, 8, 0.5, 0.002, 10.0, (NORTH, NORTH, VALLEY) * 2),
    _Kind("coal", 400, 19, 27, 0.0, 0.015, 2.5, (NORTH,) * 5),
    _Kind("gas combined cycle", 600, 15, 34, 0.0, 0.02, 0.6, (NORTH, VALLEY, CITY) * 6),
    _Kind("oil and gas steam", 500, 35, 58, 0.0, 0.02, 1.9, (VALLEY, CITY, CITY) * 4),
    _Kind("gas turbine", 400, 50, 130, 0.0, 0.15, 1.0, (CITY, CITY, VALLEY) * 4),
)
_LOAD_MW = {NORTH: 8400.0, VALLEY: 4300.0, CITY: 11200.0}
_LINES = ((NORTH, VALLEY, 4500.0), (VALLEY, CITY, 5500.0))
_KV, _OHM = 345.0, 0.4 + 4.5j


def synthetic_fleet() -> list[Generator]:
    units = []
    for kind in _KINDS:
        min_mw, prices = kind.min_share * kind.unit_mw, np.linspace(kind.cheapest, kind.dearest, len(kind.zones))
        units += [
            Generator(
                name=f"{kind.fuel} {number}",
                fuel=kind.fuel,
                pieces=[Piece(kind.unit_mw - min_mw, price)],
                min_mw=min_mw,
                cost_at_min=price * min_mw,
                ramp_mw_per_min=kind.ramp_share_per_min * kind.unit_mw,
                ramp_cost_per_mw=kind.ramp_cost_per_mw,
                node=zone,
            )
            for number, (zone, price) in enumerate(zip(kind.zones, prices.round(2).tolist(), strict=True), start=1)
        ]
    return units


@cache
def three_zones() -> Any:
    """The fleet on a chain of three buses, as a pandapower network: cheap power is far from the most load."""
    import pandapower

    net = pandapower.create_empty_network(name="three-zones", sn_mva=1000.0)
    for zone, load_mw in _LOAD_MW.items():
        pandapower.create_bus(net, _KV, index=zone, min_vm_pu=0.95, max_vm_pu=1.05)
        pandapower.create_load(net, zone, load_mw, 0.2 * load_mw, controllable=False)
    for start, end, rating_mw in _LINES:
        ka = rating_mw / _KV / 3**0.5
        pandapower.create_line_from_parameters(net, start, end, 1.0, _OHM.real, _OHM.imag, 0.0, ka)
    for number, unit in enumerate(synthetic_fleet()):
        max_mw = unit.min_mw + unit.pieces[0].width_mw
        limits = {"min_p_mw": unit.min_mw, "max_p_mw": max_mw, "min_q_mvar": -max_mw / 2, "max_q_mvar": max_mw / 2}
        pandapower.create_gen(net, unit.node, 0.0, name=unit.name, slack=number == 0, controllable=True, **limits)
        pandapower.create_poly_cost(net, number, "gen", unit.pieces[0].price)
    for column in ("fuel", "ramp_mw_per_min", "ramp_cost_per_mw"):
        net.gen[column] = [getattr(unit, column) for unit in synthetic_fleet()]
    return net
