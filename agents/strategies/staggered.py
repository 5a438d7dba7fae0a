"""Charging on timers that open at times spread evenly after one clock time (Wu 2012, §III)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.ranking import first_step_share
from ..scheduling.needs import expected_kw, slot_kw, slots_needed, span, steps_ahead
from ..scheduling.window import TimeOfDay, Window

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Staggered(Strategy):
    """Each vehicle's timer opens late by its own fixed part of `spread_minutes`.

    A vehicle that the timer would leave short also charges outside it, as late as it can, unless `strict`.
    """

    @checked_options
    def __init__(
        self,
        *,
        window: tuple[TimeOfDay, TimeOfDay] = ("22:00", "07:00"),
        spread_minutes: Annotated[float, Field(ge=0, le=1440)] = 120.0,
        strict: bool = False,
    ) -> None:
        self._window, self._spread_minutes, self._strict = Window(*window), spread_minutes, strict

    def bid(self, day: Day) -> FixedBid:
        self._minutes_open = self._window.minutes_open(day.outlook_time)
        preferences, group = self._preferences(day.vehicle, slice(0, span(day)), day.step_hours)
        kw = np.zeros(span(day))
        for number, preference in enumerate(preferences):
            kw += expected_kw(day, preference, group == number)
        return FixedBid(kw[: len(day.time)])

    def dispatch(self, now: Now) -> Floats:
        preferences, group = self._preferences(now.vehicle, steps_ahead(now), now.step_hours)
        return slot_kw(now, first_step_share(preferences, group, now.steps_left, slots_needed(now)))

    def _preferences(self, vehicle: Ints, steps: slice, step_hours: float) -> tuple[Floats, Ints]:
        """A preference for each delay among these vehicles, and which of them each vehicle has."""
        # Multiples of the golden ratio fill the spread evenly for a fleet of any size, with no random draw.
        delay_steps = np.floor(vehicle * _GOLDEN_RATIO % 1 * self._spread_minutes / 60 / step_hours)
        delays, group = np.unique(delay_steps, return_inverse=True)
        is_on = self._window.holds(self._minutes_open[steps], step_hours, delays[:, None] * round(step_hours * 60))
        order = np.arange(is_on.shape[1], dtype=float)
        return np.where(is_on, order, np.inf if self._strict else 2 * len(order) - order), group
