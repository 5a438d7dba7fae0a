"""The unbalanced flow by pandapower's `runpp_3ph`, read from its result tables."""

import copy
import warnings
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ..admittance import steady_load_kva
from ..flow import Flow
from ..network import Network
from .sequences import unbalance_of

_BASE_PER_LOAD = 10.0
_MISMATCH_PU = 1e-8


class PandapowerPhases:
    def __init__(self, network: Network) -> None:
        import pandapower

        self._network = network
        self._net = net = copy.deepcopy(network.net)
        # runpp_3ph overlooks storage, so all that is steady goes in with the loads.
        self._steady_kva = steady_load_kva(network)
        for table in ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "storage"):
            net[table] = net[table].iloc[:0]
        pandapower.create_asymmetric_load(net, network.buses[0])
        net.asymmetric_load = net.asymmetric_load.iloc[np.zeros(len(network.buses), int)].reset_index(drop=True)
        net.asymmetric_load["bus"] = network.buses.astype(net.asymmetric_load.bus.dtype)
        self._loads = net.asymmetric_load

    def solve(self, load_kw: Floats, load_kvar: Floats, *, finer: float = 1.0) -> Flow | None:
        """It stops at a mismatch that is so many times `finer` than usual."""
        import pandapower

        net = self._net
        mva = (load_kw + 1j * load_kvar + self._steady_kva).reshape(-1, 3) / 1e3
        loads = self._loads.assign(
            **{f"p_{phase}_mw": mva[:, at].real for at, phase in enumerate("abc")},
            **{f"q_{phase}_mvar": mva[:, at].imag for at, phase in enumerate("abc")},
        )
        net.asymmetric_load = loads[mva.any(axis=1)]
        # It stops at a fixed mismatch in per unit, which on a base of 100 MVA is some watts at every bus.
        net.sn_mva = max(_BASE_PER_LOAD * float(np.abs(mva).sum()), 1.0) / finer
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp_3ph(net, numba=False, tolerance_mva=_MISMATCH_PU, max_iteration=60)
        except pandapower.LoadflowNotConverged:
            return None
        except Exception as error:  # pandapower raises whatever it meets
            raise InputError(f"pandapower cannot solve this network by phase: {error}") from None
        return self._flow(net) if np.isfinite(net.res_bus_3ph.vm_a_pu[self._network.buses]).all() else None

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        return Flow.one_by_one(self.solve, load_kw, load_kvar, self._network.flow_shape)

    def _flow(self, net: Any) -> Flow:
        network = self._network

        def by_phase(table: str, rows: Ints, column: str) -> Floats:
            if not len(rows):
                return np.empty((0, 3))
            values = net[f"res_{table}_3ph"].loc[rows, [column.format(phase) for phase in "abc"]].to_numpy(float)
            return np.asarray(np.nan_to_num(values))

        def of_branches(of_lines: str, of_transformers: str, sign: int = 1) -> Floats:
            lines = by_phase("line", network.lines, of_lines)
            return np.vstack([lines, sign * by_phase("trafo", network.transformers, of_transformers)]).ravel()

        size_pu = by_phase("bus", network.buses, "vm_{}_pu")
        voltage_pu = size_pu * np.exp(1j * np.deg2rad(by_phase("bus", network.buses, "va_{}_degree")))
        is_rated = np.isfinite(network.rating_kva).repeat(3)
        return Flow(
            voltage_pu=size_pu.ravel(),
            current_a=1e3 * of_branches("i_{}_ka", "i_{}_hv_ka"),
            loading_percent=np.where(is_rated, of_branches("loading_{}_percent", "loading_{}_percent"), 0.0),
            sent_kw=1e3 * of_branches("p_{}_from_mw", "p_{}_lv_mw", -1),
            losses_kw=1e3 * of_branches("pl_{}_mw", "pl_{}_mw").sum(),
            unbalance=unbalance_of(np.asarray(voltage_pu, complex)),
        )
