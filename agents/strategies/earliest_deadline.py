"""The vehicle that leaves first charges first."""

from ...core.arrays import Floats, Ints
from ..scheduling.priority import Priority


class EarliestDeadline(Priority):
    def rank(self, steps_left: Ints, slots: Floats) -> Floats:
        return steps_left.astype(float)
