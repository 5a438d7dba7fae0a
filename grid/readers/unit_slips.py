"""Numbers that no real network has, and that a slip of units would explain."""

from collections.abc import Iterator

import numpy as np

from ...core.errors import InputError, listing
from ..network import WINDINGS, Network

_HIGHEST_KV = 1200.0
_LOWEST_MAINS_V = 100.0
_LEAST_DROP_PU = 1e-5  # volts in place of kV shrink every drop a millionfold
_MOST_OFF_RATIO = 10.0
_HIGHEST_KA = 40.0
_FLEET_KVA = 1000.0


def refuse_unit_slips(network: Network) -> None:
    kv = network.net.bus.vn_kv[network.buses]
    if kv.max() > _HIGHEST_KV:
        raise InputError(f"bus {kv.idxmax()} is at {kv.max():g} kV, above any real grid. {_in_kv(kv.max())}")
    _check_windings(network)
    _check_drops(network)
    for bus, held_pu in network.sources.itertuples(index=False):
        if not 0.5 <= held_pu <= 1.5:
            raise InputError(
                f"the source at bus {bus} is held at {held_pu:g} pu. Give its voltage in per unit, such as 1.02."
            )


def _in_kv(volts: float) -> str:
    return f"If volts are meant, give every voltage in kV: {volts / 1e3:g}."


def _check_windings(network: Network) -> None:
    net = network.net
    for table, sides in (("trafo", ("hv", "lv")), ("trafo3w", WINDINGS)):
        rows = net[table].loc[np.unique(network.elements[table])]
        for side in sides:
            rated_kv, bus_kv = rows[f"vn_{side}_kv"], rows[f"{side}_bus"].map(net.bus.vn_kv)
            for row in rows.index[~(rated_kv / bus_kv).between(1 / _MOST_OFF_RATIO, _MOST_OFF_RATIO)]:
                raise InputError(
                    f"{table} {row} has a winding for {rated_kv[row]:g} kV at a bus of {bus_kv[row]:g} kV. "
                    + _in_kv(max(rated_kv[row], bus_kv[row]))
                )


def _check_drops(network: Network) -> None:
    """400 kV is a real voltage, but not for lines that all the network's load would leave without a drop."""
    net = network.net
    lines, kv = net.line.loc[network.lines], net.bus.vn_kv
    ohm = np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km
    kva = np.hypot(network.load_kw, network.load_kvar)
    asymmetric = network.in_service("asymmetric_load")
    total_kva = kva.sum() + 1e3 * asymmetric.filter(regex="^p_._mw$").abs().to_numpy(float).sum()
    loaded_kv = {*kv[network.buses[kva > 0]], *kv[asymmetric.bus]}
    if not total_kva:  # vehicles will be its only load. No line of a transmission grid is mostly resistance.
        total_kva = _FLEET_KVA
        loaded_kv = set(kv[lines.from_bus]) - set(kv[lines.from_bus[lines.r_ohm_per_km <= lines.x_ohm_per_km]])
    for level_kv, most_ohm in ohm.groupby(lines.from_bus.map(kv)).max().items():
        drop_pu = total_kva / 1e3 * most_ohm / level_kv**2
        if level_kv >= _LOWEST_MAINS_V and level_kv in loaded_kv and drop_pu < _LEAST_DROP_PU:
            raise InputError(
                f"has loads on lines at {level_kv:g} kV, where {total_kva:,.0f} kVA would move the voltage "
                f"by only {drop_pu:.0e} pu. {_in_kv(level_kv)}"
            )


def doubtful_ratings(network: Network) -> Iterator[str]:
    kv = network.net.bus.vn_kv
    lower_kv = np.minimum(kv[network.from_bus].to_numpy(), kv[network.to_bus].to_numpy())
    ka = network.rating_kva / 1e3 / (3**0.5 * lower_kv)
    if (is_huge := np.isfinite(ka) & (ka > _HIGHEST_KA)).any():
        ends = zip(network.from_bus[is_huge], network.to_bus[is_huge], strict=True)
        yield (
            f"these are rated for over {_HIGHEST_KA:g} kA, which is as good as no limit: "
            f"{listing(f'{a}-{b}' for a, b in ends)}. Ratings are read in kA and MVA, not in A and kVA."
        )
