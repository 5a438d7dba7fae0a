"""Prices as the duals of a dispatch. Beside the real-time market runs a second one, with no vehicles.

For price takers the generators follow the vehicles all the same, but the prices are those of the second market.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, block_means, sums
from ...core.daily import repeated_daily
from ...core.errors import located
from ..bids import Demand
from ..clearing import clear_at_prices
from ..ledger import two_settlements
from ..pricing.protocol import Setup, Spot
from ..pricing.settlement import Settlement
from .dispatch import Dispatch, Dispatcher, Periods, Rules
from .power_system import power_system

_FLEET_SHARE = 0.15  # of peak load: how far above it the planners' curve is fitted


class MeritOrder:
    def __init__(self, setup: Setup) -> None:
        settings, load, wind, clock = setup.settings, setup.load, setup.wind, setup.clock
        self.setup, self.system, self._size = setup, power_system(setup), settings.interval_steps(clock)
        units, grid = self.system.generators, self.system.grid
        hours = self._size * clock.step_hours
        rules = Rules(hours, hours, settings.price_floor, settings.price_cap, wind.is_curtailable)
        self._day_ahead = Dispatcher(units, grid, rules)
        # In real time a move is weighed as if it lasts an hour. Against one short step, none would seem to pay.
        rules = rules._replace(hours=clock.step_hours, move_lasts_hours=max(clock.step_hours, 1.0), one_period=True)
        self._real_time = Dispatcher(units, grid, rules)

        def bus(key: str, node: int | None) -> int:
            with located(key):
                return grid.bus(node)

        home = bus("market.node", settings.node)
        own = [home if node is None else bus(f"aggregators.{name}.node", node) for name, node in setup.nodes]
        self.place_bus = np.array([*own, home])
        self._wind_share = grid.load_share.clip(min=0) / grid.load_share.clip(min=0).sum()
        if wind.settings.node is not None:
            self._wind_share = np.eye(1, grid.buses, bus("wind.node", wind.settings.node))[0]

        net_mw = np.array([load.base_mw - wind.outcome_mw, load.forecast_mw - wind.forecast_mw])[:, : clock.steps]
        curve = units.as_curve(net_mw.min(), net_mw.max() + _FLEET_SHARE * load.peak_mw)
        self.spot = Settlement.of(curve, settings.price_impact, clock.step_hours, load.base_mw, wind.outcome_mw, None)
        self._days: list[Dispatch] = []
        self._steps: list[Dispatch] = []
        self._steps_without: list[Dispatch] = []

    @cached_property
    def forecast(self) -> Floats:
        """The run's days and one more are dispatched. That last day then repeats."""
        price = np.vstack([day.price[:, self.place_bus] for day in self._days_without])
        time = self.setup.clock.horizon_time[:: self._size]
        return np.vstack([price, repeated_daily(price, time[: len(price)], time[len(price) :])])

    @cached_property
    def _days_without(self) -> list[Dispatch]:
        clock, size = self.setup.clock, self._size
        days: list[Dispatch] = []
        for day in (*clock.days, slice(clock.steps, clock.steps + clock.steps_per_day)):
            days.append(self._day_ahead.dispatch(self._ahead(slice(day.start // size, day.stop // size), days)))
        return days

    @cached_property
    def spot_forecast(self) -> Floats:
        return self.forecast.repeat(self._size, axis=0)

    def clear(self, intervals: slice, demand: Demand) -> tuple[Floats, Floats]:
        bidder_bus = np.tile(self.place_bus[:-1], 2)
        periods = self._ahead(intervals, self._days)
        if self.setup.settings.price_impact:
            day, bought_mw = self._day_ahead.clear(periods, demand, bidder_bus)
        else:
            price = self._days_without[len(self._days)].price
            bought_mw = clear_at_prices(demand, price[:, bidder_bus].T)
            load_mw = periods.load_mw + bought_mw.T @ np.eye(self.system.grid.buses)[bidder_bus]
            day = self._day_ahead.dispatch(replace(periods, load_mw=load_mw))._replace(price=price)
        self._days.append(day)
        return bought_mw, day.price[:, self.place_bus]

    def real_time(self, step: int, metered_mw: Floats, relief_mw: Floats) -> Spot:
        without = self._now(step, -relief_mw, self._steps_without)
        is_alike = not metered_mw.any() and (step == 0 or self._steps[-1] is self._steps_without[-1])
        now = without if is_alike else self._now(step, metered_mw - relief_mw, self._steps)
        if not self.setup.settings.price_impact and not is_alike:
            now = now._replace(price=without.price)
        self._steps.append(now)
        self._steps_without.append(without)
        return Spot(now.price[0, self.place_bus], float(now.ramp_cost[0]), float(now.spilled_mw.sum()))

    def ramp_cost_without_vehicles(self, step: int) -> float:
        return float(self._steps_without[step].ramp_cost[0])

    @cached_property
    def planned(self) -> Dispatch:
        """After the run: the day-ahead dispatch, per step."""
        days = _joined(self._days)
        days = days._replace(running_cost=days.running_cost / self._size, ramp_cost=days.ramp_cost / self._size)
        return Dispatch(*(values.repeat(self._size, axis=0) for values in days))

    @cached_property
    def actual(self) -> Dispatch:
        return _joined(self._steps)

    @cached_property
    def without_vehicles(self) -> Dispatch:
        return _joined(self._steps_without)

    def close(self) -> None:
        units, grid, actual = self.system.generators, self.system.grid, self.actual
        load_mw, own_mw = self.setup.load.base_mw[: self.setup.clock.steps], grid.own_load_mw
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
        planned, actual, hours = self.planned, self.actual, self.setup.clock.step_hours
        both, grid, bus = (planned, actual), self.system.grid, self._real_time.bus

        def paid(mw: Sequence[Floats], price: Sequence[Floats]) -> float:
            return two_settlements(mw[0], price[0], mw[1], price[1], hours)

        prices = [one.price for one in both]
        to_plants = paid([one.output_mw for one in both], [price[:, bus] for price in prices])
        gaps = [price[:, grid.to_bus] - price[:, grid.from_bus] for price in prices]
        return {
            "system_cost": self._cost(actual) - self._cost(self.without_vehicles),
            "generation_cost": float((actual.running_cost + actual.ramp_cost).sum()),
            "planned_cost": self._cost(planned),
            "load_payment": paid([one.load_mw - one.unserved_mw for one in both], prices),
            "generator_revenue": to_plants + paid([one.wind_mw - one.surplus_mw for one in both], prices),
            "congestion_rent": paid([one.flow_mw for one in both], gaps),
            "unserved_mwh": float(actual.unserved_mw.sum() * hours),
            "surplus_mwh": float(actual.surplus_mw.sum() * hours),
        }

    def _cost(self, steps: Dispatch) -> float:
        """Unserved load counts at the cap and surplus at the floor, so that failing to serve is never a saving."""
        settings = self.setup.settings
        lapses = settings.price_cap * steps.unserved_mw.sum() - settings.price_floor * steps.surplus_mw.sum()
        return float((steps.running_cost + steps.ramp_cost).sum() + lapses * self.setup.clock.step_hours)

    def _ahead(self, intervals: slice, before: Sequence[Dispatch]) -> Periods:
        size = self._size
        steps = slice(intervals.start * size, intervals.stop * size)
        load_mw = np.outer(block_means(self.setup.load.forecast_mw[steps], size), self.system.grid.load_share)
        wind_mw = np.outer(block_means(self.setup.wind.forecast_mw[steps], size), self._wind_share)
        return Periods(load_mw, wind_mw, before[-1].output_mw[-1] if before else None)

    def _now(self, step: int, added_mw: Floats, before: Sequence[Dispatch]) -> Dispatch:
        grid = self.system.grid
        load_mw = self.setup.load.base_mw[step] * grid.load_share + sums(self.place_bus[:-1], added_mw, grid.buses)
        wind_mw = self.setup.wind.outcome_mw[step] * self._wind_share
        previous_mw = before[-1].output_mw[0] if before else None
        return self._real_time.dispatch(Periods(load_mw[None], wind_mw[None], previous_mw))


def _joined(parts: Sequence[Dispatch]) -> Dispatch:
    return Dispatch(*map(np.concatenate, zip(*parts, strict=True)))
