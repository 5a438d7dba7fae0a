"""Calling a strategy and checking its answers, so that every fault is reported with who, when and why."""

from collections.abc import Callable, Mapping
from dataclasses import astuple
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.user_code import describe_failure
from ...market.bids import Bid, checked
from ...market.services.ancillary import Offer
from .strategy import Standby, Strategy
from .views import Day, Now

_Answer = TypeVar("_Answer")


class Desk:
    def __init__(self, name: str, strategy: Strategy, *, may_sell: bool = False) -> None:
        self._name, self.strategy, self._may_sell = name, strategy, may_sell
        self.wished_kw: Floats | None = None
        """Per plugged-in vehicle and service: what the latest dispatch wished to hold, if it said."""

    def bid(self, day: Day) -> list[Bid]:
        if not hasattr(self.strategy, "bid"):
            return []
        return self._ask("bid", day, day.time[0], lambda bids: checked(bids, len(day.time), may_sell=self._may_sell))

    def offer(self, now: Now) -> Floats:
        """kW for each service."""
        return self._ask("offer", now, now.time, _checked_offer) if hasattr(self.strategy, "offer") else np.zeros(3)

    def dispatch(self, now: Now) -> Floats:
        def check(answer: Any) -> Floats:
            is_standby = isinstance(answer, Standby)
            self.wished_kw = _checked_holdings(answer, now) if is_standby else None
            return _checked_kw(answer.kw if is_standby else answer, now)

        return self._ask("dispatch", now, now.time, check)

    def figures(self) -> dict[str, float]:
        try:
            figures: Mapping[Any, Any] = getattr(self.strategy, "figures", dict)()
            return {str(name): float(value) for name, value in figures.items()}
        except Exception as error:
            failure = describe_failure(error, type(self.strategy))
            raise InputError(
                f"aggregators.{self._name}: figures must give a number for each name, and {failure}"
            ) from error

    def _ask(self, method: str, view: Day | Now, time: pd.Timestamp, check: Callable[[Any], _Answer]) -> _Answer:
        def fault(what: str) -> InputError:
            who = f"{type(self.strategy).__name__}.{method}"
            return InputError(f"aggregators.{self._name}: at {time:%Y-%m-%d %H:%M}, {who} {what}")

        try:
            answer = getattr(self.strategy, method)(view)
        except (Exception, SystemExit) as error:
            raise fault(describe_failure(error, type(self.strategy))) from error
        try:
            return check(answer)
        except InputError as error:
            raise fault(str(error)) from None


def _checked_offer(offer: Any) -> Floats:
    if offer is not None and not isinstance(offer, Offer):
        raise InputError(f"returned {type(offer).__name__}. Return an Offer, or None.")
    return _capacities(astuple(offer or Offer()), ())


def _checked_holdings(standby: Standby, now: Now) -> Floats:
    wishes = (standby.regulation_up_kw, standby.regulation_down_kw, standby.spinning_reserve_kw)
    return _capacities(wishes, now.vehicle.shape).T


def _capacities(values: tuple[Any, ...], shape: tuple[int, ...]) -> Floats:
    try:
        kw = np.array([np.broadcast_to(np.asarray(value, float), shape) for value in values])
    except (TypeError, ValueError):
        raise InputError(f"returned capacity that is not one number{' for each vehicle' if shape else ''}.") from None
    if not (np.isfinite(kw) & (kw >= -1e-6)).all():
        raise InputError("returned capacity that is negative, infinite or NaN.")
    return np.asarray(np.maximum(kw, 0.0))


def _checked_kw(answer: Any, now: Now) -> Floats:
    wanted = f"It must return kW for each of the {len(now.vehicle)} plugged-in vehicles."
    try:
        kw = np.asarray(answer)
        if answer is None or kw.dtype.kind not in "biufO":
            raise TypeError
        kw = kw.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"returned {type(answer).__name__}, not numbers. {wanted}") from None
    if kw.shape != now.vehicle.shape:
        got = f"{len(kw)} values" if kw.ndim == 1 else f"shape {kw.shape}" if kw.ndim else "a single number"
        raise InputError(f"returned the wrong length: {got}. {wanted}")
    if (is_nan := np.isnan(kw)).any():
        raise InputError(f'returned NaN for {is_nan.sum()} vehicle(s), the first "{now.vehicle_id[is_nan.argmax()]}".')
    return kw
