"""On/off charging under a power cap per slot (Ganger and Ewaisha, §IV).

The highest charger power goes first and takes its cheapest slots, but a slot is taken only if the vehicles
still waiting can finish. The proof that they can is kept at hand: a complete schedule in which they are moved
aside. It is first packed by deadline or, if that fails, by power; nothing after that can fail.
"""

import numpy as np

from ...core.arrays import Bools, Floats, Ints

_ROUNDING_KW = 1e-9


def allocate(price: Floats, cap_kw: Floats, arrival: Ints, departure: Ints, slots: Ints, max_kw: Floats) -> Bools:
    """Per vehicle and slot: whether it is on. A vehicle that could not be fitted gets fewer than its `slots`."""
    order = np.argsort(price, kind="stable")  # from here on, slots are in order of price
    may = (order >= arrival[:, None]) & (order < departure[:, None]) & (cap_kw[order] + _ROUNDING_KW >= max_kw[:, None])
    is_on: Bools = may & (may.cumsum(axis=1) <= slots[:, None])
    if (max_kw @ is_on > cap_kw[order] + _ROUNDING_KW).any():
        orders = np.lexsort((-max_kw, may.sum(axis=1) - slots, departure)), np.argsort(-max_kw, kind="stable")
        packings = []
        for queue in orders:
            packings.append(packing := _Packing(may, max_kw, cap_kw[order] + _ROUNDING_KW))
            for vehicle in queue:
                packing.pack(vehicle, slots[vehicle])
            if packing.is_on.sum() == is_on.sum():
                break
        packing = max(packings, key=lambda packing: (max_kw @ packing.is_on).sum())
        for vehicle in np.lexsort((departure, -max_kw)):
            packing.settle(vehicle)
        is_on = packing.is_on
    return is_on[:, np.argsort(order)]


class _Packing:
    def __init__(self, may: Bools, max_kw: Floats, cap_kw: Floats) -> None:
        self._may, self._max_kw = may, max_kw
        self.is_on = np.zeros_like(may)
        self._is_waiting = np.ones(len(max_kw), bool)
        self._free_kw = cap_kw.copy()
        self._unsettled_kw = cap_kw.copy()
        """The cap, less the vehicles whose slots are final."""

    def pack(self, vehicle: int, slots: int) -> None:
        """Take the roomiest slots, which leaves the most ways open to the others."""
        fitting = np.flatnonzero(self._may[vehicle] & (self._free_kw >= self._max_kw[vehicle]))
        self._switch(vehicle, fitting[np.argsort(-self._free_kw[fitting], kind="stable")[:slots]], on=True)

    def settle(self, vehicle: int) -> None:
        """Trade the vehicle's dearest slots for the cheapest that can be had, and make its slots final."""
        self._is_waiting[vehicle] = False
        kw, own = self._max_kw[vehicle], self.is_on[vehicle]
        held = np.flatnonzero(own)
        wanted = np.flatnonzero(self._may[vehicle] & ~own & (self._unsettled_kw >= kw))
        traded = 0
        for cheap in wanted.tolist():
            if traded == len(held) or held[-1 - traded] < cheap:
                break
            dear = held[-1 - traded]
            self._switch(vehicle, dear, on=False)
            has_room = self._free_kw[cheap] >= kw or self._make_room(cheap, kw)
            self._switch(vehicle, cheap if has_room else dear, on=True)
            traded += has_room
        self._unsettled_kw[own] -= kw

    def _make_room(self, slot: int, kw: float) -> bool:
        """Move waiting vehicles out of a slot until `kw` fit there. If that cannot be done, none is moved."""
        moves = []
        for other in np.flatnonzero(self.is_on[:, slot] & self._is_waiting).tolist():
            spare_kw = np.where(self._may[other] & ~self.is_on[other], self._free_kw, -1.0)
            if spare_kw[to := int(spare_kw.argmax())] >= self._max_kw[other]:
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

    def _switch(self, vehicle: int, slots: Ints | int, *, on: bool) -> None:
        self.is_on[vehicle, slots] = on
        self._free_kw[slots] += -self._max_kw[vehicle] if on else self._max_kw[vehicle]
