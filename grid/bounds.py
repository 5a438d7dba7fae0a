"""The voltage that each bus and the loading that each branch is allowed: by the scenario, or by the network itself."""

import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from ..core.arrays import Floats, sealed
from ..core.errors import InputError
from .network import Network

_NO_HIGHEST_PU = 2.0  # pandapower fills in 0 and 2 pu at buses that were given no limits


@dataclass(frozen=True, eq=False)
class Bounds:
    """Per bus and per branch, in the order of the `Network`."""

    v_min_pu: Floats
    v_max_pu: Floats
    loading_percent: Floats
    unbalance_percent: float | None = None

    def shared_band_pu(self, network: Network) -> tuple[float, float]:
        """The lowest and highest voltage that suit every bus. Those held by a source do not count."""
        is_free = np.isnan(network.held_pu)
        chosen = is_free if is_free.any() else ~is_free
        return float(self.v_min_pu[chosen].max()), float(self.v_max_pu[chosen].min())


@lru_cache(maxsize=4)
def stated_bounds(network: Network) -> Bounds:
    """The network's `min_vm_pu`, `max_vm_pu` and `max_loading_percent`, with NaN where it states none."""
    net = network.net
    v_max_pu = _stated(net.bus.loc[network.buses], "max_vm_pu")
    percent = [_stated(net[table].loc[rows], "max_loading_percent") for table, rows in network.elements.items()]
    return Bounds(
        _stated(net.bus.loc[network.buses], "min_vm_pu"),
        np.where(v_max_pu < _NO_HIGHEST_PU, v_max_pu, np.nan),
        np.concatenate(percent),
    )


def _stated(table: pd.DataFrame, column: str) -> Floats:
    values = pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce").to_numpy(float)
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


@lru_cache(maxsize=4)
def bounds_of(
    network: Network, v_min_pu: float, v_max_pu: float, own_limits: bool, unbalance_percent: float | None = None
) -> Bounds:
    """These voltages and every branch's rating; with `own_limits`, only where the network states nothing else."""
    stated = stated_bounds(network)

    def chosen(own: Floats, otherwise: float) -> Floats:
        return sealed(np.where(own_limits & ~np.isnan(own), own, float(otherwise)))

    lowest_pu = chosen(stated.v_min_pu, v_min_pu)
    highest_pu = chosen(stated.v_max_pu, v_max_pu)
    for at in np.flatnonzero(lowest_pu > highest_pu):
        raise InputError(
            f"feeder.own_limits: bus {network.buses[at]} would have to stay above {lowest_pu[at]:g} pu and below "
            f"{highest_pu[at]:g} pu. Correct its min_vm_pu and max_vm_pu in the network."
        )
    return Bounds(lowest_pu, highest_pu, chosen(stated.loading_percent, 100.0), unbalance_percent)


@lru_cache(maxsize=2)
def json_with_bounds(network: Network, bounds: Bounds) -> str:
    """The network at nominal load, stating these limits in place of its own."""
    import pandapower

    net = copy.deepcopy(network.net)
    net.bus["min_vm_pu"] = pd.Series(bounds.v_min_pu, network.buses)
    net.bus["max_vm_pu"] = pd.Series(bounds.v_max_pu, network.buses)
    for table, percent in network.by_element(bounds.loading_percent).items():
        if "max_loading_percent" in net[table]:
            net[table]["max_loading_percent"] = percent.combine_first(net[table].max_loading_percent)
    return str(pandapower.to_json(net))
