"""Charging and spilled wind, decided together (Valentine 2015, eq. 3 to 13).

To the generators, a MW of wind that is spilled is a MW of load. So spill is one more vehicle, which may take any wind
in any period, and puts what it does not take into a last period that costs nothing.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...market.pricing.spill import least_cost_spill_mw
from .curve_cost import CurveCost
from .planner import plan
from .problem import Needs

_TOLERANCE, _ROUNDS = 1e-7, 4
_TOO_LITTLE = 0.02  # of the vehicles' energy: a spill this small without them does not bear on their plan


def spill_beside_mw(needs: Needs, cost: CurveCost, wind_mw: Floats) -> Floats:
    """Per period: the wind that is spilled when it and these vehicles together make system cost least."""
    alone_mw = least_cost_spill_mw(cost.curve, cost.hours, cost.load_mw, cost.price, wind_mw, cost.previous_mw)
    if alone_mw @ cost.hours <= _TOO_LITTLE * needs.energy_kwh.sum() * cost.mw_per_kw:
        return np.zeros_like(wind_mw)
    wind_kwh = wind_mw / cost.mw_per_kw * needs.hours
    both = Needs(
        hours=np.append(needs.hours, 1.0),
        stay_steps=np.vstack([np.pad(needs.stay_steps, ((0, 0), (0, 1))), np.append(wind_kwh, 2 * wind_kwh.sum())]),
        stay=np.append(needs.stay, len(needs.stay_steps)),
        step_kwh=np.append(needs.step_kwh, 1.0),
        energy_kwh=np.append(needs.energy_kwh, wind_kwh.sum()),
        station=np.zeros(len(needs.stay) + 1, np.int64),
    )
    system_cost = replace(
        cost,
        hours=np.append(cost.hours, 0.0),
        load_mw=np.append(cost.load_mw, 0.0),
        price=np.append(cost.price, 0.0),
        exposure_mw=np.append(cost.load_mw, -np.inf),
        area=True,
    )
    spilled_kwh: Floats = plan(both, system_cost, rounds=_ROUNDS, tolerance=_TOLERANCE).kwh[-1, :-1]
    return spilled_kwh / needs.hours * cost.mw_per_kw
