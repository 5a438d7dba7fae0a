"""Buy like `price-ranking`, then lean against the real-time price and the ramp cost."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints
from ...core.compiled import checked_kernel
from ...core.plugins import checked_options
from ..interface.views import Now
from ..planning.ranking import steps_between
from ..scheduling.needs import slots_needed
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
        if now.step == 0:
            self._open_day(now)
        surprise, gain = self._surprise(now), self._gain
        if now.step % now.day.real_time_steps == 0:
            self._held_kwh.fill(0.0)
        if surprise >= 0:
            return self._held_back_kw(now, np.tanh(gain * surprise))
        slots = slots_needed(now)
        planned_kw = self._booked_kw(now, slots)
        if not self._is_on[now.step]:
            return planned_kw
        prices = self._prices[now.step :]
        dearest = _dearest_needed(prices, self._by_price - now.step, now.steps_left, slots)
        forward = np.tanh(gain * np.maximum(-surprise - np.maximum(now.day_ahead_price - dearest, 0.0), 0.0))
        raised: Floats = planned_kw + forward * (now.max_kw - planned_kw)
        return raised

    def _open_day(self, now: Now) -> None:
        self._gain = self._sensitivity / max(np.abs(now.cleared_price).mean(), _SMALLEST_PRICE_SCALE)
        self._prices = np.append(now.cleared_price, now.day.outlook_price[len(now.cleared_price) :])
        self._by_price = self._prices.argsort()
        self._steps_on = np.cumsum(self._is_on)

    def _held_back_kw(self, now: Now, share: float) -> Floats:
        """What is held back returns to the plan in the next real-time interval, however short the steps are."""
        if (missing := int(now.vehicle.max(initial=-1)) + 1 - len(self._held_kwh)) > 0:
            self._held_kwh = np.pad(self._held_kwh, (0, missing))
        held_kwh = np.minimum(self._held_kwh[now.vehicle], now.remaining_kwh)
        planned_kw = self._booked_kw(now, slots_needed(now, now.remaining_kwh - held_kwh))
        later_slots = self._steps_on[now.step :].take(now.steps_left - 1, mode="clip") - self._steps_on[now.step]
        most_kw = np.minimum(planned_kw + held_kwh / now.step_hours, now.max_kw)
        needed_kw = np.minimum(np.maximum((slots_needed(now) - later_slots) * now.max_kw, 0.0), most_kw)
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


@checked_kernel
def _dearest_needed(prices: Floats, by_price: Ints, steps_left: Ints, slots: Floats) -> Floats:
    """The highest price that each vehicle pays if it takes its cheapest steps. `by_price` may hold past steps too.

    The prices up to a departure are put in order once for all who leave then, and only as far as they need.
    """
    longest = most_needed = 1
    for row in range(len(slots)):
        longest = max(longest, min(steps_left[row], len(prices)))
        most_needed = max(most_needed, int(np.ceil(min(slots[row], len(prices)))))
    ahead = steps_between(by_price, 0, longest)
    in_order = np.empty((longest + 1, most_needed))
    found = np.zeros(longest + 1, np.int64)
    passed = np.zeros(longest + 1, np.int64)
    dearest = np.empty(len(slots))
    for row in range(len(slots)):
        stay = min(max(steps_left[row], 1), longest)
        needed = max(int(np.ceil(min(slots[row], stay))), 1)
        count, rank = found[stay], passed[stay]
        while count < needed:
            in_order[stay, count] = prices[ahead[rank]]
            count += ahead[rank] < stay
            rank += 1
        found[stay], passed[stay] = count, rank
        dearest[row] = in_order[stay, needed - 1]
    return dearest
