"""On/off charging in the cheapest slots under a power cap."""

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from .groups import MOST_GROUPS, distinct
from .trading import by_trading

MOST_TRADERS = 500
_ROUNDING_KW = 1e-9
_LOTS_UNDER_CAP = 200


def allocate(
    price: Floats,
    cap_kw: Floats,
    arrival: Ints,
    departure: Ints,
    slots: Ints,
    max_kw: Floats,
    most_traders: int = MOST_TRADERS,
) -> Bools:
    """Per vehicle and slot: whether it is on. A vehicle that could not be fitted gets fewer than its `slots`.

    Trading takes a turn for each vehicle, so more vehicles than `most_traders` are allocated slot by slot instead.
    """
    order = np.argsort(price, kind="stable")
    cap_kw = cap_kw + _ROUNDING_KW
    is_waiting = slots > 0
    is_on = np.zeros((len(slots), len(price)), bool)
    arrival, departure, slots = (values[is_waiting] for values in (arrival, departure, slots))
    max_kw = max_kw[is_waiting]
    if len(slots) > most_traders:
        lot, first, count = _lots(cap_kw, arrival, departure, slots, max_kw)
        is_on[is_waiting] = _by_slot(
            order, cap_kw, arrival[first], departure[first], slots[first], max_kw[first] * count
        )[lot]
        return is_on
    may = (order >= arrival[:, None]) & (order < departure[:, None]) & (cap_kw[order] >= max_kw[:, None])
    by_price = may & (may.cumsum(axis=1) <= slots[:, None])
    if (max_kw @ by_price > cap_kw[order]).any():
        by_price = by_trading(may, cap_kw[order], departure, slots, max_kw)
    is_on[is_waiting] = by_price[:, np.argsort(order)]
    return is_on


def _lots(cap_kw: Floats, arrival: Ints, departure: Ints, slots: Ints, max_kw: Floats) -> tuple[Ints, Ints, Ints]:
    """Equal vehicles that are switched together: each one's lot, and each lot's first member and size."""
    size = 1 + int(min(len(slots) // MOST_GROUPS, cap_kw.max() / max_kw.max() / _LOTS_UNDER_CAP))
    if size == 1:
        return np.arange(len(slots)), np.arange(len(slots)), np.ones_like(slots)
    kind = distinct(np.array([arrival, departure, slots, np.searchsorted(np.unique(max_kw), max_kw)]))[1]
    queue, counts = np.argsort(kind, kind="stable"), np.bincount(kind)
    is_first = (np.arange(len(kind)) - (counts.cumsum() - counts).repeat(counts)) % size == 0
    lot = np.empty_like(kind)
    lot[queue] = is_first.cumsum() - 1
    return lot, queue[is_first], np.bincount(lot)


def _by_slot(order: Ints, cap_kw: Floats, arrival: Ints, departure: Ints, slots: Ints, kw: Floats) -> Bools:
    """Fill the slots in order of price, or in order of time if that serves more."""
    steps = np.arange(len(order))[:, None]
    may = (steps >= arrival) & (steps < departure) & (cap_kw[:, None] >= kw)
    is_on, left = _filled(order, may, cap_kw, slots, kw)
    if left.any():
        in_time, left_in_time = _filled(np.sort(order), may, cap_kw, slots, kw)
        if kw @ left_in_time < kw @ left:
            return in_time.T
    return is_on.T


def _filled(order: Ints, may: Bools, cap_kw: Floats, slots: Ints, kw: Floats) -> tuple[Bools, Ints]:
    """Per slot and vehicle, whether it is on; and per vehicle, the slots that it could use and did not get.

    Each slot in turn goes first to those with the least *laxity*: the slots that they can still pass over.
    """
    usable = may.sum(axis=0)
    is_on, left = np.zeros_like(may), np.minimum(slots, usable)
    laxity = (usable - left).astype(np.int16)  # which NumPy sorts in linear time
    for slot in order.tolist():
        queue, free_kw = (may[slot] & (left > 0)).nonzero()[0], cap_kw[slot]
        queue = queue[laxity[queue].argsort(kind="stable")]
        while len(queue):
            served = kw[queue].cumsum().searchsorted(free_kw, side="right")
            is_on[slot][queue[:served]] = True
            free_kw -= kw[queue[:served]].sum()
            queue = queue[served:][kw[queue[served:]] <= free_kw]
        left -= is_on[slot]
        laxity -= may[slot] ^ is_on[slot]
    return is_on, left
