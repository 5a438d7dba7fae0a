"""A synthetic fleet's sessions in little memory: as they are drawn, and then in order of arrival."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel
from .sessions import EARLY, ROUNDING_STEPS

_NOT_IN_RUN = -1  # in place of an arrival
_Numbers = NDArray[np.int32]


class Trips(NamedTuple):
    """Per day, or half of one, and vehicle. Times are in steps, with their fraction."""

    arrives: Floats
    leaves: Floats
    states: Floats
    kwh: Floats


class PackedSessions(NamedTuple):
    """The columns of `Sessions` that do not follow from the vehicle."""

    arrival: _Numbers
    departure: _Numbers
    stated_departure: _Numbers
    energy_kwh: Floats
    flags: NDArray[np.int8]

    @classmethod
    def empty(cls, *shape: int) -> "PackedSessions":
        arrival, departure, stated = (np.empty(shape, np.int32) for _ in range(3))
        return cls(arrival, departure, stated, np.empty(shape), np.empty(shape, np.int8))

    def rows(self, rows: slice) -> "PackedSessions":
        return PackedSessions._make(column[rows] for column in self)


@kernel
def pack(trips: Trips, flags: NDArray[np.int8], steps: int, drawn: PackedSessions, first_vehicle: int) -> None:
    """Enter these vehicles' trips in the table of all, rounded as in `Sessions.on_steps`. `flags` are per row."""
    rows, vehicles = trips.arrives.shape
    for row in range(rows):
        for own in range(vehicles):
            cell = row, first_vehicle + own
            arrives = trips.arrives[row, own]
            leaves = trips.leaves[row, own]
            if arrives >= steps or (arrives < 0 and leaves < 1):
                drawn.arrival[cell] = _NOT_IN_RUN
                continue
            arrival = max(math.ceil(arrives - ROUNDING_STEPS), 0)
            drawn.arrival[cell] = arrival
            drawn.departure[cell] = max(math.floor(leaves + ROUNDING_STEPS), arrival)
            drawn.stated_departure[cell] = max(math.floor(trips.states[row, own] + ROUNDING_STEPS), arrival)
            drawn.energy_kwh[cell] = trips.kwh[row, own]
            drawn.flags[cell] = flags[row] | (EARLY if arrives < arrival - ROUNDING_STEPS else 0)


def by_arrival(drawn: PackedSessions, feeders: int) -> tuple[_Numbers, PackedSessions]:
    """The vehicles and sessions of a table with a column for each vehicle, numbered feeder by feeder.

    Those that arrive in the same step are in order of the table's rows, and then as `sessions.in_turns` has them.
    """
    arrivals = _arrivals_per_step(drawn.arrival.ravel(), int(drawn.arrival.max(initial=0)))
    vehicle = np.empty(arrivals.sum(), np.int32)
    listed = PackedSessions.empty(len(vehicle))
    _deal(drawn, feeders, arrivals.cumsum() - arrivals, vehicle, listed)
    return vehicle, listed


@kernel
def _arrivals_per_step(arrival: _Numbers, last_step: int) -> Ints:
    counts = np.zeros(last_step + 1, np.int64)
    for step in arrival:
        if step != _NOT_IN_RUN:
            counts[step] += 1
    return counts


@kernel
def _deal(drawn: PackedSessions, feeders: int, next_place: Ints, vehicle: _Numbers, listed: PackedSessions) -> None:
    """A counting sort: each session goes to the next free place among those of its step."""
    rows, vehicles = drawn.arrival.shape
    on_each = vehicles // feeders
    for row in range(rows):
        for item in range(on_each):
            first = item % feeders
            for turn in range(first, first + feeders):
                own = (turn if turn < feeders else turn - feeders) * on_each + item
                step = drawn.arrival[row, own]
                if step == _NOT_IN_RUN:
                    continue
                place = next_place[step]
                next_place[step] += 1
                vehicle[place] = own
                listed.arrival[place] = step
                listed.departure[place] = drawn.departure[row, own]
                listed.stated_departure[place] = drawn.stated_departure[row, own]
                listed.energy_kwh[place] = drawn.energy_kwh[row, own]
                listed.flags[place] = drawn.flags[row, own]
