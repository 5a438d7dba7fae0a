"""Prices as the duals of a dispatch. Beside the real-time market runs a second one, with no vehicles.

For price takers the generators follow the vehicles all the same, but the prices are those of the second market.
Under uplift the generators are dispatched as ever, and the prices are those of a dispatch that knows no ramps.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, share_of, sums
from ...core.daily import repeated_daily
from ...core.errors import located
from ..bids import Demand
from ..clearing import clear_at_prices
from ..intervals import Intervals
from ..ledger import two_settlements
from ..pricing.protocol import PricedRamps, Setup, Spot
from ..pricing.settlement import Settlement
from ..real_time import Lots, SpotClearing, SpotDemand
from .dispatch import Dispatch, Dispatcher, Periods, Rules
from .power_system import power_system

_FLEET_SHARE = 0.15  # of peak load: how far above it the planners' curve is fitted
_PERIODS_AT_ONCE = 24
_PRICE_NOISE = 1e-4


class MeritOrder:
    def __init__(self, setup: Setup) -> None:
        settings, load, wind, clock = setup.settings, setup.load, setup.wind, setup.clock
        self.setup = setup
        self.system = power_system(setup)
        units, grid = self.system.generators, self.system.grid
        hours = setup.day_ahead.size * clock.step_hours
        rules = Rules(hours, hours, settings.price_floor, settings.price_cap, wind.is_curtailable)
        self._day_ahead = Dispatcher(units, grid, rules)
        self._steady = Dispatcher(units, grid, rules._replace(heeds_ramps=False))
        # In real time a move is weighed as if it lasts an hour. Against one short interval, none would seem to pay.
        self._real_time = {
            own: Dispatcher(units, grid, rules._replace(hours=own, move_lasts_hours=max(own, 1.0), one_period=True))
            for own in np.unique(setup.real_time.hours)
        }
        """By the interval's length in hours."""

        def bus(key: str, node: int | None) -> int:
            with located(key):
                return grid.bus(node)

        home = bus("market.node", settings.node)
        own = [home if node is None else bus(f"aggregators.{name}.node", node) for name, node in setup.nodes]
        self.place_bus = np.array([*own, home])
        self._wind_share = grid.load_share.clip(min=0) / grid.load_share.clip(min=0).sum()
        if wind.settings.node is not None:
            self._wind_share = np.eye(1, grid.buses, bus("wind.node", wind.settings.node))[0]

        self._load_ahead_mw = setup.day_ahead.means(load.forecast_mw)
        self._wind_ahead_mw = setup.day_ahead.means(wind.forecast_mw)
        self._load_mw = setup.real_time.means(load.base_mw)
        self._wind_mw = setup.real_time.means(wind.outcome_mw)
        net_mw = np.array([load.base_mw - wind.outcome_mw, load.forecast_mw - wind.forecast_mw])[:, : clock.steps]
        self.spot = Settlement.of(
            units.as_curve(net_mw.min(), net_mw.max() + _FLEET_SHARE * load.peak_mw),
            settings.price_impact,
            setup.real_time.hours,
            self._load_mw,
            self._wind_mw,
            None,
            prices_ramps=settings.prices_ramps,
        )
        self._days: list[Dispatch] = []
        self._intervals: list[Dispatch] = []
        self._intervals_without: list[Dispatch] = []

    @cached_property
    def forecast(self) -> Floats:
        """The run's days and one more are dispatched. That last day then repeats."""
        price = np.vstack([day.price[:, self.place_bus] for day in self._days_without])
        time = self.setup.clock.horizon_time[:: self.setup.day_ahead.size]
        return np.vstack([price, repeated_daily(price, time[: len(price)], time[len(price) :])])

    @cached_property
    def _days_without(self) -> list[Dispatch]:
        clock = self.setup.clock
        days: list[Dispatch] = []
        for day in (*clock.days, slice(clock.steps, clock.steps + clock.steps_per_day)):
            days.append(self._dispatch(self._day_ahead, self._ahead(self.setup.day_ahead.numbers(day), days)))
        return days

    @cached_property
    def spot_forecast(self) -> Floats:
        real_time = self.setup.real_time
        return real_time.per_step(real_time.means(self.setup.day_ahead.per_step(self.forecast)))

    @property
    def steady_forecast(self) -> Floats:
        return self.spot_forecast[:, -1]

    def clear(self, intervals: slice, demand: Demand) -> tuple[Floats, Floats]:
        bidder_bus = np.tile(self.place_bus[:-1], 2)
        periods = self._ahead(intervals, self._days)
        if not self.setup.settings.price_impact:
            price = self._days_without[len(self._days)].price
            bought_mw = clear_at_prices(demand, price[:, bidder_bus].T)
            load_mw = periods.load_mw + bought_mw.T @ np.eye(self.system.grid.buses)[bidder_bus]
            day = self._day_ahead.dispatch(replace(periods, load_mw=load_mw))._replace(price=price)
        elif self.setup.settings.prices_ramps:
            day, bought_mw = self._day_ahead.clear(periods, demand, bidder_bus)
        else:
            steady, bought_mw = self._steady.clear(replace(periods, previous_mw=None), demand, bidder_bus)
            day = self._day_ahead.dispatch(replace(periods, load_mw=steady.load_mw))._replace(price=steady.price)
        self._days.append(day)
        return bought_mw, day.price[:, self.place_bus]

    def clear_real_time(self, interval: int, demand: SpotDemand) -> SpotClearing:
        bus, settings = self.place_bus[:-1], self.setup.settings
        lots = Lots.of(bus[demand.bidder], demand.max_price, demand.bid_mw)
        if not settings.price_impact:
            [price] = self._now(interval, -demand.relief_mw, self._intervals_without).price
            return SpotClearing(1.0 * (lots.price >= price[lots.group])[lots.of_bid], price[bus])
        periods = self._period(interval, demand.fixed_mw - demand.relief_mw, self._intervals)
        dispatcher = self._real_time[self.setup.real_time.hours[interval]]
        if not settings.prices_ramps:
            dispatcher, periods = self._steady, replace(periods, previous_mw=None)
        count, no_blocks = len(lots.group), (np.zeros((0, 1)), np.zeros(0), np.zeros(0, np.int64))
        bids = Demand(np.zeros((count, 1)), lots.amount[:, None], lots.price, np.arange(count), *no_blocks)
        found, bought_mw = dispatcher.clear(periods, bids, lots.group)
        surplus = lots.price - found.price[0, lots.group]
        share = np.where(np.abs(surplus) > _PRICE_NOISE, surplus > 0, share_of(bought_mw[:, 0], lots.amount))
        return SpotClearing(share[lots.of_bid], found.price[0, bus])

    def real_time(self, interval: int, metered_mw: Floats, relief_mw: Floats) -> Spot:
        without = self._now(interval, -relief_mw, self._intervals_without)
        is_alike = not metered_mw.any() and (interval == 0 or self._intervals[-1] is self._intervals_without[-1])
        now = without if is_alike else self._now(interval, metered_mw - relief_mw, self._intervals)
        if not self.setup.settings.price_impact and not is_alike:
            now = now._replace(price=without.price)
        self._intervals.append(now)
        self._intervals_without.append(without)
        return Spot(now.price[0, self.place_bus], float(now.ramp_cost[0]), float(now.spilled_mw.sum()))

    def ramp_cost_without_vehicles(self, interval: int) -> float:
        return float(self._intervals_without[interval].ramp_cost[0])

    def priced_ramps(self) -> tuple[PricedRamps, PricedRamps]:
        def of(own: Dispatch) -> PricedRamps:
            price = own.price - self._steady_price(own.load_mw, own.wind_mw + own.spilled_mw)
            return PricedRamps((own.load_mw - own.wind_mw).sum(axis=1), price[:, self.place_bus])

        return of(_joined(self._days)), of(_joined(self._intervals))

    @cached_property
    def planned(self) -> Dispatch:
        """After the run: the day-ahead dispatch, per step."""
        return _per_step(self._days, self.setup.day_ahead)

    @cached_property
    def actual(self) -> Dispatch:
        return _per_step(self._intervals, self.setup.real_time)

    @cached_property
    def without_vehicles(self) -> Dispatch:
        return _per_step(self._intervals_without, self.setup.real_time)

    def close(self) -> None:
        units, grid, actual = self.system.generators, self.system.grid, self._counted(self.actual)
        load_mw, own_mw = self.setup.load.base_mw[self.setup.clock.counted], grid.own_load_mw
        sizes = f"System load runs from {load_mw.min():,.0f} to {load_mw.max():,.0f} MW, and the generators from "
        sizes += f"{units.min_mw.sum():,.0f} to {units.max_mw.sum():,.0f} MW."
        sizes += "" if np.isnan(own_mw) else f" The network's own load is {own_mw:,.0f} MW."
        if load_mw.max() > units.max_mw.sum() or load_mw.min() < units.min_mw.sum() or load_mw.max() < own_mw / 2:
            self.setup.notes.warn(f"{sizes} If they are meant to fit, set system.load_scale.")
        if actual.unserved_mw.any():
            self.setup.notes.warn("At times the generators cannot serve all load, or not soon enough: see unserved_mw.")
        if actual.surplus_mw.any():
            self.setup.notes.warn("At times the generators cannot fall far or fast enough: see surplus_mw.")

    def totals(self) -> dict[str, float]:
        planned, actual, hours = self._counted(self.planned), self._counted(self.actual), self.setup.clock.step_hours
        both, grid, bus = (planned, actual), self.system.grid, self._day_ahead.bus

        def paid(mw: Sequence[Floats], price: Sequence[Floats]) -> float:
            return two_settlements(mw[0], price[0], mw[1], price[1], hours)

        prices = [one.price for one in both]
        to_plants = paid([one.output_mw for one in both], [price[:, bus] for price in prices])
        gaps = [price[:, grid.to_bus] - price[:, grid.from_bus] for price in prices]
        return {
            "system_cost": self._cost(actual) - self._cost(self._counted(self.without_vehicles)),
            "generation_cost": float((actual.running_cost + actual.ramp_cost).sum()),
            "planned_cost": self._cost(planned),
            "load_payment": paid([one.load_mw - one.unserved_mw for one in both], prices),
            "generator_revenue": to_plants + paid([one.wind_mw - one.surplus_mw for one in both], prices),
            "congestion_rent": paid([one.flow_mw for one in both], gaps),
            "unserved_mwh": float(actual.unserved_mw.sum() * hours),
            "surplus_mwh": float(actual.surplus_mw.sum() * hours),
        }

    def _counted(self, steps: Dispatch) -> Dispatch:
        return Dispatch(*(values[self.setup.clock.counted] for values in steps))

    def _cost(self, steps: Dispatch) -> float:
        """Unserved load counts at the cap and surplus at the floor, so that failing to serve is never a saving."""
        settings = self.setup.settings
        lapses = settings.price_cap * steps.unserved_mw.sum() - settings.price_floor * steps.surplus_mw.sum()
        return float((steps.running_cost + steps.ramp_cost).sum() + lapses * self.setup.clock.step_hours)

    def _ahead(self, intervals: slice, before: Sequence[Dispatch]) -> Periods:
        load_mw = np.outer(self._load_ahead_mw[intervals], self.system.grid.load_share)
        wind_mw = np.outer(self._wind_ahead_mw[intervals], self._wind_share)
        return Periods(load_mw, wind_mw, before[-1].output_mw[-1] if before else None)

    def _now(self, interval: int, added_mw: Floats, before: Sequence[Dispatch]) -> Dispatch:
        dispatcher = self._real_time[self.setup.real_time.hours[interval]]
        return self._dispatch(dispatcher, self._period(interval, added_mw, before))

    def _period(self, interval: int, added_mw: Floats, before: Sequence[Dispatch]) -> Periods:
        grid = self.system.grid
        load_mw = self._load_mw[interval] * grid.load_share + sums(self.place_bus[:-1], added_mw, grid.buses)
        wind_mw = self._wind_mw[interval] * self._wind_share
        previous_mw = before[-1].output_mw[0] if before else None
        return Periods(load_mw[None], wind_mw[None], previous_mw)

    def _dispatch(self, dispatcher: Dispatcher, periods: Periods) -> Dispatch:
        found = dispatcher.dispatch(periods)
        if self.setup.settings.prices_ramps:
            return found
        return found._replace(price=self._steady_price(periods.load_mw, periods.wind_mw))

    def _steady_price(self, load_mw: Floats, wind_mw: Floats) -> Floats:
        """Per period and bus: the price if generators could move at once, and for nothing."""
        parts = [slice(first, first + _PERIODS_AT_ONCE) for first in range(0, len(load_mw), _PERIODS_AT_ONCE)]
        return np.vstack([self._steady.dispatch(Periods(load_mw[part], wind_mw[part], None)).price for part in parts])


def _joined(parts: Sequence[Dispatch]) -> Dispatch:
    return Dispatch(*map(np.concatenate, zip(*parts, strict=True)))


def _per_step(parts: Sequence[Dispatch], intervals: Intervals) -> Dispatch:
    whole = _joined(parts)
    steps = Dispatch(*map(intervals.per_step, whole))
    return steps._replace(
        running_cost=intervals.spread(whole.running_cost), ramp_cost=intervals.spread(whole.ramp_cost)
    )
