"""One market's prices and costs along the price curve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Floats, lagged
from ..curve import FLAT, PriceCurve, spans


@dataclass(frozen=True)
class Settlement:
    """The day-ahead or the real-time market with no vehicles and all its wind, period by period.

    `added_mw` is any load on top of that, and `previous_mw` the same in the period before, or None as a run starts.
    """

    curve: PriceCurve
    price_impact: bool
    prices_ramps: bool
    """Whether the ramp terms are part of the price. They are part of the cost either way."""
    hours: Floats
    ramp_hours: Floats
    load_mw: Floats
    """Net of wind."""
    previous_load_mw: Floats
    steady_price: Floats
    price: Floats

    @classmethod
    def of(
        cls,
        curve: PriceCurve,
        price_impact: bool,
        hours: Floats | float,
        load_mw: Floats,
        wind_mw: Floats,
        recorded: Floats | None,
        *,
        prices_ramps: bool = True,
    ) -> "Settlement":
        """`recorded` prices are those of the load before wind."""
        net_mw = load_mw - wind_mw
        previous_mw = lagged(net_mw, None)
        hours = np.full(len(net_mw), hours)
        ramp_hours = spans(hours)
        steady, ramp = curve.steady_price(net_mw), curve.ramp_price(net_mw, previous_mw, ramp_hours)
        if recorded is not None:
            steady = recorded + (steady - curve.steady_price(load_mw))
            ramp = ramp - curve.ramp_price(load_mw, lagged(load_mw, None), ramp_hours)
        price = steady + ramp if prices_ramps else steady
        return cls(curve, price_impact, prices_ramps, hours, ramp_hours, net_mw, previous_mw, steady, price)

    def shifted(self, by: Floats) -> "Settlement":
        """With the steady price higher by so much in each period, at any load."""
        return replace(self, steady_price=self.steady_price + by, price=self.price + by)

    @property
    def impact(self) -> PriceCurve:
        """The curve along which load moves the price."""
        if not self.price_impact:
            return FLAT
        return self.curve if self.prices_ramps else self.curve.without_ramps

    @property
    def cost_curve(self) -> PriceCurve:
        """Price takers leave the steady price flat, but their ramps still cost."""
        return self.curve if self.price_impact else self.curve._replace(a0=0.0, a1=0.0, a2=0.0)

    def with_load(self, periods: slice, added_mw: Floats, previous_mw: float | None) -> tuple[Floats, Floats]:
        """Price and ramp cost in these periods."""
        return self.price_and_ramp_cost(periods, added_mw, lagged(added_mw, previous_mw))

    def price_and_ramp_cost(self, periods: slice | int, added_mw: Any, before_mw: Any) -> tuple[Any, Any]:
        """The same, given what was added before each period. One period is priced far sooner from plain numbers."""
        load_mw = self.load_mw[periods]
        net_mw = load_mw + added_mw
        ramp_price = self.curve.ramp_price(net_mw, self.previous_load_mw[periods] + before_mw, self.ramp_hours[periods])
        price = self.price[periods]
        if self.price_impact:
            price = price + (self.curve.steady_price(net_mw) - self.curve.steady_price(load_mw))
        if self.price_impact and self.prices_ramps:
            price += ramp_price - self._own_ramp_price(periods)
        return price, ramp_price * net_mw * self.hours[periods]

    def ramp_price(self, periods: slice, added_mw: Floats, previous_mw: float | None) -> Floats:
        """The ramp terms in these periods."""
        before_mw = self.previous_load_mw[periods] + lagged(added_mw, previous_mw)
        return self.curve.ramp_price(self.load_mw[periods] + added_mw, before_mw, self.ramp_hours[periods])

    def supply_mw(self, periods: slice, price: float) -> Floats:
        """The most MW that vehicles can take without the steady price passing `price`."""
        rise = price - self.steady_price[periods]
        most_mw = self.curve.added_mw(self.load_mw[periods], np.maximum(rise, 0.0)) if self.price_impact else np.inf
        return np.where(rise < 0, -np.inf, most_mw)

    def added_costs(self, added_mw: Floats) -> Floats:
        """Per period from the first on: what this load adds to the area under the steady price, and to ramp cost."""
        periods, curve = slice(len(added_mw)), self.cost_curve
        load_mw = self.load_mw[periods]
        price = self.steady_price[periods] + curve.mean_steady_price(load_mw, load_mw + added_mw)
        price -= curve.steady_price(load_mw)
        ramp_cost = self.with_load(periods, added_mw, None)[1]
        ramp_cost -= self._own_ramp_price(periods) * load_mw * self.hours[periods]
        return price * added_mw * self.hours[periods] + ramp_cost

    def costs(self, added_mw: Floats) -> Floats:
        """The same for all of net load, from 0 MW."""
        periods, curve = slice(len(added_mw)), self.curve
        load_mw = self.load_mw[periods]
        price = self.steady_price[periods] + curve.mean_steady_price(0 * load_mw, load_mw) - curve.steady_price(load_mw)
        return (price + self._own_ramp_price(periods)) * load_mw * self.hours[periods] + self.added_costs(added_mw)

    def _own_ramp_price(self, periods: slice | int) -> Floats:
        return self.curve.ramp_price(self.load_mw[periods], self.previous_load_mw[periods], self.ramp_hours[periods])
