"""Where a run would treat a network otherwise than its owner may expect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import listing
from ..limits import MOST_BUSES
from ..network import Network
from ..pandapower_engine import PandapowerEngine

_STEADY = ("gen", "sgen", "storage", "asymmetric_load", "asymmetric_sgen", "motor", "ward", "xward")


def cautions(network: Network) -> Iterator[str]:
    net = network.net
    yield from _ratings(network)
    if (net.load.filter(like="const_").apply(pd.to_numeric, errors="coerce").abs() > 0).any(axis=None):
        yield "loads that depend on voltage are taken as constant power."
    if steady := [_with_power(name, net[name]) for name in _STEADY if net[name].in_service.any()]:
        yield f"these keep their set points day and night, and are not part of base_kw: {listing(steady)}."
    if idle := _idle_taps(net):
        yield f"the tap_pos of trafo {listing(idle)} has no effect, as in pandapower, for want of a tap_changer_type."
    if len(network.buses) <= MOST_BUSES and not PandapowerEngine(network).solve(network.load_kw, network.load_kvar):
        yield (
            f"the power flow has no solution at its own load of {network.load_kw.sum():,.0f} kW. "
            "Check the units of its loads and impedances."
        )


def unrated(network: Network, *, impedances: bool = False) -> Iterator[str]:
    """A dispatch holds an impedance to its `sn_mva`, and a feeder does not."""
    net, is_unrated = network.net, np.isinf(network.rating_kva)
    ends = [*zip(network.from_bus[is_unrated], network.to_bus[is_unrated], strict=True)]
    ends += net.impedance.loc[net.impedance.in_service & impedances, ["from_bus", "to_bus"]].to_numpy().tolist()
    if ends:
        yield f"these lines have no rating, and so no limit: {listing(f'{a}-{b}' for a, b in ends)}."


def _ratings(network: Network) -> Iterator[str]:
    net = network.net
    yield from unrated(network, impedances=True)
    for name in ("line", "trafo", "trafo3w"):
        if (pd.to_numeric(net[name].get("max_loading_percent", pd.Series()), errors="coerce") < 100).any():
            yield "max_loading_percent is not used. To hold a line or transformer below its rating, set its df."
    if (net.switch.in_ka > 0).any():
        yield "the ratings of switches (in_ka) are not enforced."


def _with_power(name: str, table: pd.DataFrame) -> str:
    if name not in ("gen", "sgen", "storage"):
        return name
    return f"{name} ({1e3 * (table.p_mw * table.scaling)[table.in_service].sum():,.0f} kW)"


def _idle_taps(net: Any) -> list[int]:
    trafo = net.trafo[net.trafo.in_service]
    is_moved = (trafo.tap_pos - trafo.tap_neutral).abs() > 0
    return list(trafo.index[is_moved & trafo.tap_changer_type.isna()])
