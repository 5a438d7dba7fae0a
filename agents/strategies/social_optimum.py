"""The benchmark: one planner that knows every fleet and the future, and minimises the system's cost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.notes import Notes
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ...market.market import Market
from ..fleets.batteries import Batteries
from ..fleets.battery_fleet import BatteryFleet
from ..fleets.fleet import Fleet, cannot_wait_kw
from ..fleets.sessions import CUT_SHORT, Sessions
from ..interface.capacity import Capacity, CapacityShare
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.curve_cost import CurveCost
from ..planning.fleet_plan import plan_fleet
from ..planning.groups import Groups
from ..planning.periods import Periods
from ..planning.planner import Limits
from ..planning.problem import RampBounds
from ..planning.ramp_bounds import limit_bounds, with_ramp_bounds
from ..planning.schedule import Schedule


class SocialOptimum(Strategy):
    """Bids and follows its own fleet's part of the one plan."""

    benchmark: "_Benchmark"
    fleet: Fleet
    notes: Notes

    @checked_options
    def __init__(self, *, feeder_aware: bool = True) -> None:
        self.feeder_aware = feeder_aware

    def bid(self, day: Day) -> FixedBid:
        if day.import_limit_kw is not None:
            self.notes.warn("social-optimum plans on the feeder's own limits, and ignores those that rules announce.")
        return FixedBid(self.planned_kw(day))

    def planned_kw(self, day: Day, chooses: Callable[[Ints], Bools] | None = None) -> Floats:
        """Per step of the bidding day: the load of its vehicles, or of those that are chosen by their numbers."""
        steps = round((day.time[0] - day.gate) / pd.Timedelta(hours=day.step_hours)) + len(day.time)
        planned = self.benchmark.part(self.fleet.number, steps, day.ramp_limit_kw)
        chosen = slice(None) if chooses is None else chooses(planned.sessions.vehicle)
        return planned.total_kw(steps, chosen)[-len(day.time) :]

    def dispatch(self, now: Now) -> Floats:
        if now.step == 0:
            self.schedule = self.benchmark.part(self.fleet.number, len(now.day.time), now.day.ramp_limit_kw)
        true_steps_left = self.fleet.sessions.departure[self.fleet.plugged] - now.run_step
        steps_left = np.minimum(true_steps_left, len(now.day.outlook_time) - now.step)
        need_kwh = np.minimum(now.remaining_kwh, now.max_kw * steps_left * now.step_hours)
        kw = self.schedule.follow(now.step, now.vehicle, now.step + steps_left, need_kwh, now.day.min_kw)
        has_queued = self.fleet.connection[self.fleet.plugged] > self.fleet.sessions.arrival[self.fleet.plugged]
        kw = np.where(has_queued, now.max_kw, kw)  # the plan had it plugged in from its arrival
        return np.maximum(kw, cannot_wait_kw(need_kwh, now.max_kw, steps_left, now.step_hours, now.battery))


def attach_benchmark(strategies: Sequence[Strategy], market: Market, capacity: Capacity, notes: Notes) -> None:
    """Let the strategies that follow the benchmark see every fleet and the true load, as no other may."""
    fleets = [load.fleet for load in capacity.stations.loads]
    followers = [(own, fleet) for own, fleet in zip(strategies, fleets, strict=True) if isinstance(own, SocialOptimum)]
    if not followers:
        return
    benchmark = _Benchmark(market, capacity, feeder_aware=any(own.feeder_aware for own, _ in followers))
    for own, fleet in followers:
        own.benchmark, own.fleet = benchmark, fleet
        own.notes = notes
    if len(followers) < len(strategies):
        notes.warn("social-optimum plans for every fleet, but not all follow it, so this run is no optimum.")
    if market.settings.pricing == "merit-order" or market.wind.is_curtailable:
        notes.warn("social-optimum plans on a smooth price curve with all wind taken, so here it can be beaten.")
    if any(isinstance(fleet, BatteryFleet) and (fleet.packs.discharge_kw != 0).any() for fleet in fleets):
        notes.warn("social-optimum only charges, so a strategy that discharges can beat it.")
    if any((fleet.sessions.flags & CUT_SHORT).any() for fleet in fleets):
        notes.warn("social-optimum fills a battery before an unplanned trip, so a strategy that waits can beat it.")


class _Benchmark:
    """Plans today by real-time interval, together with tomorrow's arrivals by hour. Steps count from the present one.

    For a gate before the day, it plans from there to that day's end, and again as the day starts.

    Limits hold in every step, so it plans by step under a ramp limit, or where a step would break another.
    """

    def __init__(self, market: Market, capacity: Capacity, *, feeder_aware: bool) -> None:
        self._market = market
        self._capacity = capacity
        self._feeder_aware = feeder_aware
        self._first = self._steps = -1

    def part(self, aggregator: int, steps: int, ramp_limit_kw: float | None) -> Schedule:
        """One fleet's part of the plan for so many steps."""
        if (self._first, self._steps) != (self._market.step, steps):
            self._first = self._market.step
            self._steps = steps
            self._parts = self._plan(slice(self._first, self._first + steps), ramp_limit_kw)
        return self._parts[aggregator]

    def _plan(self, today: slice, ramp_limit_kw: float | None) -> list[Schedule]:
        clock, steps = self._market.clock, today.stop - today.start
        known = slice(today.start + 1, min(today.stop + clock.steps_per_day, clock.steps + 1))
        fleets = [load.fleet for load in self._capacity.stations.loads]
        days = 1 + math.ceil(steps / clock.steps_per_day)
        parts = [self._from_now(*fleet.ahead(fleet.sessions.arriving(known), days)) for fleet in fleets]
        sessions = Sessions.joined(parts)
        size = self._market.real_time.size if ramp_limit_kw is None else 1
        groups, kwh = self._plan_by(size, steps, sessions, ramp_limit_kw)
        if size > 1 and self._breaks_a_limit(sessions, groups, groups.kw(kwh, np.arange(steps))):
            groups, kwh = self._plan_by(1, steps, sessions, ramp_limit_kw)
        ends = np.cumsum([len(part) for part in parts])
        return [
            Schedule(part, groups[end - len(part) : end], kwh, any_need=True)
            for part, end in zip(parts, ends, strict=True)
        ]

    def _plan_by(self, size: int, steps: int, sessions: Sessions, ramp_limit_kw: float | None) -> tuple[Groups, Floats]:
        """With today's `steps` in periods of `size`: the sessions' groups, and the kWh per group and period."""
        clock = self._market.clock
        run_end = clock.steps - self._first
        stop = max(steps, int(sessions.departure.max(initial=0)))
        edges = Periods.of(slice(0, steps, size), steps, stop, clock.step_hours).edges
        periods = Periods(np.unique(np.append(edges, min(stop, run_end))), clock.step_hours)
        is_in_run = periods.edges[:-1] < run_end

        station, limits = self._limits(periods, sessions, is_in_run)
        cost = with_ramp_bounds(self._system_cost(periods), self._ramp_bounds(periods, ramp_limit_kw))
        groups, found = plan_fleet(periods, sessions, station, cost, limits, tolerance=1e-8)
        return groups, found.kwh

    def _breaks_a_limit(self, sessions: Sessions, groups: Groups, kw: Floats) -> bool:
        """`kw` is per group and step of the day."""
        steps = Periods(np.arange(kw.shape[1] + 1), self._market.clock.step_hours)
        station, limits = self._limits(steps, sessions, np.ones(kw.shape[1], bool))
        return limits is not None and not limits.hold(groups.added_up(kw, station, limits.stations))

    def _from_now(self, sessions: Sessions, battery: Batteries | None) -> Sessions:
        clock = self._market.clock
        departure = np.minimum(sessions.departure - self._first, clock.outlook_steps)
        sessions = replace(sessions, arrival=sessions.arrival - self._first, departure=departure)
        return sessions.derated(clock.step_hours, battery)[departure > sessions.arrival]

    def _system_cost(self, periods: Periods) -> CurveCost:
        """What flows after the run costs what the forecast says, as it does in `carried_system_cost`."""
        market, first = self._market, self._first
        spot = market.pricing.spot
        net_mw = market.load.base_mw - market.wind.outcome_mw
        # Within an interval the price follows the steps' load along the curve, and keeps the interval's as its mean.
        own_price = spot.cost_curve.steady_price(net_mw)
        price = own_price + market.real_time.per_step(spot.steady_price - market.real_time.means(own_price))
        end = market.clock.steps
        net_mw[end:], price[end:] = market.steady_outlook(end)
        load_mw = periods.mean(net_mw[first:])
        return CurveCost(
            curve=spot.cost_curve,
            hours=periods.hours,
            mw_per_kw=market.mw_per_kw,
            load_mw=load_mw,
            price=periods.mean(price[first:]),
            previous_mw=float(market.net_mw(market.last_closed).mean()) if market.last_closed.stop else None,
            exposure_mw=load_mw,
            area=True,
        )

    def _ramp_bounds(self, periods: Periods, limit_kw: float | None) -> tuple[RampBounds, ...]:
        """On the total, which each fleet follows about in proportion: so the largest fleet's limit decides."""
        if limit_kw is None:
            return ()
        market, counts = self._market, np.maximum(self._capacity.vehicles, 1)
        previous_kw = market.vehicles_mw[self._first - 1] / market.mw_per_kw if self._first else 0.0
        return (limit_bounds(periods, limit_kw * counts.sum() / counts.max(), previous_kw),)

    def _limits(self, periods: Periods, sessions: Sessions, is_in_run: Bools) -> tuple[Ints, Limits | None]:
        """After the run only the stations' hold, which come first, as only they count in `carried_shortfall_kwh`."""
        capacity, feeder = self._capacity, self._capacity.stations.feeder
        levels = feeder.own_load.foreseen(slice(self._first, self._first + periods.edges[-1])) if feeder else None
        grid = CapacityShare(capacity, None, levels, heeds_feeder=bool(feeder and feeder.settings.enforce))
        limits = grid.limits(periods.edges) if self._feeder_aware else None
        station = grid.station_of(sessions.bus, sessions.phase)
        if limits is None:
            return station, None
        limited_stations = len(capacity.site_limits()[1])
        holds = is_in_run[:, None] | (np.arange(len(limits.per_kw)) < limited_stations)
        in_run = limits.bounds
        return station, replace(limits, bounds=lambda kw: np.where(holds, in_run(kw), np.inf))
