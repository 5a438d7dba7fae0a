"""Each vehicle follows its instructions late by its own fixed delay.

The strategy sees each vehicle as it will be once it has followed those that are on their way. So the strategy does not
ask for that energy again, and the vehicle's whole profile is late by its delay.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ...core.arrays import Floats, Ints, read_only
from ...core.plugins import checked_options
from ...market.bids import Bid
from ...market.services.ancillary import Offer
from ..fleets.batteries import Batteries
from ..fleets.fleet import metered_need_kwh
from ..fleets.sessions import Sessions
from ..interface.rule import Rule
from ..interface.rule_views import Run
from ..interface.strategy import RealTimeBid, Standby, Strategy
from ..interface.views import Day, Now, PowerRange


class RandomDelay(Rule):
    @checked_options
    def __init__(self, *, minutes: Annotated[float, Field(ge=0, le=120)]) -> None:
        self._minutes = minutes

    def start(self, run: Run) -> None:
        # The stream is not keyed by the aggregator's name, so that equal fleets get equal delays.
        self._queues = {
            name: _Queue(run.rng("delays").random(count) * self._minutes * 60 / round(run.step_hours * 3600))
            for name, count in run.vehicles.items()
        }

    def wrap(self, aggregator: str, strategy: Strategy) -> Strategy:
        return _AheadOfDelay(strategy, self._queues[aggregator])

    def adjust(self, now: Now, kw: Floats) -> Floats:
        queue = self._queues[now.aggregator]
        return queue.follow(now.vehicle, _within_limits(kw, queue.seen(now)))


class _Queue:
    """The instructions that are on their way to one fleet's vehicles. A delay of part of a step mixes two steps."""

    def __init__(self, delay_steps: Floats) -> None:
        self._whole = delay_steps.astype(np.int64)
        self._part = delay_steps - self._whole
        ages = np.arange(int(self._whole.max(initial=0)) + 2)[:, None]
        self._told_kw = np.zeros((len(ages), len(delay_steps)))
        """Per step, from the latest back, and vehicle."""
        self._unfollowed = np.clip(delay_steps - ages, 0.0, 1.0)
        """The share of each of those that is still on its way."""
        self._lag_kw = np.zeros(len(delay_steps))
        """Per vehicle: what it was told in the latest step, less what it followed."""

    def follow(self, vehicle: Ints, told_kw: Floats) -> Floats:
        """End the step. Vehicles that have left lose their instructions."""
        whole, part = self._whole[vehicle], self._part[vehicle]
        earlier_kw = self._told_kw[:-1, vehicle]
        self._told_kw[:] = self._lag_kw[:] = 0.0
        self._told_kw[:, vehicle] = np.vstack([told_kw, earlier_kw])
        kw: Floats = (1 - part) * self._told_kw[whole, vehicle] + part * self._told_kw[whole + 1, vehicle]
        self._lag_kw[vehicle] = told_kw - kw
        return kw

    def seen(self, now: Now) -> Now:
        """This step as it would be with no delay. A new session starts with no instructions."""
        is_new = now.steps_plugged == 0
        self._told_kw[:, now.vehicle[is_new]] = 0.0
        battery = self.caught_up(now.battery, now.vehicle, now.step_hours)
        lag_kw = self._lag_kw[now.vehicle] * ~is_new
        seen = replace(
            now,
            remaining_kwh=_need_kwh(battery),
            last_kw=now.last_kw + float(self._lag_kw.sum()),
            _battery=now._battery and battery,
            _delay_steps=now._delay_steps + len(self._told_kw) - 1,
        )

        def power_range() -> PowerRange:
            most_kw = seen._usable_battery.most_kw(now.max_kw, now.step_hours)
            return PowerRange(battery.least_kw(now.step_hours), most_kw, now.operating_kw + lag_kw)

        return replace(seen, _range=power_range)

    def caught_up(self, battery: Batteries, vehicle: Ints, step_hours: float, is_plugged: ArrayLike = 1) -> Batteries:
        """These vehicles' batteries once they have followed all that they were told."""
        coming_kw = self._told_kw[:, vehicle] * self._unfollowed[:, vehicle] * np.asarray(is_plugged)
        stored_kwh = battery.stored_kwh + battery.change_kwh(coming_kw, step_hours).sum(axis=0)
        return replace(battery, stored_kwh=read_only(np.clip(stored_kwh, battery.floor_kwh, battery.ceiling_kwh)))


class _AheadOfDelay(Strategy):
    def __init__(self, strategy: Strategy, queue: _Queue) -> None:
        self._strategy = strategy
        self._queue = queue

    def bid(self, day: Day) -> Bid | Sequence[Bid]:
        is_plugged = (day.arrival == 0) & (not day._is_bid_ahead)
        battery = self._queue.caught_up(day.battery, day.vehicle * is_plugged, day.step_hours, is_plugged)
        sessions = Sessions.at_home(day.vehicle, day.bus, day.arrival, day.departure, _need_kwh(battery), day.max_kw)
        energy_kwh = np.where(is_plugged, sessions.feasible_kwh(day.step_hours, battery), day.energy_kwh)
        self._day = replace(day, energy_kwh=read_only(energy_kwh), _battery=day._battery and battery)
        return self._strategy.bid(self._day)

    def offer(self, now: Now) -> Offer | None:
        return self._strategy.offer(self._seen(now))

    def dispatch(self, now: Now) -> Floats | Standby | RealTimeBid:
        seen = self._seen(now)
        answer = self._strategy.dispatch(seen)
        if isinstance(answer, Standby | RealTimeBid):
            return replace(answer, kw=_within_limits(answer.kw, seen))
        return _within_limits(answer, seen)

    def _seen(self, now: Now) -> Now:
        return replace(self._queue.seen(now), day=self._day)


def _need_kwh(battery: Batteries) -> Floats:
    return read_only(metered_need_kwh(battery.target_kwh - battery.stored_kwh, battery.charge_efficiency))


def _within_limits(kw: ArrayLike, now: Now) -> Floats:
    return np.asarray(np.clip(np.asarray(kw, float), now.least_kw, now.most_kw))
