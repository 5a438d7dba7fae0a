"""A market's intervals, as runs of whole steps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..core.arrays import Floats


class Intervals:
    """Each has `size` steps. They start afresh at each of the `gates`, so the one before a gate may be shorter.

    The first gate is step 0, and the last ends the last interval. Arrays have time as their first axis.
    """

    def __init__(self, gates: Sequence[int], size: int, step_hours: float) -> None:
        self.size = size
        self.edges = np.concatenate([*(np.arange(first, stop, size) for first, stop in pairwise(gates)), gates[-1:]])
        """Interval n runs from step `edges[n]` to step `edges[n + 1]`."""
        self.lengths = np.diff(self.edges)
        self.hours: Floats = self.lengths * step_hours

    def number(self, step: int) -> int:
        """Of the interval that holds this step."""
        return int(self.edges.searchsorted(step, side="right")) - 1

    def numbers(self, steps: slice) -> slice:
        """Of the intervals that these steps fill."""
        return slice(self.number(steps.start), self.number(steps.stop))

    def steps(self, number: int) -> slice:
        return slice(int(self.edges[number]), int(self.edges[number + 1]))

    def means(self, per_step: Floats) -> Floats:
        """Per interval, from the first on. Equal values give exactly that value, so that ties stay ties."""
        count = self.number(len(per_step))
        starts = self.edges[:count]
        above_first = per_step - self.per_step(per_step[starts])
        means: Floats = per_step[starts] + (np.add.reduceat(above_first, starts).T / self.lengths[:count]).T
        return means

    def per_step(self, values: Floats) -> Floats:
        """Each interval's value in each of its steps, from the first on."""
        return values.repeat(self.lengths[: len(values)], axis=0)

    def spread(self, amounts: Floats) -> Floats:
        """Each interval's amount shared evenly among its steps, from the first on."""
        return self.per_step(amounts / self.lengths[: len(amounts)])
