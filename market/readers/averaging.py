"""The warning that a market's intervals average prices which were given on another grid."""

import math

import numpy as np

from ...core.clock import Clock
from ...core.instants import show
from ...core.notes import Notes
from ...core.recording import Recording


def warn_of_averaging(prices: Recording, clock: Clock, minutes: int, key: str, notes: Notes) -> None:
    """Warn if the prices change within a market's interval. Those last `minutes`, set by `key`, in whole steps."""
    interval_s = math.ceil(minutes * 60 / clock.step_s) * clock.step_s
    changes_s = prices.changes_s() - clock.start_s
    changes_s = changes_s[(changes_s > 0) & (changes_s < clock.steps * clock.step_s)]
    inside_s = changes_s[changes_s % interval_s > 0]
    if not len(inside_s):
        return
    fitting_s = int(np.gcd.reduce(inside_s, initial=interval_s))
    keys = [key] if minutes * 60 > fitting_s else []
    if fitting_s % clock.step_s:
        keys.append("time.step_minutes")
    advice = f"To keep them, set {' and '.join(f'{own} = {fitting_s // 60}' for own in keys)}"
    if fitting_s % 60:
        advice = "No interval keeps them, as they change within a minute"
    notes.warn(
        f"{prices.name}: its prices change within {len(np.unique(inside_s // interval_s)):,} of the market's "
        f"{interval_s // 60}-minute intervals, first at {show(clock.start_s + inside_s[0], clock.zone)}, and are "
        f"averaged over each. {advice}."
    )
