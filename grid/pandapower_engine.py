"""The reference engine: it solves any network that pandapower can hold."""

import copy
import warnings
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from .flow import Flow
from .network import Network

_ROUNDING = 4 * np.finfo(float).eps


class PandapowerEngine:
    def __init__(self, network: Network) -> None:
        import pandapower

        self._network = network
        self._net = net = copy.deepcopy(network.net)
        net.load, net.converged = net.load.iloc[:0], False
        pandapower.create_loads(net, network.buses, p_mw=0.0)
        self._is_rated = np.isfinite(network.rating_kva)
        self._options = {"tolerance_mva": tolerance_pu(network), "init": _start(network)}

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        return self._solve(load_kw, load_kvar, None)

    def solve_from_last(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        """Four times as fast, from the matrices and voltages of the solve before. So it may miss a solution."""
        recycled = {"bus_pq": True, "trafo": False, "gen": False}
        return self._solve(load_kw, load_kvar, recycled if self._net.converged else None)

    def without_load(self) -> Any:
        """The pandapower network, solved so; None if it has no solution. It changes with the next solve."""
        no_load = np.zeros(len(self._network.buses))
        return self._net if self.solve(no_load, no_load) else None

    def _solve(self, load_kw: Floats, load_kvar: Floats, recycled: dict[str, bool] | None) -> Flow | None:
        import pandapower

        net, network = self._net, self._network
        net.load["p_mw"], net.load["q_mvar"] = load_kw / 1e3, load_kvar / 1e3
        try:
            with warnings.catch_warnings(action="ignore"):  # a diverging iteration overflows on its way
                pandapower.runpp(net, numba=False, max_iteration=20, recycle=recycled, **self._options)
        except pandapower.LoadflowNotConverged:
            return None
        except Exception as error:  # pandapower raises whatever it meets
            raise InputError(f"pandapower cannot solve this network: {error}") from None
        lines, transformers = _columns(net.res_line, network.lines), _columns(net.res_trafo, network.transformers)
        winding_ka, winding_percent, winding_mw, winding_losses_mw = self._windings()
        loading_percent = np.concatenate([lines["loading_percent"], transformers["loading_percent"], winding_percent])
        return Flow(
            voltage_pu=_columns(net.res_bus, network.buses)["vm_pu"],
            current_a=np.nan_to_num(np.concatenate([lines["i_ka"], transformers["i_hv_ka"], winding_ka])) * 1e3,
            loading_percent=np.where(self._is_rated, np.nan_to_num(loading_percent), 0.0),
            sent_kw=np.nan_to_num(np.concatenate([lines["p_from_mw"], transformers["p_hv_mw"], winding_mw])) * 1e3,
            losses_kw=float(np.nansum(lines["pl_mw"]) + np.nansum(transformers["pl_mw"]) + winding_losses_mw) * 1e3,
        )

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        flows = Flow.blank(len(load_kw), load_kw.shape[1], len(self._is_rated))
        for row, loads in enumerate(zip(load_kw, load_kvar, strict=True)):
            if flow := self.solve(*loads):
                flows.put(row, flow)
        return flows

    def _windings(self) -> tuple[Floats, Floats, Floats, float]:
        """Of three-winding transformers: each winding's kA, loading and MW from the high side, and all their losses."""
        if not len(rows := self._network.three_winding):
            return np.empty(0), np.empty(0), np.empty(0), 0.0
        given, solved = self._net.trafo3w.loc[rows], self._net.res_trafo3w.loc[rows]
        ka, kv, mva, mw = (
            table[[column.format(side) for side in ("hv", "mv", "lv")]].to_numpy(float)
            for table, column in ((solved, "i_{}_ka"), (given, "vn_{}_kv"), (given, "sn_{}_mva"), (solved, "p_{}_mw"))
        )
        return ka.ravel(), (100 * 3**0.5 * ka * kv / mva).ravel(), (mw * [1, -1, -1]).ravel(), solved.pl_mw.sum()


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
