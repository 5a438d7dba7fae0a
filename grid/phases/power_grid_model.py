"""The unbalanced flow by power-grid-model's asymmetric Newton–Raphson.

Its sources and transformers differ from pandapower's, and are made to agree here. A source's zero sequence and a
transformer's are shunts of their own. A source's impedance acts on the positive sequence too, so its voltage is
raised until the bus has what pandapower would hold it at.
"""

from typing import Any

import numpy as np

from ...core.arrays import Floats
from .. import circuit
from ..admittance import Phasors, steady_load_kva
from ..flow import Flow
from ..network import Network
from ..power_grid_model_engine import components
from .sequences import TO_SEQUENCES, percent_per_ampere, source_ohm, unbalance_of, winding_zero_ohm, zero_line_circuits

_OPEN_RATIO = 1e12  # of a source's own zero-sequence impedance to its positive
_HELD_PU = 1e-9
_MOST_CORRECTIONS = 40


class PowerGridModelPhases:
    def __init__(self, network: Network) -> None:
        import power_grid_model as pgm

        self._network = network
        self._kind = kind = pgm.ComponentType
        parts = _components(network)
        self._model = pgm.PowerGridModel(parts, system_frequency=float(network.net.f_hz))
        self._updates = {}
        for component in (kind.asym_load, kind.source):
            self._updates[component] = pgm.initialize_array(pgm.DatasetType.update, component, len(parts[component]))
            self._updates[component]["id"] = parts[component]["id"]
        self._branches = [branch for branch in (kind.line, kind.transformer) if branch in parts]
        self._node = circuit.nodes_of(network).to_numpy()
        self._source_node = parts[kind.source]["node"]
        self._held_pu = parts[kind.source]["u_ref"] * np.exp(1j * parts[kind.source]["u_ref_angle"])
        self._steady_kva = steady_load_kva(network)
        self._percent_per_ampere = percent_per_ampere(network)[..., None]

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerGridModelPhases, (self._network,)

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        from power_grid_model.errors import IterationDiverge, SparseMatrixError  # type: ignore[attr-defined]

        kind, loads, sources = self._kind, self._updates[self._kind.asym_load], self._updates[self._kind.source]
        loads["p_specified"] = 1e3 * (load_kw + self._steady_kva.real).reshape(-1, 3)
        loads["q_specified"] = 1e3 * (load_kvar + self._steady_kva.imag).reshape(-1, 3)
        behind_pu = self._held_pu
        for _ in range(_MOST_CORRECTIONS):
            sources["u_ref"] = np.abs(behind_pu)
            sources["u_ref_angle"] = np.angle(behind_pu)
            self._model.update(update_data=self._updates)
            try:
                result = self._model.calculate_power_flow(
                    symmetric=False, output_component_types=[kind.node, kind.shunt, *self._branches]
                )
            except (IterationDiverge, SparseMatrixError):
                return None
            voltage_pu = result[kind.node]["u_pu"] * np.exp(1j * result[kind.node]["u_angle"])
            lacking_pu = self._held_pu - voltage_pu[self._source_node] @ TO_SEQUENCES[1]
            if np.abs(lacking_pu).max() < _HELD_PU:
                return self._flow(result, voltage_pu[self._node])
            behind_pu = behind_pu + lacking_pu
        return None

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        return Flow.one_by_one(self.solve, load_kw, load_kvar, self._network.flow_shape)

    def _flow(self, result: Any, voltage_pu: Phasors) -> Flow:
        network, stars = self._network, slice(len(self._network.lines), None)
        entering_va = np.array(
            [
                np.concatenate([result[kind][f"p_{end}"] + 1j * result[kind][f"q_{end}"] for kind in self._branches])
                for end in ("from", "to")
            ]
        )
        earthing = result[self._kind.shunt][: len(network.transformers)]
        entering_va[1, stars] += earthing["p"] + 1j * earthing["q"]
        phase_v = np.abs(voltage_pu) * network.net.bus.vn_kv[network.buses].to_numpy(float)[:, None] * 1e3 / 3**0.5
        amperes = np.abs(entering_va) / phase_v[network.buses.searchsorted([network.from_bus, network.to_bus])]
        current_a = amperes.max(axis=0)
        current_a[stars] = amperes[0, stars]
        sent_w = entering_va[0].real.copy()
        sent_w[stars] = -entering_va[1, stars].real
        return Flow(
            voltage_pu=np.abs(voltage_pu).ravel(),
            current_a=current_a.ravel(),
            loading_percent=(amperes * self._percent_per_ampere).max(axis=0).ravel(),
            sent_kw=sent_w.ravel() / 1e3,
            losses_kw=entering_va.real.sum() / 1e3,
            unbalance=unbalance_of(voltage_pu),
        )


def _components(network: Network) -> dict[Any, Any]:
    """The balanced engine's, with what the other sequences need. The first shunts earth the transformers' stars."""
    import power_grid_model as pgm

    net, kind, parts = network.net, pgm.ComponentType, components(network)
    next_id = sum(map(len, parts.values()))

    def rows(component: Any, count: int, **attributes: Any) -> Any:
        nonlocal next_id
        made = pgm.initialize_array(pgm.DatasetType.input, component, count)
        made["id"] = next_id + np.arange(count)
        next_id += count
        for attribute, values in attributes.items():
            made[attribute] = values
        return made

    def earthed(node: Any, status: Any, ohm: Phasors) -> Any:
        return rows(
            kind.shunt, len(node), node=node, status=status, g1=0.0, b1=0.0, g0=(1 / ohm).real, b0=(1 / ohm).imag
        )

    for name, values in (zero_line_circuits(net.line.loc[network.lines]) | {"tan0": 0.0}).items():
        if kind.line in parts:
            parts[kind.line][name] = values
    volts, sources = parts[kind.node]["u_rated"], parts[kind.source]
    zero_ohm, negative_ohm = source_ohm(network)
    sources["sk"] = volts[sources["node"]] ** 2 / np.abs(negative_ohm)
    sources["rx_ratio"] = negative_ohm.real / negative_ohm.imag
    sources["z01_ratio"] = _OPEN_RATIO
    shunts = [earthed(sources["node"], 1, zero_ohm)]
    if (own := parts.get(kind.shunt)) is not None:
        own["g0"] = own["g1"]
        own["b0"] = own["b1"]
        shunts.append(own)
    if (given := parts.pop(kind.generic_branch, None)) is not None:
        parts[kind.transformer] = rows(kind.transformer, len(given), **_unearthed_transformers(given, volts))
        shunts.insert(0, earthed(given["to_node"], given["to_status"], winding_zero_ohm(network)))
    parts[kind.shunt] = np.concatenate(shunts, dtype=shunts[0].dtype)
    parts.pop(kind.sym_gen, None)
    node = parts.pop(kind.sym_load)["node"]
    parts[kind.asym_load] = rows(kind.asym_load, len(node), node=node, status=1, type=pgm.LoadGenType.const_power)
    return parts


def _unearthed_transformers(branches: Any, volts: Floats) -> dict[str, Any]:
    """The attributes of transformers of 1 MVA that have these generic branches' circuits, and no zero sequence."""
    from power_grid_model import WindingType

    low_v, rated_va = volts[branches["to_node"]], 1e6
    base_ohm = low_v**2 / rated_va
    clock = np.rint(np.rad2deg(branches["theta"]) / 30).astype(np.int64) % 12
    return {
        **{name: branches[name] for name in ("from_node", "to_node", "from_status", "to_status")},
        **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
        "u1": volts[branches["from_node"]] * branches["k"],
        "u2": low_v,
        "sn": rated_va,
        "uk": np.hypot(branches["r1"], branches["x1"]) / base_ohm,
        "pk": branches["r1"] / base_ohm * rated_va,
        "i0": np.hypot(branches["g1"], branches["b1"]) * base_ohm,
        "p0": branches["g1"] * low_v**2,
        "winding_from": np.where(clock % 2, WindingType.delta, WindingType.wye),
        "winding_to": WindingType.wye,
        "clock": clock,
    }
