"""The yardstick: one planner that knows every fleet and the future, and minimises `system_cost`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats
from ...market.bids import FixedBid
from ..fleets.fleet import cannot_wait_kw
from ..fleets.sessions import Sessions
from ..interface.capacity import Outlook
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.curve_cost import CurveCost
from ..planning.periods import Periods
from ..planning.planner import Limits, plan
from ..planning.problem import RampBounds
from ..planning.ramp_bounds import limit_bounds, with_ramp_bounds
from ..planning.schedule import Schedule
from ..scheduling.options import checked_options

if TYPE_CHECKING:
    from ..model import FleetModel


class SocialOptimum(Strategy):
    """Bids and follows its own fleet's part of the one plan."""

    yardstick: "Benchmark"
    number: int

    @checked_options
    def __init__(self, *, feeder_aware: bool = True) -> None:
        self.feeder_aware = feeder_aware

    def bid(self, day: Day) -> FixedBid:
        self._schedule, kw = self.yardstick.part(self.number)
        return FixedBid(kw)

    def dispatch(self, now: Now) -> Floats:
        steps_left = self.yardstick.true_steps_left(self.number)
        need_kwh = np.minimum(now.remaining_kwh, now.max_kw * steps_left * now.step_hours)
        kw = self._schedule.follow(now.step, now.vehicle, now.step + steps_left, need_kwh)
        return np.maximum(kw, cannot_wait_kw(need_kwh, now.max_kw, steps_left, now.step_hours))


def attach_yardstick(model: "FleetModel") -> None:
    """Let the aggregators that follow the yardstick see the whole model, as no other strategy may."""
    followers = [own for own in model.aggregators if isinstance(own.strategy, SocialOptimum)]
    yardstick = Benchmark(model, feeder_aware=any(own.strategy.feeder_aware for own in followers))
    for own in followers:
        own.strategy.yardstick, own.strategy.number = yardstick, own.number
    if 0 < len(followers) < len(model.aggregators):
        model.notes.warn("social-optimum plans for every fleet, but not all follow it, so this run is no optimum.")
    market = model.market
    if followers and (market.settings.pricing == "merit-order" or market.wind.is_curtailable):
        model.notes.warn("social-optimum plans on a smooth price curve with all wind taken, so here it can be beaten.")


class Benchmark:
    """Plans today by step, together with tomorrow's arrivals by hour. Steps count from the day's gate."""

    def __init__(self, model: "FleetModel", *, feeder_aware: bool) -> None:
        self._model, self._feeder_aware, self._gate = model, feeder_aware, -1
        self._fleets = [own.fleet for own in model.aggregators]
        self._contracts = [
            own.contract if isinstance(own.strategy, SocialOptimum) else None for own in model.aggregators
        ]

    def part(self, aggregator: int) -> tuple[Schedule, Floats]:
        """One fleet's schedule for today, and the kW per step that it buys."""
        today = self._model.market.today
        if self._gate != today.start:
            self._gate, self._parts = today.start, self._plan(today)
        return self._parts[aggregator]

    def true_steps_left(self, aggregator: int) -> np.ndarray:
        fleet, model = self._fleets[aggregator], self._model
        return np.asarray(
            np.minimum(fleet.sessions.departure[fleet.plugged], self._gate + model.clock.outlook_steps) - model.now
        )

    def _plan(self, today: slice) -> list[tuple[Schedule, Floats]]:
        clock, steps = self._model.clock, today.stop - today.start
        known = slice(today.start + 1, min(today.stop + clock.steps_per_day, clock.steps))
        parts = [
            self._from_gate(
                Sessions.joined([fleet.present(today.start), fleet.of_customers(fleet.sessions.arriving(known))])
            )
            for fleet in self._fleets
        ]
        sessions, run_end = Sessions.joined(parts), clock.steps - today.start
        stop = max(steps, int(sessions.departure.max(initial=0)))
        # Whatever flows after the run is outside `system_cost`: one last period, with no price and no limit.
        edges = Periods.of(slice(0, steps), steps, min(stop, run_end), clock.step_hours).edges
        periods = Periods(np.unique(np.append(edges, stop)), clock.step_hours)
        is_in_run = periods.edges[:-1] < run_end

        station, limits = self._limits(periods, sessions, is_in_run)
        cost = with_ramp_bounds(self._system_cost(periods, is_in_run), self._ramp_limit(periods))
        found = plan(periods.needs(sessions, station), cost, limits, tolerance=1e-8)
        kwh = np.split(found.kwh, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        return [
            self._purchase(aggregator, periods, *part) for aggregator, part in enumerate(zip(parts, kwh, strict=True))
        ]

    def _purchase(self, aggregator: int, periods: Periods, sessions: Sessions, kwh: Floats) -> tuple[Schedule, Floats]:
        """Load on a contract is left for its supplier to buy."""
        market, contract = self._model.market, self._contracts[aggregator]
        kw = kwh[:, : market.today.stop - market.today.start] / periods.step_hours
        is_covered = contract.covers(sessions.vehicle) if contract else np.zeros(len(sessions), bool)
        market.schedule_contract(aggregator, kw[is_covered].sum(axis=0))
        return Schedule(periods, sessions, kwh), kw[~is_covered].sum(axis=0)

    def _from_gate(self, sessions: Sessions) -> Sessions:
        clock = self._model.clock
        departure = np.minimum(sessions.departure - self._model.now, clock.outlook_steps)
        sessions = replace(sessions, arrival=sessions.arrival - self._model.now, departure=departure)
        return replace(sessions, energy_kwh=sessions.feasible_kwh(clock.step_hours))[departure > sessions.arrival]

    def _system_cost(self, periods: Periods, is_in_run: np.ndarray) -> CurveCost:
        market, gate = self._model.market, self._model.now
        spot = market.pricing.spot
        load_mw = periods.mean(spot.load_mw[gate:])
        return CurveCost(
            curve=spot.cost_curve,
            hours=periods.hours * is_in_run,
            mw_per_kw=market.mw_per_kw,
            load_mw=load_mw,
            price=periods.mean(spot.steady_price[gate:]),
            previous_mw=float(market.net_mw(gate - 1)) if gate else None,
            exposure_mw=np.where(is_in_run, load_mw, -np.inf),
            area=True,
        )

    def _ramp_limit(self, periods: Periods) -> tuple[RampBounds, ...]:
        """On the total, which each fleet follows about in proportion: so the largest fleet's limit decides."""
        market, gate = self._model.market, self._model.now
        if market.ramp_limit_kw is None:
            return ()
        counts = [max(fleet.is_customer.sum(), 1) for fleet in self._fleets]
        previous_kw = market.vehicles_mw[gate - 1] / market.mw_per_kw if gate else 0.0
        return (limit_bounds(periods, market.ramp_limit_kw * sum(counts) / max(counts), previous_kw),)

    def _limits(self, periods: Periods, sessions: Sessions, is_in_run: np.ndarray) -> tuple[np.ndarray, Limits | None]:
        model, capacity = self._model, self._model.capacity
        if model.feeder and not model.feeder.settings.enforce:
            capacity = replace(capacity, headroom=None)
        grid = Outlook(capacity, None, model.feeder_scale(model.market.load.base_mw[model.now :]))
        limits = grid.limits(periods.edges) if self._feeder_aware else None
        if limits is None:
            return grid.station_of(sessions.bus), None
        in_run = limits.bounds
        return grid.station_of(sessions.bus), replace(
            limits, bounds=lambda kw: np.where(is_in_run[:, None], in_run(kw), np.inf)
        )
