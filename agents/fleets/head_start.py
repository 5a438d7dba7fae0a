"""What sessions will have drawn by the time that a trading day starts, as far as its earlier gate can tell.

That depends on the strategy, and one number stands for it: the *head start*. Every vehicle is taken to charge flat out
for so many steps before the day starts, and for longer only if it must. It is 0 for a strategy that waits for the small
hours, two hours before midnight for a timer at 22:00, and longer than any session for one that charges on arrival.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from .batteries import Batteries
from .sessions import Sessions

_HALVINGS = 24


def drawn_kwh(sessions: Sessions, start: int, head_start_steps: float, step_hours: float) -> Floats:
    """Per session, before the step `start`."""
    step_kwh = sessions.max_kw * step_hours
    steps_before = np.maximum(np.minimum(sessions.departure, start) - sessions.arrival, 0)
    cannot_wait_kwh = sessions.energy_kwh - step_kwh * np.maximum(sessions.departure - start, 0)
    most_kwh = np.minimum(sessions.energy_kwh, step_kwh * steps_before)
    return np.asarray(np.minimum(np.maximum(step_kwh * head_start_steps, cannot_wait_kwh), most_kwh))


def fitted_head_start(sessions: Sessions, start: int, total_kwh: float, step_hours: float) -> float:
    """In steps: the one with which they draw so much before `start`. It is infinite if that is all that they can."""
    if total_kwh >= drawn_kwh(sessions, start, np.inf, step_hours).sum() * (1 - 1e-9) > 0:
        return np.inf
    low, high = 0.0, float(start - sessions.arrival.min(initial=start))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_too_long = drawn_kwh(sessions, start, middle, step_hours).sum() >= total_kwh
        low, high = (low, middle) if is_too_long else (middle, high)
    return low


def from_start(
    sessions: Sessions, batteries: Batteries | None, start: int, head_start_steps: float, step_hours: float
) -> tuple[Sessions, Batteries | None]:
    """The same sessions as they will be at the step `start`. Those that are over by then have no steps left."""
    kwh = drawn_kwh(sessions, start, head_start_steps, step_hours)
    later = replace(sessions, arrival=np.maximum(sessions.arrival, start), energy_kwh=sessions.energy_kwh - kwh)
    if batteries is None:
        return later, None
    return later, replace(batteries, stored_kwh=batteries.stored_kwh + kwh * batteries.charge_efficiency)
