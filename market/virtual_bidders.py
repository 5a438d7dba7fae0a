"""Traders with no load, who buy day-ahead what they expect vehicles to buy in real time, and sell it back then.

That closes the part of the gap between the two prices that can be predicted. They learn from the load that was left
unbid on recent days, and not from prices, in which surprises would hide it for weeks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints

MEMORY_DAYS = 7
_RANK_WEIGHT = 4.0  # of a step in the ranking of prices, against one in time (assumed)


class PastDay(NamedTuple):
    """Per day-ahead interval of a trading day."""

    price_forecast: Floats
    unbid_mw: Floats
    """And per node: metered load less the day-ahead purchase."""


def virtual_mw(price_forecast: Floats, past: Sequence[PastDay]) -> Floats:
    """Per interval of the day with this forecast, and node. Negative MW sell.

    It is the mean of the past days' like intervals, shrunk by the share of it that chance alone would give.
    """
    unbid_mw = np.array([day.unbid_mw[_like_intervals(price_forecast, day.price_forecast)] for day in past])
    mean_mw: Floats = unbid_mw.mean(axis=0)
    if len(past) < 2 or not mean_mw.any():
        return mean_mw
    by_chance = unbid_mw.var(axis=0, ddof=1).sum(axis=0) / len(past)
    found = (mean_mw**2).sum(axis=0)
    return np.asarray(mean_mw * np.maximum(found - by_chance, 0.0) / np.where(found > 0, found, 1.0))


def _like_intervals(price: Floats, past_price: Floats) -> Ints:
    """For each interval, one of the past day that is near it in time and in the ranking of forecast prices.

    Load on timers keeps its time, and load that seeks low prices keeps its rank.
    """
    from scipy.optimize import linear_sum_assignment

    in_time = np.linspace(0, len(past_price) - 1, len(price)).round().astype(np.int64)  # clocks may have changed
    places = np.arange(len(price))
    rank, past_rank = (own.argsort(kind="stable").argsort() for own in (price, past_price[in_time]))
    distance = np.subtract.outer(places, places) ** 2 + _RANK_WEIGHT * np.subtract.outer(rank, past_rank) ** 2
    return np.asarray(in_time[linear_sum_assignment(distance)[1]], np.int64)
