"""The energy that a fleet has yet to draw at one end of a run."""

from dataclasses import dataclass

from .sessions import Sessions

LARGE_SHARE_OF_A_DAY = 0.25
"""Of a day's need: so much at the start distorts a run (assumed). From noon, commuters bring about a tenth of that."""


@dataclass(frozen=True)
class Carried:
    """All kWh are at the meter, and summed over the simulated feeders."""

    sessions: Sessions
    """Those that are open, with steps counted from this moment, and the energy that they can still take."""
    needed_kwh: float
    """What they still need, whether or not they can take it."""
    doomed_kwh: float
    """The shortfall that they can no longer avoid."""
    later_kwh: float = 0.0
    """What batteries lack of their targets at home even so, and leave to later sessions. A surplus is negative."""
    later_kw: float = 0.0
    """The power of all their chargers."""

    @property
    def kwh(self) -> float:
        """All that will be drawn."""
        return float(self.sessions.energy_kwh.sum()) + self.later_kwh
