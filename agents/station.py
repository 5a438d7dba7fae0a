"""Stations: one on each bus that has vehicles. They hold their limits, apply the feeder's cut, and meter."""

from collections.abc import Callable

import mesa
import numpy as np

from ..core.arrays import Floats, Ints, share_of


class Stations:
    """All stations' numbers, so that they act in bulk. Arrays with two axes are per step and station."""

    def __init__(self, buses: Ints, limit_kw: Floats, steps: int) -> None:
        self.buses, self.limit_kw = buses, limit_kw
        self.requested_kw, self.delivered_kw = np.zeros((2, steps, len(buses)))
        self.latest_step = 0

    def serve(self, step: int, told_kw: Floats, asked_kw: Floats, feeder: Callable[[Floats], Floats]) -> Floats:
        """The share of its request that every aggregator gets at each station.

        Per station, strategies want `told_kw`, which the market's rules make `asked_kw`. `feeder` says what it
        delivers of each station's load.
        """
        self.latest_step = step
        self.requested_kw[step] = told_kw
        delivered_kw = self.delivered_kw[step] = feeder(np.minimum(asked_kw, self.limit_kw))
        return np.where(delivered_kw < asked_kw, share_of(delivered_kw, asked_kw), 1.0)


class Station(mesa.Agent):
    """A view of one station. Its `limit_kw` may be changed between steps."""

    def __init__(self, model: mesa.Model, stations: Stations, number: int) -> None:
        super().__init__(model)
        self._stations, self._number = stations, number

    @property
    def bus(self) -> int:
        return int(self._stations.buses[self._number])

    @property
    def limit_kw(self) -> float:
        return float(self._stations.limit_kw[self._number])

    @limit_kw.setter
    def limit_kw(self, limit_kw: float) -> None:
        if not limit_kw >= 0:
            raise ValueError(f"a station's limit_kw must be 0 or more, not {limit_kw}")
        self._stations.limit_kw[self._number] = limit_kw

    @property
    def requested_kw(self) -> float:
        """What strategies asked for here in the latest step."""
        return float(self._stations.requested_kw[self._stations.latest_step, self._number])

    @property
    def delivered_kw(self) -> float:
        """What was metered here in the latest step."""
        return float(self._stations.delivered_kw[self._stations.latest_step, self._number])
