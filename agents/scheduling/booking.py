"""Dispatch against a purchase (Wu 2012, Algorithm 2), for one trading day."""

import numpy as np

from ...core.arrays import Floats, Ints, where_true
from ..interface.views import Now
from ..planning.ranking import first_step_share, fleet_kw, vehicle_kw
from .needs import slot_kw, slots_needed

_USED_UP_KW = 1e-7
_VEHICLES_AT_ONCE = 256
_NEVER = np.iinfo(np.int64).max


class Booking:
    """Vehicles book, in order of arrival, their best steps among those with purchased power left.

    Where Wu's algorithm leaves a vehicle short, it goes on to its best steps among the rest, which are bought
    in real time. No schedule is stored: steps are only ever used up, so a vehicle's choice follows from its
    *round*, the number of times that this had happened when it booked.
    """

    def __init__(self, preference: Floats, bought_kw: Floats) -> None:
        self._preference = preference
        self._when_used_up = preference + len(preference)
        self._left_kw = np.pad(bought_kw, (0, len(preference) - len(bought_kw)))
        self._closed_from_round = np.where(self._left_kw > _USED_UP_KW, _NEVER, 0)
        self._round = 0
        # Each round uses up a step. A small type keeps a large fleet's rounds in the processor's cache.
        self._round_of_vehicle = np.zeros(0, np.min_scalar_type(len(preference)))

    def dispatch(self, now: Now) -> Floats:
        slots = slots_needed(now)
        arrived = where_true(now.steps_plugged == 0) if now.step else np.arange(len(slots))
        self._enrol(now.vehicle)
        if len(arrived):
            self._book(now, arrived[slots[arrived] > 0], slots)
        share = np.zeros(len(slots))
        if not len(rows := where_true(slots > self._surely_better_steps(now))):
            return share
        steps_left = now.steps_left[rows]
        own_round = self._round_of_vehicle.take(now.vehicle[rows]).astype(np.int64)
        is_present = np.bincount(own_round) > 0
        preferences = self._seen_in(where_true(is_present)[:, None], slice(now.step, now.step + int(steps_left.max())))
        group = (is_present.cumsum() - 1).take(own_round)
        share[rows] = first_step_share(preferences, group, steps_left, slots[rows])
        return slot_kw(now, share)

    def _surely_better_steps(self, now: Now) -> Floats:
        """Per vehicle: the steps of its session that come before this one in any round. Most can wait for those."""
        steps = slice(now.step, now.step + int(now.steps_left.max(initial=1)))
        preference, closed = self._preference[steps], self._closed_from_round[steps]
        counted = np.zeros(len(preference) + 1)
        ((preference < preference[0]) & (closed >= closed[0])).cumsum(out=counted[1:])
        return counted.take(now.steps_left, mode="clip")

    def _enrol(self, vehicle: Ints) -> None:
        if (missing := int(vehicle.max(initial=-1)) + 1 - len(self._round_of_vehicle)) > 0:
            self._round_of_vehicle = np.append(self._round_of_vehicle, np.zeros(missing, self._round_of_vehicle.dtype))

    def _seen_in(self, rounds: Ints | int, steps: slice) -> Floats:
        """The preference, with the steps that were used up by then ranked after the others."""
        return np.where(self._closed_from_round[steps] <= rounds, self._when_used_up[steps], self._preference[steps])

    def _book(self, now: Now, queue: Ints, slots: Floats) -> None:
        """Book in bulk up to the vehicle that uses a step up; those behind it see the next round."""
        size = len(queue)
        while len(queue):
            batch = queue[:size]
            steps = slice(now.step, now.step + int(now.steps_left[batch].max()))
            stays = self._seen_in(self._round, steps), 0 * batch, now.steps_left[batch], slots[batch], now.max_kw[batch]
            is_large = len(batch) > _VEHICLES_AT_ONCE
            left_kw = self._left_kw[steps] - (fleet_kw(*stays)[None] if is_large else vehicle_kw(*stays).cumsum(axis=0))
            uses_up = (left_kw <= _USED_UP_KW) & (self._closed_from_round[steps] == _NEVER)
            culprits = where_true(uses_up.any(axis=1))
            if is_large and len(culprits):  # its sum does not tell by whom
                size = len(batch) // 2
                continue
            last = int(culprits[0]) if len(culprits) else len(batch) - 1
            self._round_of_vehicle[now.vehicle[batch[: last + 1]]] = self._round
            self._left_kw[steps] = left_kw[0 if is_large else last]
            if len(culprits):
                self._round += 1
                self._closed_from_round[steps][uses_up[last]] = self._round
            queue, size = queue[last + 1 :], max(2 * size, _VEHICLES_AT_ONCE)
