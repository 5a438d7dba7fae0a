"""All aggregators' drivers as one pool, so that each can be anyone's customer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .sessions import Customers, Sessions


class Pool:
    """A vehicle is named for the aggregator that it starts with, and keeps its trips wherever it goes."""

    def __init__(self, customers: Mapping[str, Customers]) -> None:
        self._parts = list(customers.values())
        counts = [len(part.vehicle_ids) for part in self._parts]
        self._firsts = np.cumsum(counts) - counts
        self.vehicle_ids = np.array(
            [f"{name}/{own}" for name, part in customers.items() for own in part.vehicle_ids], object
        )
        self.feeder = np.concatenate([part.feeder for part in self._parts])
        self.sessions = self._merged([part.sessions for part in self._parts])
        self.unseen = self._merged([part.unseen for part in self._parts])

    def expected(self, steps: slice) -> Sessions:
        return self._merged([part.expected(steps) for part in self._parts])

    def _merged(self, parts: list[Sessions]) -> Sessions:
        # A log's forecast may hold vehicles that the run does not. Each goes with one that it does.
        merged = Sessions.joined(
            [
                replace(sessions, vehicle=first + sessions.vehicle % max(len(part.vehicle_ids), 1))
                for sessions, part, first in zip(parts, self._parts, self._firsts, strict=True)
            ]
        )
        return merged.by_arrival()
