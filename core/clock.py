"""The run's steps and trading days. Steps are equal, counted in UTC, and labelled by their start."""

from datetime import datetime, timedelta
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from .arrays import Floats, Ints
from .errors import InputError
from .instants import pandas_zone
from .settings import ClockTime, Settings, ZoneName

_MOST_STEPS = 1_100_000
OUTLOOK_DAYS = 14
"""How far ahead of a gate forecasts reach, so that a stay of many days can be planned whole."""


class TimeSettings(Settings):
    start: ClockTime = "2017-07-18 12:00"
    """Local time of the first step that counts, and of the start of each trading day."""
    timezone: ZoneName = "America/New_York"
    """The IANA name of the local time zone."""
    days: int = Field(2, ge=1, le=3660)
    """Trading days to run."""
    warm_up_days: int = Field(0, ge=0, le=366)
    """Days simulated before `start`, and left out of tables and metrics."""
    step_minutes: int = Field(5, ge=1, le=1440)
    """Length of a step. It must divide the market interval."""

    @property
    def simulated_days(self) -> int:
        return self.warm_up_days + self.days

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        if (steps := self.simulated_days * 1440 // self.step_minutes) > _MOST_STEPS:
            raise InputError(f"has {steps:,} steps, and the limit is {_MOST_STEPS:,}. Use fewer days or longer steps.")
        return self


class Clock:
    """Step 0 is the first that is simulated, so `start`, `days` and `steps` include any warm-up."""

    def __init__(self, settings: TimeSettings) -> None:
        self.zone = ZoneInfo(settings.timezone)
        self.warm_up_days = settings.warm_up_days
        self.counted_start = datetime.fromisoformat(settings.start)
        self.start = self.counted_start - timedelta(days=self.warm_up_days)
        self.step_s = settings.step_minutes * 60
        self.step_hours = settings.step_minutes / 60
        # A gate in a repeated hour is its first pass, and one in a skipped hour moves past the gap.
        first = self.start.replace(tzinfo=self.zone)
        gates = [first + timedelta(days=day) for day in range(settings.simulated_days + 1)]
        gates_s = [int(gate.timestamp()) for gate in gates]
        self.start_s = gates_s[0]
        self.counted_start_s = gates_s[self.warm_up_days]
        self.pandas_zone = pandas_zone(self.zone, gates[-1].year)
        if datetime.fromtimestamp(self.counted_start_s, self.zone).replace(tzinfo=None) != self.counted_start:
            raise InputError(f"time.start: clocks in {settings.timezone} skip {settings.start}. Start later.")
        self._day_lengths_s = np.diff(gates_s)
        self.require_whole_days(settings.step_minutes, "time.step_minutes")

        edges = [(gate_s - self.start_s) // self.step_s for gate_s in gates_s]
        self.days = [slice(first, stop) for first, stop in pairwise(edges)]
        self.steps = edges[-1]
        self.counted = slice(edges[self.warm_up_days], self.steps)
        """The steps that tables and metrics count. Any before them are the warm-up."""
        self.steps_per_day = 86400 // self.step_s
        self.outlook_steps = OUTLOOK_DAYS * self.steps_per_day
        self.horizon_steps = self.steps + self.outlook_steps
        self.horizon_time = self.time_at(np.arange(self.horizon_steps))
        self.time = self.horizon_time[: self.steps]

    def require_whole_days(self, minutes: int, key: str) -> None:
        """Refuse a length that does not fit a whole number of times into every trading day."""
        for length_s in (86400, *self._day_lengths_s):
            if length_s % (minutes * 60):
                raise InputError(f"{key}: {minutes} minutes do not divide a trading day of {length_s / 3600:g} hours.")

    def time_at(self, steps: Ints) -> pd.DatetimeIndex:
        """The local time at which each of these steps starts."""
        instants = (self.start_s + steps * self.step_s).astype("datetime64[s]").astype("datetime64[ns]")
        return pd.DatetimeIndex(instants, tz="UTC").tz_convert(self.pandas_zone)

    def position(self, instants_s: Floats | Ints) -> Floats:
        """Instants as steps from the start, with their fraction."""
        return (instants_s - self.start_s) / self.step_s

    def place(self, clock_s: Floats | Ints) -> Floats:
        """Local clock times (seconds from 1970 as the clock shows them) as steps from the start.

        A time in a repeated hour is its first pass; one in a skipped hour is the moment that clocks jump.
        """
        whole_s = np.rint(clock_s)
        if len(whole_s) and len(hours := range(int(whole_s.min()) - 3600, int(whole_s.max()) + 7200, 3600)) < len(
            whole_s
        ):
            hours_s = np.array(hours)
            if len(offsets_s := np.unique(self._instants_s(hours_s) - hours_s)) == 1:  # clocks do not change
                return self.position(whole_s + offsets_s[0])
        return self.position(self._instants_s(whole_s.astype(np.int64)))

    def _instants_s(self, clock_s: Ints) -> Ints:
        local = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
        placed = local.tz_localize(self.pandas_zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward")
        instants_s: Ints = placed.as_unit("s").asi8
        return instants_s


def clock_seconds(moment: datetime) -> int:
    """A clock time with no zone, as the seconds from 1970 that `Clock.place` takes."""
    return round((moment - datetime(1970, 1, 1)).total_seconds())
