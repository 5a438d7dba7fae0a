"""What it costs, at the least and by the forecast, to serve the energy that is carried over an end of a run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...agents import Aggregator
from ...agents.fleets.carried import Carried
from ...agents.fleets.sessions import Sessions
from ...agents.planning.curve_cost import CurveCost
from ...agents.planning.periods import Periods
from ...agents.planning.planner import plan
from ...agents.planning.ranking import dense, fleet_kw
from ...agents.rules.contract import on_contract
from ...core.arrays import Floats, lagged, sums
from ...core.daily import over_the_day
from ...market.curve import spans
from ...market.market import Market

_TOLERANCE = 1e-7
_WHOLE_FLEET = -1  # in place of a vehicle's number


class CarriedCost:
    """At the market's scale. `step` is the first after that end. Stations, feeder and rules set no limit here."""

    def __init__(
        self, market: Market, aggregators: Sequence[Aggregator], carried: Sequence[Carried], step: int
    ) -> None:
        self._market = market
        self._aggregators = aggregators
        self._carried = carried
        self._step = step
        self._day_steps = market.clock.steps_per_day
        self._sessions = [self._to_serve(own) for own in carried]
        last = max(int(own.departure.max(initial=0)) for own in self._sessions)
        self._outlook = slice(step, step + (last // self._day_steps + 1) * self._day_steps)

    def bills(self) -> Floats:
        """Per aggregator: each session's cheapest steps at its own prices, and its share of the effect on the price."""
        bills = np.array([self._bill_as_price_taker(number) for number in range(len(self._aggregators))])
        kwh = np.array([own.energy_kwh.sum() for own in self._sessions])
        if self._market.settings.price_impact and kwh.any():
            bills += self._price_impact() * self._kwh_in_market() / kwh.sum()
        return bills

    def system_cost(self) -> float:
        """As `system_cost` counts it, with the ramps from the vehicles' last load down to none."""
        market, periods, step = self._market, self._periods, self._step
        net_mw, price = market.steady_outlook(step)
        load_mw = periods.mean(net_mw)
        before_mw = market.load.base_mw[step - 1] - market.wind.outcome_mw[step - 1] if step else None
        alone = CurveCost(
            curve=market.pricing.spot.cost_curve,
            hours=periods.hours,
            mw_per_kw=market.mw_per_kw,
            load_mw=load_mw,
            price=periods.mean(price),
            previous_mw=before_mw,
            exposure_mw=load_mw,
            area=True,
        )
        cost = alone if before_mw is None else replace(alone, previous_mw=before_mw + self._last_vehicles_mw())
        credit = sum(self._credit(own, price) for own in self._carried)
        return self._least(cost) - alone.of(np.zeros(len(load_mw))) - credit

    def _last_vehicles_mw(self) -> float:
        """Over the last real-time interval, as the market measures ramps between those."""
        real_time = self._market.real_time
        return float(self._market.vehicles_mw[real_time.steps(real_time.number(self._step - 1))].mean())

    def _to_serve(self, carried: Carried) -> Sessions:
        """What batteries leave to later sessions is one more, which may take any hour of the next day (assumed)."""
        sessions, hours = carried.sessions, self._market.clock.step_hours
        if carried.later_kwh > 0:
            none = np.zeros(1, np.int64)
            kwh, kw = np.array([carried.later_kwh]), np.array([max(carried.later_kw, carried.later_kwh / 24)])
            later = Sessions.at_home(none + _WHOLE_FLEET, none, none, none + self._day_steps, kwh, kw)
            sessions = Sessions.joined([sessions, later])
        # The forecasts of the run's last gate end first. A session that outlasts them is served by then.
        departure = np.minimum(sessions.departure, self._market.clock.outlook_steps - 3 * self._day_steps)
        max_kw = np.maximum(sessions.max_kw, sessions.energy_kwh / (departure * hours))
        return replace(sessions, departure=departure, max_kw=max_kw)[sessions.energy_kwh > 0]

    def _bill_as_price_taker(self, number: int) -> float:
        clock, aggregator, sessions = self._market.clock, self._aggregators[number], self._sessions[number]
        surcharge = aggregator.views.surcharge[self._outlook]
        contracted, share = self._contracted(number), aggregator.settings.contract_share

        def bill(price: Floats, of_sessions: Floats, of_surplus: float) -> float:
            part = replace(sessions, energy_kwh=sessions.energy_kwh * of_sessions, max_kw=sessions.max_kw * of_sessions)
            return self._ranked(part[of_sessions > 0], price) - of_surplus * self._credit(self._carried[number], price)

        in_market = bill(self._forecast(number) + surcharge, 1 - contracted, 1 - share)
        if not share:
            return in_market
        prices = aggregator.settings.contract_prices or ()
        contract_price = over_the_day(prices, clock.horizon_time[self._outlook], clock.step_hours)
        return in_market + bill(contract_price + surcharge, contracted, share)

    def _contracted(self, number: int) -> Floats:
        """The share of each session that is on a contract. The one for all later sessions has the fleet's."""
        vehicle, share = self._sessions[number].vehicle, self._aggregators[number].settings.contract_share
        return np.where(vehicle == _WHOLE_FLEET, share, on_contract(vehicle, share))

    def _kwh_in_market(self) -> Floats:
        return np.array([own.energy_kwh @ (1 - self._contracted(number)) for number, own in enumerate(self._sessions)])

    def _price_impact(self) -> float:
        """How much more all sessions pay at the least, hour by hour, because their load moves the price."""
        market, periods = self._market, self._periods
        curve, price = market.pricing.spot.impact, periods.mean(self._forecast(-1))
        load_mw = periods.mean((market.load.forecast_mw - market.wind.forecast_mw)[self._step :])
        steady_price = price - curve.ramp_price(load_mw, lagged(load_mw, None), spans(periods.hours))
        moving = CurveCost(curve, periods.hours, market.mw_per_kw, load_mw, steady_price, None)
        return self._least(moving) - self._ranked(self._merged, periods.per_step(price))

    def _forecast(self, place: int) -> Floats:
        return self._market.price_forecast(self._outlook, place)

    def _ranked(self, sessions: Sessions, price: Floats) -> float:
        hours = self._market.clock.step_hours
        kw = fleet_kw(dense(price), sessions.arrival, sessions.departure, sessions.slots(hours), sessions.max_kw)
        return float(kw @ price) * hours * self._market.mw_per_kw

    def _credit(self, carried: Carried, price: Floats) -> float:
        """A surplus in batteries spares them energy at the next day's lowest price."""
        return max(-carried.later_kwh, 0.0) * self._market.mw_per_kw * float(price[: self._day_steps].min())

    def _least(self, cost: CurveCost) -> float:
        if not len(self._merged):
            return cost.of(np.zeros(len(cost.hours)))
        needs = self._periods.needs(self._merged, self._merged.bus)
        return cost.of(plan(needs, cost, tolerance=_TOLERANCE).total_kw)

    @cached_property
    def _periods(self) -> Periods:
        """Hours, up to one in which every session is over."""
        hours = self._market.clock.step_hours
        size = max(round(1 / hours), 1)
        count = math.ceil(self._merged.departure.max(initial=0) / size) + 1
        return Periods(np.arange(count + 1) * size, hours)

    @cached_property
    def _merged(self) -> Sessions:
        """Everyone's sessions, with those that leave in the same hour and need the same whole hours as one."""
        sessions, hours = Sessions.joined(self._sessions), self._market.clock.step_hours
        left_hours, needed_hours = sessions.departure * hours, sessions.energy_kwh / sessions.max_kw
        kinds, kind = np.unique(np.ceil(left_hours) + 1j * np.ceil(needed_hours), return_inverse=True)
        kwh, kw = sums(kind, sessions.energy_kwh, len(kinds)), sums(kind, sessions.max_kw, len(kinds))
        departure = np.ceil(sums(kind, sessions.departure * sessions.max_kw, len(kinds)) / kw - 1e-9).astype(np.int64)
        none = np.zeros(len(kinds), np.int64)
        return Sessions.at_home(none, none, none, departure, kwh, kw)
