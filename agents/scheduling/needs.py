"""The views' needs as sessions, and in the terms of `ranking`: slots, which are steps at full power."""

import numpy as np

from ...core.arrays import Bools, Floats, Ints, sums
from ..fleets.sessions import Sessions
from ..interface.views import Day, Now
from ..planning.ranking import fleet_kw


def span(day: Day, sessions: Sessions | None = None) -> int:
    """The steps that planning must cover: the day, and every stay to its end. By default, the expected ones."""
    departure = day.departure if sessions is None else sessions.departure
    return max(len(day.time), int(departure.max(initial=0)))


def expected_kw(day: Day, preference: Floats, sessions: Bools | slice = slice(None)) -> Floats:
    """The load over `span(day)` if these expected sessions charge by the preference."""
    slots = expected_sessions(day).slots(day.step_hours)
    return fleet_kw(
        preference[: span(day)], day.arrival[sessions], day.departure[sessions], slots[sessions], day.max_kw[sessions]
    )


def slots_needed(now: Now) -> Floats:
    return now.remaining_kwh / (now.max_kw * now.step_hours)


def steps_ahead(now: Now) -> slice:
    """The steps of the outlook from this one to the last departure of a vehicle that needs energy."""
    return slice(now.step, now.step + int((now.steps_left * (now.remaining_kwh > 0)).max(initial=1)))


def expected_sessions(day: Day) -> Sessions:
    return Sessions.at_home(day.vehicle, day.bus, day.arrival, day.departure, day.energy_kwh, day.max_kw)


def present_sessions(now: Now) -> Sessions:
    """The plugged-in vehicles as sessions that start now, each needing what its charger can still deliver."""
    steps = np.minimum(now.steps_left, len(now.day.outlook_price) - now.step)
    kwh = np.minimum(now.remaining_kwh, now.max_kw * steps * now.step_hours)
    departure = now.step + steps
    return Sessions.at_home(now.vehicle, now.bus, np.full(len(steps), now.step), departure, kwh, now.max_kw)


def sessions_ahead(now: Now) -> Sessions:
    """Those under way, and then those that are still expected today."""
    coming = expected_sessions(now.day)
    return Sessions.joined([present_sessions(now), coming[coming.arrival > now.step]])


def in_turn(room_kw: Floats, wanted_kw: Floats, station: Ints, order: Ints) -> Floats:
    """What each vehicle takes of its station's `wanted_kw`, when they fill their room in this order.

    The order must go station by station.
    """
    station_room_kw = sums(station, room_kw, len(wanted_kw))
    ahead_kw = np.empty(len(order))
    ahead_kw[order] = np.cumsum(room_kw[order]) - room_kw[order]
    ahead_kw -= (np.cumsum(station_room_kw) - station_room_kw)[station]
    return np.clip(wanted_kw[station] - ahead_kw, 0.0, room_kw)
