"""Priority rules: charge as fast as the headroom and the cap allow, the most pressing vehicle first."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints, sums
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from .needs import expected_sessions, in_turn, slot_kw, slots_needed


class Priority(Strategy):
    """It bids what the rule gives for the expected sessions under the cap. Headroom is known only when it comes."""

    @checked_options
    def __init__(self, *, cap_kw: Annotated[float, Field(ge=0)] | None = None) -> None:
        self._whole_cap_kw = cap_kw

    @abstractmethod
    def rank(self, steps_left: Ints, slots: Floats) -> Floats:
        """Lower goes first."""

    def bid(self, day: Day) -> FixedBid:
        sessions = expected_sessions(day)
        slots, kw = sessions.slots(day.step_hours), np.zeros(len(day.time))
        for step in range(len(kw)):
            here = np.flatnonzero((day.arrival <= step) & (step < day.departure) & (slots > 0))
            is_capped = self._whole_cap_kw is not None
            queue = (
                here[np.argsort(self.rank(day.departure[here] - step, slots[here]), kind="stable")]
                if is_capped
                else here
            )
            given_kw = _first_served(sessions.max_kw[queue] * np.minimum(slots[queue], 1), self._cap_kw(day))
            slots[queue] -= given_kw / sessions.max_kw[queue]
            kw[step] = given_kw.sum()
        return FixedBid(kw)

    def dispatch(self, now: Now) -> Floats:
        slots = slots_needed(now)
        kw, room_kw = slot_kw(now, np.minimum(slots, 1)), now.station_room_kw
        is_short = sums(now.station, kw, len(room_kw)) > room_kw + 1e-9
        if not is_short.any() and kw.sum() <= self._cap_kw(now.day):
            return kw
        queue = np.argsort(self.rank(now.steps_left, slots), kind="stable")
        if is_short.any():
            by_station = queue[np.argsort(now.station[queue], kind="stable")]
            kw = np.where(is_short[now.station], in_turn(kw, room_kw, now.station, by_station), kw)
        kw[queue] = _first_served(kw[queue], self._cap_kw(now.day))
        return kw

    def _cap_kw(self, day: Day) -> float:
        return np.inf if self._whole_cap_kw is None else self._whole_cap_kw * day.fleet_share * day.feeders


def _first_served(wanted_kw: Floats, available_kw: float) -> Floats:
    given_kw: Floats = np.clip(available_kw - (np.cumsum(wanted_kw) - wanted_kw), 0.0, wanted_kw)
    return given_kw
