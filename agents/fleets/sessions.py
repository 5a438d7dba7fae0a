"""Charging sessions as arrays, on the clock's steps."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from ...core.arrays import Bools, Floats, Ints, Texts, share_of
from .batteries import Batteries

ROUNDING_STEPS = 1e-9
AT_WORK, CUT_SHORT, RESUMED, EARLY = 1, 2, 4, 8
"""A session's flags: it is at work, an unplanned trip ends it, it goes on after one, it began before its first step."""


@dataclass(frozen=True)
class Sessions:
    """A vehicle may draw from step `arrival` up to, but not in, step `departure`."""

    vehicle: Ints
    bus: Ints
    arrival: Ints
    departure: Ints
    stated_departure: Ints
    energy_kwh: Floats
    max_kw: Floats
    flags: Ints
    onward_kwh: Floats
    """At work: what the trip home will need at the meter."""

    @classmethod
    def at_home(
        cls, vehicle: Ints, bus: Ints, arrival: Ints, departure: Ints, kwh: Floats, max_kw: Floats
    ) -> "Sessions":
        """Sessions that go as stated."""
        return cls(vehicle, bus, arrival, departure, departure, kwh, max_kw, np.zeros_like(bus), np.zeros(len(bus)))

    @classmethod
    def on_steps(
        cls,
        vehicle: Ints,
        bus: Ints,
        arrives: Floats,
        leaves: Floats,
        states: Floats,
        kwh: Floats,
        max_kw: Floats,
        flags: Ints | int = 0,
        onward_kwh: Floats | float = 0.0,
    ) -> "Sessions":
        """Round arrivals up and departures down, so that no vehicle draws while away. Sort by arrival."""
        arrival = np.maximum(np.ceil(arrives - ROUNDING_STEPS), 0).astype(np.int64)
        departure, stated = (
            np.maximum(np.floor(steps + ROUNDING_STEPS).astype(np.int64), arrival) for steps in (leaves, states)
        )
        extras = EARLY * (arrives < arrival - ROUNDING_STEPS) | flags, np.zeros(len(arrival)) + onward_kwh
        return cls(vehicle, bus, arrival, departure, stated, kwh, max_kw, *extras)[_in_order(arrival)]

    @classmethod
    def joined(cls, parts: Sequence["Sessions"]) -> "Sessions":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Sessions":
        return Sessions(*(getattr(self, field.name)[rows] for field in fields(self)))

    def arriving(self, steps: slice) -> "Sessions":
        """Those that arrive in these steps."""
        return self[slice(*np.searchsorted(self.arrival, [steps.start, steps.stop]))]

    def slots(self, step_hours: float) -> Floats:
        """The need in steps at full power."""
        return self.energy_kwh / (self.max_kw * step_hours)

    def feasible_kwh(self, step_hours: float, battery: Batteries | None = None) -> Floats:
        """The need, as far as the charger can deliver it in the stay, and the battery's taper lets it."""
        steps = self.departure - self.arrival
        kw = self.max_kw if battery is None else battery.tapered_kw(self.max_kw, steps * step_hours)
        return np.minimum(self.energy_kwh, kw * steps * step_hours)

    def derated(self, step_hours: float, battery: Batteries | None) -> "Sessions":
        """With their feasible needs, and chargers of the mean power at which the taper lets those flow.

        So a planner that knows no taper allows each session the time that it truly takes.
        """
        kwh = self.feasible_kwh(step_hours, battery)
        if battery is None or battery.taper_from_soc is None:
            return replace(self, energy_kwh=kwh)
        share = np.where(kwh > 0, share_of(kwh, battery.untapered_kwh(kwh)), 1.0)
        return replace(self, energy_kwh=kwh, max_kw=self.max_kw * share)


def _in_order(steps: Ints) -> Ints:
    """NumPy sorts 16-bit numbers in linear time."""
    return np.argsort(steps.astype(np.uint16) if steps.max(initial=0) < 2**16 else steps, kind="stable")


class Customers(Protocol):
    """Where an aggregator's sessions come from."""

    vehicle_ids: Texts
    feeder: Ints
    """Per vehicle."""
    sessions: Sessions

    def expected(self, day: slice) -> Sessions:
        """A forecast of the sessions that arrive in these steps, made without looking at them."""


def in_turns(count: int, feeders: int) -> tuple[Ints, Ints]:
    """The item and the feeder of each place in a queue of `count` items from every feeder.

    Strategies break ties by the order of sessions. So the feeders take turns, and take turns to go first.
    """
    item = np.arange(count).repeat(feeders)
    return item, (item + np.tile(np.arange(feeders), count)) % feeders


def dealt_by_feeder(draws: Floats, feeder: Ints) -> Floats:
    """The first draws for feeder 0's rows and so on, so that more feeders change nobody's."""
    dealt = np.empty_like(draws)
    dealt[np.argsort(feeder, kind="stable")] = draws
    return dealt


def spread(count: int, weights: Floats, rng: np.random.Generator, times: int = 1) -> Ints:
    """A kind for each of `count` items, in order, with each kind's number within one of its exact share.

    It is drawn afresh so many `times`, one after another.
    """
    points = (np.arange(count) + rng.random((times, 1))).ravel() / max(count, 1)
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), points, side="right").astype(np.int64)
