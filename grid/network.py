"""A pandapower network, and the arrays that engines and enforcement need from it."""

import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, listing, located
from ..core.files import read_text
from ..core.notes import Notes
from ..core.remembered import remembered

_NO_RATING_KA = 1000.0  # case files mark an unrated line with an absurd current
# Assumed, as the published case has none. Lines are named by the bus at their far end.
_IEEE33_RATINGS_A = dict.fromkeys((2, 3, 4, 5, 6), 400) | dict.fromkeys((7, 8, 26, 27, 28), 300)
_IEEE33_OTHER_RATING_A = 200
_STEADY_LOADS = ("asymmetric_load", "motor", "storage", "ward", "xward")
_NEEDED = {
    "bus": "vn_kv",
    "ext_grid": "vm_pu",
    "load": "p_mw q_mvar scaling",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km df parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent df parallel",
}


@dataclass(frozen=True, eq=False)
class Network:
    """What is in service. *Branches* are the lines, followed by the transformers."""

    net: Any
    """The pandapower network. It is shared between runs, so copy it before changing it."""
    buses: Ints
    load_kw: Floats
    load_kvar: Floats
    lines: Ints
    transformers: Ints
    from_bus: Ints
    to_bus: Ints
    rating_kva: Floats
    """At nominal voltage; infinite where a line has no rating."""

    @classmethod
    def of(cls, net: Any) -> "Network":
        buses = net.bus.index[net.bus.in_service].sort_values()

        def in_service(table: pd.DataFrame, *ends: str) -> pd.DataFrame:
            return table[table.in_service & table[list(ends)].isin(buses.tolist()).all(axis="columns")]

        loads = in_service(net.load, "bus")
        at_bus = loads[["p_mw", "q_mvar"]].mul(loads.scaling * 1e3, axis="index").groupby(loads.bus).sum()
        at_bus = at_bus.reindex(buses, fill_value=0.0)
        lines = in_service(net.line, "from_bus", "to_bus")
        transformers = in_service(net.trafo, "hv_bus", "lv_bus")
        max_ka = lines.max_i_ka.where(lines.max_i_ka.between(0, _NO_RATING_KA, "neither"), np.inf)
        line_mva = 3**0.5 * net.bus.vn_kv[lines.from_bus].to_numpy() * max_ka * lines.df * lines.parallel
        transformer_mva = transformers.sn_mva * transformers.df * transformers.parallel
        return cls(
            net=net,
            buses=buses.to_numpy(np.int64),
            load_kw=at_bus.p_mw.to_numpy(float),
            load_kvar=at_bus.q_mvar.to_numpy(float),
            lines=lines.index.to_numpy(np.int64),
            transformers=transformers.index.to_numpy(np.int64),
            from_bus=np.append(lines.from_bus, transformers.hv_bus).astype(np.int64),
            to_bus=np.append(lines.to_bus, transformers.lv_bus).astype(np.int64),
            rating_kva=np.append(line_mva, transformer_mva).astype(float) * 1e3,
        )

    def to_json(self, v_min_pu: float, v_max_pu: float) -> str:
        """The network at nominal load, with these voltage limits."""
        import pandapower

        net = copy.deepcopy(self.net)
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = v_min_pu, v_max_pu
        return str(pandapower.to_json(net))


@cache
def ieee33() -> Network:
    """Baran and Wu's 33-bus feeder, with its buses numbered from 1 as in the literature."""
    from pandapower.networks import case33bw
    from pandapower.toolbox import reindex_buses

    net = case33bw()
    reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    net.bus["name"] = net.bus.index
    rating_a = net.line.to_bus.map(_IEEE33_RATINGS_A).where(net.line.in_service).fillna(_IEEE33_OTHER_RATING_A)
    net.line["max_i_ka"] = rating_a / 1e3
    return Network.of(net)


def network_from_json(text: str) -> Network:
    import pandapower

    try:
        net = pandapower.from_json_string(text, convert=True)
        if not isinstance(net, pandapower.pandapowerNet):
            raise ValueError("it holds no network")
        return Network.of(net)
    except Exception as error:  # pandapower raises whatever its parser meets
        raise InputError(f"cannot be read as pandapower JSON: {error}") from None


@remembered
def read_network(path: Path, notes: Notes) -> Network:
    text = read_text(path, notes)
    with located(path):
        network = network_from_json(text)
        _check(network)
    if (is_unrated := np.isinf(network.rating_kva)).any():
        names = (f"{a}-{b}" for a, b in zip(network.from_bus[is_unrated], network.to_bus[is_unrated], strict=True))
        notes.warn(f"{path}: these lines have no rating, and so no limit: {listing(names)}.")
    if network.net.load.filter(like="const_").to_numpy().any():
        notes.warn(f"{path}: loads that depend on voltage are taken as constant power.")
    if "max_loading_percent" in network.net.line and (network.net.line.max_loading_percent < 100).any():
        notes.warn(f"{path}: max_loading_percent is not used. Lines are held to max_i_ka × df.")
    if steady := [name for name in _STEADY_LOADS if network.net[name].in_service.any()]:
        notes.warn(f"{path}: {listing(steady)} keep their set points, and are not part of base_kw.")
    return network


def _check(network: Network) -> None:
    from pandapower.topology import unsupplied_buses

    net = network.net
    if not net.ext_grid.in_service.any():
        raise InputError("has no source: no external grid is in service.")
    if islands := sorted(unsupplied_buses(net)):
        raise InputError(f"these buses have no path to a source: {listing(islands)}.")
    if net.trafo3w.in_service.any():
        raise InputError("has a three-winding transformer, whose ratings cannot be enforced.")
    if not len(network.from_bus):
        raise InputError("has no line or transformer in service.")
    for table, columns in _NEEDED.items():
        is_blank = net[table].loc[net[table].in_service, columns.split()].isna()
        if is_blank.any(axis=None):
            raise InputError(f"{table} {is_blank.any(axis='columns').idxmax()} has no {is_blank.any().idxmax()}.")
