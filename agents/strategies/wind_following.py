"""Flatten the feeder's load against its wind (Huang et al. 2016)."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints, sums
from ...core.plugins import checked_options
from ...grid.extremes import Extreme
from ...market.bids import FixedBid
from ..fleets.batteries import Batteries
from ..interface.strategy import Strategy
from ..interface.views import Day, Now
from ..planning.envelopes import Envelopes, Stays, envelopes, groups_of, quantile_bins
from ..planning.flattest import Clusters, FlatPlan, StationRows, plan_flattest
from ..scheduling.announced_limits import announced_kw
from ..scheduling.discharge import expected_stays, lowest_safe_kw, tightest_rows
from ..scheduling.needs import in_turn
from ..scheduling.ramping import lagged_kw, led_kw, period_bounds, ramped_kw

Count = Annotated[int, Field(ge=1, le=1000)]
Amount = Annotated[float, Field(ge=0)]
_LOAD_ERRORS = 3  # the load's interval, in standard errors α
_MOST_ROUNDS = 4


class WindFollowing(Strategy):
    """Plans each station's power by the hour, buys that, and meets it in order of surplus time."""

    stops_at_target = False

    @checked_options
    def __init__(
        self,
        *,
        discharge: bool = True,
        beta: Annotated[float, Field(ge=0, le=1)] = 0.5,
        omega: Amount = 0.2,
        gamma: Amount = 3.0,
        alpha: Amount = 0.02,
        clusters: tuple[Count, Count, Count] = (8, 8, 3),
        spare_hours: Amount = 0.5,
    ) -> None:
        self._discharge, self._beta, self._clusters, self._spare_hours = discharge, beta, clusters, spare_hours
        self._omega, self._gamma, self._load_band = omega, gamma, _LOAD_ERRORS * alpha
        self._records: list[tuple[float, float, float]] = []
        self._last_kw = 0.0

    def bid(self, day: Day) -> FixedBid:
        steps, per_hour = len(day.time), max(round(1 / day.step_hours), 1)
        edges = np.append(np.arange(0, steps, per_hour), steps)
        self._plan_kw = np.zeros((steps, day._grid.stations))
        if (day.max_kw * (day.battery.ceiling_kwh > 0)).any():
            self._plan_kw = day.market_share * self._plan(day, edges).kw.repeat(np.diff(edges), axis=0)
        total_kw = self._plan_kw.sum(axis=1)
        if day.ramp_limit_kw is None:
            return FixedBid(total_kw)
        rising_kw = led_kw(total_kw, day.ramp_limit_kw)
        self._leading_kw = np.where(rising_kw > total_kw + 1e-6, rising_kw, -np.inf)
        """Per step: the load from which a ramp limit lets it reach a later hour's, where that is above the plan."""
        return FixedBid(lagged_kw(rising_kw, day.ramp_limit_kw, day._kw_before(self._last_kw)))

    def dispatch(self, now: Now) -> Floats:
        """§3.5: those with the least time to spare charge first, and those with the most discharge first."""
        battery, hours, feeders = now.battery, now.step_hours, now.day.feeders
        station = now.station if feeders > 1 else now.day._grid.station_of(now.bus, now.phase)
        plan_kw = np.tile(self._plan_kw[now.step] / feeders, feeders)
        low_kw, high_kw = lowest_safe_kw(now, self._spare_hours), battery.most_kw(now.max_kw, hours)
        if not self._discharge:
            low_kw = np.maximum(low_kw, 0.0)
        surplus_hours = now.steps_left * hours - now.charging_hours + _excess_kwh(battery) / now.max_kw
        order, kw = np.lexsort((surplus_hours, station)), np.maximum(low_kw, 0.0)
        for level_kw in (np.clip(now.remaining_kwh / hours, kw, high_kw), high_kw):
            kw = kw + in_turn(level_kw - kw, plan_kw - sums(station, kw, len(plan_kw)), station, order)
        if self._discharge:
            over_kw = sums(station, kw, len(plan_kw)) - plan_kw
            kw = kw - in_turn(np.maximum(-low_kw, 0.0), over_kw, station, np.lexsort((-surplus_hours, station)))
        if now.day.ramp_limit_kw is not None:
            kw = ramped_kw(now, kw, low_kw, self._leading_kw[now.step], now.day.ramp_limit_kw)
        self._last_kw = float(kw.sum())
        return kw

    def figures(self) -> dict[str, float]:
        objective_kw, radius_kw, excess = np.array(self._records or [(math.nan,) * 3]).T
        return {
            "plan_objective_kw": objective_kw.mean(),
            "plan_radius_kw": radius_kw.mean(),
            "plan_excess": excess.max(),
        }

    def _plan(self, day: Day, edges: Ints) -> FlatPlan:
        """For all fleets together, as if rivals were like this one. AC power flows correct the linear limits."""
        clusters, stations, feeder = self._clustered(day, edges), day._grid.stations, day._feeder
        load_kw, wind_kw = (
            np.add.reduceat(kw[: edges[-1]], edges[:-1]) / np.diff(edges)
            for kw in (day.outlook_feeder_kw, day.outlook_wind_kw)
        )
        hours = np.diff(edges) * day.step_hours
        extremes = feeder.extremes(edges, self._load_band, self._omega)
        reach_kw = {
            sign: sums(clusters.station, kw.max(axis=1), stations) * sign
            for sign, kw in ((1, clusters.bounds.high_kw), (-1, np.maximum(-clusters.bounds.low_kw, 0.0)))
        }
        points_kw = [extreme.edge(reach_kw[extreme.sign]) for extreme in extremes]
        limit_kw = np.tile(feeder.site_limit_kw, (len(load_kw), 1))
        own_rows = [StationRows(sign * feeder.limited, limit_kw) for sign in (1, -1) if len(feeder.limited)]
        for sign, announced in ((1, day.import_limit_kw), (-1, day.export_limit_kw)):
            per_kw, most_kw = announced_kw(day, announced, edges)
            most_kw = np.minimum(most_kw / day.market_share, 2 * sign * per_kw @ reach_kw[sign])  # and so finite
            own_rows += [StationRows(sign * per_kw, most_kw)] if len(per_kw) else []
        ramp = period_bounds(day, edges, day._kw_before(self._last_kw))
        if ramp:
            ramp = replace(ramp, low_kw=ramp.low_kw / day.market_share, high_kw=ramp.high_kw / day.market_share)
        kept: list[Ints] = [np.empty(0, np.int64) for _ in extremes]
        for _ in range(_MOST_ROUNDS):
            limits = list(own_rows)
            for number, (extreme, point_kw) in enumerate(zip(extremes, points_kw, strict=True)):
                bounds = extreme.bounds(point_kw)
                is_broken = (point_kw @ extreme.per_kw.T > bounds + 1e-9).any(axis=0) & bool(len(kept[number]))
                rows = np.union1d(tightest_rows(extreme, bounds, reach_kw[extreme.sign]), np.flatnonzero(is_broken))
                kept[number] = rows = np.union1d(kept[number], rows)
                limits += [StationRows(extreme.per_kw[rows], bounds[:, rows])] if len(rows) else []
            uncertain_kw = self._load_band * load_kw + self._omega * wind_kw
            plan = plan_flattest(clusters, stations, hours, load_kw - wind_kw, uncertain_kw, self._beta, limits, ramp)
            reached_kw = [plan.kw + extreme.sign * plan.radius_kw for extreme in extremes]
            excess = [extreme.excess(kw) for extreme, kw in zip(extremes, reached_kw, strict=True)]
            if not _can_mend(extremes, excess, points_kw, reached_kw):
                break
            points_kw = [
                np.where(over[:, None] > 0, new, old)
                for over, new, old in zip(excess, reached_kw, points_kw, strict=True)
            ]
        if not day.is_warm_up:
            worst = float(np.max(excess)) if extremes else math.nan
            self._records.append((plan.objective_kw / day.feeders, plan.objective_radius_kw / day.feeders, worst))
        return plan

    def _clustered(self, day: Day, edges: Ints) -> Clusters:
        """§3.2: by station, charger, arrival, departure and charging time.

        Each stay counts by itself, so none may sell what the vehicle's next is expected to bring.
        """
        stays = expected_stays(day)
        stays = replace(stays, battery=replace(stays.battery, target_kwh=stays.battery.kept_kwh()))
        is_known = ((stays.start == 0) & (not day._is_bid_ahead)) | (day.foresight == "perfect")
        battery = _with_margin(stays, ~is_known * self._gamma, day.feeders)
        each, stays, _ = envelopes(
            replace(stays, owner=np.arange(len(is_known)), battery=battery), edges, day.step_hours
        )
        traits = (stays.start, stays.end, (battery.target_kwh - battery.stored_kwh) / stays.max_kw)
        group = groups_of(
            stays.station, is_known, quantile_bins(stays.max_kw, 3), *map(quantile_bins, traits, self._clusters)
        )
        if not self._discharge:
            each = replace(each, low_kw=np.maximum(each.low_kw, 0.0))
        first = np.unique(group, return_index=True)[1]
        together = Envelopes(*(values / day.market_share for values in vars(each.grouped(group)).values()))
        spread = ~is_known[first] * self._gamma / np.sqrt(np.bincount(group) / day.market_share / day.feeders)
        return Clusters(together, stays.station[first], spread, battery.charge_efficiency, battery.discharge_efficiency)


def _excess_kwh(battery: Batteries) -> Floats:
    """What each holds above its target, as the meter counted it."""
    return np.maximum(battery.stored_kwh - battery.target_kwh, 0.0) / battery.charge_efficiency


def _with_margin(stays: Stays, gamma: Floats, feeders: int) -> Batteries:
    """Raise the targets, within the ceilings, by γ standard errors of each station's total need."""
    battery, is_unsure = stays.battery, gamma > 0
    need_kwh = np.maximum(battery.target_kwh - battery.stored_kwh, 0.0)
    count = np.maximum(sums(stays.station, is_unsure.astype(float)) / feeders, 1.0)[stays.station]
    # The forecast is itself one draw, which doubles the variance.
    error_kwh = np.sqrt(2 / count) * (need_kwh[is_unsure].std() if is_unsure.any() else 0.0)
    return replace(battery, target_kwh=np.minimum(battery.target_kwh + gamma * error_kwh, battery.ceiling_kwh))


def _can_mend(extremes: list[Extreme], excess: list[Floats], points_kw: list[Floats], reached_kw: list[Floats]) -> bool:
    """Whether a limit is broken that the linear plan took to hold, so that a new linearisation may help."""
    for extreme, over, point_kw, kw in zip(extremes, excess, points_kw, reached_kw, strict=True):
        seemed_over = (kw @ extreme.per_kw.T - extreme.bounds(point_kw)).max(axis=1, initial=0.0)
        if (over > np.maximum(seemed_over - 1e-3, 0.0)).any():
            return True
    return False
