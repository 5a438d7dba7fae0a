"""What a network must have before it is used, and where a run would treat it otherwise than its owner may expect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ..limits import MOST_BUSES
from ..network import BUS_COLUMNS, Network
from ..pandapower_engine import PandapowerEngine
from ..topology import islands
from .unit_slips import doubtful_ratings, refuse_unit_slips

_FINITE = {
    "ext_grid": "va_degree",
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"),
    "storage": "p_mw q_mvar scaling",
    "gen": "p_mw scaling",
    "shunt": "p_mw q_mvar step",
    "line": "r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
    "trafo": "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
}
_ABOVE_ZERO = {
    "bus": "vn_kv",
    "ext_grid": "vm_pu",
    "gen": "vm_pu",
    "line": "length_km df parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv df parallel",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
}
_SMALLEST, _LARGEST = 1e-12, 1e15
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_STATED_LIMITS = (
    ("bus", "min_vm_pu"),
    ("bus", "max_vm_pu"),
    *((name, "max_loading_percent") for name in ("line", "trafo", "trafo3w")),
)
_STEADY = ("gen", "sgen", "storage", "asymmetric_sgen", "motor", "ward", "xward")


def checked(net: Any) -> Network:
    _check_numbers(net)
    _check_impedances(net)
    _check_buses_exist(net)
    _check_switches(net)
    _check_tap_tables(net)
    network = Network.of(net)
    if network.sources.empty:
        idle = f" The one at bus {listing(net.ext_grid.bus)} is not." if len(net.ext_grid) else ""
        raise InputError(f"has no source: an external grid or a slack generator must be in service.{idle}")
    if cut_off := islands(network):
        raise InputError(
            f"these buses have no path to a source: {listing(cut_off)}. Connect them, or take them out of service."
        )
    if not len(network.from_bus):
        raise InputError("has no line or transformer in service.")
    refuse_unit_slips(network)
    return network


def _require(table: str, holds: pd.Series, otherwise: str) -> None:
    if not holds.all():
        raise InputError(f"{table} {holds.idxmin()} {otherwise}.")


def _check_numbers(net: Any) -> None:
    for needs, least in ((_FINITE, -np.inf), (_ABOVE_ZERO, _SMALLEST)):
        for name, columns in needs.items():
            for column in columns.split():
                values = net[name][column][net[name].in_service]
                _require(name, values.notna(), f"has no {column}")
                _require(name, values.abs() < _LARGEST, f"has a {column} that is too large to be real")
                _require(name, values > least, f"needs a {column} above 0")
    _require("line", ~(net.line.max_i_ka < 0), "has a negative max_i_ka")


def _check_impedances(net: Any) -> None:
    lines, transformers = net.line[net.line.in_service], net.trafo[net.trafo.in_service]
    advice = "has no impedance. Give it a small one, or join its buses"
    _require("line", (lines.r_ohm_per_km != 0) | (lines.x_ohm_per_km != 0), advice)
    _require("trafo", transformers.vk_percent != 0, advice)
    _require(
        "trafo", transformers.vkr_percent.abs() <= transformers.vk_percent.abs(), "has vkr_percent above vk_percent"
    )


def _check_buses_exist(net: Any) -> None:
    for name, table in net.items():
        for column in BUS_COLUMNS if isinstance(table, pd.DataFrame) and len(table) else ():
            if column in table and not (exists := table[column].isin(net.bus.index)).all():
                _require(name, exists, f"is at bus {table[column][exists.idxmin()]}, which does not exist")


def _check_switches(net: Any) -> None:
    _require("switch", net.switch.et.map(str).isin(_SWITCHED), f"needs an et among {listing(_SWITCHED)}")
    for kind, name in _SWITCHED.items():
        switches = net.switch[net.switch.et == kind]
        _require("switch", switches.element.isin(net[name].index), f"is on a {name} that does not exist")
        if name == "bus":
            _require("switch", switches.z_ohm.notna() | ~switches.closed, "has no z_ohm")
        else:
            ends = net[name].loc[switches.element].filter(BUS_COLUMNS).set_axis(switches.index)
            _require("switch", ends.eq(switches.bus, axis="index").any(axis="columns"), f"is at no end of its {name}")


def _check_tap_tables(net: Any) -> None:
    """pandapower takes an impedance of 1% for a tap that its table lacks."""
    table = net.get("trafo_characteristic_table", pd.DataFrame()).reindex(columns=["id_characteristic", "step"])
    listed = set(table.itertuples(index=False, name=None))
    for name in ("trafo", "trafo3w"):
        rows = net[name][net[name].in_service]
        has_table = _is_set(rows, "tap_dependency_table")
        _require(
            name,
            has_table | ~_is_set(rows, "tap_dependent_impedance"),
            "has a tap_dependent_impedance from a characteristic, which is a Python object and is not read. Give it a "
            "trafo_characteristic_table, as pandapower 3 does. Or set tap_dependent_impedance to false, and enter "
            "the vk_percent and vkr_percent of its tap",
        )
        taps = rows[has_table].reindex(columns=["id_characteristic_table", "tap_pos"]).astype(float)
        is_listed = pd.Series([tap in listed for tap in taps.itertuples(index=False, name=None)], taps.index, bool)
        _require(name, is_listed, "has tap_dependency_table set, but no row for its tap in trafo_characteristic_table")


def _is_set(table: pd.DataFrame, column: str) -> pd.Series:
    return (
        table.get(column, pd.Series(False, table.index)).map(lambda cell: str(cell).lower()).isin(["true", "1", "1.0"])
    )


def cautions(network: Network) -> Iterator[str]:
    net = network.net
    yield from _ratings(network)
    if (net.load.filter(like="const_").apply(pd.to_numeric, errors="coerce").abs() > 0).any(axis=None):
        yield "loads that depend on voltage are taken as constant power."
    if idle := _idle_taps(net):
        yield f"the tap_pos of trafo {listing(idle)} has no effect, as in pandapower, for want of a tap_changer_type."
    if len(network.buses) <= MOST_BUSES and not PandapowerEngine(network).solve(network.load_kw, network.load_kvar):
        yield (
            f"the power flow has no solution at its own load of {network.load_kw.sum():,.0f} kW. "
            "Check the units of its loads and impedances."
        )


def steady_caution(network: Network) -> Iterator[str]:
    """Those that have no power, as when they follow a time series instead, need none."""
    tables = {name: network.in_service(name) for name in _STEADY}
    has_power = {name: rows.p_mw.any() if name in ("sgen", "storage") else len(rows) for name, rows in tables.items()}
    if steady := [_with_power(name, rows) for name, rows in tables.items() if has_power[name]]:
        yield f"these keep their set points day and night, and are not part of base_kw: {listing(steady)}."


def unrated(network: Network, *, as_feeder: bool = False) -> Iterator[str]:
    """A dispatch holds an impedance to its `sn_mva`, and a feeder does not."""
    net = network.net
    is_unrated = np.isinf(network.rating_kva)
    ends = [*zip(network.from_bus[is_unrated], network.to_bus[is_unrated], strict=True)]
    ends += net.impedance.loc[net.impedance.in_service & as_feeder, ["from_bus", "to_bus"]].to_numpy().tolist()
    advice = " Give them one with feeder.line_rating_a." if as_feeder and is_unrated[: len(network.lines)].any() else ""
    if ends:
        yield f"these lines have no rating, and so no limit: {listing(f'{a}-{b}' for a, b in ends)}.{advice}"


def _ratings(network: Network) -> Iterator[str]:
    net = network.net
    yield from unrated(network, as_feeder=True)
    yield from doubtful_ratings(network)
    for name, column in _STATED_LIMITS:
        given = net[name].get(column, pd.Series()).dropna()
        if len(unread := given.index[pd.to_numeric(given, errors="coerce").isna()]):
            yield f"the {column} of {name} {listing(unread)} is no number, and is not used."
    if (net.switch.in_ka > 0).any():
        yield "the ratings of switches (in_ka) are not enforced."


def _with_power(name: str, table: pd.DataFrame) -> str:
    if name not in ("gen", "sgen", "storage"):
        return name
    return f"{name} ({1e3 * (table.p_mw * table.scaling)[table.in_service].sum():,.0f} kW)"


def _idle_taps(net: Any) -> list[int]:
    trafo = net.trafo[net.trafo.in_service]
    is_moved = (trafo.tap_pos - trafo.tap_neutral).abs() > 0
    return list(trafo.index[is_moved & trafo.tap_changer_type.isna() & ~_is_set(trafo, "tap_dependency_table")])
