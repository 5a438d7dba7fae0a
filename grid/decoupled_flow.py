"""pandapower's fast-decoupled power flow (Stott and Alsac 1974), called on its own matrices.

`runpp` takes ten times as long, nearly all of it to make those matrices and its tables afresh.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from .network import Network
from .pandapower_engine import PandapowerEngine, tolerance_pu

_BX_METHOD = 3  # of the two, the one that suits resistive lines (van Amerongen 1989)
_MOST_ITERATIONS = 60
_LEAST_TOLERANCE_PU = 1e-11  # finer than Newton's method needs, whose last step goes far past its tolerance


class Stress(NamedTuple):
    """As in `Flow`."""

    voltage_pu: Floats
    loading_percent: Floats


class DecoupledFlow:
    """For a network that does not need pandapower as its engine. Every flow starts from the voltages at no load."""

    def __init__(self, network: Network, net: Any) -> None:
        """`net` is the network as pandapower has just solved it, with no load."""
        from pandapower.pypower.idx_brch import SHIFT
        from pandapower.pypower.makeB import makeB

        self._case = case = dict(net._ppc["internal"])
        self._node = net._pd2ppc_lookups["bus"][network.buses]
        self._percent_per_pu = _percent_per_pu(network, net)
        self._branch = (case["branch_is"].cumsum() - 1)[_branch_rows(network, net)]
        unshifted = case["branch"].copy()
        unshifted[:, SHIFT] = 0.0
        self._susceptances = makeB(case["baseMVA"], case["bus"], unshifted, _BX_METHOD)
        tolerance = tolerance_pu(network, _LEAST_TOLERANCE_PU)
        self._options = {"PF_TOL": tolerance, "PF_MAX_IT_FD": _MOST_ITERATIONS, "VERBOSE": 0}

    @classmethod
    def of(cls, network: Network, engine: PandapowerEngine) -> "DecoupledFlow | None":
        """None if this network has no such flow, or this version of pandapower keeps its matrices elsewhere."""
        try:
            with np.errstate(all="ignore"):
                return None if (net := engine.without_load()) is None else cls(network, net)
        except (ImportError, AttributeError, LookupError, TypeError, FloatingPointError):
            return None

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Stress | None:
        """None if it does not converge, though there may be a solution."""
        from pandapower.pypower.fdpf import fdpf

        case = self._case
        injected_pu = case["Sbus"].copy()
        np.subtract.at(injected_pu, self._node, (load_kw + 1j * load_kvar) / 1e3 / case["baseMVA"])
        kinds = case["ref"], case["pv"], case["pq"]
        try:
            with np.errstate(all="ignore"):
                voltage, converged, _ = fdpf(
                    case["Ybus"], injected_pu, case["V"], *self._susceptances, *kinds, self._options
                )
        except (RuntimeError, ValueError):  # a singular matrix, or no bus but the sources
            return None
        if not converged:
            return None
        current_pu = np.abs([case[end] @ voltage for end in ("Yf", "Yt")])[:, self._branch]
        return Stress(np.abs(voltage)[self._node], (current_pu * self._percent_per_pu).max(axis=0))


def _branch_rows(network: Network, net: Any) -> Ints:
    """Where pandapower lists each branch, among all that are in service or not."""
    spans = net._pd2ppc_lookups["branch"]
    tables = {"line": network.lines, "trafo": network.transformers}
    return np.concatenate([spans.get(name, [0])[0] + net[name].index.get_indexer(own) for name, own in tables.items()])


def _percent_per_pu(network: Network, net: Any) -> Floats:
    """Per end and branch: the loading that a unit of current is, as `runpp` rates it."""
    lines, transformers = net.line.loc[network.lines], net.trafo.loc[network.transformers]
    line_ka = lines.max_i_ka * lines.df * lines.parallel
    mva = transformers.sn_mva * transformers.df * transformers.parallel
    rated_ka = [np.append(line_ka, mva / transformers[kv] / 3**0.5) for kv in ("vn_hv_kv", "vn_lv_kv")]
    base_ka = [net.sn_mva / net.bus.vn_kv[end].to_numpy() / 3**0.5 for end in (network.from_bus, network.to_bus)]
    return np.where(np.isfinite(network.rating_kva), 100 * np.divide(base_ka, rated_ka), 0.0)
