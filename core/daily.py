"""What repeats from day to day. It follows the local clock, also on days of 23 and 25 hours."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, block_means

DAY_MINUTES = 1440
DAY_S = 86400


def minute_of_day(time: pd.DatetimeIndex) -> Ints:
    """As the clock shows it."""
    minutes: Ints = time.tz_localize(None).to_numpy("datetime64[m]").astype(np.int64) % DAY_MINUTES
    return minutes


def over_the_day(
    values: Sequence[float] | Floats, time: pd.DatetimeIndex, step_hours: float, from_minute: int = 0
) -> Floats:
    """The mean over each step, of values that are spread evenly over the clock's 24 hours from midnight.

    `time` holds the steps' starts. With `from_minute`, the values start so long after midnight.
    """
    ticks = math.lcm(len(values), DAY_MINUTES)
    per_minute = block_means(np.repeat(np.asarray(values, float), ticks // len(values)), ticks // DAY_MINUTES)
    step_minutes = round(step_hours * 60)
    minutes = time.repeat(step_minutes) + np.tile(np.arange(step_minutes), len(time)).astype("timedelta64[m]")
    return block_means(per_minute[(minute_of_day(minutes) - from_minute) % DAY_MINUTES], step_minutes)


def same_time_of_day(known: pd.DatetimeIndex, wanted: pd.DatetimeIndex) -> Ints:
    """For each wanted time, the place of the last known one at which the clock showed the same.

    If it never did, as in an hour that clocks skipped, the nearest earlier time of day stands in.
    """
    minutes, from_end = np.unique(minute_of_day(known)[::-1], return_index=True)
    places: Ints = len(known) - 1 - from_end[np.searchsorted(minutes, minute_of_day(wanted), side="right") - 1]
    return places


def repeated_daily(values: Floats, known: pd.DatetimeIndex, wanted: pd.DatetimeIndex) -> Floats:
    """Values at the `known` times, with their last day repeated over the `wanted` ones."""
    return values[same_time_of_day(known, wanted)]
