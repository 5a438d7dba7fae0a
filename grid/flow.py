"""A solved AC power flow, and what an engine must do to give one."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Floats


class Flow(NamedTuple):
    """Per bus or per branch, in the order of the `Network`. An unbalanced flow has phases a, b and c of each in turn.

    Many flows have a first axis more, with NaN in the row of any that has no solution.
    """

    voltage_pu: Floats
    current_a: Floats
    """At the end where it is higher; for a transformer, at its from-bus; for one winding of three, in that winding."""
    loading_percent: Floats
    sent_kw: Floats
    """Active power into the branch at its from-bus; for one phase of a transformer, out of its star."""
    losses_kw: Any
    unbalance: Any = np.empty(0, complex)
    """Per bus of an unbalanced flow: the negative-sequence voltage over the positive, as a complex number."""

    @classmethod
    def empty(cls, rows: int, voltages: int, currents: int, unbalances: int = 0) -> "Flow":
        """To be filled."""
        shape = rows, currents
        of_branches = np.empty(shape), np.empty(shape), np.empty(shape)
        return cls(np.empty((rows, voltages)), *of_branches, np.empty(rows), np.empty((rows, unbalances), complex))

    @classmethod
    def one_by_one(
        cls,
        solve: Callable[[Floats, Floats], "Flow | None"],
        load_kw: Floats,
        load_kvar: Floats,
        shape: tuple[int, ...],
    ) -> "Flow":
        """For an engine that has no batches. `shape` is the network's `flow_shape`."""
        flows = cls.empty(len(load_kw), *shape)
        for row, loads in enumerate(zip(load_kw, load_kvar, strict=True)):
            flows.put(row, solve(*loads) or cls._make([np.nan] * len(flows)))
        return flows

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
        """The flow with these loads at the terminals, or None if there is none."""

    def solve_many(self, load_kw: Floats, load_kvar: Floats) -> Flow:
        """A flow for each row of loads."""
