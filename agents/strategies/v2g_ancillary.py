"""Sell energy, regulation and spinning reserve together (Sortomme and El-Sharkawi 2012)."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints, share_of, sums
from ...core.plugins import checked_options
from ...market.bids import FixedBid
from ...market.services.ancillary import Offer
from ..fleets.batteries import Batteries
from ..fleets.sessions import Sessions
from ..interface.strategy import Standby, Strategy
from ..interface.views import Day, Now
from ..planning.envelopes import Envelopes, Stays, envelopes, groups_of, quantile_bins
from ..planning.meter_costs import MeterCosts
from ..planning.periods import Periods
from ..planning.services import ServicePlan, SharedLimit, Terms, plan_services
from ..scheduling.discharge import expected_stays, lowest_safe_kw
from ..scheduling.meter_costs import meter_costs
from ..scheduling.ramping import ahead_of_deadlines_kw, led_kw, period_bounds, ramped_kw
from ..scheduling.service_headroom import ServiceHeadroom, announced_limits

_FEWEST_HOURS = 8  # so that the last plans of a day see past its end
_HOURS_APART = (1, 2, 3, 5, 8, 12)  # vehicles are grouped by when they next come or go, more finely when that is soon


class V2gAncillary(Strategy):
    """Plans the rest of the day as each market interval starts, and carries out that interval."""

    stops_at_target = False

    @checked_options
    def __init__(
        self,
        *,
        discharge: bool = True,
        feeder_aware: bool = True,
        load_limit: bool = True,
        keep_soc: Annotated[float, Field(ge=0, le=1)] = 0.25,
        detail: Annotated[int, Field(ge=1, le=100)] = 2,
        price_throughput: bool = False,
    ) -> None:
        self._discharge, self._feeder_aware, self._load_limit = discharge, feeder_aware, load_limit
        self._keep_soc, self._detail = keep_soc, detail
        self._price_throughput = price_throughput
        self._planned_income = self._feeder_cost = 0.0

    def bid(self, day: Day) -> list[FixedBid]:
        """As in the paper, energy is bought and sold in real time."""
        self._expected = expected_stays(day)
        self._planned_at = -1
        self._counts_next_plan = not day.is_warm_up
        last = len(day.time) + math.ceil(_FEWEST_HOURS / day.step_hours) + day.interval_steps
        self._room = ServiceHeadroom(day, last) if self._feeder_aware else None
        return []

    def offer(self, now: Now) -> Offer:
        """Less what a ramp limit takes from either side, on the way to the plan and on to the next."""
        self._plan(now)
        off_plan_kw = self._path_kw(now) - self._planned_kw[0].sum()
        up_kw, down_kw, reserve_kw = self._offered_kw
        planned_kw = np.array([up_kw + reserve_kw, down_kw, up_kw + reserve_kw])
        lost_kw = np.array([-off_plan_kw.min(), off_plan_kw.max(), -off_plan_kw.min()])
        return Offer(*(self._offered_kw * share_of(planned_kw - lost_kw, planned_kw)).tolist())

    def dispatch(self, now: Now) -> Standby:
        """Follow the interval's plan, but neither a plan nor a call may cost a driver's target."""
        if now.step % now.day.interval_steps == 0:
            self._plan(now)
        is_planned = now.steps_plugged >= now.step - self._planned_at
        planned_kw = np.zeros((4, len(now.vehicle)))
        planned_kw[:, is_planned] = self._planned_kw[:, np.searchsorted(self._vehicles, now.vehicle[is_planned])]
        low_kw = lowest_safe_kw(now) if self._discharge else np.maximum(lowest_safe_kw(now), 0.0)
        kw, (up_kw, down_kw, reserve_kw) = np.maximum(planned_kw[0], low_kw), planned_kw[1:]
        if now.day.ramp_limit_kw is not None:  # each keeps the range of its plan, from wherever the ramp has got to
            leading_kw = self._leading_kw[now.step - self._planned_at]
            moved_kw = ramped_kw(now, kw, low_kw, leading_kw, now.day.ramp_limit_kw) - kw
            split = share_of(up_kw, up_kw + reserve_kw)
            below_kw = np.maximum(up_kw + reserve_kw + moved_kw, 0.0) * (up_kw + reserve_kw > 0)
            kw = kw + moved_kw
            up_kw, reserve_kw = split * below_kw, (1 - split) * below_kw
            down_kw = np.maximum(down_kw - moved_kw, 0.0) * (down_kw > 0)
        safe = share_of(kw - low_kw, up_kw + reserve_kw)
        return Standby(kw, safe * up_kw, down_kw, safe * reserve_kw)

    def figures(self) -> dict[str, float]:
        return {"planned_income": self._planned_income, "feeder_cost": self._feeder_cost}

    def _plan(self, now: Now) -> None:
        if now.step == self._planned_at:
            return
        day, here = now.day, np.argsort(now.vehicle)
        self._planned_at, self._vehicles = now.step, now.vehicle[here]
        self._planned_kw, self._offered_kw = np.zeros((4, len(here))), np.zeros(3)
        self._leading_kw = np.full(day.interval_steps, -np.inf)
        """Per step of the interval: the load from which a ramp limit lets it reach the next period's."""
        if not len(here):
            return
        edges = _edges(day, now.step)
        each, first, station = envelopes(self._stays(now, edges), edges, day.step_hours, self._keep_soc)
        is_here = first.start == now.step
        group, meters = self._by_meter(self._groups(each, first, is_here, now), first, edges, now)
        groups = each.grouped(group)
        terms = replace(_terms(day, edges, first.battery, group), prices_throughput=self._price_throughput)
        ramp = period_bounds(day, edges, now.last_kw - now.last_called_kw)
        limits = [_load_limit(day, edges, groups)] if self._load_limit else []
        span_kw = each.high_kw - each.low_kw
        limits += announced_limits(day, edges, group, station, span_kw)
        feeder = self._room.limits(edges, group, station, span_kw) if self._room else []
        plan = plan_services(groups, terms, limits + feeder, ramp, meters)
        if self._counts_next_plan:
            self._counts_next_plan = False
            today = terms.hours * (edges[:-1] < len(day.time)) * day.mw_per_kw
            self._planned_income += (income := _income(plan, terms, today))
            if feeder:
                self._feeder_cost += _income(plan_services(groups, terms, limits, ramp, meters), terms, today) - income

        kw = _shared_out(plan, each, group)[:, is_here]
        kw[0] /= np.minimum((first.end[is_here] - now.step) / day.interval_steps, 1.0)  # for one that leaves early
        if self._room:
            kw[1:] *= self._room.carried(now.step, first.station[is_here], kw)
        self._planned_kw, self._offered_kw = kw, kw[1:].sum(axis=1) / plan.compensation
        if day.ramp_limit_kw is not None and len(edges) > 2:
            next_kw = plan.compensation * plan.operating_kw[:, 1].sum()
            self._leading_kw = led_kw(np.append(self._leading_kw, next_kw), day.ramp_limit_kw)[:-1]

    def _path_kw(self, now: Now) -> Floats:
        """Per step of the interval: the sum of the operating points that a ramp limit lets it expect."""
        path_kw = np.maximum(self._leading_kw, self._planned_kw[0].sum())
        if (limit_kw := now.day.ramp_limit_kw) is None:
            return np.asarray(path_kw)
        path_kw = np.maximum(path_kw, ahead_of_deadlines_kw(now, limit_kw, len(path_kw)))
        last_kw = now.last_kw - now.last_called_kw
        reach_kw = limit_kw * (1 + np.arange(len(path_kw)))
        return np.asarray(np.clip(path_kw, last_kw - reach_kw, last_kw + reach_kw))

    def _stays(self, now: Now, edges: Ints) -> Stays:
        """Those under way, by vehicle, and after them each vehicle's later ones as they were forecast."""
        step, later = now.step, self._expected
        station = now.day._grid.station_of(now.bus, now.phase)
        present = Stays(
            now.vehicle, np.full(len(station), step), step + now.steps_left, now.max_kw, station, now.battery
        )
        busy_until = np.zeros(self._owners(now), np.int64)
        if now.battery.carries_over:
            busy_until[now.vehicle] = present.end
        else:
            later = replace(later[later.start > step], owner=later.owner[later.start > step] + len(busy_until))
        is_ahead = later.start >= busy_until[np.minimum(later.owner, len(busy_until) - 1)]
        later = replace(later, start=np.maximum(later.start, edges[1]))
        both = present.joined(later[is_ahead & (later.start < np.minimum(later.end, edges[-1]))])
        if not self._discharge:
            both = replace(both, battery=replace(both.battery, discharge_kw=0 * both.max_kw))
        return both[np.lexsort((both.start, both.owner))]

    def _owners(self, now: Now) -> int:
        """Where batteries do not carry over, expected sessions are numbered from this, after all vehicles."""
        return int(max(now.vehicle.max(), self._expected.owner.max(initial=0))) + 1

    def _by_meter(self, group: Ints, first: Stays, edges: Ints, now: Now) -> tuple[Ints, list[MeterCosts]]:
        """The groups split by meter, and the charges on them. A vehicle counts at the meter of its first stay."""
        vehicle, session = first.owner.copy(), first.owner - self._owners(now)
        vehicle[session >= 0] = now.day.vehicle[session[session >= 0]]
        places = Sessions.of_no_length(vehicle, now._station_buses[first.station], first.max_kw)
        meters = meter_costs(now.day, Periods(edges, now.step_hours), places, 1.0, discharge=self._discharge)
        group = groups_of(group, *(own.meter for own in meters))
        member = np.unique(group, return_index=True)[1]
        return group, [replace(own, meter=own.meter[member]) for own in meters]

    def _groups(self, each: Envelopes, first: Stays, is_here: np.ndarray, now: Now) -> Ints:
        """Like vehicles: by their next coming or going, their spare energy, their wear and their place."""
        hours = (np.where(is_here, first.end, first.start) - now.step) * now.step_hours
        spare = share_of(
            each.start_kwh - first.battery.target_kwh + first.battery.capacity_kwh, 2 * first.battery.capacity_kwh
        )
        weakness = self._room.weakness[first.station] if self._room else 0 * hours
        traits = (
            quantile_bins(trait, self._detail) * is_here for trait in (spare, first.battery.wear_cost_per_mwh, weakness)
        )
        is_whole = first.end >= now.step + now.day.interval_steps
        # Grouped with others, one that must charge would hide their discharge.
        must_charge = (each.low_kw[:, 0] > 0) & self._price_throughput
        return groups_of(is_here, is_whole, must_charge, np.searchsorted(_HOURS_APART, hours), *traits)


def _edges(day: Day, step: int) -> Ints:
    """This market interval, and then whole intervals of about an hour each."""
    size = day.interval_steps * max(round(1 / day.step_hours / day.interval_steps), 1)
    end = max(len(day.time), step + math.ceil(_FEWEST_HOURS / day.step_hours / day.interval_steps) * day.interval_steps)
    return np.unique([step, *range(step + day.interval_steps, end, size), end])


def _means(values: Floats, edges: Ints) -> Floats:
    return np.asarray((np.add.reduceat(values[: edges[-1]], edges[:-1]).T / np.diff(edges)).T)


def _terms(day: Day, edges: Ints, battery: Batteries, group: Ints) -> Terms:
    service_price = np.zeros((edges[-1], 3)) if day.outlook_service_price is None else day.outlook_service_price
    return Terms(
        hours=np.diff(edges) * day.step_hours,
        energy_price=_means(day.outlook_real_time_price, edges),
        service_price=_means(service_price, edges),
        called_share=day.called_share,
        wear_cost_per_mwh=np.bincount(group, battery.wear_cost_per_mwh) / np.bincount(group),
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        retail_price=day.retail_price,
        unplanned_share=min(battery.unplanned_trips_per_hour * day.interval_steps * day.step_hours, 0.5),
    )


def _load_limit(day: Day, edges: Ints, groups: Envelopes) -> SharedLimit:
    """Eq. 30: no net charging at the day's peak of system load, and full power only in its valley."""
    hourly_mw = _means(day.outlook_load_mw, _edges(day, 0))
    low_mw, high_mw = hourly_mw.min(), hourly_mw.max()
    share = share_of(high_mw - _means(day.outlook_load_mw, edges), high_mw - low_mw) if high_mw > low_mw else 1.0
    return SharedLimit(0, np.ones(1), share * groups.high_kw.sum(axis=0))


def _income(plan: ServicePlan, terms: Terms, weights: Floats) -> float:
    return float((plan.service_kw.sum(axis=1).T * terms.service_price).sum(axis=1) @ weights)


def _shared_out(plan: ServicePlan, each: Envelopes, group: Ints) -> Floats:
    """Each vehicle's operating point and services in the first period.

    A group's power is shared by each member's room from its idlest point, so that none charges from another.
    """
    low_kw, high_kw = each.low_kw[:, 0], each.high_kw[:, 0]
    idle_kw = np.maximum(low_kw, 0.0)

    def shared(total_kw: Floats) -> Floats:
        moved_kw = plan.compensation * total_kw - np.bincount(group, idle_kw)
        rising, falling = (
            share_of(sign * moved_kw, sums(group, np.abs(kw - idle_kw)))[group]
            for sign, kw in ((1, high_kw), (-1, low_kw))
        )
        return np.asarray(idle_kw + rising * (high_kw - idle_kw) + falling * (low_kw - idle_kw))

    operating_kw, (up_kw, down_kw, reserve_kw) = plan.operating_kw[:, 0], plan.service_kw[:, :, 0]
    kw = shared(operating_kw)
    below_kw, split = kw - shared(operating_kw - up_kw - reserve_kw), share_of(up_kw, up_kw + reserve_kw)[group]
    return np.array([kw, split * below_kw, shared(operating_kw + down_kw) - kw, (1 - split) * below_kw])
