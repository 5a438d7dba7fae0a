"""Price as a function of net load and its ramp (Valentine 2015, eq. 5 and 6)."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, lagged


class PriceCurve(NamedTuple):
    """`a0 + a1·P + a2·P² + a3·P·r + a4·r + a5·r²` per MWh, with P in GW and r = |ΔP| in GW per hour.

    The first three terms are the *steady* price, held flat below the parabola's vertex.
    """

    a0: float
    a1: float
    a2: float
    a3: float
    a4: float
    a5: float

    @property
    def vertex_gw(self) -> float:
        return -self.a1 / (2 * self.a2) if self.a2 else -np.inf

    @property
    def without_ramps(self) -> "PriceCurve":
        return self._replace(a3=0.0, a4=0.0, a5=0.0)

    def steady_price(self, load_mw: Floats) -> Floats:
        load_gw = np.maximum(load_mw / 1e3, self.vertex_gw)
        price: Floats = self.a0 + self.a1 * load_gw + self.a2 * (load_gw * load_gw)
        return price

    def slope(self, load_mw: Floats) -> Floats:
        """How much the steady price rises per MW."""
        slope: Floats = np.maximum(self.a1 + 2 * self.a2 * load_mw / 1e3, 0.0) / 1e3
        return slope

    def ramp_price(self, load_mw: Floats, previous_mw: Floats, hours: Floats | float) -> Floats:
        """The three ramp terms, for a move from `previous_mw` that took `hours`."""
        ramp = abs(load_mw - previous_mw) / 1e3 / hours
        price: Floats = (self.a3 * load_mw / 1e3 + self.a4 + self.a5 * ramp) * ramp
        return price

    def ramp_cost(self, load_mw: Floats, previous_mw: Floats, hours: float) -> Floats:
        return self.ramp_price(load_mw, previous_mw, hours) * load_mw * hours

    def mean_steady_price(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """The mean of the steady price between two loads. Simpson's rule is exact on the rising part."""
        low_mw, high_mw = np.minimum(low_mw, high_mw), np.maximum(low_mw, high_mw)
        bend_mw = np.clip(self.vertex_gw * 1e3, low_mw, high_mw)
        middle_mw = (bend_mw + high_mw) / 2
        rising = (self.steady_price(bend_mw) + 4 * self.steady_price(middle_mw) + self.steady_price(high_mw)) / 6
        flat_share = np.divide(bend_mw - low_mw, high_mw - low_mw, out=np.zeros_like(low_mw), where=high_mw > low_mw)
        mean: Floats = flat_share * self.steady_price(low_mw) + (1 - flat_share) * rising
        return mean

    def added_mw(self, load_mw: Floats, rise: Floats) -> Floats:
        """The most load that can be added before the steady price has risen by more than `rise` (≥ 0)."""
        if not self.a2:
            return rise / self.a1 * 1e3 if self.a1 else np.full_like(rise, np.inf)
        past_vertex_gw = load_mw / 1e3 - self.vertex_gw
        added: Floats = (np.sqrt(np.maximum(past_vertex_gw, 0) ** 2 + rise / self.a2) - past_vertex_gw) * 1e3
        return added


def spans(hours: Floats) -> Floats:
    """The hours that each period's ramp takes: from the middle of the period before to its own."""
    return (hours + lagged(hours, None)) / 2


FLAT = PriceCurve(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
NEW_YORK = PriceCurve(28.2314, -3.0389, 0.149, 0.03, 0.0, 0.0)
"""a0 to a2: NYISO day-ahead prices of June to August 2017, weighted by load. a3 is assumed."""
NEW_YORK_RANGE_MW = (12_000.0, 30_000.0)
