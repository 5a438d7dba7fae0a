"""Cheapest slots under a cap on total power, planned again at each arrival (Ganger and Ewaisha)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Bools, Floats
from ...core.daily import minute_of_day, over_the_day
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ..fleets.sessions import Sessions
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.on_off import MOST_TRADERS, allocate
from ..scheduling.needs import expected_sessions, metered_kw, present_sessions, slots_needed, span

_Kw = Annotated[float, Field(ge=0)]
_AC_CORRECTIONS = 3
_CELLS_AT_ONCE = 1_000_000
_ROUNDING_SLOTS = 1e-6


class CapacityAware(Strategy):
    """Chargers are off or at full power, but for a last slot in which the battery fills.

    `cap_kw` is one number, or a list that is spread evenly over the clock's 24 hours from the gate. Without it, the
    cap is this aggregator's share of what the feeder can carry, when load is spread like its expected chargers.
    The paper's turn for each vehicle is slow, so where more than `by_vehicle_up_to` wait, slots are filled in turn.
    """

    @checked_options
    def __init__(
        self,
        *,
        cap_kw: _Kw | Annotated[list[_Kw], Field(min_length=1)] | None = None,
        by_vehicle_up_to: Annotated[int, Field(ge=0)] = MOST_TRADERS,
    ) -> None:
        self._most_traders = by_vehicle_up_to
        self._given_kw = None if cap_kw is None else np.atleast_1d(cap_kw)

    def bid(self, day: Day) -> FixedBid:
        self._cap_kw = np.zeros(0)
        sessions = expected_sessions(day)
        slots, is_on = sessions.slots(day.step_hours), self._allocated(day, sessions, day.max_kw, 0)
        kw = np.zeros(is_on.shape[1])
        for rows in np.array_split(np.arange(len(slots)), is_on.size // _CELLS_AT_ONCE + 1):
            shares = np.clip(slots[rows, None] - is_on[rows].cumsum(axis=1) + 1, 0, 1) * is_on[rows]
            kw += metered_kw(day.battery[rows], shares * day.max_kw[rows, None], day.step_hours).sum(axis=0)
        return FixedBid(kw[: len(day.time)])

    def dispatch(self, now: Now) -> Floats:
        if now.step == 0 or (now.steps_plugged == 0).any() or now.last_cut_kw > 0 or self._is_outdated(now):
            sessions = present_sessions(now)
            self._is_on = self._allocated(now.day, sessions, now.max_kw, now.step)
            self._first = now.step
            self._vehicle = now.vehicle
            self._slots = sessions.slots(now.step_hours)
            self._needed_slots = slots_needed(now)
            self._max_kw = now.max_kw
        return self._planned_kw(now)

    def _planned_kw(self, now: Now) -> Floats:
        """Nominal kW. Vehicles keep their order, and none has come since the plan."""
        slot = now.step - self._first
        share = np.clip(self._slots - self._is_on[:, :slot].sum(axis=1), 0, 1) * self._is_on[:, slot]
        kw: Floats = share * self._max_kw
        return self._of_those_left(kw, now)

    def _of_those_left(self, values: Floats, now: Now) -> Floats:
        return values if len(values) == len(now.vehicle) else values[np.isin(self._vehicle, now.vehicle)]

    def _is_outdated(self, now: Now) -> bool:
        """Whether a driver or a rule has changed a charger, or left a vehicle with more to charge than was planned."""
        left_slots = np.maximum(self._needed_slots - self._is_on[:, : now.step - self._first].sum(axis=1), 0.0)
        is_behind = slots_needed(now) > self._of_those_left(left_slots, now) + _ROUNDING_SLOTS
        has_changed = now.max_kw != self._of_those_left(self._max_kw, now)
        return bool((is_behind | has_changed).any()) or self._strands_a_driver(now)

    def _strands_a_driver(self, now: Now) -> bool:
        is_last_chance = (now.steps_left == 1) & (now.remaining_kwh > 0)
        return bool((is_last_chance & (self._planned_kw(now) == 0)).any())

    def _allocated(self, day: Day, sessions: Sessions, max_kw: Floats, first: int) -> Bools:
        """Per session and step from the `first`: whether its charger is on. It then counts in full against the cap."""
        stop = span(day, sessions)
        if len(self._cap_kw) < stop:
            self._cap_kw = self._caps_kw(day, min(stop + len(day.time) // 2, len(day.outlook_price)))
        whole = np.ceil(sessions.slots(day.step_hours) - 1e-9).astype(np.int64)
        stays = sessions.arrival - first, sessions.departure - first
        return allocate(
            day.outlook_price[first:stop], self._cap_kw[first:stop], *stays, whole, max_kw, self._most_traders
        )

    def _caps_kw(self, day: Day, steps: int) -> Floats:
        if self._given_kw is not None:
            gate_minute = minute_of_day(day.time)[0]
            given_kw = over_the_day(self._given_kw, day.outlook_time[:steps], day.step_hours, gate_minute)
            return given_kw * day.fleet_share * day.feeders
        edges = np.append(np.arange(0, steps, day.interval_steps), steps)
        limits = day._grid.limits(edges, stations=False)
        if limits is None or not len(day.bus):
            return np.full(steps, np.inf)
        spread = (
            np.bincount(day._grid.station_of(day.bus, day.phase), day.max_kw, limits.per_kw.shape[1]) / day.max_kw.sum()
        )
        used, cap_kw = limits.per_kw @ spread, np.zeros(len(edges) - 1)
        if not used.any():
            return np.full(steps, np.inf)
        for _ in range(_AC_CORRECTIONS):
            cap_kw = (limits.bounds(cap_kw[:, None] * spread)[:, used > 0] / used[used > 0]).min(axis=1)
        return cap_kw.repeat(np.diff(edges))
