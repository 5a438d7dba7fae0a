"""Vehicles that are asked for less than their chargers' minimum take turns at that minimum.

Each session keeps an account of what it was asked for and did not get, and those that are owed most go first. So a
vehicle's energy stays within a turn or two of what was asked, while each station, or failing that the fleet, keeps
the total that was asked of it.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of, sums, where_true
from ...core.compiled import kernel
from .fleet import Fleet

ROUNDING_KW = 1e-9
_SOLVER_KW = 1e-6
_RANKS_PER_TURN = 2000


class _Asked(NamedTuple):
    """Per vehicle, in one direction of flow. No kW are negative but those owed."""

    kw: Floats
    owed_kw: Floats
    lowest_kw: Floats
    """The least at which it can be on, and stay on time."""
    highest_kw: Floats
    must_run: Bools
    station: Ints


def rising(values: Floats) -> Ints:
    """The order of values that are rounded to whole numbers, which NumPy then sorts in linear time."""
    return np.clip(values, -32000, 32000).round().astype(np.int16).argsort(kind="stable")


class Turns:
    """One fleet's accounts."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._owed_kw = np.zeros(len(fleet.sessions))
        """Per session: what it was asked for less what it got, summed over the steps."""
        self._largest_passed_kw: float | None = None
        """The most that rules have let one vehicle have, since they first lowered a request."""

    def taken(self, kw: Floats, most_kw: Floats, station: Ints, *, is_capped: bool) -> Floats:
        """These kW with every charger off, or at its minimum or above.

        A vehicle runs if it would otherwise leave short for having waited its turn, even if that raises the total.
        Not so if the kW are capped, as by a rule: it then only goes first.
        """
        fleet = self._fleet
        ceiling_kw = self._ceiling_kw(kw, is_capped=is_capped)
        if not _any_to_change(kw, most_kw, self._owed_kw, fleet.plugged, fleet.min_kw):
            return kw
        owed_kw = self._owed_kw.take(fleet.plugged)
        given_kw = np.zeros(len(kw))
        rows = where_true((kw > 0) | ((kw == 0) & (owed_kw > _SOLVER_KW)))
        asked = self._charging(rows, kw[rows], owed_kw[rows], np.minimum(most_kw[rows], ceiling_kw), station[rows])
        given_kw[rows] = _in_turns(asked, fleet.min_kw, is_capped=is_capped)
        if len(rows := where_true(kw < 0)):
            asked = self._discharge(rows, -kw[rows], -owed_kw[rows], station[rows])
            given_kw[rows] = -_in_turns(asked, fleet.min_kw, is_capped=is_capped)
        self._owed_kw[fleet.plugged] = owed_kw + kw - given_kw
        return given_kw

    def _ceiling_kw(self, kw: Floats, *, is_capped: bool) -> float:
        """A rule's cap cannot be seen where it does not bind, so no turn has more power than rules have let pass."""
        if self._largest_passed_kw is None and not is_capped:
            return np.inf
        largest_kw = float(kw.max(initial=0.0))
        self._largest_passed_kw = max(self._largest_passed_kw or 0.0, largest_kw)
        ceiling_kw = largest_kw if is_capped else self._largest_passed_kw
        return ceiling_kw if ceiling_kw >= self._fleet.min_kw else np.inf  # no turn could keep to a lower one

    def _charging(self, rows: Ints, kw: Floats, owed_kw: Floats, most_kw: Floats, station: Ints) -> _Asked:
        urgent_kw = np.minimum(self._fleet.urgent_kw(rows), most_kw)
        must_run = (urgent_kw > ROUNDING_KW) & (kw + np.maximum(owed_kw, 0.0) >= urgent_kw - _SOLVER_KW)
        lowest_kw = np.maximum(np.minimum(self._fleet.min_kw, most_kw), urgent_kw * must_run)
        return _Asked(kw, owed_kw, lowest_kw, most_kw, must_run, station)

    def _discharge(self, rows: Ints, kw: Floats, owed_kw: Floats, station: Ints) -> _Asked:
        """A vehicle takes no turn that it could not make up for before it leaves."""
        fleet, batteries = self._fleet, self._fleet.batteries_now()
        assert batteries is not None
        own, hours = batteries[rows], fleet.step_hours
        most_kw = -own.least_kw(hours)
        safe_kwh = own.safe_kwh(fleet.charger_kw[rows], (fleet.steps_left(rows) - 1.0) * hours)
        highest_kw = np.clip(-own.meter_kw(safe_kwh - own.stored_kwh, hours), kw, most_kw)
        return _Asked(kw, owed_kw, np.minimum(fleet.min_kw, most_kw), highest_kw, np.zeros(len(kw), bool), station)


def _in_turns(asked: _Asked, min_kw: float, *, is_capped: bool) -> Floats:
    """Those that are under their lowest power pool their kW: at each station, and then what is left in the fleet."""
    is_low = (asked.kw < asked.lowest_kw - ROUNDING_KW) & ((asked.kw > 0) | asked.must_run)
    if not is_low.any():
        return asked.kw
    low = _Asked._make(values[is_low] for values in asked)
    due_kw = low.kw + low.owed_kw
    queue = rising(np.where(low.must_run, -np.inf, -due_kw / min_kw * _RANKS_PER_TURN))
    queue = queue[(low.lowest_kw <= low.highest_kw)[queue]]
    low_kw = np.zeros(len(low.kw)) if is_capped else low.lowest_kw * low.must_run
    for group in (low.station, np.zeros_like(low.station)):
        pooled_kw = sums(group, low.kw - low_kw)
        switch_on(low_kw, pooled_kw, queue, group, low.lowest_kw)
        room_kw = (low.highest_kw - low_kw) * (low_kw > 0)
        low_kw += room_kw * share_of(pooled_kw, sums(group, room_kw))[group]

    kw = asked.kw.copy()
    kw[is_low] = low_kw
    spare_kw = np.maximum(kw - asked.lowest_kw, 0.0)
    left_kw = float((low.kw - low_kw).sum())
    if left_kw > ROUNDING_KW and len(waiting := queue[low_kw[queue] == 0]):
        first, turn_kw = waiting[0], low.lowest_kw[waiting[0]]
        fits = turn_kw - left_kw <= spare_kw.sum() or asked.kw.sum() < min_kw  # or else it could never start
        if fits and (low.must_run[first] or max(due_kw[first], due_kw.sum()) >= turn_kw / 2):
            kw[where_true(is_low)[first]] = turn_kw
            left_kw -= turn_kw
    if left_kw < 0:  # the others give way
        return kw - spare_kw * share_of(np.array(-left_kw), spare_kw.sum())
    back_kw = np.clip(asked.owed_kw, 0.0, asked.highest_kw - kw) * (kw > 0) * (not is_capped)  # and are repaid
    return kw + back_kw * share_of(np.array(left_kw), back_kw.sum())


@kernel
def _any_to_change(kw: Floats, most_kw: Floats, owed_kw: Floats, plugged: Ints, min_kw: float) -> bool:
    """Whether any may be under its minimum, or is owed power that it could take."""
    for row in range(len(kw)):
        if kw[row] < most_kw[row] and (0 < abs(kw[row]) < min_kw or owed_kw[plugged[row]] > _SOLVER_KW):
            return True
    return False


@kernel
def switch_on(kw: Floats, left_kw: Floats, queue: Ints, group: Ints, lowest_kw: Floats) -> None:
    """Down the queue, switch on each that is off, if its group has enough left."""
    for row in queue:
        if kw[row] == 0 and lowest_kw[row] <= left_kw[group[row]] + ROUNDING_KW:
            kw[row] = lowest_kw[row]
            left_kw[group[row]] -= lowest_kw[row]
