"""The market for demand response (Valentine 2015, ch. 5): when it calls, and what it pays."""

from datetime import datetime

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import Clock, clock_seconds
from ...core.errors import InputError
from ...core.notes import Notes
from ...core.settings import ClockTime, Settings

REWARD, PENALTY, STORAGE = "demand_response_reward", "demand_response_penalty", "storage_energy"


class EventSettings(Settings):
    start: ClockTime = Field(examples=["2017-07-18 18:00"])
    """Its local time."""
    hours: float = Field(1.0, gt=0, le=8784)
    """Its length, in whole steps."""
    called_share: float = Field(1.0, gt=0, le=1000)
    """The share of each aggregator's promise that is called."""


class DemandResponseSettings(Settings):
    events: tuple[EventSettings, ...] = ()
    """Events by schedule, as in `[{ start = "2017-07-18 18:00", hours = 2 }]`."""
    trigger_price: float | None = Field(None, examples=[45])
    """Each interval whose day-ahead price is at least this is an event too, which calls every promise in full."""
    reward_per_mwh: float = Field(85.0, ge=0, le=1e6)
    """Paid for reductions against the baseline, up to the call."""
    penalty_per_mwh: float = Field(25.0, ge=0, le=1e6)
    """Charged on the rest of the call."""

    @property
    def is_on(self) -> bool:
        return bool(self.events) or self.trigger_price is not None


class DemandResponseMarket:
    def __init__(self, settings: DemandResponseSettings, clock: Clock, notes: Notes) -> None:
        self.settings, self._hours = settings, clock.step_hours
        self.called_share = np.zeros(clock.horizon_steps)
        """Per step of the horizon, as far as it is known."""
        for number, event in enumerate(settings.events, start=1):
            first = clock.place(np.array([clock_seconds(datetime.fromisoformat(event.start))]))[0]
            edges = np.array([first, first + event.hours / clock.step_hours])
            if np.abs(edges - edges.round()).max() > 0.01 or edges[1] - edges[0] < 0.5:
                raise InputError(
                    f"demand_response.events[{number}]: must start and end on steps of {clock.step_s // 60} minutes."
                )
            if edges[1] <= clock.counted.start or edges[0] >= clock.steps:
                notes.warn(f"The demand-response event at {event.start} lies outside the run.")
            self._call(slice(*edges.round().astype(int).clip(min=0)), event.called_share)

    def call_by_price(self, day: slice, day_ahead_price: Floats) -> None:
        if self.settings.trigger_price is not None:
            self._call(day, (day_ahead_price >= self.settings.trigger_price).astype(float))

    def settle(self, called_mw: float, reduced_mw: float) -> dict[str, float]:
        """Valentine's eq. 27, for one aggregator and step. `reduced_mw` lies between 0 and the call."""
        return {
            REWARD: -reduced_mw * self.settings.reward_per_mwh * self._hours,
            PENALTY: (called_mw - reduced_mw) * self.settings.penalty_per_mwh * self._hours,
        }

    def _call(self, steps: slice, share: Floats | float) -> None:
        self.called_share[steps] = np.maximum(self.called_share[steps], share)
