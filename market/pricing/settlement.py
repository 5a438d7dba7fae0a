"""One market's prices and costs along the price curve."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, lagged
from ..curve import FLAT, PriceCurve


@dataclass(frozen=True)
class Settlement:
    """The day-ahead or the real-time market with no vehicles and all its wind, period by period.

    `added_mw` is any load on top of that, and `previous_mw` the same in the period before, or None as a run starts.
    """

    curve: PriceCurve
    price_impact: bool
    hours: float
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
        hours: float,
        load_mw: Floats,
        wind_mw: Floats,
        recorded: Floats | None,
    ) -> "Settlement":
        """`recorded` prices are those of the load before wind."""
        net_mw = load_mw - wind_mw
        previous_mw = lagged(net_mw, None)
        steady, ramp = curve.steady_price(net_mw), curve.ramp_price(net_mw, previous_mw, hours)
        if recorded is not None:
            steady = recorded + (steady - curve.steady_price(load_mw))
            ramp = ramp - curve.ramp_price(load_mw, lagged(load_mw, None), hours)
        return cls(curve, price_impact, hours, net_mw, previous_mw, steady, steady + ramp)

    @property
    def impact(self) -> PriceCurve:
        return self.curve if self.price_impact else FLAT

    @property
    def cost_curve(self) -> PriceCurve:
        """Price takers leave the steady price flat, but their ramps still cost."""
        return self.curve if self.price_impact else self.curve._replace(a0=0.0, a1=0.0, a2=0.0)

    def with_load(self, periods: slice, added_mw: Floats, previous_mw: float | None) -> tuple[Floats, Floats]:
        """Price and ramp cost in these periods."""
        load_mw, before_mw = self.load_mw[periods], self.previous_load_mw[periods]
        net_mw, net_before_mw = load_mw + added_mw, before_mw + lagged(added_mw, previous_mw)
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

    def added_cost(self, added_mw: Floats) -> float:
        """From the first period on: what this load adds to the area under the steady price, and to ramp cost."""
        periods, curve = slice(len(added_mw)), self.cost_curve
        load_mw = self.load_mw[periods]
        price = self.steady_price[periods] + curve.mean_steady_price(load_mw, load_mw + added_mw)
        price -= curve.steady_price(load_mw)
        ramp_cost = self.with_load(periods, added_mw, None)[1]
        ramp_cost -= curve.ramp_cost(load_mw, self.previous_load_mw[periods], self.hours)
        return float((price * added_mw * self.hours + ramp_cost).sum())

    def cost(self, added_mw: Floats) -> float:
        """The same for all of net load, from 0 MW."""
        periods, curve = slice(len(added_mw)), self.curve
        load_mw = self.load_mw[periods]
        price = self.steady_price[periods] + curve.mean_steady_price(0 * load_mw, load_mw) - curve.steady_price(load_mw)
        own = price * load_mw * self.hours + curve.ramp_cost(load_mw, self.previous_load_mw[periods], self.hours)
        return float(own.sum()) + self.added_cost(added_mw)
