"""What the planning strategies share: plan the day at the gate, follow the plan, and plan again when it fails."""

from abc import abstractmethod
from collections import deque
from statistics import fmean
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import Floats
from ...core.daily import repeated_daily
from ...core.plugins import checked_options
from ..fleets.sessions import Sessions
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.fleet_plan import plan_fleet
from ..planning.periods import Periods
from ..planning.planner import Objective
from ..planning.problem import Cost, Plan, RampBounds
from ..planning.ramp_bounds import charge_bounds, limit_bounds, with_ramp_bounds
from ..planning.schedule import Schedule
from .announced_limits import announced_kw, with_import_limits
from .meter_costs import meter_costs
from .needs import departures_and_needs, expected_sessions, sessions_ahead, span

Rivals = Literal["alike", "learned", "none"]
Minutes = Annotated[float, Field(gt=0)]
Rate = Annotated[float, Field(gt=0, le=1)]

_SOON_HOURS, _SOON_MINUTES = 3, 5  # fine periods past what is carried out: hours alone would leave steps in the load
_TOLERANCE, _EXACT_TOLERANCE = 1e-7, 1e-10
_NOTHING_KWH = 1e-3
_TIE_PER_MWH = 1e-3  # of plans that cost the same, it takes the nearest to its purchase
_REPLAN_ROUNDS = 2  # a new plan starts from the last one, which is close


class Planning(Strategy):
    """A subclass gives its bid, and the cost to minimise when it plans again during the day.

    `rivals` is what it expects of them: to act as it does, to repeat the load that it has learned, or nothing at
    all. Each day moves what it has learned by `learning_rate` toward their last day.
    """

    weighs_money = True

    @checked_options
    def __init__(
        self,
        *,
        feeder_aware: bool = False,
        rivals: Rivals = "alike",
        replan_minutes: Minutes = 60.0,
        learning_rate: Rate = 1.0,
    ) -> None:
        self._feeder_aware, self._rivals, self._replan_minutes = feeder_aware, rivals, replan_minutes
        self._schedule: Schedule | None = None
        self._planned_kw: Floats | None = None
        """The last plan, per step, and per station if it heeds their limits."""
        self._valid_until, self._last_kw = 0, 0.0
        self._learning_rate = learning_rate
        self._learned_time = pd.DatetimeIndex([])
        self._learned_mw: Floats | None = None
        self._recent: deque[tuple[float, float]] = deque()
        """For each step of its shortest period up to now: net load without vehicles in MW, and its own kW."""

    @abstractmethod
    def cost_now(self, now: Now, periods: Periods) -> Objective:
        """The cost of the rest of the day, and of the stays that outlast it."""

    def has_news(self, now: Now) -> bool:
        """Whether to plan again although every vehicle is on plan."""
        return False

    def weighs_ramps(self, day: Day) -> bool:
        """Whether real-time ramps are part of its cost."""
        return self.weighs_money and any(day.ramp_charge_curve)

    def dispatch(self, now: Now) -> Floats:
        shortest = self._shortest_period(now.day)
        self._recent.append((now.last_load_mw - now.last_wind_mw + now.last_curtailed_mw, now.last_kw))
        while len(self._recent) > shortest:
            self._recent.popleft()
        every = max(round(self._replan_minutes / 60 / now.step_hours), 1)
        schedule = self._schedule
        if schedule is not None and now.day.min_kw and now.last_cut_kw:  # it could pass for the taking of turns
            schedule.is_stale = True
        is_due = schedule is not None and now.step % every == 0 and (schedule.is_stale or self.has_news(now))
        if schedule is None or is_due or now.step >= self._valid_until:
            sessions = sessions_ahead(now)
            self._valid_until = min(now.step - now.step % every + every, len(now.day.time))
            near, stride = slice(now.step, self._valid_until), max(round(_SOON_MINUTES / 60 / now.step_hours), 1)
            soon = slice(near.stop, min(near.stop + round(_SOON_HOURS / now.step_hours), len(now.day.time)), stride)
            periods = Periods.of(near, len(now.day.time), span(now.day, sessions), now.step_hours, soon)
            if now.day.foresight == "perfect" and self._weighs_meters(now.day):  # hours would blur the peaks to come
                soon = slice(near.stop, span(now.day, sessions), stride)
                periods = Periods.of(near, len(now.day.time), soon.stop, now.step_hours, soon)
            periods = periods.in_intervals(shortest, len(now.day.time))
            self._last_kw = fmean(kw for _, kw in self._recent)
            self._plan(now.day, periods, sessions, self.cost_now(now, periods), _REPLAN_ROUNDS)
        assert self._schedule is not None
        kw = self._schedule.follow(now.step, now.vehicle, *departures_and_needs(now), now.day.min_kw)
        kw = np.maximum(kw, now.urgent_kw)
        if now.step + 1 == len(now.day.time):
            self._schedule = self._planned_kw = None
            self._last_kw = float(np.minimum(kw, now.remaining_kwh / now.step_hours).sum())
        return kw

    def day_periods(self, day: Day, *, by_step: bool) -> Periods:
        """Today in its shortest periods or by day-ahead interval, and hours beyond."""
        stride = self._shortest_period(day) if by_step else day.interval_steps
        return Periods.of(slice(0, len(day.time), stride), len(day.time), span(day), day.step_hours)

    def plan_day(self, day: Day, periods: Periods, cost: Objective) -> Plan:
        """Plan the expected sessions. If they are the true ones, a plan in its shortest periods is followed."""
        self._last_kw = day._kw_before(self._last_kw)
        found = self._plan(day, periods, expected_sessions(day), cost, rounds=10)
        is_by_step = np.diff(periods.edges[periods.edges <= len(day.time)]).max() <= self._shortest_period(day)
        is_sure = day.foresight == "perfect" and not day._is_bid_ahead
        self._valid_until = len(day.time) if is_by_step and is_sure else 0
        return found

    def others(self, day: Day) -> tuple[float, Floats]:
        """The market's MW for each kW that it plans, and the rivals' load that it takes as given."""
        if self._rivals == "learned" and day.outlook_rivals_mw is not None:
            if self._learned_mw is None:
                self._learned_mw = day.outlook_rivals_mw
            elif day.time[0] != self._learned_time[0]:
                before_mw = repeated_daily(self._learned_mw, self._learned_time, day.outlook_time)
                self._learned_mw = before_mw + self._learning_rate * (day.outlook_rivals_mw - before_mw)
            self._learned_time = day.outlook_time
            return day.mw_per_kw, self._learned_mw
        share = 1.0 if self._rivals == "none" else day.market_share or 1.0
        return day.mw_per_kw / share, np.zeros(len(day.outlook_price))

    def last_net_mw(self, now: Now) -> float:
        """Net load in the period before, if the rivals did as expected."""
        mw_per_kw, rivals_mw = self.others(now.day)
        net_mw = fmean(mw for mw, _ in self._recent)
        return float(net_mw + rivals_mw[now.step - 1] + mw_per_kw * self._last_kw)

    def purchase_cost(self, now: Now, periods: Periods, price: Floats, deviation_per_mwh: float) -> Cost:
        """Real-time cost at `price`, which its deviations from the purchase move, plus a weight on their size."""
        day = now.day
        mw_per_kw, rivals_mw = self.others(day)
        mwh_per_kw = periods.hours * mw_per_kw
        bought_kw = periods.mean(now.cleared_kw)
        slope = day.price_curve.slope(periods.mean(day.outlook_net_mw + rivals_mw) + mw_per_kw * bought_kw)
        return Cost(
            linear=mwh_per_kw * periods.mean(price),
            square=mwh_per_kw * 2 * slope * mw_per_kw,
            deviation=mwh_per_kw * deviation_per_mwh * (periods.edges[:-1] < len(day.time)),
            target_kw=bought_kw,
        )

    def following(self, now: Now, periods: Periods) -> Cost:
        """Keep as close to the purchase as the vehicles allow, and put the rest where it is cheapest.

        Under a ramp charge, the steps between intervals cost money, so it leaves the purchase where that pays.
        So it does under charges at meters, which the purchase foresaw only by the interval.
        """
        price = known_prices(now)
        if any(now.day.ramp_charge_curve):
            return self.purchase_cost(now, periods, price, now.day.deviation_penalty_per_mwh)
        if self._weighs_meters(now.day):
            return self.purchase_cost(now, periods, price, now.day.deviation_penalty_per_mwh + _TIE_PER_MWH)
        return self.purchase_cost(now, periods, price, 100 * float(np.abs(price).max()) or 1.0)

    def _weighs_meters(self, day: Day) -> bool:
        return self.weighs_money and bool(day._meter_charges)

    def _plans_by_station(self, day: Day) -> bool:
        return self._feeder_aware or day.import_limit_kw is not None

    def _shortest_period(self, day: Day) -> int:
        """In steps. Ramps cost by the real-time interval, but limits and the deviation penalty hold in each step."""
        needs_steps = self._plans_by_station(day) or day.ramp_limit_kw is not None or day.deviation_penalty_per_mwh > 0
        return day.real_time_steps if self.weighs_ramps(day) and not needs_steps else 1

    def _ramp_bounds(self, day: Day, periods: Periods) -> tuple[RampBounds, ...]:
        ramp_bounds = [] if day.ramp_limit_kw is None else [limit_bounds(periods, day.ramp_limit_kw, self._last_kw)]
        if self.weighs_money and any(day.ramp_charge_curve):
            mw_per_kw, rivals_mw = self.others(day)
            load_mw = periods.mean(day.outlook_net_mw + rivals_mw)
            ramp_bounds.append(charge_bounds(periods, day.ramp_charge_curve, load_mw, mw_per_kw, self._last_kw))
        return tuple(ramp_bounds)

    def _plan(self, day: Day, periods: Periods, sessions: Sessions, cost: Objective, rounds: int) -> Plan:
        by_station = self._plans_by_station(day)
        station = day._grid.station_of(sessions.bus, sessions.phase) if by_station else np.zeros_like(sessions.bus)
        announced = announced_kw(day, day.import_limit_kw, periods.edges)
        tolerance = _EXACT_TOLERANCE if isinstance(cost, Cost) and day.foresight == "perfect" else _TOLERANCE
        start_kw = None if self._planned_kw is None else periods.mean(self._planned_kw)
        cost = with_ramp_bounds(cost, self._ramp_bounds(day, periods))
        meters = meter_costs(day, periods, sessions, self.others(day)[0]) if self._weighs_meters(day) else []
        for cautious in (True, False):  # a margin for the forecast's error is not worth leaving a driver short
            limits = day._grid.limits(periods.edges, cautious=cautious) if self._feeder_aware else None
            limits = with_import_limits(limits, *announced)
            groups, found = plan_fleet(
                periods,
                sessions,
                station,
                cost,
                limits,
                meters=meters,
                start_kw=start_kw,
                rounds=rounds,
                tolerance=tolerance,
            )
            if limits is None or not self._feeder_aware or found.unserved_kwh.sum() < _NOTHING_KWH:
                break
        self._schedule = Schedule(sessions, groups, found.kwh)
        kw = found.total_kw[:, None]
        if by_station:
            kw = groups.added_up(found.kwh / periods.hours, station, day._grid.stations)
        self._planned_kw = periods.per_step(kw)
        return found


def known_prices(now: Now) -> Floats:
    """Over the outlook: today's cleared prices, and then the forecast."""
    return np.append(now.cleared_price, now.day.outlook_price[len(now.cleared_price) :])
