"""Stations that have few plugs, and the vehicles that wait for one: first come, first served, whoever serves them.

Waiting does not put a departure off. What a driver could have had from their arrival on, and did not get, is shortfall.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints, where_true
from ...core.clock import Clock
from ...core.compiled import kernel
from ...core.streams import stream
from .fleet import NOBODY, Fleet
from .sessions import ROUNDING_STEPS, dealt_by_feeder
from .settings import StationSettings
from .stations import Stations

_CHARGED_KWH = 1e-6


class Visits:
    """Per session of one fleet: its station, and what came of its wait there."""

    def __init__(self, fleet: Fleet, station: Ints, rng: np.random.Generator) -> None:
        self.fleet = fleet
        self.station = station
        self.ticket = dealt_by_feeder(rng.random(len(station)), fleet.customers.feeder[fleet.sessions.vehicle])
        """Of those that arrive in one step, the lowest goes first."""
        self.wait_steps = np.full(len(station), np.nan)
        """So far. It is NaN for one that has not asked for a plug at a station that has few."""
        self.is_lost = np.zeros(len(station), bool)
        fleet.connection = fleet.sessions.arrival.copy()


class _Line(NamedTuple):
    """The waiting sessions of all fleets and stations, the first come first."""

    owner: Ints
    session: Ints
    station: Ints

    def only(self, rows: Ints | Bools) -> "_Line":
        return _Line._make(values[rows] for values in self)


class Queues:
    def __init__(
        self, listed: Sequence[StationSettings], stations: Stations, names: Sequence[str], clock: Clock, seed: int
    ) -> None:
        plugs, patience_minutes = np.full((2, len(stations.buses)), np.inf)
        leaves_charged, hurries = np.zeros((2, len(stations.buses)), bool)
        for own in (own for own in listed if own.plugs is not None):
            here = stations.buses == own.bus
            plugs[here] = own.plugs
            patience_minutes[here] = np.inf if own.patience_minutes is None else own.patience_minutes
            leaves_charged[here] = own.leave_when_charged
            hurries[here] = own.full_power_when_queued
        self.site = stations.site
        """Per station: the one under which its bus's plugs and queue are counted."""
        self.plugs = np.tile(plugs, stations.feeders)
        """Per station; infinite where every vehicle has its own."""
        patience_steps = np.floor(patience_minutes * 60 / clock.step_s + ROUNDING_STEPS)
        self._patience_steps = np.tile(patience_steps, stations.feeders)
        self._leaves_charged = np.tile(leaves_charged, stations.feeders)
        self.hurries = np.tile(hurries, stations.feeders)
        """Per station: whether its vehicles charge at once while others wait."""
        self.visits = [
            Visits(load.fleet, stations.site[stations.of(load.fleet.sessions, load.fleet)], stream(seed, name, "queue"))
            for name, load in zip(names, stations.loads, strict=True)
        ]
        self._line = _Line._make(np.empty((3, 0), np.int64))
        self.kept_plugged, self.kept_queued = np.zeros((2, *stations.kept_delivered_kw.shape), np.int64)
        """Per step and station of the first feeders: how many vehicles are connected, and how many wait."""
        self.queued = np.zeros(stations.count, np.int64)
        """Per station: how many wait in this step."""

    def plug_and_unplug(self, step: int) -> list[tuple[Ints, Ints]]:
        """Per fleet: the sessions that are unplugged, and those that are connected, as this step begins."""
        left, came, joining = zip(*(self._come_and_go(own) for own in self.visits), strict=True)
        line = _Line._make(map(np.concatenate, zip(self._line, self._in_order(joining), strict=True)))
        wait_steps, is_gone = np.empty(len(line.owner)), np.empty(len(line.owner), bool)
        for number, own in enumerate(self.visits):
            rows, sessions = where_true(line.owner == number), own.fleet.sessions
            session = line.session[rows]
            wait_steps[rows] = step - sessions.arrival[session]
            is_removed = own.fleet.choices.aggregator[sessions.vehicle[session]] == NOBODY
            is_gone[rows] = (sessions.departure[session] <= step) | is_removed

        plugged = sum(np.bincount(own.station[own.fleet.plugged], minlength=len(self.plugs)) for own in self.visits)
        is_served = _first_served(line.station, is_gone, self.plugs, np.asarray(plugged))
        is_lost = ~is_served & (is_gone | (wait_steps >= self._patience_steps[line.station]))
        waits = ~is_served & ~is_lost
        self._line = line.only(waits)
        self._record(step, np.asarray(plugged))

        connected = []
        for number, own in enumerate(self.visits):
            is_own = line.owner == number
            own.wait_steps[line.session[is_own]] = (wait_steps + waits)[is_own]
            served, lost, waiting = (line.session[is_own & chosen] for chosen in (is_served, is_lost, waits))
            own.is_lost[lost] = True
            own.fleet.turn_away(lost)
            own.fleet.connect(served)
            own.fleet.waiting = waiting
            connected.append(np.concatenate([came[number], served]))
        return list(zip(left, connected, strict=True))

    def waits_to_come(self) -> list[Floats]:
        """Per fleet and open session: the steps until it gets a plug, if all charge flat out; infinite for never."""
        opened = [own.fleet.open_sessions() for own in self.visits]
        stays = sorted(
            stay for number, session in enumerate(opened) for stay in self._stays(number, session, self.visits[number])
        )
        waits = [np.zeros(len(session)) for session in opened]
        freed_at: dict[int, list[float]] = defaultdict(list)
        for stay in stays:
            taken = freed_at[stay.station]
            is_full = len(taken) >= self.plugs[stay.station]
            start = taken[0] if is_full else 0.0
            if start > stay.latest_start:
                waits[stay.owner][stay.row] = np.inf
                continue
            waits[stay.owner][stay.row] = start
            if is_full:
                heapq.heappop(taken)
            heapq.heappush(taken, min(start + stay.charging_steps, stay.departure))
        return waits

    def _come_and_go(self, own: Visits) -> tuple[Ints, Ints, Ints]:
        """The sessions that are unplugged, those that come and have a plug of their own, and those that need one."""
        fleet = own.fleet
        fleet.end_sessions(fleet.plugged[self._is_done(own, fleet.plugged)])
        left, came = fleet.plug_and_unplug()
        must_ask = np.isfinite(self.plugs[own.station[came]])
        fleet.plugged = np.concatenate([fleet.plugged[: len(fleet.plugged) - len(came)], came[~must_ask]])
        is_done = self._is_done(own, came)
        fleet.turn_away(came[is_done])
        return left, came[~must_ask], came[must_ask & ~is_done]

    def _is_done(self, own: Visits, session: Ints) -> Bools:
        is_charged = own.fleet.remaining_kwh[session] < _CHARGED_KWH
        return np.asarray(is_charged & self._leaves_charged[own.station[session]])

    def _in_order(self, joining: Sequence[Ints]) -> _Line:
        owner = np.arange(len(joining)).repeat([len(session) for session in joining])
        pairs = list(zip(self.visits, joining, strict=True))
        station = np.concatenate([own.station[session] for own, session in pairs])
        ticket = np.concatenate([own.ticket[session] for own, session in pairs])
        return _Line(owner, np.concatenate(joining), station).only(ticket.argsort())

    def _record(self, step: int, plugged: Ints) -> None:
        kept = self.kept_plugged.shape[1]
        self.kept_plugged[step] = plugged[:kept]
        self.queued = np.bincount(self._line.station, minlength=len(self.plugs))
        self.kept_queued[step] = self.queued[:kept]

    def _stays(self, number: int, opened: Ints, own: Visits) -> list["_Stay"]:
        """Of those of these sessions that are at stations with few plugs."""
        fleet, rows = own.fleet, where_true(np.isfinite(self.plugs[own.station[opened]]))
        session = opened[rows]
        station, must_wait = own.station[session], ~np.isin(session, fleet.plugged)
        arrival = fleet.sessions.arrival[session] - fleet.step
        departure = fleet.sessions.departure[session] - fleet.step
        latest_start = np.where(must_wait, np.minimum(arrival + self._patience_steps[station], departure - 1), 0)
        needed_steps = np.ceil(fleet.charging_steps(session) - ROUNDING_STEPS)
        charging_steps = np.where(self._leaves_charged[station], needed_steps, np.inf)
        order = must_wait, arrival, own.ticket[session], np.full(len(rows), number), rows
        columns = (values.tolist() for values in (*order, station, latest_start, charging_steps, departure))
        return list(map(_Stay._make, zip(*columns, strict=True)))


class _Stay(NamedTuple):
    """An open session, with steps counted from now. They sort as they are served."""

    must_wait: bool
    arrival: int
    ticket: float
    owner: int
    row: int
    station: int
    latest_start: float
    charging_steps: float
    departure: int


@kernel
def _first_served(station: Ints, is_gone: Bools, plugs: Floats, plugged: Ints) -> Bools:
    """Down the line, each that is still there takes a plug if one is free. `plugged` counts them."""
    is_served = np.zeros(len(station), np.bool_)
    for row in range(len(station)):
        if not is_gone[row] and plugged[station[row]] < plugs[station[row]]:
            is_served[row] = True
            plugged[station[row]] += 1
    return is_served
