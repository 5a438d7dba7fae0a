"""A transmission network as DC power flow sees it: no losses, and flows in proportion to angles."""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints, sums
from ...core.errors import InputError, listing
from ...core.notes import Notes

_NO_LIMIT_MW = 99_999.0
_BRANCH_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True)
class Transmission:
    """A *node* is a bus as the network numbers it. A *bus* counts from 0, and holds all nodes that switches join.

    Branches come first, and then DC lines, whose flow is chosen.
    """

    nodes: Ints
    bus_of_node: Ints
    load_share: Floats
    """Per bus."""
    fixed_mw: Floats
    """Per bus: what storage, shunts and the like draw at all times."""
    from_bus: Ints
    to_bus: Ints
    limit_mw: Floats
    mw_per_radian: Floats
    shift_radians: Floats
    own_load_mw: float = np.nan

    @classmethod
    def one_bus(cls) -> "Transmission":
        no_ints, no_floats = np.empty(0, np.int64), np.empty(0)
        return cls(no_ints, no_ints, np.ones(1), np.zeros(1), no_ints, no_ints, no_floats, no_floats, no_floats)

    @classmethod
    def of(cls, net: Any, notes: Notes) -> "Transmission":
        from pandapower.pypower.idx_brch import BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
        from pandapower.pypower.idx_bus import GS, PD

        case, bus_of = _as_case(net)
        buses, branch = len(case["bus"]), case["branch"].real
        loads = net.load[net.load.in_service & net.load.bus.isin(bus_of.index)]
        load_mw = sums(bus_of[loads.bus].to_numpy(), (loads.p_mw * loads.scaling).to_numpy(), buses)
        if not load_mw.sum() > 0:
            raise InputError("has no load, so system load cannot be spread over its buses.")
        if not branch[:, BR_X].all():
            raise InputError("has a line with no reactance, which a DC power flow cannot hold.")
        start, end, link_mw = _dc_lines(net, bus_of, notes)
        rating_mw = np.where((branch[:, RATE_A] > 0) & (branch[:, RATE_A] < _NO_LIMIT_MW), branch[:, RATE_A], np.inf)
        return cls(
            nodes=bus_of.index.to_numpy(np.int64),
            bus_of_node=bus_of.to_numpy(np.int64),
            load_share=load_mw / load_mw.sum(),
            fixed_mw=case["bus"][:, PD] + case["bus"][:, GS],
            from_bus=np.append(branch[:, F_BUS], start).astype(np.int64),
            to_bus=np.append(branch[:, T_BUS], end).astype(np.int64),
            limit_mw=np.append(rating_mw, link_mw),
            mw_per_radian=case["baseMVA"] / branch[:, BR_X] / np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]),
            shift_radians=np.radians(branch[:, SHIFT]),
            own_load_mw=float(load_mw.sum()),
        )

    @property
    def buses(self) -> int:
        return len(self.load_share)

    @property
    def branches(self) -> int:
        return len(self.mw_per_radian)

    def without_limits(self) -> "Transmission":
        return replace(self, limit_mw=np.append(np.full(self.branches, np.inf), self.limit_mw[self.branches :]))

    def bus(self, node: int | None) -> int:
        """For None, the bus with the most load. Without a network every node is the one bus."""
        if node is None or not len(self.nodes):
            return int(self.load_share.argmax())
        if node not in self.nodes:
            nearest = self.nodes[np.abs(self.nodes - node).argmin()]
            raise InputError(f"the network has no bus {node}. The nearest is {nearest}, of {listing(self.nodes)}.")
        return int(self.bus_of_node[np.searchsorted(self.nodes, node)])

    def node_of_bus(self) -> Ints:
        """The lowest node of each bus; −1 for a point inside a transformer or at an open switch."""
        nodes = np.full(self.buses, -1)
        buses, first = np.unique(self.bus_of_node, return_index=True)
        nodes[buses] = self.nodes[first]
        return nodes


def with_ratings(net: Any) -> Any:
    """A copy whose branches all have a `max_loading_percent`, without which pandapower would not limit them."""
    net = copy.deepcopy(net)
    for table in _BRANCH_TABLES:
        given = net[table].get("max_loading_percent", pd.Series(np.nan, net[table].index))
        net[table]["max_loading_percent"] = pd.to_numeric(given, errors="coerce").fillna(100.0)
    return net


def _as_case(net: Any) -> tuple[dict[str, Any], pd.Series]:
    """pandapower's matrices of the network without its loads and generation, and the bus of each node in them."""
    from pandapower.converter.pypower import to_ppc

    bare = with_ratings(net)
    for table in ("load", "sgen", "dcline", "poly_cost", "pwl_cost"):
        bare[table] = bare[table].iloc[:0]
    bare.gen = bare.gen[bare.gen.slack]
    try:
        with warnings.catch_warnings(action="ignore"):
            case = to_ppc(bare, init="flat", mode="pf", calculate_voltage_angles=True, voltage_depend_loads=False)
    except Exception as error:  # pandapower raises whatever it meets
        raise InputError(f"pandapower cannot convert it: {error}") from None
    nodes = net.bus.index[net.bus.in_service].sort_values()
    return case, pd.Series(bare._pd2ppc_lookups["bus"][nodes], nodes)


def _dc_lines(net: Any, bus_of: pd.Series, notes: Notes) -> tuple[Ints, Ints, Floats]:
    """As in pandapower, each carries from 0 up to its `max_p_mw`, in the direction of its set point."""
    lines = net.dcline[
        net.dcline.in_service & net.dcline.from_bus.isin(bus_of.index) & net.dcline.to_bus.isin(bus_of.index)
    ]
    if (lines.loss_percent != 0).any() or (lines.loss_mw != 0).any():
        notes.warn("market.network: the losses of its DC lines are left out, like those of its other lines.")
    ends = np.array([bus_of[lines.from_bus], bus_of[lines.to_bus]], np.int64)
    start, end = np.where(lines.p_mw > 0, ends, ends[::-1])
    return start, end, lines.max_p_mw.fillna(lines.p_mw.abs()).clip(lower=0).to_numpy(float)
