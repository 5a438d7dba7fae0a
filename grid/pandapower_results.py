"""A flow against pandapower's own result tables.

The tables say which elements there are, so one that a run has overlooked shows as a difference.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from .network import WINDINGS, Network

_NO_CURRENT_KA = 1e-7


class Differences(NamedTuple):
    """The largest of each kind."""

    voltage_pu: float
    loading_percent: float
    losses_share: float
    """Of the power that enters the network."""


def differences(
    net: Any, network: Network, voltage_pu: Floats, loading_percent: Floats, losses_kw: float
) -> Differences:
    """`net` has just been solved. The rest is what a run found with the same loads."""
    solved_pu = net.res_bus.vm_pu
    found_pu = pd.Series(voltage_pu, network.buses).reindex(solved_pu.index)
    off_pu = np.abs(np.nan_to_num(solved_pu.to_numpy()) - np.nan_to_num(found_pu.to_numpy()))
    is_rated = np.isfinite(network.rating_kva)
    found_percent = network.by_element(np.where(is_rated, loading_percent, np.inf))
    off_percent = [_off_percent(net, table, found) for table, found in found_percent.items() if len(net[table])]
    taken_mw = np.nan_to_num(net.res_bus.p_mw.to_numpy())
    entering_kw = max(-1e3 * taken_mw[taken_mw < 0].sum(), 1e3 * net.sn_mva)
    return Differences(off_pu.max(), max(off_percent), abs(-1e3 * taken_mw.sum() - losses_kw) / entering_kw)


def _off_percent(net: Any, table: str, found: pd.Series) -> float:
    """`found` is infinite for an element with no rating."""
    results = net[f"res_{table}"]
    solved = np.nan_to_num(_loading_percent(net, table))
    listed = found.reindex(results.index).to_numpy()
    ends_ka = results[[name for name in results if name.startswith("i_") and name != "i_ka"]].to_numpy(float)
    # An element that is live at one end only is no branch of a run, and matters only if it is overloaded.
    is_dead_end = (ends_ka > _NO_CURRENT_KA).sum(axis=1) < 2
    unlisted = np.where(is_dead_end, np.minimum(solved, 100.0), 0.0)
    off = np.abs(solved - np.where(np.isnan(listed), unlisted, listed))
    return float(off.max(where=~np.isinf(listed), initial=0.0))


def _loading_percent(net: Any, table: str) -> Floats:
    results = net[f"res_{table}"]
    percent: Floats = results.loading_percent.to_numpy(float)
    if table != "trafo3w":
        return percent
    # pandapower leaves it blank where a winding's bus is out of service.
    given = net.trafo3w.loc[results.index]
    shares = [3**0.5 * results[f"i_{side}_ka"] * given[f"vn_{side}_kv"] / given[f"sn_{side}_mva"] for side in WINDINGS]
    return np.where(np.isnan(percent), 100 * np.fmax.reduce(np.array(shares)), percent)
