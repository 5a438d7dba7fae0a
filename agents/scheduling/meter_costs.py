"""The charges at meters that rules have announced, as a planner takes them."""

import numpy as np

from ..fleets.sessions import Sessions
from ..interface.views import Day
from ..planning.meter_costs import MeterCosts, PeakCost
from ..planning.periods import Periods


def meter_costs(
    day: Day, periods: Periods, sessions: Sessions, mw_per_kw: float, *, discharge: bool = False
) -> list[MeterCosts]:
    """At the market's scale, for each rule whose charges bear on these sessions.

    Where export earns more than import costs, the cost is not convex, and the two are planned as equal.
    """
    costs = []
    for charges in day.meter_charges(sessions.vehicle, sessions.bus, int(periods.edges[-1])):
        peaks = tuple(
            PeakCost.of_windows(
                periods, own.start, own.stop, own.free_kw, own.price_per_kw * 1e3 * mw_per_kw, own.avoidable_kw
            )
            for own in charges.demand
        )
        export_cost = np.maximum(periods.mean(charges.export_discount_per_mwh), 0.0) * periods.hours * mw_per_kw
        surplus_kw = periods.mean(charges.surplus_kw)
        if peaks or ((surplus_kw[export_cost > 0] > 0) | discharge).any():
            costs.append(MeterCosts(charges.meter, peaks, export_cost, surplus_kw))
    return costs
