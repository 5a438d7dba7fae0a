"""Charging sessions as arrays, on the clock's steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Bools, Floats, Ints, Texts, share_of
from .batteries import Batteries

ROUNDING_STEPS = 1e-9
AT_WORK, CUT_SHORT, RESUMED, EARLY = 1, 2, 4, 8
"""A session's flags: it is at work, an unplanned trip ends it, it goes on after one, it began before its first step."""
_PHASE_BIT = 5  # from which two bits of the flags hold its phase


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
    flags: NDArray[np.integer[Any]]
    onward_kwh: Floats
    """As metered. At work: what the trip home will need. Elsewhere: the charge that a log has it leave with, or 0."""

    @classmethod
    def at_home(
        cls, vehicle: Ints, bus: Ints, arrival: Ints, departure: Ints, kwh: Floats, max_kw: Floats
    ) -> "Sessions":
        """Sessions that go as stated."""
        return cls(vehicle, bus, arrival, departure, departure, kwh, max_kw, np.zeros_like(bus), np.zeros(len(bus)))

    @classmethod
    def of_no_length(cls, vehicle: Ints, bus: Ints, max_kw: Floats) -> "Sessions":
        """They only say where these vehicles charge, and how fast."""
        step = np.zeros(len(vehicle), np.int64)
        return cls.at_home(vehicle, bus, step, step, np.zeros(len(vehicle)), max_kw)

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
    ) -> "Sessions":
        """Round arrivals up and departures down, so that no vehicle draws while away."""
        arrival = np.maximum(np.ceil(arrives - ROUNDING_STEPS), 0).astype(np.int64)
        departure, stated = (
            np.maximum(np.floor(steps + ROUNDING_STEPS).astype(np.int64), arrival) for steps in (leaves, states)
        )
        flags = (EARLY * (arrives < arrival - ROUNDING_STEPS)).astype(np.int8)
        return cls(vehicle, bus, arrival, departure, stated, kwh, max_kw, flags, np.zeros(len(bus)))

    @classmethod
    def joined(cls, parts: Sequence["Sessions"]) -> "Sessions":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Sessions":
        return Sessions(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def phase(self) -> Ints:
        """0 for a charger on all three phases, and else 1, 2 or 3."""
        return (self.flags.astype(np.int64) >> _PHASE_BIT) & 3

    def on_phases(self, phase: Ints) -> "Sessions":
        """For sessions that have none yet."""
        return replace(self, flags=self.flags | (phase << _PHASE_BIT).astype(self.flags.dtype))

    def by_arrival(self) -> "Sessions":
        return self[self.arrival.argsort(kind="stable")]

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


@dataclass(frozen=True)
class Numerals:
    """The names "0", "1" and so on, as if in an array. Millions of strings would outweigh the vehicles' numbers."""

    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[str]:
        return map(str, range(self.count))

    def __getitem__(self, rows: Ints | int) -> Any:
        if isinstance(rows, np.ndarray):
            return np.fromiter(map(str, rows.tolist()), object, len(rows))
        return str(rows)


class Customers(Protocol):
    """Where an aggregator's sessions come from."""

    @property
    def vehicle_ids(self) -> Texts | Numerals:
        """Per vehicle: its name."""

    feeder: Ints
    """Per vehicle."""
    sessions: Sessions
    unseen: Sessions
    """One of no length for each vehicle that skips the whole run. It has a station and a charger all the same."""

    def expected(self, steps: slice) -> Sessions:
        """A forecast of the sessions that arrive in these steps, from those that arrived before.

        The steps may start at any time, span several days, and reach past the run's end.
        """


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
    return _kinds(np.arange(count) + rng.random((times, 1)), weights)


def shuffled_spread(count: int, weights: Floats, rng: np.random.Generator, times: int) -> Ints:
    """The same, each time in a random order."""
    points = np.empty((times, count))
    in_order = np.arange(count, dtype=float)
    for own in points:
        np.add(in_order, rng.random(), out=own)
        rng.shuffle(own)
    return _kinds(points, weights)


def _kinds(points: Floats, weights: Floats) -> Ints:
    """Each row of points lies between 0 and its length, which the kinds share by their weights."""
    points /= max(points.shape[1], 1)
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), points.ravel(), side="right").astype(
        np.int64, copy=False
    )
