"""The two-settlement market: a day-ahead gate before each trading day, and real time at every step."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats, block_means
from ..core.clock import Clock
from ..core.errors import located
from ..core.notes import Notes
from ..core.reading.request import Request
from .bids import Bid, Demand, FixedBid
from .curve import NEW_YORK, NEW_YORK_RANGE_MW, PriceCurve
from .ledger import Ledger, day_ahead_cost, deviation_penalty, ramp_charges, real_time_cost
from .pricing import PRICING_RULES
from .settings import MarketSettings, SystemSettings
from .system_load import BUILT_IN_LOADS_MW, system_load

_CALIBRATE = "Fit market.coefficients to your own prices and load (fleetbid calibrate)."


class Market:
    """Arrays are per step of the run; those with two axes are per step and aggregator."""

    def __init__(
        self,
        system: SystemSettings,
        settings: MarketSettings,
        clock: Clock,
        *,
        aggregators: int,
        mw_per_kw: float,
        seed: int,
        notes: Notes,
    ) -> None:
        self.settings, self.clock, self.mw_per_kw, self._notes = settings, clock, mw_per_kw, notes
        self.forecast_error = system.forecast_error
        self.interval_steps = settings.interval_steps(clock)
        with located("system.load"):
            request = Request.of("system.load_format", system.load_format, system.location, clock.zone)
            self.load = system_load(system.load, request, system.forecast_error, clock, seed, notes)
        self.peak_mw = system.peak_mw or self.load.peak_mw
        self.pricing = PRICING_RULES[settings.pricing](settings, self.load, clock, notes)
        self.price_forecast = self.pricing.forecast.repeat(self.interval_steps)
        self._gates = {day.start: day for day in clock.days}
        self.today = clock.days[0]

        limit_mw = settings.ramp_limit_mw_per_minute
        self.ramp_limit_kw = None if limit_mw is None else limit_mw * clock.step_s / 60 / mw_per_kw
        """Per step, on one feeder."""
        self._curve = PriceCurve(*settings.coefficients)
        self.ramp_charge_curve = PriceCurve(0.0, 0.0, 0.0, *(settings.ramp_charge * a for a in self._curve[3:]))

        self.cleared_mw, self.metered_mw, self.contract_mw = np.zeros((3, clock.steps, aggregators))
        self.contract_price = np.full((clock.steps, aggregators), np.nan)
        self.vehicles_mw, self._scheduled_mw = np.zeros((2, clock.steps))
        self.day_ahead_price, self.real_time_price, self.ramp_cost = np.full((3, clock.steps), np.nan)
        self.ledger = Ledger(clock.steps, aggregators)
        if settings.pricing == "replay" and system.load in BUILT_IN_LOADS_MW:
            notes.warn(
                f'Recorded prices are replayed against the built-in "{system.load}" load, so price impact and '
                f"ramp cost rest on a load that is not theirs. Give the market's own as system.load. {_CALIBRATE}"
            )

    def open_gate(self, step: int) -> bool:
        """Move on to the trading day that starts at this step, if one does."""
        self.today = self._gates.get(step, self.today)
        return step in self._gates

    def schedule_contract(self, kw: Floats) -> None:
        """Before clearing: load on a contract, which its supplier buys day-ahead at any price."""
        self._scheduled_mw[self.today] += (
            block_means(kw, self.interval_steps).repeat(self.interval_steps) * self.mw_per_kw
        )

    def clear_day_ahead(self, bids: Sequence[Sequence[Bid]]) -> None:
        """Clear today, on each aggregator's bids."""
        day, size = self.today, self.interval_steps
        suppliers = [FixedBid(self._scheduled_mw[day] / self.mw_per_kw)]
        demand = Demand.gather([*bids, suppliers], day.stop - day.start, size, self.clock.step_hours, self.mw_per_kw)
        last = day.start - 1
        previous_mw = float(self.cleared_mw[last].sum() + self._scheduled_mw[last]) if day.start else None
        cleared_mw, price = self.pricing.clear(slice(day.start // size, day.stop // size), demand, previous_mw)
        self.cleared_mw[day] = cleared_mw[:-1].T.repeat(size, axis=0)
        self.day_ahead_price[day] = price.repeat(size)

    def published(self, step: int) -> tuple[float, float]:
        """The real-time price and ramp cost of the step before; at first, the day-ahead price and 0."""
        if step == 0:
            return float(self.day_ahead_price[0]), 0.0
        return float(self.real_time_price[step - 1]), float(self.ramp_cost[step - 1])

    def settle(self, step: int, metered_kw: Floats, contract_kw: Floats) -> None:
        """Price what flowed, and post each aggregator's payments. `contract_kw` is part of `metered_kw`."""
        metered_mw = self.metered_mw[step] = metered_kw * self.mw_per_kw
        vehicles_mw = self.vehicles_mw[step] = float(metered_mw.sum())
        previous_mw = float(self.vehicles_mw[step - 1]) if step else None
        price, self.ramp_cost[step] = self.pricing.real_time(step, vehicles_mw, previous_mw)
        self.real_time_price[step] = price

        contract_mw = self.contract_mw[step] = contract_kw * self.mw_per_kw
        cleared_mw, market_mw, hours = self.cleared_mw[step], metered_mw - contract_mw, self.clock.step_hours
        self.ledger.post("day_ahead_energy", step, day_ahead_cost(cleared_mw, self.day_ahead_price[step], hours))
        self.ledger.post("real_time_energy", step, real_time_cost(market_mw, cleared_mw, price, hours))
        if np.isfinite(self.contract_price[step]).any():
            self.ledger.post("contract_energy", step, contract_mw * np.nan_to_num(self.contract_price[step]) * hours)
        if penalty := self.settings.deviation_penalty_per_mwh:
            self.ledger.post("deviation_penalty", step, deviation_penalty(market_mw, cleared_mw, penalty, hours))
        if self.settings.ramp_charge:
            self.ledger.post("ramp_charge", step, self._ramp_charges(step))

    def _ramp_charges(self, step: int) -> Floats:
        last, base_mw = max(step - 1, 0), self.load.base_mw
        without = self._curve.ramp_cost(base_mw[step], base_mw[last], self.clock.step_hours)
        levy = self.settings.ramp_charge * max(float(self.ramp_cost[step] - without), 0.0)
        moved_mw = self.metered_mw[step] - self.metered_mw[last]
        return ramp_charges(levy, moved_mw, float(base_mw[step] - base_mw[last] + moved_mw.sum()))

    def close(self) -> None:
        """After the last step: warn if the built-in curve was used where it was not fitted."""
        loads_mw = np.append(self.net_mw, self.day_ahead_mw)
        low_mw, high_mw = NEW_YORK_RANGE_MW
        if self.settings.coefficients[:3] == NEW_YORK[:3] and (loads_mw.min() < low_mw or loads_mw.max() > high_mw):
            self._notes.warn(
                f"Net load runs from {loads_mw.min() / 1e3:.1f} to {loads_mw.max() / 1e3:.1f} GW, but the default "
                f"price curve is New York's, fitted from {low_mw / 1e3:g} to {high_mw / 1e3:g} GW. {_CALIBRATE}"
            )

    @property
    def net_mw(self) -> Floats:
        return self.load.base_mw[: self.clock.steps] + self.vehicles_mw

    @property
    def day_ahead_mw(self) -> Floats:
        """What all load bought day-ahead: each interval's mean forecast, the cleared bids and the contracts."""
        forecast_mw = block_means(self.load.forecast_mw[: self.clock.steps], self.interval_steps)
        total_mw: Floats = forecast_mw.repeat(self.interval_steps) + self.cleared_mw.sum(axis=1) + self._scheduled_mw
        return total_mw

    def load_payment(self) -> float:
        """What all load pays over both settlements (Valentine 2015, eq. 2)."""
        ahead_mw = self.day_ahead_mw
        per_hour = ahead_mw * self.day_ahead_price + (self.net_mw - ahead_mw) * self.real_time_price
        return float(per_hour.sum() * self.clock.step_hours)
