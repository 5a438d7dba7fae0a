"""A solved AC power flow, and what an engine must do to give one."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Floats


class Flow(NamedTuple):
    """Per bus or per branch, in the order of the `Network`.

    Many flows have a first axis more, with NaN in the row of any that has no solution.
    """

    voltage_pu: Floats
    current_a: Floats
    """At the end where it is higher; for a transformer, at its from-bus; for one winding of three, in that winding."""
    loading_percent: Floats
    sent_kw: Floats
    """Active power into the branch at its from-bus."""
    losses_kw: Any

    @classmethod
    def empty(cls, rows: int, buses: int, branches: int) -> "Flow":
        """To be filled."""
        shape = rows, branches
        return cls(np.empty((rows, buses)), np.empty(shape), np.empty(shape), np.empty(shape), np.empty(rows))

    @classmethod
    def blank(cls, rows: int, buses: int, branches: int) -> "Flow":
        flow = cls.empty(rows, buses, branches)
        for values in flow:
            values.fill(np.nan)
        return flow

    def rows(self, chosen: Any) -> "Flow":
        return Flow(*(values[chosen] for values in self))

    def only(self) -> "Flow | None":
        """Of many flows that are just one: that flow, or None if it has no solution."""
        return None if np.isnan(self.losses_kw[0]) else self.rows(0)

    def put(self, chosen: Any, others: "Flow") -> None:
        for values, new in zip(self, others, strict=True):
            values[chosen] = new


class Engine(Protocol):
    """No call affects a later one beyond rounding."""

    def solve(self, load_kw: Floats, load_kvar: Floats) -> Flow | None:
        """The flow with these loads at the buses, or None if there is none."""

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        """A flow for each row of loads."""
