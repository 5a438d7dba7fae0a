"""Dispatch against a purchase (Wu 2012, Algorithm 2), for one trading day."""

import numpy as np

from ...core.arrays import Floats, Ints, where_true
from ...core.compiled import checked_kernel
from ...core.cores import over_rows
from ..interface.views import Now
from ..planning.ranking import add_best_steps, steps_between
from .needs import slot_kw

_USED_UP_KW = 1e-7
_NEVER = np.iinfo(np.int64).max


class Booking:
    """Vehicles book, in order of arrival, their best steps among those with purchased power left.

    Where Wu's algorithm leaves a vehicle short, it goes on to its best steps among the rest, which are bought
    in real time. No schedule is stored: steps are only ever used up, so a vehicle's choice follows from its
    *round*, the number of times that this had happened when it booked.
    """

    def __init__(self, preference: Floats, bought_kw: Floats) -> None:
        self._preference = preference
        self._left_kw = np.pad(bought_kw, (0, len(preference) - len(bought_kw)))
        self._closed_from_round = np.where(self._left_kw > _USED_UP_KW, _NEVER, 0)
        self._round = 0
        self._round_of_vehicle = np.zeros(0, np.int32)
        self._rank_steps()

    def dispatch(self, now: Now, slots: Floats) -> Floats:
        """For vehicles that need so many slots."""
        if len(arrived := where_true(now.steps_plugged == 0) if now.step else np.arange(len(slots))):
            self._book(now, arrived, slots)
        share = np.empty(len(slots))
        ahead = self._preference[now.step :], self._closed_from_round[now.step :], len(self._preference)
        rounds = self._round_of_vehicle, self._round
        over_rows(len(share), _shares_now, share, *ahead, *rounds, now.vehicle, now.steps_left, slots)
        return slot_kw(now, share)

    def _rank_steps(self) -> None:
        """As the present round sees them: those that are used up come after the others."""
        self._seen = self._preference + len(self._preference) * (self._closed_from_round != _NEVER)
        self._order = self._seen.argsort(kind="stable")

    def _book(self, now: Now, queue: Ints, slots: Floats) -> None:
        vehicle = now.vehicle[queue]
        if (missing := int(vehicle.max()) + 1 - len(self._round_of_vehicle)) > 0:
            self._round_of_vehicle = np.append(self._round_of_vehicle, np.zeros(missing, np.int32))
        while len(queue):
            steps = self._seen, self._order, self._left_kw, self._closed_from_round
            booked, uses_up = _book_in_turn(*steps, self._round, now.step, queue, now.steps_left, slots, now.max_kw)
            self._round_of_vehicle[vehicle[:booked]] = self._round
            queue, vehicle = queue[booked:], vehicle[booked:]
            if uses_up:
                self._round += 1
                self._rank_steps()


@checked_kernel
def _book_in_turn(
    seen: Floats,
    order: Ints,
    left_kw: Floats,
    closed_from_round: Ints,
    this_round: int,
    step: int,
    queue: Ints,
    steps_left: Ints,
    slots: Floats,
    max_kw: Floats,
) -> tuple[int, bool]:
    """Book up to the vehicle that uses a step up, and close that step. Gives how many booked, and whether one did."""
    longest = 0
    for row in queue:
        longest = max(longest, steps_left[row])
    order = steps_between(order, step, step + longest)
    for place in range(len(queue)):
        row, uses_up = queue[place], False
        for rank in range(add_best_steps(seen, order, step, step + steps_left[row], slots[row], -max_kw[row], left_kw)):
            if left_kw[order[rank]] <= _USED_UP_KW and closed_from_round[order[rank]] == _NEVER:
                closed_from_round[order[rank]] = this_round + 1
                uses_up = True
        if uses_up:
            return place + 1, True
    return len(queue), False


@checked_kernel
def _shares_now(
    share: Floats,
    preference: Floats,
    closed_from_round: Ints,
    used_up_rank: int,
    round_of_vehicle: Ints,
    last_round: int,
    vehicle: Ints,
    steps_left: Ints,
    slots: Floats,
    start: int,
    stop: int,
) -> None:
    """The share of full power that each vehicle draws, if it ranks the rest of its session as its round did.

    That is what it needs beyond its better steps, spread over those that tie with this one. Both are counted once for
    each round, up to each step. Steps start at this one, and those that are used up rank lower by `used_up_rank`.
    """
    steps = 1
    for row in range(start, stop):
        steps = max(steps, min(steps_left[row], len(preference)))
    surely_better = np.zeros(steps + 1)  # in any round. Most vehicles can wait for those
    for step in range(steps):
        is_better = preference[step] < preference[0] and closed_from_round[step] >= closed_from_round[0]
        surely_better[step + 1] = surely_better[step] + is_better

    counted = np.zeros(last_round + 1, np.int64)
    better = np.empty((last_round + 1, steps + 1), np.int32)
    tied = np.empty((last_round + 1, steps + 1), np.int32)
    for row in range(start, stop):
        share[row] = 0.0
        stay = min(max(steps_left[row], 1), steps)
        if slots[row] <= surely_better[stay] or preference[0] == np.inf:
            continue
        own = round_of_vehicle[vehicle[row]] if vehicle[row] < len(round_of_vehicle) else 0
        if counted[own] < stay:
            this = preference[0] + used_up_rank * (closed_from_round[0] <= own)
            better[own, 0] = tied[own, 0] = 0
            for step in range(counted[own], stay):
                seen = preference[step] + used_up_rank * (closed_from_round[step] <= own)
                better[own, step + 1] = better[own, step] + (seen < this)
                tied[own, step + 1] = tied[own, step] + (seen == this)
            counted[own] = stay
        share[row] = min(max(slots[row] - better[own, stay], 0.0) / tied[own, stay], 1.0)
