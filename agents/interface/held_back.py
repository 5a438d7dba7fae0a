"""Strategies and rules that keep a day's plan in `self` go on working when bids close before the day starts.

Tomorrow's gate then falls within today. What they assign to `self` at that gate would replace today's plan while it
is in use, so it is held back until tomorrow starts.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd


class HeldBack:
    """For one strategy or rule. Days go by their start."""

    def __init__(self) -> None:
        self._assigned: dict[pd.Timestamp, dict[str, Any]] = {}

    @contextmanager
    def until(self, start: pd.Timestamp, gate: pd.Timestamp, owner: object) -> Iterator[None]:
        """Inside, the owner has all that was assigned for that day and earlier ones. Afterwards it is as before."""
        if gate == start:
            yield
            return
        attributes = getattr(owner, "__dict__", {})
        present = dict(attributes)
        for day in sorted(day for day in self._assigned if day <= start):
            attributes.update(self._assigned[day])
        with _noting_assignments(owner) as names:
            yield
        self._assigned.setdefault(start, {}).update({name: attributes[name] for name in names & attributes.keys()})
        for name in {name for assigned in self._assigned.values() for name in assigned}:
            if name in present:
                attributes[name] = present[name]
            else:
                attributes.pop(name, None)

    def release(self, start: pd.Timestamp, owner: object) -> None:
        if assigned := self._assigned.pop(start, None):
            vars(owner).update(assigned)


@contextmanager
def _noting_assignments(owner: object) -> Iterator[set[str]]:
    """To compare values before and after would miss a counter that is set to the 0 which it still has."""
    kind: Any = type(owner)
    own, assign = vars(kind).get("__setattr__"), kind.__setattr__
    names: set[str] = set()

    def note(self: object, name: str, value: Any) -> None:
        if self is owner:
            names.add(name)
        assign(self, name, value)

    kind.__setattr__ = note
    try:
        yield names
    finally:
        if own is None:
            del kind.__setattr__
        else:
            kind.__setattr__ = own
