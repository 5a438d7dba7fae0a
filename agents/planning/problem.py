"""What the planner is asked, and what it answers. Time comes in *periods*, which may differ in length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints, sums

PROBLEM = "a charging plan"
"""What warnings call it."""


@dataclass(frozen=True)
class Needs:
    hours: Floats
    """Per period: its length."""
    stay_steps: Floats
    """Per distinct stay and period: the steps for which it is plugged in."""
    stay: Ints
    """Per vehicle: its row in `stay_steps`."""
    step_kwh: Floats
    """Per vehicle: the most that it can take in a step."""
    energy_kwh: Floats
    """Per vehicle. What does not fit its stay is unserved."""
    station: Ints
    """Per vehicle: its column in the limits."""

    @classmethod
    def of_stays(
        cls, edges: Ints, step_hours: float, arrival: Ints, departure: Ints, kwh: Floats, max_kw: Floats, station: Ints
    ) -> "Needs":
        """For stays and periods that are given in steps. Period p runs from `edges[p]` to `edges[p + 1]`."""
        size = edges[-1] + 1
        first, stop = arrival.clip(edges[0], edges[-1]), np.maximum(departure, arrival).clip(edges[0], edges[-1])
        stays, stay = np.unique(first * size + stop, return_inverse=True)
        steps = np.diff(np.clip(edges, (stays // size)[:, None], (stays % size)[:, None]), axis=1).astype(float)
        return cls(np.diff(edges) * step_hours, steps, stay, max_kw * step_hours, kwh, station)

    @cached_property
    def max_kwh(self) -> Floats:
        """Per vehicle and period."""
        return self.stay_steps[self.stay] * self.step_kwh[:, None]

    @cached_property
    def most_kwh(self) -> Floats:
        """Per period, of all vehicles."""
        return sums(self.stay, self.step_kwh, len(self.stay_steps)) @ self.stay_steps


@dataclass(frozen=True)
class RampBounds:
    """Per period: the change of total load from the period before should lie between these."""

    low_kw: Floats
    high_kw: Floats
    price: Floats | None
    """Per kW outside. None is a rule, left only where the vehicles could otherwise not be served."""


@dataclass(frozen=True)
class Cost:
    """A convex cost of the total load x, in kW per period. Each field is one number, or one per period.

    Σ linear·x + square·(x − target)²/2 + deviation·|x − target| + ramp·|r| + ramp_square·r²/2, where
    r = x − the x before + ramp_offset, and the x before the first period is 0.
    """

    linear: Floats | float = 0.0
    square: Floats | float = 0.0
    deviation: Floats | float = 0.0
    target_kw: Floats | float = 0.0
    ramp: Floats | float = 0.0
    ramp_square: Floats | float = 0.0
    ramp_offset_kw: Floats | float = 0.0
    ramp_bounds: tuple[RampBounds, ...] = ()

    def of(self, total_kw: Floats) -> float:
        off_kw = np.abs(total_kw - self.target_kw)
        change_kw = np.diff(total_kw, prepend=0.0)
        ramp_kw = np.abs(change_kw + self.ramp_offset_kw)
        level = self.linear * total_kw + (self.square * off_kw / 2 + self.deviation) * off_kw
        for bounds in self.ramp_bounds:
            if bounds.price is not None:
                level = level + bounds.price * np.abs(change_kw - np.clip(change_kw, bounds.low_kw, bounds.high_kw))
        return float((level + (self.ramp_square * ramp_kw / 2 + self.ramp) * ramp_kw).sum())

    @property
    def is_least_squares(self) -> bool:
        """Whether it is a weighted distance from one load curve."""
        has_more = self.ramp_bounds or any(map(np.any, (self.deviation, self.ramp, self.ramp_square)))
        return bool(np.all(self.square) and not has_more)

    def near(self, total_kw: Floats) -> "Cost":
        return self


@dataclass(frozen=True)
class LimitRows:
    """Row r says that `per_kw[r] @ (each station's kW in period[r]) ≤ bound[r]`. No bound is negative."""

    per_kw: Floats
    period: Ints
    bound: Floats

    def is_like(self, other: "LimitRows | None") -> bool:
        """Whether they differ only in their bounds."""
        return other is not None and all(map(np.array_equal, (self.period, self.per_kw), (other.period, other.per_kw)))

    def by_kind_of_station(self) -> tuple["LimitRows", Ints]:
        """The same rows with one column for stations that they all weigh alike, and each station's column."""
        kinds: dict[bytes, int] = {}
        kind = np.array([kinds.setdefault(column.tobytes(), len(kinds)) for column in self.per_kw.T])
        first_of_kind = np.unique(kind, return_index=True)[1]
        return LimitRows(self.per_kw.take(first_of_kind, axis=1), self.period, self.bound), kind


@dataclass(frozen=True)
class Plan:
    kwh: Floats
    """Per vehicle and period."""
    total_kw: Floats
    """Per period."""
    unserved_kwh: Floats
    """Per vehicle: what its stay or the limits left no room for."""
    gap: float
    """The duality gap: no plan is cheaper than this one by more, under the last convex cost and linear limits."""
