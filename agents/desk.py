"""Calling a strategy and checking its answers, so that every fault is reported with who, when and why."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.user_code import describe_failure
from ..market.bids import Bid, checked
from .strategy import Strategy
from .views import Day, Now

_Answer = TypeVar("_Answer")


class Desk:
    def __init__(self, name: str, strategy: Strategy) -> None:
        self._name, self.strategy = name, strategy

    def bid(self, day: Day) -> list[Bid]:
        if not hasattr(self.strategy, "bid"):
            return []
        return self._ask("bid", day, day.time[0], lambda offered: checked(offered, len(day.time)))

    def dispatch(self, now: Now) -> Floats:
        return self._ask("dispatch", now, now.time, lambda answer: _checked_kw(answer, now))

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
