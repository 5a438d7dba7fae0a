"""Strategies and rules that keep a day's plan in `self` go on working when bids close before the day starts.

Tomorrow's gate then falls within today. What they assign to `self` at that gate would replace today's plan while it
is in use, so it is held back until tomorrow starts. So is what they assign to their *parts*: the objects of the user's
own that they hold, such as a planner or another strategy.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pandas as pd

from ...core.plugins import is_built_in
from .rule import Rule
from .strategy import Strategy

_ABSENT = object()


class _Assignment(NamedTuple):
    target: object
    name: str
    value: Any

    def make(self) -> "_Assignment":
        """Return the one that undoes it."""
        attributes = vars(self.target)
        undoing = self._replace(value=attributes.get(self.name, _ABSENT))
        if self.value is _ABSENT:
            attributes.pop(self.name, None)
        else:
            attributes[self.name] = self.value
        return undoing


class HeldBack:
    """For one strategy or rule. Days go by their start."""

    def __init__(self) -> None:
        self._assigned: dict[pd.Timestamp, list[_Assignment]] = {}

    @contextmanager
    def until(self, start: pd.Timestamp, gate: pd.Timestamp, owner: object) -> Iterator[None]:
        """Inside, the owner has all that was assigned for that day and earlier ones. Afterwards it is as before."""
        if gate == start:
            yield
            return
        undoing = [one.make() for day in sorted(self._assigned) if day <= start for one in self._assigned[day]]
        parts = _with_parts(owner)
        before: dict[tuple[int, str], _Assignment] = {}
        with ExitStack() as stack:
            for kind in dict.fromkeys(map(type, parts.values())):
                stack.enter_context(_noting_assignments(kind, parts, before))
            yield
        assigned = [one.make() for one in before.values()]
        self._assigned.setdefault(start, []).extend(one for one in assigned if one.value is not _ABSENT)
        for one in reversed(undoing):
            one.make()

    def release(self, start: pd.Timestamp) -> None:
        for one in self._assigned.pop(start, ()):
            one.make()


def _with_parts(owner: object) -> dict[int, object]:
    """By id. A part is a user's strategy or rule, or is of a class in the owner's file. A list or dict may hold it."""

    def is_part(item: object) -> bool:
        is_related = isinstance(item, Strategy | Rule) or type(item).__module__ == type(owner).__module__
        return is_related and not is_built_in(type(item))

    parts: dict[int, object] = {}
    waiting = [owner]
    while waiting:
        part = waiting.pop()
        if id(part) in parts or not hasattr(part, "__dict__"):
            continue
        parts[id(part)] = part
        for value in vars(part).values():
            items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
            waiting.extend(filter(is_part, (value, *items)))
    return parts


@contextmanager
def _noting_assignments(
    kind: Any, parts: dict[int, object], before: dict[tuple[int, str], _Assignment]
) -> Iterator[None]:
    """Fill `before` with what the parts of this kind had in the attributes that are assigned.

    To compare values before and after would miss a counter that is set to the 0 which it still has.
    """
    own = vars(kind).get("__setattr__")
    assign = kind.__setattr__

    def note(self: object, name: str, value: Any) -> None:
        if id(self) in parts:
            before.setdefault((id(self), name), _Assignment(self, name, vars(self).get(name, _ABSENT)))
        assign(self, name, value)

    kind.__setattr__ = note
    try:
        yield
    finally:
        if own is None:
            del kind.__setattr__
        else:
            kind.__setattr__ = own
