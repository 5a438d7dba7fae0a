"""The market's ramp limit and ramp charge, as bounds that a plan's change of load should stay within."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...market.curve import PriceCurve
from .periods import Periods
from .planner import Objective
from .problem import Cost, RampBounds

_TYPICAL_RAMP_GW_PER_HOUR = 1.0  # on top of the base load's; the a5 term is linearised up to there


def limit_bounds(periods: Periods, step_kw: float, previous_kw: float) -> RampBounds:
    """At most `step_kw` of change per step, up or down."""
    steps = np.diff(periods.edges)
    most_kw = step_kw * (steps + np.append(1, steps[:-1])) / 2
    return _from(previous_kw, most_kw, most_kw, None)


def charge_bounds(
    periods: Periods, curve: PriceCurve, load_mw: Floats, mw_per_kw: float, previous_kw: float
) -> RampBounds:
    """A change is free while it leaves the net ramp no steeper than the base load's own."""
    base_mw = np.diff(load_mw, prepend=load_mw[0])
    ramps_gw_per_hour = 2 * np.abs(base_mw) / 1e3 / periods.hours + _TYPICAL_RAMP_GW_PER_HOUR
    per_mw = np.maximum(curve.a3 * load_mw / 1e3 + curve.a4 + curve.a5 * ramps_gw_per_hour, 0.0) * load_mw / 1e3
    rise_kw, fall_kw = (np.abs(base_mw) - base_mw) / mw_per_kw, (np.abs(base_mw) + base_mw) / mw_per_kw
    return _from(previous_kw, rise_kw, fall_kw, per_mw * mw_per_kw)


def _from(previous_kw: float, rise_kw: Floats, fall_kw: Floats, price: Floats | None) -> RampBounds:
    first_kw = previous_kw * (np.arange(len(rise_kw)) == 0)
    return RampBounds(first_kw - fall_kw, first_kw + rise_kw, price)


def with_ramp_bounds(objective: Objective, ramp_bounds: tuple[RampBounds, ...]) -> Objective:
    if isinstance(objective, Cost):
        return replace(objective, ramp_bounds=ramp_bounds)
    return _RampBounded(objective, ramp_bounds) if ramp_bounds else objective


@dataclass(frozen=True)
class _RampBounded:
    objective: Objective
    ramp_bounds: tuple[RampBounds, ...]

    def of(self, total_kw: Floats) -> float:
        return self.objective.of(total_kw) + Cost(ramp_bounds=self.ramp_bounds).of(total_kw)

    def near(self, total_kw: Floats) -> Cost:
        return replace(self.objective.near(total_kw), ramp_bounds=self.ramp_bounds)
