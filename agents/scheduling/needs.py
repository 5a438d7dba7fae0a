"""The views' needs as sessions, and in the terms of `ranking`: slots, which are steps of charging flat out.

Under a taper a slot brings less than the charger's power. *Nominal* kW are a share of a slot times that power.
"""

import numpy as np

from ...core.arrays import Bools, Floats, Ints, sums
from ..fleets.batteries import Batteries
from ..fleets.sessions import Sessions
from ..interface.views import Day, Now
from ..planning.ranking import fleet_kw, vehicle_kw

_CELLS_AT_ONCE = 1_000_000


def span(day: Day, sessions: Sessions | None = None) -> int:
    """The steps that planning must cover: the day, and every stay to its end. By default, the expected ones."""
    departure = day.departure if sessions is None else sessions.departure
    return max(len(day.time), int(departure.max(initial=0)))


def nominal_kw(day: Day, preference: Floats, sessions: Bools | slice = slice(None)) -> Floats:
    """The nominal load over `span(day)` if these expected sessions charge by the preference."""
    slots, max_kw = expected_slots(day)[sessions], day.max_kw[sessions]
    return fleet_kw(preference[: span(day)], day.arrival[sessions], day.departure[sessions], slots, max_kw)


def expected_kw(day: Day, preference: Floats, sessions: Bools | slice = slice(None)) -> Floats:
    """The same load at the meter."""
    if day.battery.taper_from_soc is None:
        return nominal_kw(day, preference, sessions)
    chosen, slots, kw = np.arange(len(day.vehicle))[sessions], expected_slots(day), np.zeros(span(day))
    for rows in np.array_split(chosen, len(chosen) * len(kw) // _CELLS_AT_ONCE + 1):
        each_kw = vehicle_kw(
            preference[: len(kw)], day.arrival[rows], day.departure[rows], slots[rows], day.max_kw[rows]
        )
        kw += metered_kw(day.battery[rows], each_kw, day.step_hours).sum(axis=0)
    return kw


def metered_kw(battery: Batteries, schedules_kw: Floats, step_hours: float) -> Floats:
    """Per session and step: what flows under these nominal schedules."""
    if battery.taper_from_soc is None:
        return schedules_kw
    so_far_kw = battery.tapered_kw(schedules_kw.cumsum(axis=1).T, step_hours).T
    return np.maximum(np.diff(so_far_kw, axis=1, prepend=0.0), 0.0)


def expected_slots(day: Day) -> Floats:
    return day.battery.untapered_kwh(day.energy_kwh) / (day.max_kw * day.step_hours)


def slots_needed(now: Now, kwh: Floats | None = None) -> Floats:
    """For so much energy; by default, all that each vehicle still needs."""
    kwh = now.remaining_kwh if kwh is None else kwh
    kwh = kwh if now._battery is None else now._battery.untapered_kwh(kwh)
    return kwh / (now.max_kw * now.step_hours)


def slot_kw(now: Now, share: Floats) -> Floats:
    """The mean power of charging flat out for this share of the step."""
    kw = now.max_kw * share
    return kw if now._battery is None else now._battery.tapered_kw(kw, now.step_hours)


def slack_hours(now: Now) -> Floats:
    """Per plugged-in vehicle: how long it could wait, and still finish by charging flat out."""
    return now.steps_left * now.step_hours - now.charging_hours


def steps_ahead(now: Now) -> slice:
    """The steps of the outlook from this one to the last departure of a vehicle that needs energy."""
    return slice(now.step, now.step + int((now.steps_left * (now.remaining_kwh > 0)).max(initial=1)))


def expected_sessions(day: Day) -> Sessions:
    """Derated for any taper."""
    sessions = Sessions.at_home(day.vehicle, day.bus, day.arrival, day.departure, day.energy_kwh, day.max_kw)
    sessions = sessions.on_phases(day.phase)
    return sessions if day.battery.taper_from_soc is None else sessions.derated(day.step_hours, day.battery)


def present_sessions(now: Now) -> Sessions:
    """The plugged-in vehicles as derated sessions that start now, each needing what it can still take."""
    steps = np.minimum(now.steps_left, len(now.day.outlook_price) - now.step)
    arrival = np.full(len(steps), now.step)
    sessions = Sessions.at_home(now.vehicle, now.bus, arrival, arrival + steps, now.remaining_kwh, now.max_kw)
    return sessions.on_phases(now.phase).derated(now.step_hours, now._battery)


def departures_and_needs(now: Now) -> tuple[Ints, Floats]:
    """Those of `present_sessions`, at less cost."""
    steps = np.minimum(now.steps_left, len(now.day.outlook_price) - now.step)
    kw = now.max_kw if now._battery is None else now._battery.tapered_kw(now.max_kw, steps * now.step_hours)
    return now.step + steps, np.minimum(now.remaining_kwh, kw * steps * now.step_hours)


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
