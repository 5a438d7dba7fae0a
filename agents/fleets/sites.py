"""Which buses an aggregator's vehicles may charge at."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Ints
from ...core.errors import InputError, located
from ...grid.loads.table import loads_of
from ...grid.network import Network
from .sessions import spread

_BUS_WITHOUT_NETWORK = 1


def check_buses(buses: Iterable[int], network: Network | None) -> None:
    """With no network, a bus is only a station's name, and any will do."""
    for bus in buses:
        if network is not None and bus not in network.buses:
            valid = network.buses
            raise InputError(
                f"no bus {bus}. The nearest is {valid[np.abs(valid - bus).argmin()]}; "
                f"the feeder's buses run from {valid[0]} to {valid[-1]}."
            )


@dataclass(frozen=True)
class Sites:
    network: Network | None
    listed: tuple[int, ...] | None
    feeders: int
    shares: tuple[float, ...] | None = None
    by_household: bool = False

    def assign(self, vehicles: int, rng: np.random.Generator) -> Ints:
        """A bus for each of so many vehicles on each feeder: the listed ones by their shares, or else any with load."""
        if self.listed or self.network is None:
            buses = np.array(self.listed or [_BUS_WITHOUT_NETWORK], np.int64)
            with located("buses"):
                check_buses(buses, self.network)
            return buses[spread(vehicles, np.array(self.shares or np.ones(len(buses))), rng, self.feeders)]
        has_load = self.network.load_kw > 0
        if self.by_household and (loads := loads_of(self.network)).households.any():
            return np.concatenate([rng.permutation(loads.draw_buses(vehicles, rng)) for _ in range(self.feeders)])
        if not has_load.any() or self.by_household:
            raise InputError("the feeder has no loads to place vehicles by. List their buses.")
        return self.network.buses[has_load][spread(vehicles, self.network.load_kw[has_load], rng, self.feeders)]
