"""How much the cost per MWh differs between trading days."""

import math

import numpy as np

from ...core.arrays import Floats
from ...market.market import Market

_WORST_SHARE = 0.1


def risk_metrics(market: Market, aggregators: list[int]) -> dict[str, float]:
    """Of these aggregators together. They are NaN with one day, or if some day has no net energy to divide by."""
    clock = market.clock
    days = clock.days[clock.warm_up_days :]
    mwh = np.array([market.metered_mw[day, aggregators].sum() for day in days]) * clock.step_hours
    if len(days) < 2 or (mwh <= 0).any():
        return {"daily_cost_sd_per_mwh": math.nan, "worst_tenth_cost_per_mwh": math.nan}
    per_mwh = np.array([market.ledger.costs(day)[aggregators].sum() for day in days]) / mwh
    return {"daily_cost_sd_per_mwh": per_mwh.std(ddof=1), "worst_tenth_cost_per_mwh": tail_mean(per_mwh, _WORST_SHARE)}


def tail_mean(values: Floats, share: float) -> float:
    """The mean of the highest values that make up this share of all, the last of them in part: their CVaR."""
    weights = np.clip(share * len(values) - np.arange(len(values)), 0.0, 1.0)
    return float(np.average(np.sort(values)[::-1], weights=weights))
