"""Buy like `price-ranking`, then lean against the real-time price and the ramp cost."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.plugins import checked_options
from ..interface.views import Now
from ..scheduling.needs import slots_needed, steps_ahead
from ..scheduling.price_news import PriceWatch
from ..scheduling.window import TimeOfDay
from .price_ranking import PriceRanking

_SMALLEST_PRICE_SCALE = 1e-9


class PriceResponsive(PriceRanking):
    """The *surprise* is how far the last real-time price lay above its day-ahead price, plus `ramp_weight`
    times how far the last ramp cost per MWh lay above its mean so far.

    A positive surprise holds back a share of the plan, `tanh(sensitivity · surprise / the day's mean price)`,
    but never power that a driver needs now. A negative one brings charging forward by the same rule, once it
    outweighs how much dearer this step is than the dearest that the vehicle would otherwise need.
    """

    @checked_options
    def __init__(
        self,
        *,
        sensitivity: Annotated[float, Field(ge=0)] = 0.5,
        ramp_weight: Annotated[float, Field(ge=0)] = 1.0,
        ties: Literal["earliest", "even"] = "earliest",
        window: tuple[TimeOfDay, TimeOfDay] | None = None,
        strict: bool = False,
        max_price: float | None = None,
    ) -> None:
        super().__init__(ties=ties, window=window, strict=strict, max_price=max_price)
        self._sensitivity, self._ramp_weight = sensitivity, ramp_weight
        self._watch = PriceWatch()
        self._intervals_seen = 0
        self._mean_ramp_price = 0.0
        self._last_surprise = 0.0
        self._held_kwh = np.zeros(0)
        """By vehicle number: what has been held back in this real-time interval."""

    def dispatch(self, now: Now) -> Floats:
        surprise = self._surprise(now)
        gain = self._sensitivity / max(np.abs(now.cleared_price).mean(), _SMALLEST_PRICE_SCALE)
        if now.step % now.day.real_time_steps == 0:
            self._held_kwh.fill(0.0)
        if surprise >= 0:
            return self._held_back_kw(now, np.tanh(gain * surprise))
        planned_kw, steps = super().dispatch(now), steps_ahead(now)
        prices = np.append(now.cleared_price, now.day.outlook_price[len(now.cleared_price) : steps.stop])[steps]
        premium = np.maximum(now.day_ahead_price - _dearest_needed(prices, now), 0.0)
        forward = np.tanh(gain * np.maximum(-surprise - premium, 0.0)) * self._is_on[now.step]
        raised: Floats = planned_kw + forward * (now.max_kw - planned_kw)
        return raised

    def _held_back_kw(self, now: Now, share: float) -> Floats:
        """What is held back returns to the plan in the next real-time interval, however short the steps are."""
        if (missing := int(now.vehicle.max(initial=-1)) + 1 - len(self._held_kwh)) > 0:
            self._held_kwh = np.pad(self._held_kwh, (0, missing))
        held_kwh = np.minimum(self._held_kwh[now.vehicle], now.remaining_kwh)
        planned_kw = super().dispatch(replace(now, remaining_kwh=now.remaining_kwh - held_kwh))
        later = np.cumsum(self._is_on[steps_ahead(now)]) - self._is_on[now.step]
        later_slots = later[np.minimum(now.steps_left, len(later)) - 1]
        most_kw = np.minimum(planned_kw + held_kwh / now.step_hours, now.max_kw)
        needed_kw = np.clip((slots_needed(now) - later_slots) * now.max_kw, 0.0, most_kw)
        kw: Floats = np.maximum(planned_kw - share * (planned_kw - needed_kw), needed_kw)
        self._held_kwh[now.vehicle] = held_kwh + (planned_kw - kw) * now.step_hours
        return kw

    def _surprise(self, now: Now) -> float:
        """Per MWh. It holds until the next real-time interval closes, and is 0 in a run's first."""
        if news := self._watch.news(now):
            ramp_surprise = news.ramp_price - self._mean_ramp_price
            self._intervals_seen += 1
            self._mean_ramp_price += ramp_surprise / self._intervals_seen
            self._last_surprise = news.surprise + self._ramp_weight * ramp_surprise
        return self._last_surprise


def _dearest_needed(prices: Floats, now: Now) -> Floats:
    """The highest price that each vehicle pays if it takes its cheapest steps."""
    levels, steps_left = np.unique(prices), np.minimum(now.steps_left, len(prices))
    no_dearer = np.cumsum(prices <= levels[:, None], axis=1, dtype=np.int32)[:, steps_left - 1]
    dearest: Floats = levels[(no_dearer < np.clip(slots_needed(now), 1, steps_left)).sum(axis=0)]
    return dearest
