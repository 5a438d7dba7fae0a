"""Every vehicle bids for its power, and the markets decide when it charges."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints, sums
from ...core.daily import repeated_daily
from ...core.plugins import checked_options
from ...market.bids import FlexibleBid
from ..interface.strategy import RealTimeBid, Strategy
from ..interface.views import Day, Now
from ..planning.cheapest_first import Prospects, Stays, cheapest_first, served_in_turn_kw
from ..planning.groups import Groups
from ..planning.periods import Periods
from ..scheduling.announced_limits import announced_kw, with_import_limits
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
        """Of a stay that outlasts the day, the block holds the energy that is cheapest today by the forecast."""
        periods, prospects = _prospects(day, day.outlook_price)
        sessions, station = expected_sessions(day), day._grid.station_of(day.bus, day.phase)
        stays = Stays(station, day.arrival, day.departure, day.charging_hours, day.max_kw)
        granted = cheapest_first(stays, prospects).granted.round(6)
        groups = Groups.of(periods, sessions, station * (granted < 1).any())
        needs, steps = groups.needs, np.arange(len(day.time))

        stay_hours = needs.stay_steps[needs.stay] * day.step_hours
        max_kw = groups.max_kw[:, None] * granted.T[needs.station]
        order = prospects.price.argsort(kind="stable")
        most_kwh = (max_kw * stay_hours)[:, order]
        taken_kwh = np.clip(needs.energy_kwh[:, None] - (most_kwh.cumsum(axis=1) - most_kwh), 0.0, most_kwh)
        today_kwh = taken_kwh @ (periods.edges[order] < len(steps))
        surcharge = periods.mean(day.outlook_surcharge)  # the market places blocks without it
        max_kw *= surcharge <= np.where(taken_kwh > 0, surcharge[order], -np.inf).max(axis=1, keepdims=True) + 1e-9
        period = periods.edges.searchsorted(steps, "right") - 1
        return [
            FlexibleBid(kwh, kw[period] * ((arrival <= steps) & (steps < departure)))
            for kwh, kw, arrival, departure in zip(today_kwh, max_kw, groups.arrival, groups.departure, strict=True)
            if kwh > 0
        ]

    def dispatch(self, now: Now) -> RealTimeBid:
        day = now.day
        if now.step == 0:
            _, prospects = _prospects(day, _expected_price(now))
            bounds = prospects.bounds * (_HEADROOM_COUNTED_ON / day.feeders)
            self._prospects = prospects._replace(bounds=bounds, feeders=day.feeders)
            self._sites = len(day._grid.capacity.site_limits()[1]) if day._grid.capacity else 0
            """The first limits are so many stations' own, which gather their bids themselves."""
        slots, steps_left = slots_needed(now), np.maximum(now.steps_left - now._delay_steps, 1)
        interval_left = min(day.real_time_steps - now.step % day.real_time_steps, len(day.time) - now.step)
        steps = np.minimum(steps_left, interval_left)
        kw = slot_kw(now, np.minimum(slots / steps, 1.0))
        firm_kw = slot_kw(now, np.clip((slots - (steps_left - steps)) / steps, 0.0, 1.0))
        firm_kw = np.maximum(firm_kw, now.urgent_kw)
        if day.ramp_limit_kw is not None:
            firm_kw = _ahead_of_the_limit_kw(now, firm_kw, steps_left - slots, day.ramp_limit_kw)

        max_price = urgency_price((steps_left - slots) * now.step_hours, self._urgency_per_mwh)
        if len(rows := np.flatnonzero(slots > 0)):
            max_price[rows] += self._price_of_waiting(now, rows, now.step + interval_left, now.step + steps_left[rows])
        priced_kw = np.maximum(kw - firm_kw, 0.0)
        if now.last_congestion_price is None:
            priced_kw = self._within_headroom_kw(now, firm_kw, priced_kw, max_price)
        return RealTimeBid(firm_kw + priced_kw, max_price, firm_kw)

    def _within_headroom_kw(self, now: Now, firm_kw: Floats, priced_kw: Floats, max_price: Floats) -> Floats:
        """With no auction, the feeder would curtail whatever the bids. So it sends on only the highest that fit."""
        per_kw, bounds = self._prospects.per_kw[self._sites :], self._prospects.bounds[:, self._sites :]
        if not len(per_kw):
            return priced_kw

        def used(station_kw: Floats) -> Floats:
            return np.asarray(station_kw.reshape(now.day.feeders, -1) @ per_kw.T)

        count = now.day.feeders * per_kw.shape[1]
        sure = bounds[self._prospects.edges.searchsorted(now.step, "right") - 1]
        if (used(sums(now.station, firm_kw + priced_kw, count)) <= sure).all():
            return priced_kw
        left = np.maximum(used(now.station_room_kw), sure) - used(sums(now.station, firm_kw, count))
        return served_in_turn_kw(priced_kw, np.argsort(-max_price, kind="stable"), now.station, per_kw, left)

    def _price_of_waiting(self, now: Now, rows: Ints, start: int, departure: Ints) -> Floats:
        """For each of these vehicles, if it got nothing before the step `start`."""
        whole, hours = self._prospects, now.charging_hours[rows]
        first = int(whole.edges.searchsorted(start, "right")) - 1
        stop = int(np.clip(whole.edges.searchsorted(departure.max()), first + 1, len(whole.price)))
        edges = np.maximum(whole.edges[first : stop + 1], start)
        ahead = whole._replace(edges=edges, price=whole.price[first:stop], bounds=whole.bounds[first:stop])
        station = now.station[rows] * (len(whole.per_kw) > 0)
        trial = cheapest_first(Stays(station, 0 * rows, departure, hours, now.remaining_kwh[rows] / hours), ahead)
        return trial.dearest + _SCARCITY * self._urgency_per_mwh * trial.lacking_hours / hours


def _prospects(day: Day, price: Floats) -> tuple[Periods, Prospects]:
    """The day and those after it, at these prices, with the aggregator's share of each limit on all feeders as one."""
    stop = min(round(_HORIZON_HOURS / day.step_hours), len(price))
    stride = min(day.interval_steps, max(round(1 / day.step_hours), 1))
    periods = Periods.of(slice(0, len(day.time), stride), len(day.time), stop, day.step_hours)
    idle_kw = np.zeros((len(periods.hours), day._grid.stations))
    per_kw, bounds = idle_kw[:0], idle_kw[:, :0]
    announced = announced_kw(day, day.import_limit_kw, periods.edges)
    if limits := with_import_limits(day._grid.limits(periods.edges, cautious=False), *announced):
        per_kw, bounds = limits.per_kw, limits.bounds(idle_kw)
    per_kw, bounds = np.ascontiguousarray(per_kw), np.ascontiguousarray(bounds)
    return periods, Prospects(periods.edges, day.step_hours, periods.mean(price), per_kw, bounds, 1)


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
