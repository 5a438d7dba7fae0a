"""Every vehicle bids for its power, and the markets decide when it charges."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints, share_of
from ...core.daily import repeated_daily
from ...core.plugins import checked_options
from ...market.bids import FlexibleBid
from ..interface.strategy import RealTimeBid, Strategy
from ..interface.views import Day, Now
from ..planning.groups import Groups
from ..planning.pacing import Paces, Stays, dearest_needed
from ..planning.periods import Periods
from ..scheduling.needs import expected_sessions, in_turn, slot_kw, slots_needed
from ..scheduling.ramping import ahead_of_deadlines_kw
from ..scheduling.urgency import URGENCY_PER_MWH, urgency_price

_HORIZON_HOURS = 72  # from the day's start. A vehicle that stays longer bids as if it left then
_HEADROOM_COUNTED_ON = 0.8  # the rest is for later arrivals, rivals and errors of the forecast (assumed)
_SCARCITY = 40.0  # times the price of urgency, for a vehicle that can count on no later power at all (assumed)


class Transactive(Strategy):
    """A vehicle bids what it would otherwise have to pay, in the dearest period that it would need, plus its urgency.

    Power that cannot wait is firm. Day-ahead, each expected session is a flexible block under its share of the limits.
    """

    @checked_options
    def __init__(self, *, urgency_per_mwh: Annotated[float, Field(gt=0, le=1e6)] = URGENCY_PER_MWH) -> None:
        self._urgency_per_mwh = urgency_per_mwh

    def bid(self, day: Day) -> list[FlexibleBid]:
        outlook, sessions = _Outlook(day), expected_sessions(day)
        periods, station = outlook.periods, day._grid.station_of(day.bus, day.phase)
        stays = Stays(station, day.arrival, day.departure, day.energy_kwh, day.charging_hours)
        paces = outlook.paces(stays, slice(None), feeders=1, counted_on=1.0)
        groups = Groups.of(periods, sessions, paces.limit)
        needs, steps = groups.needs, np.arange(len(day.time))

        stay_hours = needs.stay_steps[needs.stay] * day.step_hours
        full_kw = groups.max_kw[:, None] * (stay_hours > 0)
        max_kw = np.minimum(full_kw, np.maximum(needs.energy_kwh, 1e-12)[:, None] * paces.per_hour[needs.station])
        lacking_kwh = needs.energy_kwh - (max_kw * stay_hours).sum(axis=1)
        max_kw += (full_kw - max_kw) * share_of(lacking_kwh, ((full_kw - max_kw) * stay_hours).sum(axis=1))[:, None]

        order = periods.mean(day.outlook_price).argsort(kind="stable")
        most_kwh = (max_kw * stay_hours)[:, order]
        taken_kwh = np.clip(needs.energy_kwh[:, None] - (most_kwh.cumsum(axis=1) - most_kwh), 0.0, most_kwh)
        today_kwh = taken_kwh @ (periods.edges[order] < len(steps))
        period = periods.edges.searchsorted(steps, "right") - 1
        return [
            FlexibleBid(kwh, kw[period] * ((arrival <= steps) & (steps < departure)))
            for kwh, kw, arrival, departure in zip(today_kwh, max_kw, groups.arrival, groups.departure, strict=True)
            if kwh > 0
        ]

    def dispatch(self, now: Now) -> RealTimeBid:
        day = now.day
        if now.step == 0:
            self._outlook = _Outlook(day)
            self._price = self._outlook.periods.mean(_expected_price(now))
        slots, steps_left = slots_needed(now), np.maximum(now.steps_left - now._delay_steps, 1)
        interval_left = min(day.real_time_steps - now.step % day.real_time_steps, len(day.time) - now.step)
        steps = np.minimum(steps_left, interval_left)
        kw = slot_kw(now, np.minimum(slots / steps, 1.0))
        firm_kw = slot_kw(now, np.clip((slots - (steps_left - steps)) / steps, 0.0, 1.0))
        firm_kw = np.maximum(firm_kw, now.urgent_kw)
        if day.ramp_limit_kw is not None:
            firm_kw = _ahead_of_the_limit_kw(now, firm_kw, steps_left - slots, day.ramp_limit_kw)

        rows = np.flatnonzero(slots > 0)
        later = np.full(len(rows), now.step + interval_left)
        departure = now.step + steps_left[rows]
        stays = Stays(now.station[rows], later, departure, now.remaining_kwh[rows], now.charging_hours[rows])
        max_price = urgency_price((steps_left - slots) * now.step_hours, self._urgency_per_mwh)
        if len(rows):
            max_price[rows] += self._price_of_waiting(stays, day)
        return RealTimeBid(np.maximum(kw, firm_kw), max_price, firm_kw)

    def _price_of_waiting(self, stays: Stays, day: Day) -> Floats:
        """Per vehicle, if it got nothing in this real-time interval."""
        edges = self._outlook.periods.edges
        first = int(edges.searchsorted(stays.arrival[0], "right")) - 1
        ahead = slice(first, max(min(int(edges.searchsorted(stays.departure.max())), len(edges) - 1), first + 1))
        paces = self._outlook.paces(stays, ahead, feeders=day.feeders, counted_on=_HEADROOM_COUNTED_ON)
        dearest, left = dearest_needed(stays, paces, edges[first : ahead.stop + 1], self._price[ahead], day.step_hours)
        return dearest + _SCARCITY * self._urgency_per_mwh * left


class _Outlook:
    """The periods of a day and those after it, and the aggregator's share of each limit in them."""

    def __init__(self, day: Day) -> None:
        stop = min(round(_HORIZON_HOURS / day.step_hours), len(day.outlook_price))
        stride = min(day.interval_steps, max(round(1 / day.step_hours), 1))
        self.periods = Periods.of(slice(0, len(day.time), stride), len(day.time), stop, day.step_hours)
        limits = day._grid.limits(self.periods.edges, cautious=False)
        self._per_kw = None if limits is None else limits.per_kw
        if limits is not None:
            self._bounds = limits.bounds(np.zeros((len(self.periods.hours), limits.stations)))

    def paces(self, stays: Stays, ahead: slice, *, feeders: int, counted_on: float) -> Paces:
        """In the periods ahead, on each of so many feeders. One stands for all together."""
        first, stop, _ = ahead.indices(len(self.periods.hours))
        if self._per_kw is None:
            return Paces.unlimited(len(stays.station), stop - first)
        bounds = self._bounds[ahead] * (counted_on / feeders)
        return Paces.of(stays, self.periods.edges[first : stop + 1], self._per_kw, bounds, feeders)


def _expected_price(now: Now) -> Floats:
    """Over the outlook: today's day-ahead prices, and then the forecast, raised by as much as today's was."""
    day, steps = now.day, len(now.cleared_price)
    raised = repeated_daily(now.cleared_price - day.price_forecast, day.time, day.outlook_time[steps:])
    return np.append(now.cleared_price, day.outlook_price[steps:] + raised)


def _ahead_of_the_limit_kw(now: Now, firm_kw: Floats, slack_steps: Floats, limit_kw: float) -> Floats:
    """Firm power from which a ramp limit still allows what drivers will need. Those with least slack add to it."""
    order: Ints = slack_steps.argsort(kind="stable")
    lacking_kw = np.array([ahead_of_deadlines_kw(now, limit_kw)[0] - firm_kw.sum()])
    return firm_kw + in_turn(np.maximum(now.most_kw - firm_kw, 0.0), lacking_kw, 0 * order, order)
