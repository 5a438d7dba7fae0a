"""Questions about the feeder's shape, answered by networkx."""

from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .network import Network

_SOURCE = "source"


def _graph(network: Network) -> Any:
    """The buses and what joins them, with one more node that joins all sources."""
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(network.net, multi=True, include_dclines=False)
    graph.add_edges_from((_SOURCE, bus) for bus in network.sources.bus)
    return graph


def islands(network: Network) -> list[int]:
    """The buses that have no path to a source."""
    import networkx as nx

    return sorted(set(network.buses.tolist()) - nx.node_connected_component(_graph(network), _SOURCE))


def can_load(network: Network) -> Bools:
    """For each branch and bus, whether power on its way from a source to that bus can cross the branch."""
    import networkx as nx

    # Power crosses exactly those lines and loops (biconnected components) that lie on a path to its bus.
    graph = nx.Graph(_graph(network))
    part_of = {
        frozenset(edge): part for part, edges in enumerate(nx.biconnected_component_edges(graph)) for edge in edges
    }
    crossed: dict[Any, frozenset[int]] = {_SOURCE: frozenset()}
    for parent, child in nx.bfs_edges(graph, _SOURCE):
        crossed[child] = crossed[parent] | {part_of[frozenset((parent, child))]}
    parts = [part_of.get(frozenset(ends), -1) for ends in zip(network.from_bus, network.to_bus, strict=True)]
    crosses = np.column_stack([np.isin(parts, list(crossed[bus])) for bus in network.buses])
    # What passes between any two buses of a three-winding transformer may load each of its windings.
    windings = network.elements["trafo3w"]
    for row in network.three_winding:
        own = len(parts) - len(windings) + np.flatnonzero(windings == row)
        between = {part_of.get(frozenset(ends)) for ends in combinations(network.to_bus[own], 2)}
        crosses[own] = [not between.isdisjoint(crossed[bus]) for bus in network.buses]
    return crosses


def series_chains(network: Network, is_live: Bools, is_key: Bools) -> Ints:
    """A number for each branch. Live ones share theirs across any bus that is no key and joins just two of them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    live = np.flatnonzero(is_live)
    bus = network.buses.searchsorted(np.append(network.from_bus[live], network.to_bus[live]))
    passes = ((np.bincount(bus, minlength=len(is_key)) == 2) & ~is_key)[bus]
    pairs = np.tile(live, 2)[passes][np.argsort(bus[passes])].reshape(-1, 2).T
    joined = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(is_live), len(is_live)))
    return np.asarray(connected_components(joined, directed=False)[1], np.int64)


def layout(network: Network) -> Floats:
    """An (x, y) for each bus: x counts branches from the source, and each lateral has a row of its own."""
    import networkx as nx

    tree = nx.bfs_tree(_graph(network), _SOURCE)
    reach: dict[Any, int] = {}
    for bus in nx.dfs_postorder_nodes(tree, _SOURCE):
        reach[bus] = 1 + max((reach[child] for child in tree[bus]), default=0)

    # A lateral's riser must cross no row, so those that leave their row last are placed first.
    place: dict[Any, tuple[int, int]] = {}
    rows, waiting = 0, [(_SOURCE, -1)]
    while waiting:
        bus, x = waiting.pop()
        while bus is not None:
            place[bus] = (x, -rows)
            children = sorted(tree[bus], key=lambda child: -reach[child])
            waiting += [(child, x + 1) for child in children[1:]]
            bus, x = children[0] if children else None, x + 1
        rows += 1
    return np.array([place[bus] for bus in network.buses], float)
