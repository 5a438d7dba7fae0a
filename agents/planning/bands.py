"""The market's ramp limit and ramp charge, as bands that a plan's change of load should stay within."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...market.curve import PriceCurve
from .periods import Periods
from .planner import Objective
from .problem import Band, Cost

_TYPICAL_RAMP_GW_PER_HOUR = 1.0  # on top of the base load's; the a5 term is linearised up to there


def limit_band(periods: Periods, step_kw: float, previous_kw: float) -> Band:
    """At most `step_kw` of change per step, up or down."""
    steps = np.diff(periods.edges)
    most_kw = step_kw * (steps + np.append(1, steps[:-1])) / 2
    return _from(previous_kw, most_kw, most_kw, None)


def charge_band(periods: Periods, curve: PriceCurve, load_mw: Floats, mw_per_kw: float, previous_kw: float) -> Band:
    """A change is free while it leaves the net ramp no steeper than the base load's own."""
    base_mw = np.diff(load_mw, prepend=load_mw[0])
    ramps_gw_per_hour = 2 * np.abs(base_mw) / 1e3 / periods.hours + _TYPICAL_RAMP_GW_PER_HOUR
    per_mw = np.maximum(curve.a3 * load_mw / 1e3 + curve.a4 + curve.a5 * ramps_gw_per_hour, 0.0) * load_mw / 1e3
    rise_kw, fall_kw = (np.abs(base_mw) - base_mw) / mw_per_kw, (np.abs(base_mw) + base_mw) / mw_per_kw
    return _from(previous_kw, rise_kw, fall_kw, per_mw * mw_per_kw)


def _from(previous_kw: float, rise_kw: Floats, fall_kw: Floats, price: Floats | None) -> Band:
    first_kw = previous_kw * (np.arange(len(rise_kw)) == 0)
    return Band(first_kw - fall_kw, first_kw + rise_kw, price)


def with_bands(objective: Objective, bands: tuple[Band, ...]) -> Objective:
    if isinstance(objective, Cost):
        return replace(objective, bands=bands)
    return _Banded(objective, bands) if bands else objective


@dataclass(frozen=True)
class _Banded:
    objective: Objective
    bands: tuple[Band, ...]

    def of(self, total_kw: Floats) -> float:
        return self.objective.of(total_kw) + Cost(bands=self.bands).of(total_kw)

    def near(self, total_kw: Floats) -> Cost:
        return replace(self.objective.near(total_kw), bands=self.bands)
