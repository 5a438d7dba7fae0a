"""The periods of a plan: single steps where it will be carried out, and longer ones further ahead."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ..fleets.sessions import Sessions
from .problem import Needs


@dataclass(frozen=True)
class Periods:
    """Period p runs from step `edges[p]` to step `edges[p + 1]`, counted from the day's gate."""

    edges: Ints
    step_hours: float

    @classmethod
    def of(cls, near: slice, day_steps: int, stop: int, step_hours: float, then: slice = slice(0, 0)) -> "Periods":
        """The steps `near` and `then`, each in its own stride, and hours up to `stop`. The day's end is an edge."""
        hours = np.arange(0, stop, max(round(1 / step_hours), 1))
        last = max(near.stop, then.stop)
        edges = np.concatenate([np.r_[near, then, near.stop, last, day_steps, stop], hours[hours > last]])
        return cls(np.unique(edges[edges <= stop]).astype(np.int64), step_hours)

    def in_intervals(self, size: int, day_steps: int) -> "Periods":
        """The same, with each edge within the day but the first moved on to the end of an interval of `size` steps."""
        later = self.edges[1:]
        moved = np.where(later < day_steps, np.minimum(later + -later % size, day_steps), later)
        return Periods(np.unique(np.append(self.edges[0], moved)), self.step_hours)

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges) * self.step_hours

    def mean(self, per_step: Floats) -> Floats:
        """Per period, from values that start at the gate. Any that are missing at the end count as 0."""
        padded = np.zeros((self.edges[-1], *per_step.shape[1:]))
        padded[: len(per_step)] = per_step[: self.edges[-1]]
        means: Floats = (np.add.reduceat(padded, self.edges[:-1]).T / np.diff(self.edges)).T
        return means

    def per_step(self, values: Floats) -> Floats:
        """From the gate, with 0 before the first period."""
        return np.concatenate(
            [np.zeros((self.edges[0], *values.shape[1:])), values.repeat(np.diff(self.edges), axis=0)]
        )

    def needs(self, sessions: Sessions, station: Ints) -> Needs:
        return Needs.of_stays(
            self.edges,
            self.step_hours,
            sessions.arrival,
            sessions.departure,
            sessions.energy_kwh,
            sessions.max_kw,
            station,
        )
