"""Newton–Raphson by power-grid-model: for every network that it solves just as pandapower does."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.cores import cores
from . import circuit
from .admittance import steady_load_kva
from .flow import Flow
from .network import Network

_STIFF_SOURCE_VA = 1e30  # pandapower's external grid has no impedance
_WORTH_A_THREAD = 16  # flows


class PowerGridModelEngine:
    def __init__(self, network: Network) -> None:
        import power_grid_model as pgm
        from power_grid_model.errors import IterationDiverge, SparseMatrixError  # type: ignore[attr-defined]

        self._network = network
        kind, self._node = pgm.ComponentType, circuit.nodes_of(network).to_numpy()
        parts = components(network)
        self._model = pgm.PowerGridModel(parts, system_frequency=float(network.net.f_hz))
        self._load_kind, self._failures = kind.sym_load, (IterationDiverge, SparseMatrixError)
        self._loads = pgm.initialize_array(pgm.DatasetType.update, kind.sym_load, (1, len(network.buses)))
        self._loads["id"] = parts[kind.sym_load]["id"]
        self._kinds: Any = [kind.node, *(branch for branch in (kind.line, kind.generic_branch) if branch in parts)]

        net, self._lines = network.net, len(network.lines)
        line_kv, trafo = net.bus.vn_kv[network.from_bus[: self._lines]], net.trafo.loc[network.transformers]
        self._from_rating_a, self._to_rating_a = (
            network.rating_kva * 1e3 / (3**0.5 * (np.append(line_kv, winding_kv).astype(float) * 1e3))
            for winding_kv in (trafo.vn_hv_kv, trafo.vn_lv_kv)
        )

    @classmethod
    def of(cls, network: Network) -> "PowerGridModelEngine":
        """A copy of one that is kept between runs. It is the caller's alone, who may be on any thread."""
        built = _built(network)
        twin = cls.__new__(cls)
        vars(twin).update(vars(built), _model=built._model.copy())
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """power-grid-model's own object cannot be pickled, so it is built again."""
        return PowerGridModelEngine, (self._network,)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        return self.solve_many(load_kw[None], load_kvar[None]).only()

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        return self._flow(*self._calculate(np.array([load_kw, load_kvar])))

    def _calculate(self, loads: Floats) -> tuple[Any, Ints | list[int]]:
        """The results with a row for each set of loads, and the rows that have none."""
        update = self._loads.repeat(loads.shape[1], axis=0)
        update["p_specified"], update["q_specified"] = loads * 1e3
        if len(update) == 1:  # much faster than a batch of one
            self._model.update(update_data={self._load_kind: update[0]})
            with suppress(*self._failures):
                result = self._model.calculate_power_flow(output_component_types=self._kinds)
                return {kind: rows[None] for kind, rows in result.items()}, []
        threads = min(cores(), len(update) // _WORTH_A_THREAD)
        result = self._model.calculate_power_flow(
            update_data={self._load_kind: update},
            output_component_types=self._kinds,
            threading=threads if threads > 1 else -1,
            continue_on_batch_error=True,
            decode_error=False,
        )
        return result, self._model.batch_error.failed_scenarios if self._model.batch_error else []

    def _flow(self, result: Any, failed: Ints | list[int]) -> Flow:
        nodes, *branches = (result[kind] for kind in self._kinds)
        from_a, to_a, from_w, to_w = (
            np.concatenate([rows[field] for rows in branches], axis=1) for field in ("i_from", "i_to", "p_from", "p_to")
        )
        voltage_pu = nodes["u_pu"].take(self._node, axis=1)
        if len(failed) or not np.isfinite(voltage_pu).all():  # a failed row holds whatever was in its memory
            failed = np.append(failed, np.flatnonzero(~np.isfinite(voltage_pu).all(axis=1))).astype(np.int64)
            for values in (voltage_pu, from_a, to_a, from_w, to_w):
                values[failed] = np.nan
        current_a = np.maximum(from_a, to_a)
        current_a[:, self._lines :] = from_a[:, self._lines :]
        return Flow(
            voltage_pu=voltage_pu,
            current_a=current_a,
            loading_percent=np.maximum(100 * from_a / self._from_rating_a, 100 * to_a / self._to_rating_a),
            sent_kw=from_w / 1e3,
            losses_kw=(from_w + to_w).sum(axis=1) / 1e3,
            unbalance=np.empty((len(voltage_pu), 0), complex),
        )


_built = lru_cache(maxsize=4)(PowerGridModelEngine)


def components(network: Network) -> dict[Any, Any]:
    """power-grid-model's input. It has a load for each bus, which every solve sets."""
    import power_grid_model as pgm

    net, kind, node = network.net, pgm.ComponentType, circuit.nodes_of(network)
    kv, parts = net.bus.vn_kv, dict[Any, Any]()

    def add(component: Any, count: int, **attributes: Any) -> None:
        rows = pgm.initialize_array(pgm.DatasetType.input, component, count)
        rows["id"] = sum(map(len, parts.values())) + np.arange(count)
        for attribute, values in attributes.items():
            rows[attribute] = values
        if count:
            parts[component] = rows

    def ends(switch_kind: str, from_bus: Any, to_bus: Any) -> dict[str, Any]:
        return {
            "from_node": node[from_bus],
            "to_node": node[to_bus],
            "from_status": circuit.is_closed(net, switch_kind, from_bus),
            "to_status": circuit.is_closed(net, switch_kind, to_bus),
        }

    lines, trafo = net.line.loc[network.lines], net.trafo.loc[network.transformers]
    grids, shunts = network.in_service("ext_grid"), network.in_service("shunt")
    add(kind.node, node.max() + 1, u_rated=kv[network.buses].groupby(node).first() * 1e3)
    add(kind.line, len(lines), **ends("l", lines.from_bus, lines.to_bus), **circuit.line_circuits(lines, net.f_hz))
    windings = circuit.transformer_circuits(trafo, kv)
    add(kind.generic_branch, len(trafo), **ends("t", trafo.hv_bus, trafo.lv_bus), **windings)
    voltage = {"u_ref": grids.vm_pu, "u_ref_angle": np.deg2rad(grids.va_degree)}
    add(kind.source, len(grids), node=node[grids.bus], status=1, sk=_STIFF_SOURCE_VA, **voltage)
    add(kind.shunt, len(shunts), node=node[shunts.bus], status=1, **circuit.shunt_circuits(shunts, kv))
    steady = {"status": 1, "type": pgm.LoadGenType.const_power}
    add(kind.sym_load, len(node), node=node, **steady)
    made_va = -1e3 * steady_load_kva(network).reshape(len(node), -1).sum(axis=1)
    at = np.flatnonzero(made_va)
    add(kind.sym_gen, len(at), node=node.iloc[at], p_specified=made_va[at].real, q_specified=made_va[at].imag, **steady)
    return parts
