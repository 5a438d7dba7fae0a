"""The cost of a fleet's load when it moves the price along the market's curve."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, lagged
from ...market.curve import PriceCurve, spans
from .problem import Cost


@dataclass(frozen=True)
class CurveCost:
    """What the planned load pays, plus what its effect on the price costs on `exposure_mw` of other load.

    With `area`, the steady price is not paid on every MW but integrated, which gives the cost of generation.
    Arrays are per period. A ramp never counts as a gain, so no plan provokes one to sell at its price.
    """

    curve: PriceCurve
    hours: Floats
    mw_per_kw: float
    load_mw: Floats
    """Net load without the planned load."""
    price: Floats
    """The price at that load, without its ramp terms."""
    previous_mw: float | None
    """Net load just before the first period; None if the first ramp costs nothing."""
    exposure_mw: Floats | float = 0.0
    area: bool = False

    def with_load(self, added_mw: Floats) -> "CurveCost":
        return replace(self, load_mw=self.load_mw + added_mw, price=self.price + self._rise(self.load_mw + added_mw))

    def price_at(self, total_kw: Floats) -> Floats:
        net_mw = self.load_mw + self.mw_per_kw * total_kw
        return self.price + self._rise(net_mw) + self._ramp_price(net_mw)

    def of(self, total_kw: Floats) -> float:
        own_mw = self.mw_per_kw * total_kw
        net_mw, exposed_mw = self.load_mw + own_mw, own_mw + self.exposure_mw
        if self.area:
            steady = (
                self.curve.mean_steady_price(self.load_mw, net_mw) - self.curve.steady_price(self.load_mw)
            ) * own_mw
        else:
            steady = self._rise(net_mw) * exposed_mw
        ramps = self._ramp_price(net_mw) * np.maximum(exposed_mw, 0.0)
        return float(self.hours @ (self.price * own_mw + steady) + self._spans @ ramps)

    def near(self, total_kw: Floats) -> Cost:
        """Second order in the steady price. The size of each ramp stays exact, and its factor is linearised."""
        curve, scale, ramp_hours = self.curve, self.mw_per_kw, self._spans
        net_mw, exposed_mw = self.load_mw + scale * total_kw, scale * total_kw + self.exposure_mw
        slope, marginal = curve.slope(net_mw), self.price + self._rise(net_mw)
        curvature = slope
        if not self.area:
            marginal = marginal + slope * exposed_mw
            curvature = np.maximum(2 * slope + 2e-6 * curve.a2 * (slope > 0) * exposed_mw, 0.0)

        weight_mw = np.maximum(exposed_mw, 0.0)
        ramp_gw = np.abs(net_mw - self._before(net_mw)) / 1e3
        by_factor = ramp_hours * self._ramp_price(net_mw) * (exposed_mw >= 0) + weight_mw * curve.a3 * ramp_gw / 1e3
        weight_mw[0] *= self.previous_mw is not None
        return Cost(
            linear=(self.hours * marginal + by_factor) * scale,
            square=self.hours * curvature * scale**2,
            target_kw=total_kw,
            ramp=weight_mw * np.maximum(curve.a3 * net_mw / 1e3 + curve.a4, 0.0) / 1e3 * scale,
            ramp_square=2 * weight_mw * max(curve.a5, 0.0) / 1e6 / ramp_hours * scale**2,
            ramp_offset_kw=(self.load_mw - self._before(self.load_mw)) / scale,
        )

    @property
    def _spans(self) -> Floats:
        return spans(self.hours)

    def _before(self, load_mw: Floats) -> Floats:
        return lagged(load_mw, self.previous_mw)

    def _rise(self, net_mw: Floats) -> Floats:
        return self.curve.steady_price(net_mw) - self.curve.steady_price(self.load_mw)

    def _ramp_price(self, net_mw: Floats) -> Floats:
        return self.curve.ramp_price(net_mw, self._before(net_mw), self._spans)
