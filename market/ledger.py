"""Every payment, by step, aggregator and named item. A positive amount is paid by the aggregator."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Floats

RETAIL_REVENUE = "retail_revenue"
"""The one item that is revenue. All others are costs, even where they are negative."""
MARKET_ITEMS = DAY_AHEAD, REAL_TIME, DEVIATION = "day_ahead_energy", "real_time_energy", "deviation_penalty"


def day_ahead_cost(cleared_mw: Floats, price: Floats, hours: float) -> Floats:
    """Cost of the day-ahead purchase (Valentine 2015, eq. 2)."""
    return cleared_mw * price * hours


def real_time_cost(metered_mw: Floats, cleared_mw: Floats, price: Floats, hours: float) -> Floats:
    """Cost of the deviation from the day-ahead purchase (Valentine 2015, eq. 2)."""
    return (metered_mw - cleared_mw) * price * hours


def two_settlements(ahead_mw: Floats, ahead_price: Floats, mw: Floats, price: Floats, hours: float) -> float:
    """The sum of both, over all steps and places."""
    return float((day_ahead_cost(ahead_mw, ahead_price, hours) + real_time_cost(mw, ahead_mw, price, hours)).sum())


def deviation_penalty(metered_mw: Floats, cleared_mw: Floats, penalty_per_mwh: float, hours: float) -> Floats:
    return abs(metered_mw - cleared_mw) * penalty_per_mwh * hours


class Ledger:
    def __init__(self, steps: int, aggregators: int, items: Iterable[str]) -> None:
        self._shape = (steps, aggregators)
        self.amounts: dict[str, Floats] = {item: np.zeros(self._shape) for item in items}
        """For each item, the amount per step and aggregator."""

    def post(self, item: str, steps: int | slice, amounts: Floats, aggregators: int | slice = slice(None)) -> None:
        if item not in self.amounts:
            self.amounts[item] = np.zeros(self._shape)
        self.amounts[item][steps, aggregators] += amounts

    def costs(self, steps: slice) -> Floats:
        """Per aggregator: every item but retail revenue, over these steps."""
        paid = [amounts[steps].sum(axis=0) for item, amounts in self.amounts.items() if item != RETAIL_REVENUE]
        total: Floats = np.sum([np.zeros(self._shape[1]), *paid], axis=0)
        return total
