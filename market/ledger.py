"""Every payment, by step, aggregator and named item. A positive amount is paid by the aggregator."""

import numpy as np

from ..core.arrays import Floats


def day_ahead_cost(cleared_mw: Floats, price: float, hours: float) -> Floats:
    """Cost of the day-ahead purchase (Valentine 2015, eq. 2)."""
    return cleared_mw * price * hours


def real_time_cost(metered_mw: Floats, cleared_mw: Floats, price: float, hours: float) -> Floats:
    """Cost of the deviation from the day-ahead purchase (Valentine 2015, eq. 2)."""
    return (metered_mw - cleared_mw) * price * hours


def deviation_penalty(metered_mw: Floats, cleared_mw: Floats, penalty_per_mwh: float, hours: float) -> Floats:
    return abs(metered_mw - cleared_mw) * penalty_per_mwh * hours


class Ledger:
    def __init__(self, steps: int, aggregators: int) -> None:
        self._shape = (steps, aggregators)
        self.amounts: dict[str, Floats] = {}
        """For each item, the amount per step and aggregator."""

    def post(self, item: str, step: int, amounts: Floats) -> None:
        if item not in self.amounts:
            self.amounts[item] = np.zeros(self._shape)
        self.amounts[item][step] += amounts

    def balance(self, aggregator: int) -> float:
        """All that one aggregator has paid so far."""
        return float(sum(amounts[:, aggregator].sum() for amounts in self.amounts.values()))
