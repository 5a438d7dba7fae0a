"""A strategy whose every answer is checked."""

from dataclasses import astuple
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...market.bids import Bid, checked
from ...market.services.ancillary import Offer
from .checks import ask, figures, finite, numbers, vehicles_kw
from .held_back import HeldBack
from .strategy import RealTimeBid, Standby, Strategy
from .views import Day, Now


class CheckedStrategy(Strategy):
    def __init__(self, aggregator: str, strategy: Strategy, *, may_sell: bool) -> None:
        self._key = f"aggregators.{aggregator}"
        self.strategy = strategy
        self._may_sell = may_sell
        self._held_back = HeldBack()

    def bid(self, day: Day) -> list[Bid]:
        if not hasattr(self.strategy, "bid"):
            return []

        def check(bids: Any) -> list[Bid]:
            return checked(bids, len(day.time), may_sell=self._may_sell)

        with self._held_back.until(day.time[0], day.gate, self.strategy):
            return ask(self._key, day.gate, self.strategy, "bid", check, day)

    def offer(self, now: Now) -> Offer:
        if not hasattr(self.strategy, "offer"):
            return Offer()
        self._start_any_day(now)
        return ask(self._key, now.time, self.strategy, "offer", _checked_offer, now)

    def dispatch(self, now: Now) -> Floats | Standby | RealTimeBid:
        def check(answer: Any) -> Floats | Standby | RealTimeBid:
            if isinstance(answer, RealTimeBid):
                return _checked_real_time_bid(answer, now)
            if not isinstance(answer, Standby):
                return vehicles_kw(answer, now)
            wishes = (answer.regulation_up_kw, answer.regulation_down_kw, answer.spinning_reserve_kw)
            return Standby(vehicles_kw(answer.kw, now), *_capacities(wishes, now.vehicle.shape))

        self._start_any_day(now)
        return ask(self._key, now.time, self.strategy, "dispatch", check, now)

    def figures(self) -> dict[str, float]:
        return ask(self._key, None, self.strategy, "figures", figures) if hasattr(self.strategy, "figures") else {}

    def _start_any_day(self, now: Now) -> None:
        if now.step == 0:
            self._held_back.release(now.time)


def _checked_real_time_bid(bid: RealTimeBid, now: Now) -> RealTimeBid:
    shape, wanted = now.vehicle.shape, "max_price must be one number, or one for each plugged-in vehicle."
    max_price = numbers(bid.max_price, wanted)
    if max_price.shape not in ((), shape):
        raise InputError(f"returned shape {max_price.shape}. {wanted}")
    if np.isinf(max_price).any():
        raise InputError("returned an infinite max_price. Power that must flow at any price is firm_kw.")
    firm_kw = finite(bid.firm_kw, "firm_kw", shape)
    if (firm_kw < -1e-6).any():
        raise InputError("returned a negative firm_kw. It is a size, also for a discharge.")
    return RealTimeBid(vehicles_kw(bid.kw, now), np.broadcast_to(max_price, shape), np.maximum(firm_kw, 0.0))


def _checked_offer(offer: Any) -> Offer:
    if offer is not None and not isinstance(offer, Offer):
        raise InputError(f"returned {type(offer).__name__}. Return an Offer, or None.")
    return Offer(*_capacities(astuple(offer or Offer()), ()))


def _capacities(values: tuple[Any, ...], shape: tuple[int, ...]) -> Floats:
    try:
        kw = np.array([np.broadcast_to(np.asarray(value, float), shape) for value in values])
    except (TypeError, ValueError):
        raise InputError(f"returned capacity that is not one number{' for each vehicle' if shape else ''}.") from None
    if not (np.isfinite(kw) & (kw >= -1e-6)).all():
        raise InputError("returned capacity that is negative, infinite or NaN.")
    return np.asarray(np.maximum(kw, 0.0))
