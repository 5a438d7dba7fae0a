"""A pandapower network, and the arrays that engines and enforcement need from it."""

import copy
import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats, Ints

NO_RATING = 99_999.0
"""Case files mark an unrated line or transformer with an absurd current in kA, or power in MVA."""
WINDINGS = ("hv", "mv", "lv")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_NO_RATING_KA = 1000.0
# Assumed, as the published case has none. Lines are named by the bus at their far end.
_IEEE33_RATINGS_A = dict.fromkeys((2, 3, 4, 5, 6), 400) | dict.fromkeys((7, 8, 26, 27, 28), 300)
_IEEE33_OTHER_RATING_A = 200
_IEEE33_TABLES = ("bus", "line", "load", "ext_grid", "poly_cost")


@dataclass(frozen=True, eq=False)
class Network:
    """What is in service. *Branches* are the lines, then the transformers, then the windings of three-winding ones.

    Each of those windings runs to its own bus, from the transformer's highest bus that is in service.
    """

    net: Any
    """The pandapower network. It is shared between runs, so copy it before changing it."""
    buses: Ints
    load_kw: Floats
    load_kvar: Floats
    """Like `load_kw`: the nominal load at each terminal."""
    lines: Ints
    transformers: Ints
    three_winding: Ints
    has_winding: Bools
    """Per three-winding transformer and each of `WINDINGS`: whether its bus is in service, which makes it a branch."""
    from_bus: Ints
    to_bus: Ints
    rating_kva: Floats
    """At nominal voltage; infinite where a branch has no rating."""
    phases: int = 1
    """The terminals of a bus: 1 for a balanced flow, or 3. Flows then have as many values for each branch."""

    @classmethod
    def of(cls, net: Any) -> "Network":
        buses = net.bus.index[net.bus.in_service].sort_values()

        def in_service(table: pd.DataFrame, *ends: str) -> pd.DataFrame:
            return table[table.in_service & table[list(ends)].isin(buses.tolist()).all(axis="columns")]

        loads = in_service(net.load, "bus")
        at_bus = loads[["p_mw", "q_mvar"]].mul(loads.scaling * 1e3, axis="index").groupby(loads.bus).sum()
        at_bus = at_bus.reindex(buses, fill_value=0.0)
        uneven = in_service(net.asymmetric_load, "bus")
        uneven_kva = np.zeros(len(buses), complex)
        np.add.at(uneven_kva, buses.searchsorted(uneven.bus), _phase_kva(uneven).sum(axis=1))
        lines = in_service(net.line, "from_bus", "to_bus")
        transformers = in_service(net.trafo, "hv_bus", "lv_bus")
        max_ka = lines.max_i_ka.where(lines.max_i_ka.between(0, _NO_RATING_KA, "neither"), np.inf)
        line_mva = 3**0.5 * net.bus.vn_kv[lines.from_bus].to_numpy() * max_ka * lines.df * lines.parallel
        transformer_mva = transformers.sn_mva.where(transformers.sn_mva < NO_RATING, np.inf)
        transformer_mva *= transformers.df * transformers.parallel
        three = net.trafo3w[net.trafo3w.in_service]
        three = three[three[["hv_bus", "mv_bus", "lv_bus"]].isin(buses.tolist()).sum(axis="columns") >= 2]
        winding_bus = three[["hv_bus", "mv_bus", "lv_bus"]].to_numpy(np.int64)
        has_winding = np.isin(winding_bus, buses)
        highest_bus = np.where(has_winding[:, 0], winding_bus[:, 0], winding_bus[:, 1]).repeat(has_winding.sum(axis=1))
        winding_mva = three[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].to_numpy()[has_winding]
        return cls(
            net=net,
            buses=buses.to_numpy(np.int64),
            load_kw=at_bus.p_mw.to_numpy(float) + uneven_kva.real,
            load_kvar=at_bus.q_mvar.to_numpy(float) + uneven_kva.imag,
            lines=lines.index.to_numpy(np.int64),
            transformers=transformers.index.to_numpy(np.int64),
            three_winding=three.index.to_numpy(np.int64),
            has_winding=has_winding,
            from_bus=np.concatenate([lines.from_bus, transformers.hv_bus, highest_bus]).astype(np.int64),
            to_bus=np.concatenate([lines.to_bus, transformers.lv_bus, winding_bus[has_winding]]).astype(np.int64),
            rating_kva=np.concatenate([line_mva, transformer_mva, winding_mva]).astype(float) * 1e3,
        )

    @cached_property
    def elements(self) -> dict[str, Ints]:
        """By pandapower's table, in the order of the branches: the row that each branch belongs to."""
        windings = self.three_winding.repeat(self.has_winding.sum(axis=1))
        return {"line": self.lines, "trafo": self.transformers, "trafo3w": windings}

    def by_element(self, values: Floats) -> dict[str, pd.Series]:
        """Values per branch, by pandapower's table and row. A three-winding transformer takes its windings' largest."""
        lines, transformers, windings = np.split(values, np.cumsum([len(self.lines), len(self.transformers)]))
        firsts = np.flatnonzero(np.diff(self.elements["trafo3w"], prepend=-1))
        return {
            "line": pd.Series(lines, self.lines),
            "trafo": pd.Series(transformers, self.transformers),
            "trafo3w": pd.Series(np.maximum.reduceat(windings, firsts), self.three_winding),
        }

    def in_service(self, table: str) -> pd.DataFrame:
        """The rows of a table of things at one bus, such as "sgen", that are in service with their bus."""
        rows = self.net[table]
        return rows[rows.in_service & rows.bus.isin(self.buses)]

    def phase_kva(self, table: str) -> NDArray[np.complex128]:
        """Per row of `in_service` and each of three phases: its kW and kvar."""
        return _phase_kva(self.in_service(table))

    @property
    def flow_shape(self) -> tuple[int, int, int]:
        """How many voltages, currents and voltage unbalances a `Flow` has."""
        return len(self.load_kw), self.phases * len(self.from_bus), len(self.buses) * (self.phases > 1)

    @cached_property
    def sources(self) -> pd.DataFrame:
        """The `bus` and `vm_pu` of each external grid and slack generator."""
        grids, generators = self.in_service("ext_grid"), self.in_service("gen")
        slack = generators[generators.slack]
        return pd.DataFrame({column: np.append(grids[column], slack[column]) for column in ("bus", "vm_pu")})

    @cached_property
    def held_pu(self) -> Floats:
        """Per bus: the voltage at which a source or a generator holds it, or NaN."""
        held_pu = np.full(len(self.buses), np.nan)
        for rows in (self.in_service("gen"), self.in_service("ext_grid")):
            held_pu[self.buses.searchsorted(rows.bus)] = rows.vm_pu
        return held_pu

    def to_json(self) -> str:
        """The network at nominal load."""
        import pandapower

        return str(pandapower.to_json(copy.deepcopy(self.net)))


def _phase_kva(rows: pd.DataFrame) -> NDArray[np.complex128]:
    if "p_mw" in rows:
        mva = np.outer(rows.p_mw.to_numpy(float) + 1j * rows.q_mvar.to_numpy(float), np.full(3, 1 / 3))
    else:
        mw, mvar = (rows[[name.format(phase) for phase in "abc"]].to_numpy(float) for name in ("p_{}_mw", "q_{}_mvar"))
        mva = mw + 1j * mvar
    return np.asarray(1e3 * rows.scaling.to_numpy(float)[:, None] * mva)


def empty_net() -> Any:
    """A new pandapower network. Copying one takes a tenth of the time of making one."""
    return copy.deepcopy(_empty_net())


@cache
def _empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def _case33bw() -> Any:
    """What `pandapower.networks.case33bw` gives, from the same file. That takes a second, on tables that are empty."""
    import pandapower

    file = Path(pandapower.pp_dir, "networks", "power_system_test_case_jsons", "case33bw.json")
    saved, net = json.loads(file.read_bytes())["_object"], empty_net()
    net.update({name: saved[name] for name in ("name", "f_hz", "sn_mva")})
    for name in _IEEE33_TABLES:
        table = json.loads(saved[name]["_object"])
        cells = pd.DataFrame(table["data"], table["index"], table["columns"], object)
        net[name] = cells.astype(saved[name]["dtype"]).sort_index()
    return net


@cache
def ieee33() -> Network:
    """Baran and Wu's 33-bus feeder, with its buses numbered from 1 as in the literature."""
    from pandapower.toolbox import reindex_buses

    net = _case33bw()
    reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    net.bus["name"] = net.bus.index
    rating_a = net.line.to_bus.map(_IEEE33_RATINGS_A).where(net.line.in_service).fillna(_IEEE33_OTHER_RATING_A)
    net.line["max_i_ka"] = rating_a / 1e3
    return Network.of(net)
