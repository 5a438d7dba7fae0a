"""The two-settlement market: a day-ahead gate before each trading day, and real time interval by interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints, block_means
from ..core.clock import Clock
from ..core.errors import located
from ..core.notes import Notes
from ..core.reading.request import Request
from .bids import Bid, Demand, FixedBid
from .clearing import clear_at_prices
from .generation.merit_order import MeritOrder
from .ledger import DAY_AHEAD, DEVIATION, REAL_TIME, Ledger, day_ahead_cost, deviation_penalty, real_time_cost
from .pricing.curve_pricing import regression, replay
from .pricing.protocol import Pricing, Setup
from .pricing.ramp_gain import ramp_gains
from .real_time import SpotClearing, SpotDemand
from .settings import REAL_TIME_MINUTES, SYNTHETIC, MarketSettings, SystemSettings
from .system.load import system_load
from .system.wind import WindSettings, system_wind
from .virtual_bidders import MEMORY_DAYS, PastDay, virtual_mw

PRICING_RULES: dict[str, Callable[[Setup], Pricing]] = {
    "regression": regression,
    "replay": replay,
    "merit-order": MeritOrder,
}


class Market:
    """Arrays are per step of the run. A second axis is per aggregator, or for prices per place."""

    def __init__(
        self,
        system: SystemSettings,
        settings: MarketSettings,
        wind: WindSettings,
        clock: Clock,
        *,
        nodes: Sequence[tuple[str, int | None]],
        network: Any,
        mw_per_kw: float,
        seed: int,
        notes: Notes,
    ) -> None:
        self.settings, self.clock, self.mw_per_kw = settings, clock, mw_per_kw
        self.forecast_error = system.forecast_error
        self.interval_steps = settings.interval_steps(clock)
        self.day_ahead = settings.day_ahead_intervals(clock)
        self.real_time = settings.real_time_intervals(clock)
        self.last_closed = slice(0, 0)
        """The steps of the latest real-time interval that was priced. The ledger is complete up to its end."""
        with located("system.load"):
            request = Request.of("system.load_format", system.load_format, system.location, clock.zone)
            load = system_load(system.load, request, system.forecast_error, system.daily, clock, seed, notes)
        self.load = load.scaled(system.load_scale)
        self.wind = system_wind(wind, self.load.mean_mw, clock, seed, notes)
        self.peak_mw = system.peak_mw or self.load.peak_mw
        setup = Setup(
            settings, self.load, self.wind, clock, nodes, network, notes, self.day_ahead, self.real_time, seed
        )
        _warn_of_unused_keys(setup)
        self.pricing = PRICING_RULES[settings.pricing](setup)
        self._starts = {day.start: day for day in clock.days}
        self._gates: dict[int, list[slice]] = {}
        for day in clock.days:
            self._gates.setdefault(max(day.start - settings.lead_steps(clock), 0), []).append(day)
        _warn_of_a_short_warm_up(setup)
        self.step = 0
        """The one that is under way, or the latest."""
        self.today = self.bidding_day = clock.days[0]
        """The steps of the trading day that is under way, and of the one whose gate is open or was last."""
        self.local_time = clock.time[0]
        """The start of the step that is under way, or of the latest one."""
        self.place = {name: number for number, (name, _) in enumerate(nodes)}
        """Each aggregator's column."""

        shape = (clock.steps, len(nodes))
        self.cleared_mw, self.metered_mw = np.zeros((2, *shape))
        self.scheduled_mw = np.zeros(shape)
        """What contracts' suppliers bought day-ahead."""
        self.virtual_mw = np.zeros(shape)
        """What virtual bidders bought day-ahead at each aggregator's node."""
        self.contract_mw = np.zeros(shape)
        """The part of metered load that is settled outside the market."""
        self.relief_mw = np.zeros(shape)
        """What flexible loads and stationary batteries take off system load."""
        self.vehicles_mw, self.curtailed_mw = np.zeros((2, clock.steps))
        self.ramp_cost = np.full(clock.steps, np.nan)
        self.day_ahead_price, self.real_time_price = np.full((2, clock.steps, len(nodes) + 1), np.nan)
        self.ledger = Ledger(*shape, [DAY_AHEAD, REAL_TIME])

    def price_forecast(self, steps: slice, place: int) -> Floats:
        """The day-ahead price with no vehicles, for whole market intervals of the horizon."""
        size = self.interval_steps
        return self.pricing.forecast[steps.start // size : steps.stop // size, place].repeat(size)

    def steady_outlook(self, step: int) -> tuple[Floats, Floats]:
        """Per step from this one on, with no vehicles: forecast net load, and its price without the ramp terms.

        The load keeps the error of the step before, so that it joins the true load with no ramp.
        """
        forecast_mw = self.load.forecast_mw - self.wind.forecast_mw
        error_mw = self.load.base_mw[step - 1] - self.wind.outcome_mw[step - 1] - forecast_mw[step - 1] if step else 0.0
        return forecast_mw[step:] + error_mw, self.pricing.steady_forecast[step:]

    def open_step(self, step: int) -> Sequence[slice]:
        """Move on to this step, and return the trading days whose bids close in it. Only the first can have several."""
        self.step = step
        if step in self._starts:
            self.today = self._starts[step]
            self._todays_times = list(self.clock.time[self.today])  # far quicker than one at a time
        self.local_time = self._todays_times[step - self.today.start]
        return self._gates.get(step, ())

    def schedule_contract(self, aggregator: int, kw: Floats) -> None:
        """Before clearing: load on a contract, which its supplier buys day-ahead at any price."""
        size = self.interval_steps
        self.scheduled_mw[self.bidding_day, aggregator] += block_means(kw, size).repeat(size) * self.mw_per_kw

    def clear_day_ahead(self, bids: Sequence[Sequence[Bid]]) -> None:
        """Clear the bidding day, on each aggregator's bids."""
        day, size = self.bidding_day, self.interval_steps
        suppliers = [[FixedBid(mw / self.mw_per_kw)] for mw in self.scheduled_mw[day].T]
        demand = Demand.gather([*bids, *suppliers], day.stop - day.start, size, self.clock.step_hours, self.mw_per_kw)
        if self.settings.has_virtual_bidders:
            virtual = self._virtual_mw(day, demand)
            self.virtual_mw[day] = virtual.repeat(size, axis=0)
            demand = replace(demand, fixed_mw=demand.fixed_mw + np.vstack([0 * virtual.T, virtual.T]))
        cleared_mw, price = self.pricing.clear(slice(day.start // size, day.stop // size), demand)
        self.cleared_mw[day] = cleared_mw[: len(bids)].T.repeat(size, axis=0)
        self.day_ahead_price[day] = price.repeat(size, axis=0)

    def _virtual_mw(self, day: slice, demand: Demand) -> Floats:
        """Per interval and aggregator's node. They learn from days that are over, and from the first only at need."""
        size, nodes = self.interval_steps, len(self.place)

        def recalled(steps: slice) -> PastDay:
            metered_mw, bought_mw = self.metered_mw[steps], self.bought_mw(steps)
            return PastDay(self.price_forecast(steps, -1)[::size], block_means(metered_mw.T, size).T, bought_mw[::size])

        price = self.price_forecast(day, -1)[::size]
        if not (over := [steps for steps in self.clock.days if steps.stop <= self.step]):
            return np.zeros((len(price), nodes))
        past = [recalled(steps) for steps in (over[1:] or over)[-MEMORY_DAYS:]]  # the first starts with a backlog
        bid_mw = clear_at_prices(demand, np.tile(price, (2 * nodes, 1)))
        return self.settings.virtual_bidding * virtual_mw(price, (bid_mw[:nodes] + bid_mw[nodes:]).T, past)

    def totals(self) -> dict[str, float]:
        """Those of the pricing rule, with virtual bidders told apart from load."""
        totals, counted = self.pricing.totals(), self.clock.counted
        if self.settings.virtual_bidding:
            gap = self.real_time_price[counted, :-1] - self.day_ahead_price[counted, :-1]
            totals["virtual_profit"] = float((self.virtual_mw[counted] * gap).sum()) * self.clock.step_hours
            totals["load_payment"] += totals["virtual_profit"]
        return totals

    def published(self, step: int, place: int) -> tuple[float, float]:
        """The last closed interval's price, and its ramp cost per step; at first, this step's day-ahead price and 0."""
        if not self.last_closed.stop:
            return float(self.day_ahead_price[step, place]), 0.0
        last = self.last_closed.start
        return float(self.real_time_price[last, place]), float(self.ramp_cost[last])

    def clear_real_time(self, fixed_kw: Floats, bid_kw: Floats, max_price: Floats, bidder: Ints) -> SpotClearing:
        """Clear these bids in the open interval, on top of each aggregator's `fixed_kw`. Demand response is taken to
        go on as in the step before.
        """
        relief_mw = self.relief_mw[max(self.step - 1, 0)]
        demand = SpotDemand(fixed_kw * self.mw_per_kw, relief_mw, bid_kw * self.mw_per_kw, max_price, bidder)
        return self.pricing.clear_real_time(self.real_time.number(self.step), demand)

    def settle(self, step: int, metered_kw: Floats) -> slice | None:
        """Meter a step. If a real-time interval closes with it: price that, post payments, and return its steps."""
        self.metered_mw[step] = metered_kw * self.mw_per_kw
        self.vehicles_mw[step] = self.metered_mw[step].sum()
        interval = self.real_time.number(step)
        steps = self.real_time.steps(interval)
        if step + 1 < steps.stop:
            return None
        self._price(interval, steps)
        self._post(steps)
        self.last_closed = steps
        return steps

    def _price(self, interval: int, steps: slice) -> None:
        count = steps.stop - steps.start
        metered_mw, relief_mw = (
            mw[steps].sum(axis=0) / count if count > 1 else mw[steps.start] for mw in (self.metered_mw, self.relief_mw)
        )
        spot = self.pricing.real_time(interval, metered_mw, relief_mw)
        self.real_time_price[steps] = spot.price
        self.ramp_cost[steps] = spot.ramp_cost / count
        if spot.curtailed_mw and (wind_mw := self.wind.outcome_mw[steps]).any():
            self.curtailed_mw[steps] = spot.curtailed_mw * (wind_mw / wind_mw.mean())

    def _post(self, steps: slice) -> None:
        cleared_mw, hours = self.cleared_mw[steps], self.clock.step_hours
        market_mw = self.metered_mw[steps] - self.contract_mw[steps]
        ahead_price, price = self.day_ahead_price[steps, :-1], self.real_time_price[steps, :-1]
        self.ledger.post(DAY_AHEAD, steps, day_ahead_cost(cleared_mw, ahead_price, hours))
        self.ledger.post(REAL_TIME, steps, real_time_cost(market_mw, cleared_mw, price, hours))
        if penalty := self.settings.deviation_penalty_per_mwh:
            self.ledger.post(DEVIATION, steps, deviation_penalty(market_mw, cleared_mw, penalty, hours))

    def ramp_gains(self) -> Floats:
        """After the run, per aggregator: what its own ramps earned it in the counted steps, through the price.

        Within a settlement, what they cost it is set against that. A loss in one does not hide a gain in the other.
        """
        gains = np.zeros(len(self.place))
        if not (self.settings.prices_ramps and self.settings.price_impact):
            return gains
        ahead, spot = self.pricing.priced_ramps()
        for intervals, ramps, load_mw, bought_mw in (
            (self.day_ahead, ahead, self.bought_mw(slice(None)), self.cleared_mw),
            (self.real_time, spot, self.metered_mw, self.metered_mw - self.contract_mw - self.cleared_mw),
        ):
            hours = intervals.hours[: len(ramps.net_mw)]
            each = ramp_gains(ramps, intervals.means(load_mw), intervals.means(bought_mw), hours)
            gains += np.maximum(each[intervals.numbers(self.clock.counted)].sum(axis=0), 0.0)
        return gains

    def bought_mw(self, steps: slice) -> Floats:
        """Day-ahead, per aggregator: by itself or by its contract's supplier."""
        return self.cleared_mw[steps] + self.scheduled_mw[steps]

    def net_mw(self, steps: slice | int) -> Any:
        """What generators other than wind must serve."""
        wind_mw = self.wind.outcome_mw[steps] - self.curtailed_mw[steps]
        return self.load.base_mw[steps] + self.vehicles_mw[steps] - wind_mw - self.relief_mw[steps].sum(axis=-1)


def _warn_of_a_short_warm_up(setup: Setup) -> None:
    settings, days = setup.settings, setup.clock.warm_up_days
    lead_days = math.ceil(settings.gate_lead_hours / 24)
    if settings.has_virtual_bidders and days < lead_days + 2:
        setup.notes.warn(
            "Virtual bidders have no ordinary day to learn from at first, so a strategy can still gain by leaving its "
            f"load unbid. Set time.warm_up_days = {lead_days + 2}."
        )
    elif days < lead_days:
        setup.notes.warn(
            "The first gate would close before the run starts, so those bids are made late, knowing who is plugged in. "
            f"Set time.warm_up_days = {lead_days}."
        )


def _warn_of_unused_keys(setup: Setup) -> None:
    settings, warn = setup.settings, setup.notes.warn
    rule = f'as market.pricing is "{settings.pricing}"'
    if settings.pricing != "replay" and (settings.day_ahead_prices or settings.real_time_prices):
        warn(f'The price files are not used, {rule}. Set it to "replay" to use them.')
    if settings.pricing != "merit-order" and (settings.network != "none" or settings.generators != SYNTHETIC):
        warn(f'The generators and their network are not used, {rule}. Set it to "merit-order" to use them.')
    if settings.pricing != "regression" and settings.daily.vary:
        warn(f"market.daily is not used, {rule}.")
    if settings.surprises.sd_per_mwh and not settings.has_surprises:
        reason = "as real-time prices are recorded" if settings.pricing == "replay" else rule
        warn(f"market.surprises is not used, {reason}.")
    if settings.virtual_bidding and not settings.has_virtual_bidders:
        warn("market.virtual_bidding is not used, as price takers open no gap between the two prices.")
    minutes = setup.real_time.size * setup.clock.step_s // 60
    if settings.real_time_minutes not in (minutes, REAL_TIME_MINUTES):
        warn(
            f"Real-time intervals last {minutes} minutes, as they are whole steps. For market.real_time_minutes = "
            f"{settings.real_time_minutes}, set time.step_minutes to a length that divides it."
        )
    nodes = [settings.node, setup.wind.settings.node, *(node for _, node in setup.nodes)]
    if not settings.has_network and (settings.ac_hours or any(node is not None for node in nodes)):
        warn("Nodes and market.ac_hours are not used, as the market has no network.")
