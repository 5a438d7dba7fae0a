"""The warning that a market's intervals average prices which were given on another grid."""

import numpy as np

from ...core.clock import Clock
from ...core.instants import show
from ...core.notes import Notes
from ...core.recording import Recording


def warn_of_averaging(prices: Recording, clock: Clock, interval_s: int, key: str, notes: Notes) -> None:
    """Warn if the prices change within any of the run's intervals, which start afresh at each gate.

    `key` sets the length of those.
    """
    changes_s = prices.changes_s() - clock.start_s
    changes_s = changes_s[(changes_s > 0) & (changes_s < clock.steps * clock.step_s)]
    gates_s = np.array([day.start for day in clock.days]) * clock.step_s
    into_interval_s = (changes_s - gates_s[gates_s.searchsorted(changes_s, side="right") - 1]) % interval_s
    inside_s = changes_s[into_interval_s > 0]
    if not len(inside_s):
        return
    count = len(np.unique((changes_s - into_interval_s)[into_interval_s > 0]))
    fitting_s = int(np.gcd.reduce(changes_s, initial=interval_s))
    keys = [key] if fitting_s % clock.step_s == 0 else list(dict.fromkeys([key, "time.step_minutes"]))
    advice = f"To keep them, set {' and '.join(f'{own} = {fitting_s // 60}' for own in keys)}"
    if fitting_s % 60:
        advice = "No interval keeps them, as they change within a minute"
    notes.warn(
        f"{prices.name}: its prices change within {count:,} of the market's "
        f"{interval_s // 60}-minute intervals, first at {show(clock.start_s + inside_s[0], clock.zone)}, and are "
        f"averaged over each. {advice}."
    )
