"""The reference engine: it solves any network that pandapower can hold."""

import copy
import warnings

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .flow import Flow
from .network import Network


class PandapowerEngine:
    def __init__(self, network: Network) -> None:
        import pandapower

        self._network = network
        self._net = net = copy.deepcopy(network.net)
        net.load = net.load.iloc[:0]
        pandapower.create_loads(net, network.buses, p_mw=0.0)
        self._is_rated = np.isfinite(network.rating_kva)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        import pandapower

        net, network = self._net, self._network
        net.load["p_mw"], net.load["q_mvar"] = load_kw / 1e3, load_kvar / 1e3
        try:
            with warnings.catch_warnings(action="ignore"):  # a diverging iteration overflows on its way
                pandapower.runpp(net, numba=False, max_iteration=20, tolerance_mva=1e-9)
        except pandapower.LoadflowNotConverged:
            return None
        except (FloatingPointError, ValueError, LookupError, UserWarning) as error:
            raise InputError(f"feeder.network: pandapower cannot solve this network: {error}") from None
        lines, transformers = net.res_line.loc[network.lines], net.res_trafo.loc[network.transformers]
        loading_percent = np.append(lines.loading_percent, transformers.loading_percent)
        return Flow(
            voltage_pu=net.res_bus.vm_pu.loc[network.buses].to_numpy(),
            current_a=np.nan_to_num(np.append(lines.i_ka, transformers.i_hv_ka)) * 1e3,
            loading_percent=np.where(self._is_rated, np.nan_to_num(loading_percent), 0.0),
            sent_kw=np.append(lines.p_from_mw, transformers.p_hv_mw) * 1e3,
            losses_kw=float(lines.pl_mw.sum() + transformers.pl_mw.sum()) * 1e3,
        )
