"""A stationary battery that firms demand response or trades energy (Valentine 2015, §5.4)."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.solves import note_highs

_NUDGE = 1e-4  # per MWh: settles ties for firming over selling (eq. 38), and for a full battery over an empty one
_WHOLE_PERIODS = 6  # the search doubles with each period in which it must choose between charging and discharging


class Storage(NamedTuple):
    """Energy counts as what the battery can give, so all its losses fall on charging."""

    capacity_mwh: float
    discharge_mw: float
    charge_mw: float
    efficiency: float


class StoragePlan(NamedTuple):
    """Per period."""

    firming_mw: Floats
    sold_mw: Floats
    """Negative when it charges."""


def payoff(
    called_mwh: float, flexible_mwh: Floats, stored_mwh: float, price: float, reward: float, penalty: float
) -> Floats:
    """The most pay in one hour, for each total of flexible load (eq. 35). The battery firms as eq. 38 says."""
    shed_mwh = np.minimum(flexible_mwh, called_mwh)
    firming_mwh = np.minimum(called_mwh - shed_mwh, stored_mwh) * (price <= reward + penalty)
    met_mwh = shed_mwh + firming_mwh
    return np.asarray(price * (stored_mwh - firming_mwh) + reward * met_mwh - penalty * (called_mwh - met_mwh))


def plan_storage(
    battery: Storage,
    hours: Floats,
    price: Floats,
    missing_mw: Floats,
    firming_price: float,
    stored_mwh: float,
    final_mwh: float,
) -> StoragePlan:
    """Eq. 27 to 31: the most pay over several periods, ending with `final_mwh`, or as near to it as it can charge.

    Only at a price of 0 or less, or in an event, could it gain by charging and discharging at once. It does just one
    in each of the first few such periods, and may divide the time of later ones between the two.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, most_mw = len(hours), max(battery.discharge_mw, battery.charge_mw)
    missing_mw = np.clip(missing_mw, 0.0, battery.discharge_mw)
    must_choose = (price <= 0) | (missing_mw > 0)
    # Per period: MW for firming, sold and bought; the MWh stored after it; and the share of it spent discharging.
    same, used = sparse.eye_array(count), sparse.diags_array(hours)
    rows = sparse.block_array(
        [
            [used, used, -battery.efficiency * used, same - sparse.eye_array(count, k=-1), None],
            [same, same, None, None, -battery.discharge_mw * same],
            [None, None, same, None, battery.charge_mw * same],
            [same, None, None, None, -sparse.diags_array(missing_mw)],
        ]
    )
    start_mwh, zeros, ones = np.eye(1, count)[0] * stored_mwh, np.zeros(count), np.ones(count)
    least_mwh = zeros.copy()
    least_mwh[-1] = min(final_mwh, stored_mwh + battery.efficiency * battery.charge_mw * hours.sum())
    paid = [(firming_price + _NUDGE) * hours, price * hours, -price * hours, _NUDGE * hours / hours.sum() / 2, zeros]
    found = milp(
        -np.concatenate(paid),
        constraints=LinearConstraint(
            rows,
            np.append(start_mwh, np.full(3 * count, -np.inf)),
            np.concatenate([start_mwh, zeros, battery.charge_mw * ones, zeros]),
        ),
        bounds=Bounds(
            np.concatenate([zeros, zeros, zeros, least_mwh, zeros]),
            np.concatenate([missing_mw, most_mw * ones, most_mw * ones, battery.capacity_mwh * ones, ones]),
        ),
        integrality=np.append(np.zeros(4 * count), must_choose & (must_choose.cumsum() <= _WHOLE_PERIODS)),
        options={"mip_rel_gap": 1e-9},
    )
    if not found.success:
        raise RuntimeError(f"the battery could not be planned: {found.message}")
    note_highs("the stationary battery's plan", found)
    firming_mw, sold_mw, bought_mw = np.maximum(found.x, 0.0).reshape(5, count)[:3]
    return StoragePlan(firming_mw, sold_mw - bought_mw)
