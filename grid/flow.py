"""A solved AC power flow, and what an engine must do to give one."""

from dataclasses import dataclass
from typing import Protocol

from ..core.arrays import Floats


@dataclass(frozen=True)
class Flow:
    """Per bus or per branch, in the order of the `Network`."""

    voltage_pu: Floats
    current_a: Floats
    """At the end where it is higher; for a transformer, at its from-bus; for one winding of three, in that winding."""
    loading_percent: Floats
    sent_kw: Floats
    """Active power into the branch at its from-bus."""
    losses_kw: float


class Engine(Protocol):
    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        """The flow with these loads at the buses, or None if there is none. No call affects a later one."""
