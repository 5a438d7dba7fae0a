"""How prices form. A pricing rule is a `Pricing`, built by one function in `PRICING_RULES`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ..core.arrays import Floats, block_means, lagged
from ..core.clock import Clock
from ..core.errors import located
from ..core.notes import Notes
from ..core.reading.request import Request
from .bids import Demand
from .clearing import clear
from .curve import FLAT, PriceCurve
from .readers import read_prices
from .settings import MarketSettings
from .system_load import SystemLoad


class Pricing(Protocol):
    """`previous_mw` is always the vehicles' load in the period before, and None at the start of a run."""

    @property
    def forecast(self) -> Floats:
        """The day-ahead price with no vehicles, per market interval of the horizon."""

    @property
    def spot_forecast(self) -> Floats:
        """The real-time price that the load forecast implies with no vehicles, per step of the horizon."""

    @property
    def impact(self) -> PriceCurve:
        """The curve along which a strategy may expect load to move prices."""

    @property
    def spot(self) -> "Settlement":
        """The real-time market as it will be, from which the yardstick knows `system_cost`."""

    def clear(self, intervals: slice, demand: Demand, previous_mw: float | None) -> tuple[Floats, Floats]:
        """One day's cleared MW, per bidder and interval, and its price per interval."""

    def real_time(self, step: int, vehicles_mw: float, previous_mw: float | None) -> tuple[float, float]:
        """One step's price and ramp cost."""

    def system_cost(self, vehicles_mw: Floats) -> Floats:
        """What the vehicles add to the cost of generation, in each step from the first."""


@dataclass(frozen=True)
class Settlement:
    """The day-ahead or the real-time market as it would be with no vehicles, period by period."""

    curve: PriceCurve
    price_impact: bool
    hours: float
    load_mw: Floats
    previous_load_mw: Floats
    steady_price: Floats
    price: Floats

    @classmethod
    def of(cls, settings: MarketSettings, load_mw: Floats, hours: float, recorded: Floats | None) -> "Settlement":
        curve, previous_mw = PriceCurve(*settings.coefficients), lagged(load_mw, None)
        steady = curve.steady_price(load_mw) if recorded is None else recorded
        price = steady + curve.ramp_price(load_mw, previous_mw, hours) if recorded is None else recorded
        return cls(curve, settings.price_impact, hours, load_mw, previous_mw, steady, price)

    def with_vehicles(self, periods: slice, vehicles_mw: Floats, previous_mw: float | None) -> tuple[Floats, Floats]:
        """Price and ramp cost in these periods."""
        load_mw, before_mw = self.load_mw[periods], self.previous_load_mw[periods]
        net_mw, net_before_mw = load_mw + vehicles_mw, before_mw + lagged(vehicles_mw, previous_mw)
        ramp_price = self.curve.ramp_price(net_mw, net_before_mw, self.hours)
        price = self.price[periods]
        if self.price_impact:
            price = price + (self.curve.steady_price(net_mw) - self.curve.steady_price(load_mw))
            price += ramp_price - self.curve.ramp_price(load_mw, before_mw, self.hours)
        return price, ramp_price * net_mw * self.hours

    def supply_mw(self, periods: slice, price: float) -> Floats:
        """The most MW that vehicles can take without the steady price passing `price`."""
        rise = price - self.steady_price[periods]
        most_mw = self.curve.added_mw(self.load_mw[periods], np.maximum(rise, 0.0)) if self.price_impact else np.inf
        return np.where(rise < 0, -np.inf, most_mw)

    def added_cost(self, periods: slice, vehicles_mw: Floats, previous_mw: float | None) -> Floats:
        """The area that the vehicles add under the steady price, plus what they add to the ramp cost."""
        load_mw, price = self.load_mw[periods], self.steady_price[periods]
        if self.price_impact:
            price = price + self.curve.mean_steady_price(load_mw, load_mw + vehicles_mw)
            price -= self.curve.steady_price(load_mw)
        ramp_cost = self.with_vehicles(periods, vehicles_mw, previous_mw)[1]
        ramp_cost -= self.curve.ramp_cost(load_mw, self.previous_load_mw[periods], self.hours)
        return price * vehicles_mw * self.hours + ramp_cost


@dataclass(frozen=True)
class CurvePricing:
    """The price with no vehicles, plus the curve's change in price due to them."""

    ahead: Settlement
    spot: Settlement
    expected_spot: Settlement

    @property
    def spot_forecast(self) -> Floats:
        return self.expected_spot.price

    @property
    def impact(self) -> PriceCurve:
        return self.ahead.curve if self.ahead.price_impact else FLAT

    @property
    def forecast(self) -> Floats:
        return self.ahead.price

    def clear(self, intervals: slice, demand: Demand, previous_mw: float | None) -> tuple[Floats, Floats]:
        cleared_mw = clear(demand, lambda price: self.ahead.supply_mw(intervals, price))
        return cleared_mw, self.ahead.with_vehicles(intervals, cleared_mw.sum(axis=0), previous_mw)[0]

    def real_time(self, step: int, vehicles_mw: float, previous_mw: float | None) -> tuple[float, float]:
        price, ramp_cost = self.spot.with_vehicles(slice(step, step + 1), np.array([vehicles_mw]), previous_mw)
        return float(price[0]), float(ramp_cost[0])

    def system_cost(self, vehicles_mw: Floats) -> Floats:
        return self.spot.added_cost(slice(len(vehicles_mw)), vehicles_mw, None)


def _curve_pricing(
    settings: MarketSettings, load: SystemLoad, clock: Clock, ahead: Floats | None, spot: Floats | None
) -> CurvePricing:
    size = settings.interval_steps(clock)
    forecast_mw = block_means(load.forecast_mw, size)
    return CurvePricing(
        Settlement.of(settings, forecast_mw, settings.interval_minutes / 60, ahead),
        Settlement.of(settings, load.base_mw, clock.step_hours, spot),
        Settlement.of(settings, load.forecast_mw, clock.step_hours, None if ahead is None else ahead.repeat(size)),
    )


def _regression(settings: MarketSettings, load: SystemLoad, clock: Clock, notes: Notes) -> Pricing:
    if settings.day_ahead_prices or settings.real_time_prices:
        notes.warn('The price files are not used, as market.pricing is "regression". Set it to "replay" to use them.')
    return _curve_pricing(settings, load, clock, None, None)


def _replay(settings: MarketSettings, load: SystemLoad, clock: Clock, notes: Notes) -> Pricing:
    def recorded(key: str) -> Floats:
        request = Request.of(f"market.{key}_format", getattr(settings, f"{key}_format"), settings.location, clock.zone)
        with located(f"market.{key}_prices"):
            return read_prices(Path(getattr(settings, f"{key}_prices")), request, notes).held(clock)

    interval_steps = settings.interval_steps(clock)
    ahead = block_means(recorded("day_ahead"), interval_steps)
    spot = recorded("real_time") if settings.real_time_prices else ahead.repeat(interval_steps)
    return _curve_pricing(settings, load, clock, ahead, spot)


PRICING_RULES: dict[str, Callable[[MarketSettings, SystemLoad, Clock, Notes], Pricing]] = {
    "regression": _regression,
    "replay": _replay,
}
