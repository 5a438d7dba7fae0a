"""The reference engine: it solves any network that pandapower can hold."""

import copy
import warnings
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from .flow import Flow
from .network import WINDINGS, Network

_ROUNDING = 4 * np.finfo(float).eps
_WITH_LOSSES = ("line", "trafo", "trafo3w", "impedance", "tcsc", "dcline", "line_dc")


class PandapowerEngine:
    def __init__(self, network: Network) -> None:
        import pandapower

        self._network = network
        self._net = net = copy.deepcopy(network.net)
        net.load, net.converged = net.load.iloc[:0], False
        net.asymmetric_load = net.asymmetric_load.iloc[:0]
        pandapower.create_loads(net, network.buses, p_mw=0.0)
        self._is_rated = np.isfinite(network.rating_kva)
        self._options = {"tolerance_mva": tolerance_pu(network), "init": _start(network)}

    def solved(self, load_kw: Floats, load_kvar: Floats, *, from_last: bool = False) -> Any:
        """The pandapower network with its results; None if it has no solution. It changes with the next solve.

        `from_last` is four times as fast, from the matrices and voltages of the solve before. It may miss a solution.
        """
        import pandapower

        net = self._net
        net.load["p_mw"] = load_kw / 1e3
        net.load["q_mvar"] = load_kvar / 1e3
        recycled = {"bus_pq": True, "trafo": False, "gen": False} if from_last and net.converged else None
        try:
            with warnings.catch_warnings(action="ignore"):  # a diverging iteration overflows on its way
                pandapower.runpp(net, numba=False, max_iteration=20, recycle=recycled, **self._options)
        except pandapower.LoadflowNotConverged:
            return None
        except Exception as error:  # pandapower raises whatever it meets
            raise InputError(f"pandapower cannot solve this network: {error}") from None
        return net

    def without_load(self) -> Any:
        no_load = np.zeros(len(self._network.buses))
        return self.solved(no_load, no_load)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        network = self._network
        if (net := self.solved(load_kw, load_kvar)) is None:
            return None
        lines, transformers = _columns(net.res_line, network.lines), _columns(net.res_trafo, network.transformers)
        winding_ka, winding_percent, winding_mw = self._windings()
        loading_percent = np.concatenate([lines["loading_percent"], transformers["loading_percent"], winding_percent])
        return Flow(
            voltage_pu=_columns(net.res_bus, network.buses)["vm_pu"],
            current_a=np.nan_to_num(np.concatenate([lines["i_ka"], transformers["i_hv_ka"], winding_ka])) * 1e3,
            loading_percent=np.where(self._is_rated, np.nan_to_num(loading_percent), 0.0),
            sent_kw=np.nan_to_num(np.concatenate([lines["p_from_mw"], transformers["p_hv_mw"], winding_mw])) * 1e3,
            losses_kw=1e3 * _losses_mw(net),
        )

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        return Flow.one_by_one(self.solve, load_kw, load_kvar, self._network.flow_shape)

    def _windings(self) -> tuple[Floats, Floats, Floats]:
        """Of three-winding transformers: each winding's kA, loading and MW from the high side."""
        if not len(rows := self._network.three_winding):
            return np.empty(0), np.empty(0), np.empty(0)
        given, solved = self._net.trafo3w.loc[rows], self._net.res_trafo3w.loc[rows]
        ka, kv, mva, mw = (
            table[[column.format(side) for side in WINDINGS]].to_numpy(float)[self._network.has_winding]
            for table, column in ((solved, "i_{}_ka"), (given, "vn_{}_kv"), (given, "sn_{}_mva"), (solved, "p_{}_mw"))
        )
        is_highest = (self._network.from_bus == self._network.to_bus)[-len(mw) :]
        return ka, 100 * 3**0.5 * ka * kv / mva, np.where(is_highest, mw, -mw)


def _losses_mw(net: Any) -> float:
    """In all that joins buses, also where it is live at one end only."""
    losses_mw = sum(np.nansum(net[f"res_{name}"].pl_mw.to_numpy(float)) for name in _WITH_LOSSES if len(net[name]))
    if len(net.switch):
        losses_mw += np.nansum(net.res_switch.filter(["p_from_mw", "p_to_mw"]).to_numpy(float))
    return float(losses_mw)


def _columns(table: Any, rows: Ints) -> dict[str, Floats]:
    return dict(zip(table.columns, table.to_numpy(float)[table.index.get_indexer(rows)].T, strict=True))


def tolerance_pu(network: Network, least: float = 1e-9) -> float:
    """The mismatch to accept, which pandapower reads in per unit. Across a very short line, rounding leaves more."""
    net, lines = network.net, network.net.line.loc[network.lines]
    ohm = np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km / lines.parallel
    admittance_pu = (lines.from_bus.map(net.bus.vn_kv) ** 2 / net.sn_mva / ohm).to_numpy(float)
    return float(np.clip(_ROUNDING * admittance_pu.max(initial=0.0), least, 1e-5))


def _start(network: Network) -> str:
    """pandapower starts from a DC power flow, as a transformer's shift needs, but that divides by each reactance."""
    trafo = network.net.trafo
    is_resistive = (network.net.line.x_ohm_per_km == 0).any() or (trafo.vk_percent == trafo.vkr_percent).any()
    return "flat" if is_resistive and not trafo.shift_degree.any() else "auto"
