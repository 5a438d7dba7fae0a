"""A run's rules, called in turn for the aggregators that each holds for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats, read_only
from ..core.errors import InputError
from ..core.notes import Notes
from ..market.market import Market
from .aggregator import Aggregator
from .interface.capacity import Capacity
from .interface.checked_rule import HOOKS, CheckedRule, each_aggregators_kw
from .interface.grid_forecast import GridForecast
from .interface.rule_views import Grid, Interval, Run, Step

_Holding = tuple[CheckedRule, list[Aggregator]]


class Rulebook:
    def __init__(
        self, rules: Sequence[CheckedRule], aggregators: Sequence[Aggregator], market: Market, capacity: Capacity
    ) -> None:
        self._market = market
        self._capacity = capacity
        self._stations = capacity.stations
        self._aggregators = aggregators
        self._rules: list[_Holding] = [
            (rule, [own for own in aggregators if rule.aggregators is None or own.name in rule.aggregators])
            for rule in rules
        ]
        self._with = {hook: [held for held in self._rules if hook in held[0].hooks] for hook in HOOKS}

    def __iter__(self) -> Iterator[CheckedRule]:
        return (rule for rule, _ in self._rules)

    def start(self, seed: int, notes: Notes) -> None:
        clock = self._market.clock
        for slip in (slip for rule in self for slip in rule.slips()):
            notes.warn(slip)
        for rule, owners in self._with["start"]:
            vehicles = {own.name: len(own.fleet.customers.vehicle_ids) for own in owners}
            time = clock.time.copy(deep=True)
            rule.start(
                Run(
                    tuple(vehicles),
                    vehicles,
                    time,
                    clock.counted,
                    clock.step_hours,
                    self._market.mw_per_kw,
                    seed,
                    notes,
                    self._forecast,
                    self._stations,
                    {own.name: own.fleet for own in owners},
                )
            )
        for rule, owners in self._with["wrap"]:
            for own in owners:
                own.asked_strategy = own.checked(rule.wrap(own.name, own.asked_strategy))

    def open_step(self, closing: Sequence[slice]) -> None:
        """`closing` are the trading days whose gate is in this step."""
        market = self._market
        for rule in self if market.step == market.today.start else ():
            rule.start_day(market.local_time)
        for day in closing:
            for rule, _ in self._with["open_day"]:
                rule.open_day(market.local_time, market.clock.time[day.start], day)

    def announce(self) -> None:
        for rule, owners in self._with["announce"]:
            for own in owners:
                if terms := rule.announce(own.views.bidding_day):
                    own.views.add_terms(terms)

    def adjust(self, step: int) -> None:
        for rule, owners in self._rules:
            is_call = bool(rule.rule.makes_calls)
            if "adjust" in rule.hooks:
                for own in owners:
                    own.load.adjust(rule.adjust(own.now, own.load.kw), is_call=is_call)
            if "adjust_all" in rule.hooks:
                asked_kw = {own.name: own.load.kw for own in owners}
                kw = rule.adjust_all(self._market.local_time, self._step(step, owners), asked_kw)
                for own in owners:
                    own.load.adjust(kw[own.name], is_call=is_call)

    def settle(self, step: int) -> None:
        for rule, owners in self._with["settle"]:
            for own in owners:
                self._post(own, slice(step, step + 1), rule.settle(own.now, own.load.kw))

    def settle_interval(self, steps: slice) -> None:
        for rule, owners in self._with["settle_interval"]:
            paid = rule.settle_interval(self._market.local_time, self._interval(steps, owners))
            for own in owners:
                self._post(own, steps, paid.get(own.name, {}))

    def _forecast(self, steps: slice) -> GridForecast:
        first, stop, _ = steps.indices(self._market.clock.horizon_steps)
        names = [own.name for own in self._aggregators]
        return GridForecast(self._capacity, names, self._market.step, slice(first, stop))

    def _post(self, aggregator: Aggregator, steps: slice, amounts: dict[str, Floats]) -> None:
        for item, amount in amounts.items():
            self._market.ledger.post(item, steps, amount * (1e3 * self._market.mw_per_kw), aggregator.number)

    def _step(self, step: int, owners: list[Aggregator]) -> Step:
        views = {own.name: own.now for own in owners}

        def others_kw() -> Floats:
            loads = (own.load for own in self._aggregators if own.name not in views)
            return np.asarray(sum((load.per_station(load.kw) for load in loads), np.zeros(self._stations.count)))

        def adopt(given: Any, method: str) -> None:
            if owners[0].fleet.step != step:
                raise ValueError("that step is over")
            try:
                kw = each_aggregators_kw(given, views)
            except InputError as error:
                raise ValueError(str(error).replace("returned", f"{method} was given", 1)) from None
            for own in owners:
                own.load.adjust(kw[own.name])

        def take_turns(given: Any) -> dict[str, Floats]:
            adopt(given, "take_turns")
            for own in owners:
                own.load.take_turns(is_final=True)
            return {own.name: own.load.kw.copy() for own in owners}

        def curtail(given: Any) -> dict[str, Floats]:
            adopt(given, "curtail")
            self._stations.curtail(step)
            return {own.name: own.load.kw.copy() for own in owners}

        return Step(
            now=views,
            requested_kw={own.name: read_only(own.load.strategy_kw) for own in owners},
            offered_kw={own.name: read_only(own.offered_kw) for own in owners},
            standby_kw={own.name: None if own.standby_kw is None else read_only(own.standby_kw) for own in owners},
            bids={own.name: own.bids for own in owners},
            energy_price={own.name: own.energy_price for own in owners},
            grid=Grid(self._stations, step),
            _others_kw=others_kw,
            _curtail=curtail,
            _take_turns=take_turns,
        )

    def _interval(self, steps: slice, owners: list[Aggregator]) -> Interval:
        market = self._market
        number = market.real_time.number(steps.start)
        before = market.real_time.steps(max(number - 1, 0))
        metered_kw = {own.name: own.load.metered_kw for own in owners}
        ramp_cost = float(market.ramp_cost[steps].sum())
        return Interval(
            steps=steps,
            metered_kw={name: read_only(kw[steps]) for name, kw in metered_kw.items()},
            called_kw={own.name: read_only(own.load.called_kw[steps]) for own in owners},
            moved_kw={name: float(kw[steps].mean() - kw[before].mean()) for name, kw in metered_kw.items()},
            price={own.name: float(market.real_time_price[steps.start, own.number]) for own in owners},
            net_ramp_mw=float(market.net_mw(steps).mean() - market.net_mw(before).mean()),
            ramp_cost=ramp_cost,
            added_ramp_cost=ramp_cost - market.pricing.ramp_cost_without_vehicles(number),
        )
