"""Least-cost charging at forecast prices (Wu 2012, Algorithms 1 and 2)."""

from typing import Literal

import numpy as np

from ...core.arrays import Floats, block_means, share_of
from ...core.plugins import checked_options
from ...market.bids import FixedBid, PriceSensitiveBid
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.ranking import dense, ordinal
from ..scheduling.booking import Booking
from ..scheduling.needs import expected_kw, nominal_kw, slots_needed
from ..scheduling.window import TimeOfDay, Window


class PriceRanking(Strategy):
    """Buy each expected vehicle's cheapest steps, and give each real one the cheapest that are still unused.

    A vehicle that the window would leave short also takes the cheapest steps outside it, unless `strict`.
    """

    @checked_options
    def __init__(
        self,
        *,
        ties: Literal["earliest", "even"] = "earliest",
        window: tuple[TimeOfDay, TimeOfDay] | None = None,
        strict: bool = False,
        max_price: float | None = None,
    ) -> None:
        self._rank = ordinal if ties == "earliest" else dense
        self._window = Window(*window or ("00:00", "24:00"))
        self._strict, self._max_price = strict, max_price

    def bid(self, day: Day) -> FixedBid | PriceSensitiveBid:
        self._preference = self._rank(day.outlook_price)
        self._is_on = self._window.holds(self._window.minutes_open(day.outlook_time), day.step_hours)
        # Twice the span of the ranks, so that the window counts for more than a step being used up.
        self._preference[~self._is_on] += np.inf if self._strict else 2 * len(self._preference)
        self._schedule_kw = nominal_kw(day, self._preference)
        load_kw = self._schedule_kw if day.battery.taper_from_soc is None else expected_kw(day, self._preference)
        today_kw = self._bid_kw = load_kw[: len(day.time)]
        return FixedBid(today_kw) if self._max_price is None else PriceSensitiveBid(today_kw, self._max_price)

    def dispatch(self, now: Now) -> Floats:
        return self._booked_kw(now, slots_needed(now))

    def _booked_kw(self, now: Now, slots: Floats) -> Floats:
        if now.step == 0:
            self._booking = Booking(self._preference, self._bought_kw(now))
        return self._booking.dispatch(now, slots)

    def _bought_kw(self, now: Now) -> Floats:
        """The nominal schedule step by step, less what did not clear."""
        bought_kw, today, size = self._schedule_kw.copy(), slice(len(now.cleared_kw)), now.day.interval_steps
        if self._max_price is not None:
            bought_kw[today] *= share_of(now.cleared_kw, block_means(self._bid_kw, size).repeat(size))
        return bought_kw
