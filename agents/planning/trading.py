"""On/off charging under a power cap, vehicle by vehicle (Ganger and Ewaisha, §IV). Slots are in order of price.

The highest charger power goes first and takes its cheapest slots, but a slot is taken only if the vehicles
still waiting can finish. The proof that they can is kept at hand: a complete schedule in which they are moved
aside. It is first packed by deadline or, if that fails, by power; nothing after that can fail.
"""

from bisect import bisect_right
from functools import reduce
from itertools import accumulate
from operator import or_

import numpy as np

from ...core.arrays import Bools, Floats, Ints


def by_trading(may: Bools, cap_kw: Floats, departure: Ints, slots: Ints, max_kw: Floats) -> Bools:
    """Per vehicle and slot, as `may` is: whether it is on."""
    usable = may.sum(axis=1)
    packings = [_packed(may, cap_kw, slots, max_kw, np.lexsort((-max_kw, usable - slots, departure)))]
    if packings[0][0].sum() < np.minimum(slots, usable).sum():
        packings.append(_packed(may, cap_kw, slots, max_kw, np.argsort(-max_kw, kind="stable")))
    trading = _Trading(may, *max(packings, key=lambda packing: (max_kw @ packing[0]).sum()), cap_kw, max_kw)
    for vehicle in np.lexsort((departure, -max_kw)).tolist():
        trading.settle(vehicle)
    return trading.is_on


def _packed(may: Bools, cap_kw: Floats, slots: Ints, max_kw: Floats, queue: Ints) -> tuple[Bools, Floats]:
    """Who is on when, and the kW left free, if each takes the slots with most headroom: that leaves most ways open."""
    is_on, free_kw = np.zeros_like(may), cap_kw.copy()
    for vehicle, count, kw in zip(queue.tolist(), slots[queue].tolist(), max_kw[queue].tolist(), strict=True):
        own_kw = free_kw * may[vehicle]
        best = (-own_kw).argsort(kind="stable")[:count]
        best = best[own_kw[best] >= kw]
        is_on[vehicle][best] = True
        free_kw[best] -= kw
    return is_on, free_kw


class _Trading:
    """Sets of vehicles are the bits of integers, so that one operation finds all who could move."""

    def __init__(self, may: Bools, is_on: Bools, free_kw: Floats, cap_kw: Floats, max_kw: Floats) -> None:
        self._may = may
        self._could = may & ~is_on
        """Per vehicle and slot: it may be on, and is not."""
        self._max_kw: list[float] = max_kw.tolist()
        self._free_kw = free_kw
        self._unsettled_kw = cap_kw.copy()
        """The cap, less the vehicles whose slots are final."""
        by_power = np.argsort(max_kw).tolist()
        self._powers_kw = sorted(self._max_kw)
        self._weakest = [0, *accumulate((1 << vehicle for vehicle in by_power), or_)]
        """For each count: so many vehicles of least power."""
        self._waiting = self._weakest[-1]
        self._on_in, self._could_in = _sets(is_on), _sets(self._could)
        self._fit_in = [self._fitting(slot) for slot in range(len(cap_kw))]

    @property
    def is_on(self) -> Bools:
        return self._may & ~self._could

    def settle(self, vehicle: int) -> None:
        """Trade the vehicle's dearest slots for the cheapest that can be had, and make its slots final."""
        self._waiting ^= 1 << vehicle
        kw, may, could = self._max_kw[vehicle], self._may[vehicle], self._could[vehicle]
        held = (may ^ could).nonzero()[0].tolist()
        for cheap in (could & (self._unsettled_kw >= kw)).nonzero()[0].tolist():
            if not held or held[-1] < cheap:
                break
            self._switch(vehicle, held[-1], on=False)
            fits = self._free_kw[cheap] >= kw or self._clear(cheap, kw)
            self._switch(vehicle, cheap if fits else held[-1], on=True)
            if fits:
                held.pop()
        self._unsettled_kw -= kw * (may ^ could)

    def _clear(self, slot: int, kw: float) -> bool:
        """Move waiting vehicles out of a slot until `kw` fit there. If that cannot be done, none is moved."""
        moves = []
        while movable := self._on_in[slot] & self._waiting & reduce(or_, self._fit_in):
            other = (movable & -movable).bit_length() - 1  # the first
            to = int((self._free_kw * self._could[other]).argmax())
            self._move(other, slot, to)
            moves.append((other, to))
            if self._free_kw[slot] >= kw:
                return True
        for other, to in moves:
            self._move(other, to, slot)
        return False

    def _move(self, vehicle: int, source: int, to: int) -> None:
        self._switch(vehicle, source, on=False)
        self._switch(vehicle, to, on=True)

    def _switch(self, vehicle: int, slot: int, *, on: bool) -> None:
        self._could[vehicle, slot] = not on
        self._on_in[slot] ^= 1 << vehicle
        self._could_in[slot] ^= 1 << vehicle
        self._free_kw[slot] += -self._max_kw[vehicle] if on else self._max_kw[vehicle]
        self._fit_in[slot] = self._fitting(slot)

    def _fitting(self, slot: int) -> int:
        """The vehicles that could be switched on in a slot as it is."""
        return self._could_in[slot] & self._weakest[bisect_right(self._powers_kw, self._free_kw.item(slot))]


def _sets(is_in: Bools) -> list[int]:
    """For each column, its rows."""
    return [int.from_bytes(column.tobytes(), "little") for column in np.packbits(is_in.T, axis=1, bitorder="little")]
