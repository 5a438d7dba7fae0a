"""Stations: one on each bus that has vehicles. They hold their limits, apply the feeder's cut, and meter."""

from collections.abc import Callable

import mesa
import numpy as np

from ..core.arrays import Floats, Ints, share_of


class Stations:
    """All stations' numbers, so that they act in bulk. Every feeder has one at each of `buses`.

    Stations are numbered feeder by feeder. `requested_kw` and `delivered_kw` are those of the latest step.
    """

    def __init__(self, buses: Ints, limit_kw: Floats, steps: int, feeders: int, kept: int) -> None:
        self.buses, self.feeders, self.count = buses, feeders, feeders * len(buses)
        self.limit_kw = np.tile(limit_kw, feeders)
        self.requested_kw, self.delivered_kw = np.zeros((2, self.count))
        self.kept_requested_kw, self.kept_delivered_kw = np.zeros((2, steps, kept * len(buses)))
        """Per step and station of the first feeders."""
        self.total_kw = np.zeros(steps)

    def number(self, feeder: Ints, bus: Ints) -> Ints:
        return feeder * len(self.buses) + np.searchsorted(self.buses, bus)

    def by_bus(self, kw: Floats) -> Floats:
        """Summed over the feeders, along the last axis."""
        summed: Floats = kw.reshape(*kw.shape[:-1], self.feeders, len(self.buses)).sum(axis=-2)
        return summed

    def serve(
        self, step: int, told_kw: Floats, in_kw: Floats, out_kw: Floats, feeder: Callable[[Floats], Floats]
    ) -> Floats:
        """The shares of its charging and of its discharge that every aggregator gets at each station.

        Per station, strategies want a net `told_kw`. Rules and calls make that `in_kw` of charging and `out_kw` of
        discharge. `feeder` says what it delivers of each station's net load. A cut falls on the greater of the two.
        """
        self.requested_kw, net_kw, kept = told_kw, in_kw - out_kw, self.kept_delivered_kw.shape[1]
        kw = self.delivered_kw = feeder(np.minimum(np.maximum(net_kw, -self.limit_kw), self.limit_kw))
        self.kept_requested_kw[step], self.kept_delivered_kw[step] = told_kw[:kept], kw[:kept]
        self.total_kw[step] = kw.sum()
        shares = np.ones((2, len(kw)))
        if (kw != net_kw).any():
            shares[0] = np.where(kw < net_kw, share_of(kw + out_kw, in_kw), 1.0)
            shares[1] = np.where(kw > net_kw, share_of(in_kw - kw, out_kw), 1.0)
        return shares


class Station(mesa.Agent):
    """A view of one station. Its `limit_kw` may be changed between steps."""

    def __init__(self, model: mesa.Model, stations: Stations, number: int) -> None:
        super().__init__(model)
        self._stations, self._number = stations, number

    @property
    def bus(self) -> int:
        return int(self._stations.buses[self._number % len(self._stations.buses)])

    @property
    def feeder(self) -> int:
        return self._number // len(self._stations.buses)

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
        return float(self._stations.requested_kw[self._number])

    @property
    def delivered_kw(self) -> float:
        """What was metered here in the latest step."""
        return float(self._stations.delivered_kw[self._number])
