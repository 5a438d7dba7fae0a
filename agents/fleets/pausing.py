"""Curtailment of chargers that have a minimum power: those with the most slack pause, so that the others can run.

A fleet's share of a station is seldom a whole number of chargers. So each station keeps an account of what each fleet
got under its share, and the feeder one of what each station left unused. Those that are owed most go first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of, sums, where_true
from ...core.compiled import kernel
from .load import FleetLoad, urgent_first_kw
from .turns import ROUNDING_KW, rising, switch_on

_RANKS_PER_STEP = 8
_TURNS_OWED = 2  # at most, so that an old account does not outweigh today's shares

Holds = Callable[[Floats], Bools]
"""Per feeder: whether its limits hold with these net kW at the stations."""


class _Curtailed(NamedTuple):
    """Per vehicle of any fleet, in one direction of flow. No kW are negative."""

    asked_kw: Floats
    share_kw: Floats
    """What it would get if it could run at any power."""
    lowest_kw: Floats
    pressing_kw: Floats
    """Its lowest power, or what cannot wait if that is more."""
    is_urgent: Bools
    rank: Floats
    """Lower keeps running."""
    station: Ints
    account: Ints
    """Its station and fleet, as one number."""


class _Shared(NamedTuple):
    kw: Floats
    """Per vehicle."""
    next_kw: Floats
    """Per station: what it would need for one more vehicle to run; 0 if it uses all that it has."""


class Pausing:
    """For one direction of flow: `sign` is 1 for charging, and -1 for discharge."""

    def __init__(self, loads: Sequence[FleetLoad], site: Ints, feeders: int, sign: int) -> None:
        self._site = site
        """Per station: the first of those that share its limit."""
        self._loads = loads
        self._feeders = feeders
        self._sign = sign
        self._turn_kw = max(load.fleet.min_kw for load in loads)
        self._owed_to_fleet_kw = np.zeros((len(site), len(loads)))
        self._owed_to_station_kw = np.zeros(len(site))

    def pause(
        self, given_kw: list[Floats], is_short: Bools, limit_kw: Floats, holds: Holds | None, *, is_chosen: bool
    ) -> None:
        """Change each fleet's `given_kw` at the stations that are short, so that none is under its minimum.

        With `holds`, what stations cannot use goes to others of their site or feeder. If the kW were chosen, as by a
        station's own `share`, only those that are under the minimum change.
        """
        rows = [self._rows(load, kw, is_short, is_chosen) for load, kw in zip(self._loads, given_kw, strict=True)]
        if not any(len(own) for own in rows):
            return
        parts = [self._curtailed(number, own, given_kw[number]) for number, own in enumerate(rows)]
        curtailed = _Curtailed(*map(np.concatenate, zip(*parts, strict=True)))
        queue, owed_kw = rising(curtailed.rank), self._owed_to_fleet_kw
        share_kw = sums(curtailed.account, curtailed.share_kw, owed_kw.size).reshape(owed_kw.shape)
        granted_kw = share_kw.sum(axis=1)
        shared = _shared(curtailed, queue, share_kw + owed_kw, granted_kw)
        if holds and not is_chosen and shared.next_kw.any():
            net_kw = np.sum([load.per_station(kw) for load, kw in zip(self._loads, given_kw, strict=True)], axis=0)
            used_kw = sums(curtailed.station, shared.kw, len(granted_kw))
            raised_kw = self._raised_kw(net_kw, granted_kw, used_kw, shared.next_kw, limit_kw, holds)
            shared = _shared(curtailed, queue, _scaled(share_kw, raised_kw) + owed_kw, raised_kw)
        got_kw = sums(curtailed.account, shared.kw, owed_kw.size).reshape(owed_kw.shape)
        self._owed_to_fleet_kw = self._bounded(owed_kw + _scaled(share_kw, got_kw.sum(axis=1)) - got_kw)
        self._owed_to_station_kw = self._bounded(self._owed_to_station_kw + granted_kw - got_kw.sum(axis=1))
        ends = np.cumsum([len(own) for own in rows])
        for kw, own, end in zip(given_kw, rows, ends, strict=True):
            kw[own] = self._sign * shared.kw[end - len(own) : end]

    def _rows(self, load: FleetLoad, given_kw: Floats, is_short: Bools, is_chosen: bool) -> Ints:
        rows = where_true(is_short.take(load.station) & (self._sign * load.kw > 0))
        if is_chosen:
            return rows[(given_kw[rows] > 0) & (given_kw[rows] < self._lowest_kw(load, rows) - ROUNDING_KW)]
        return rows

    def _lowest_kw(self, load: FleetLoad, rows: Ints) -> Floats:
        """A vehicle that asks for less than the minimum can take no more."""
        return np.minimum(load.fleet.min_kw, self._sign * load.kw[rows])

    def _curtailed(self, number: int, rows: Ints, given_kw: Floats) -> _Curtailed:
        load, sign = self._loads[number], self._sign
        asked_kw, lowest_kw, station = sign * load.kw[rows], self._lowest_kw(load, rows), load.station[rows]
        urgent_kw = load.fleet.urgent_kw(rows) if sign > 0 else np.zeros(len(rows))
        return _Curtailed(
            asked_kw=asked_kw,
            share_kw=sign * given_kw[rows],
            lowest_kw=lowest_kw,
            pressing_kw=np.clip(urgent_kw, lowest_kw, asked_kw),
            is_urgent=urgent_kw > ROUNDING_KW,
            rank=sign * _RANKS_PER_STEP * load.fleet.slack_steps(rows),
            station=station,
            account=station * len(self._loads) + number,
        )

    def _raised_kw(
        self, net_kw: Floats, granted_kw: Floats, used_kw: Floats, next_kw: Floats, limit_kw: Floats, holds: Holds
    ) -> Floats:
        """What each station may use, once as many as their sites and feeder can carry have one more vehicle running."""
        sign = self._sign
        net_kw = net_kw - sign * (granted_kw - used_kw)
        added_kw = next_kw - used_kw
        claim_kw = self._owed_to_station_kw + granted_kw - used_kw
        queue = where_true(next_kw > 0)
        queue = queue[(-claim_kw[queue]).argsort(kind="stable")]
        left_kw = limit_kw - sums(self._site, np.maximum(sign * net_kw, 0.0), len(limit_kw))
        rise_kw = np.zeros(len(limit_kw))
        switch_on(rise_kw, left_kw, queue, self._site, added_kw)
        may_rise = rise_kw > 0
        claim_kw[~may_rise] = -np.inf
        place = (-claim_kw).reshape(self._feeders, -1).argsort(axis=1, kind="stable").argsort(axis=1)
        fitting = np.zeros(self._feeders, np.int64)
        at_most = may_rise.reshape(self._feeders, -1).sum(axis=1)
        while (fitting < at_most).any():
            tried = (fitting + at_most + 1) // 2
            fits = holds(net_kw + sign * added_kw * (place < tried[:, None]).ravel())
            fitting = np.where(fits, tried, fitting)
            at_most = np.where(fits, at_most, tried - 1)
        return np.where((place < fitting[:, None]).ravel(), next_kw, used_kw)

    def _bounded(self, owed_kw: Floats) -> Floats:
        return np.clip(owed_kw, -_TURNS_OWED * self._turn_kw, _TURNS_OWED * self._turn_kw)


def _scaled(kw: Floats, total_kw: Floats) -> Floats:
    """Each row in the same proportions, with this total."""
    return share_of(kw, kw.sum(axis=1, keepdims=True)) * total_kw[:, None]


def _shared(curtailed: _Curtailed, queue: Ints, due_kw: Floats, granted_kw: Floats) -> _Shared:
    """Share each station's grant. `due_kw` is per station and fleet."""
    is_on, next_kw = np.zeros(len(queue), bool), np.zeros(len(granted_kw))
    _choose(is_on, next_kw, queue, curtailed, np.maximum(due_kw, 0.0).ravel(), granted_kw)
    levels_kw = [kw * is_on for kw in (curtailed.lowest_kw, curtailed.pressing_kw, curtailed.asked_kw)]
    least_kw, pressing_kw, most_kw = (
        sums(curtailed.account, kw, due_kw.size).reshape(due_kw.shape) for kw in levels_kw
    )
    due_kw = np.clip(due_kw, least_kw, most_kw)
    fleet_kw = least_kw
    for level_kw in (np.minimum(pressing_kw, due_kw), due_kw, most_kw):
        room_kw = level_kw - fleet_kw
        fleet_kw = fleet_kw + room_kw * share_of(granted_kw - fleet_kw.sum(axis=1), room_kw.sum(axis=1))[:, None]
    lowest_kw, urgent_kw, asked_kw = levels_kw
    rest_kw = (fleet_kw - least_kw).ravel()
    kw = lowest_kw + urgent_first_kw(asked_kw - lowest_kw, urgent_kw - lowest_kw, curtailed.account, rest_kw)
    return _Shared(kw, next_kw)


@kernel
def _choose(
    is_on: Bools, next_kw: Floats, queue: Ints, curtailed: _Curtailed, due_kw: Floats, granted_kw: Floats
) -> None:
    """Down the queue, a vehicle runs if its fleet's due leaves room for it, and then if power would go unused.

    One that can wait must leave room for the power that cannot.
    """
    own_lowest_kw, own_pressing_kw = np.zeros(len(due_kw)), np.zeros(len(due_kw))
    lowest_kw, pressing_kw, asked_kw = np.zeros(len(next_kw)), np.zeros(len(next_kw)), np.zeros(len(next_kw))
    for is_by_due in (True, False):
        for row in queue:
            station, account = curtailed.station[row], curtailed.account[row]
            if is_on[row] or (not is_by_due and asked_kw[station] >= granted_kw[station] - ROUNDING_KW):
                continue
            kw, is_urgent = curtailed.lowest_kw[row], curtailed.is_urgent[row]
            own_kw = kw + (own_lowest_kw[account] if is_urgent else own_pressing_kw[account])
            if is_by_due and own_kw > due_kw[account] + ROUNDING_KW:
                continue
            station_kw = kw + (lowest_kw[station] if is_urgent or is_by_due else pressing_kw[station])
            if station_kw > granted_kw[station] + ROUNDING_KW:
                if not is_by_due and next_kw[station] == 0:
                    next_kw[station] = station_kw
                continue
            is_on[row] = True
            own_lowest_kw[account] += kw
            own_pressing_kw[account] += curtailed.pressing_kw[row]
            lowest_kw[station] += kw
            pressing_kw[station] += curtailed.pressing_kw[row]
            asked_kw[station] += curtailed.asked_kw[row]
    for station in range(len(next_kw)):
        if asked_kw[station] >= granted_kw[station] - ROUNDING_KW:
            next_kw[station] = 0.0
