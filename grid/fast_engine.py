"""The default engine, power-grid-model: for networks of lines and loads behind one source."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from .flow import Flow
from .network import Network

_REPRESENTED = ("bus", "line", "load", "ext_grid")
_STIFF_SOURCE_VA = 1e30  # pandapower's external grid has no impedance


def beyond_fast_engine(network: Network) -> list[str]:
    """What this network holds that `FastEngine` does not represent."""
    net = network.net
    beyond = [
        name
        for name, table in net.items()
        if name not in (*_REPRESENTED, "controller") and "in_service" in getattr(table, "columns", ())
        if table.in_service.any()
    ]
    if ((net.switch.et == "b") == net.switch.closed).any():
        beyond.append("switches that change its shape")
    if net.ext_grid.in_service.sum() > 1:
        beyond.append("several sources")
    lines = net.line.loc[network.lines]
    if (net.bus.vn_kv[lines.from_bus].to_numpy() != net.bus.vn_kv[lines.to_bus].to_numpy()).any():
        beyond.append("lines between voltage levels")
    if len(network.lines) < net.line.in_service.sum():
        beyond.append("lines to buses that are out of service")
    if ((lines.g_us_per_km > 0) & (lines.c_nf_per_km == 0)).any():
        beyond.append("lines with conductance and no capacitance")
    if not (np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km > 0).all():
        beyond.append("lines with no impedance")
    return beyond


class FastEngine:
    def __init__(self, network: Network) -> None:
        import power_grid_model as pgm
        from power_grid_model.errors import IterationDiverge, SparseMatrixError  # type: ignore[attr-defined]

        net, kind = network.net, pgm.ComponentType
        lines, grid = net.line.loc[network.lines], net.ext_grid[net.ext_grid.in_service]
        nodes = np.arange(len(network.buses))
        parts: dict[Any, Any] = {}

        def add(component: Any, count: int, **attributes: Any) -> None:
            rows = pgm.initialize_array(pgm.DatasetType.input, component, count)
            rows["id"] = sum(map(len, parts.values())) + np.arange(count)
            for attribute, values in attributes.items():
                rows[attribute] = values
            parts[component] = rows

        volts = net.bus.vn_kv.loc[network.buses].to_numpy(float) * 1e3
        from_node = np.searchsorted(network.buses, network.from_bus)
        siemens_per_km = 2 * np.pi * net.f_hz * lines.c_nf_per_km * 1e-9
        add(kind.node, len(nodes), u_rated=volts)
        add(
            kind.line,
            len(lines),
            from_node=from_node,
            to_node=np.searchsorted(network.buses, network.to_bus),
            from_status=1,
            to_status=1,
            r1=lines.r_ohm_per_km * lines.length_km / lines.parallel,
            x1=lines.x_ohm_per_km * lines.length_km / lines.parallel,
            c1=lines.c_nf_per_km * 1e-9 * lines.length_km * lines.parallel,
            tan1=(lines.g_us_per_km * 1e-6 / siemens_per_km).fillna(0.0),
        )
        source_node = np.searchsorted(network.buses, grid.bus)
        add(kind.source, 1, node=source_node, status=1, u_ref=grid.vm_pu, sk=_STIFF_SOURCE_VA)
        add(kind.sym_load, len(nodes), node=nodes, status=1, type=pgm.LoadGenType.const_power)
        self._model = pgm.PowerGridModel(parts, system_frequency=float(net.f_hz))
        self._loads = pgm.initialize_array(pgm.DatasetType.update, kind.sym_load, len(nodes))
        self._loads["id"] = parts[kind.sym_load]["id"]
        self._kind = kind
        self._failures = (IterationDiverge, SparseMatrixError)
        self._rating_a = network.rating_kva * 1e3 / (3**0.5 * volts[from_node])

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        self._loads["p_specified"], self._loads["q_specified"] = load_kw * 1e3, load_kvar * 1e3
        self._model.update(update_data={self._kind.sym_load: self._loads})
        try:
            result = self._model.calculate_power_flow(output_component_types=[self._kind.node, self._kind.line])
        except self._failures:
            return None
        lines, voltage_pu = result[self._kind.line], result[self._kind.node]["u_pu"]
        if not np.isfinite(voltage_pu).all():
            return None
        current_a = np.maximum(lines["i_from"], lines["i_to"])
        return Flow(
            voltage_pu=voltage_pu,
            current_a=current_a,
            loading_percent=100 * current_a / self._rating_a,
            sent_kw=lines["p_from"] / 1e3,
            losses_kw=float((lines["p_from"] + lines["p_to"]).sum()) / 1e3,
        )
