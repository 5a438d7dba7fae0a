"""Where loads, plants and chargers connect to the network.

A *terminal* is a bus in a balanced flow, and one phase of a bus in an unbalanced one. They are numbered bus by bus.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, sums
from ..core.compiled import kernel
from .network import Network

PHASES = ("abc", "a", "b", "c")
"""What a device can be connected to. Arrays of phases hold places in this."""
ALL_PHASES = 0
PHASE_SHARES = np.vstack([np.full(3, 1 / 3), np.identity(3)])
"""For each of `PHASES`: the share of a device's power on phases a, b and c."""
PhaseChoice = Literal["household", "random", "a", "b", "c", "abc"]


class Wiring(NamedTuple):
    """A sparse matrix from *items*, such as stations, to terminals: each entry is a row of the first three arrays."""

    item: Ints
    terminal: Ints
    weight: Floats
    items: int
    terminals: int

    @classmethod
    def of(cls, network: Network, buses: Ints, weights: Floats, item: Ints | None = None, items: int = 0) -> "Wiring":
        """From devices at these buses, with a weight on each of three phases. By default each is an item of its own."""
        if item is None:
            item = np.arange(items := len(buses))
        if network.phases == 1:
            weights = weights.sum(axis=1, keepdims=True)
        device, phase = weights.nonzero()
        terminal = network.buses.searchsorted(buses)[device] * network.phases + phase
        return cls(item[device], terminal, weights[device, phase], items, len(network.load_kw))

    @classmethod
    def empty(cls, network: Network, items: int) -> "Wiring":
        """Of items that reach no terminal."""
        no_entries = np.empty(0, np.int64)
        return cls(no_entries, no_entries, np.empty(0), items, len(network.load_kw))

    @classmethod
    def of_one(cls, per_terminal: Floats) -> "Wiring":
        """One item with these weights."""
        terminal = np.flatnonzero(per_terminal)
        return cls(np.zeros_like(terminal), terminal, per_terminal[terminal], 1, len(per_terminal))

    @classmethod
    def joined(cls, parts: Sequence["Wiring"]) -> "Wiring":
        """With the items of each after those of the one before."""
        counts = np.array([part.items for part in parts])
        return cls(
            np.concatenate([part.item + first for part, first in zip(parts, counts.cumsum() - counts, strict=True)]),
            np.concatenate([part.terminal for part in parts]),
            np.concatenate([part.weight for part in parts]),
            int(counts.sum()),
            parts[0].terminals,
        )

    def on_terminals(self, per_item: Floats) -> Floats:
        """For each row."""
        if per_item.shape[1:] != (self.items,):
            raise ValueError(f"values of shape {per_item.shape} do not fit {self.items} items")
        return _on_terminals(
            self.item, self.terminal, self.weight, self.terminals, np.ascontiguousarray(per_item, float)
        )

    @property
    def totals(self) -> Floats:
        """Per item: its weight on all terminals."""
        return sums(self.item, self.weight, self.items)


@kernel
def _on_terminals(item: Ints, terminal: Ints, weight: Floats, terminals: int, per_item: Floats) -> Floats:
    per_terminal = np.zeros((len(per_item), terminals))
    for row in range(len(per_item)):
        for entry in range(len(item)):
            per_terminal[row, terminal[entry]] += per_item[row, item[entry]] * weight[entry]
    return per_terminal
