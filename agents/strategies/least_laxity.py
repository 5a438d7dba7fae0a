"""The vehicle that can wait least charges first."""

from ...core.arrays import Floats, Ints
from ..scheduling.priority import Priority


class LeastLaxity(Priority):
    """Laxity is how long a vehicle could still wait."""

    def rank(self, steps_left: Ints, slots: Floats) -> Floats:
        return steps_left - slots
