"""The daily window that several strategies take as an option."""

import re
from datetime import time
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from ...core.arrays import Bools, Floats, Ints
from ...core.daily import DAY_MINUTES, minute_of_day
from ...core.errors import InputError


def _time_of_day(value: Any) -> str:
    text = f"{value:%H:%M}" if isinstance(value, time) else str(value).strip()
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", text):
        raise InputError(f'"{value}" is no time of day. Write it like "22:00".')
    return text


TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]


class Window:
    """The hours from `start` to `end` on every day, by the local clock. Equal times mean all day."""

    def __init__(self, start: str, end: str) -> None:
        self._start, last = (int(text[:-3]) * 60 + int(text[-2:]) for text in (start, end))
        self._minutes = (last - self._start) % 1440 or 1440

    def minutes_of_day(self) -> Ints:
        """Those in which it is open."""
        return (self._start + np.arange(self._minutes)) % DAY_MINUTES

    def minutes_open(self, times: pd.DatetimeIndex) -> Ints:
        """How long before each time the window last opened."""
        minutes: Ints = (minute_of_day(times) - self._start) % DAY_MINUTES
        return minutes

    def holds(self, minutes_open: Ints, step_hours: float, delay_minutes: Floats | float = 0.0) -> Bools:
        """Whether the whole of each step lies in the window, if that opens late by the delay."""
        fits = (minutes_open + round(step_hours * 60) <= self._minutes) | (self._minutes == DAY_MINUTES)
        return fits & (minutes_open >= delay_minutes)
