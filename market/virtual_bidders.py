"""Traders with no load, who buy day-ahead what they expect vehicles to buy in real time, and sell it back then.

That closes the part of the gap between the two prices that can be predicted. They learn from the load that was left
unbid on recent days, and not from prices, in which surprises would hide it for weeks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, share_of

MEMORY_DAYS = 7
_RANK_WEIGHT = 4.0  # of a step in the ranking of prices, against one in time (assumed)


class PastDay(NamedTuple):
    """Per day-ahead interval of a trading day."""

    price_forecast: Floats
    metered_mw: Floats
    """And per node."""
    bought_mw: Floats
    """The same: the vehicles' day-ahead purchase."""


def virtual_mw(price_forecast: Floats, bid_mw: Floats, past: Sequence[PastDay]) -> Floats:
    """Per interval and node of a day with this forecast, on which vehicles bid so much. Negative MW sell.

    They offer the load that was usually unbid, shrunk by the share of it that chance alone would give. Like a limit
    price, their expected load bounds what clears of that: they close a gap, and never open the opposite one.
    """
    metered_mw, bought_mw = _lined_up(price_forecast, past)
    unbid_mw = (metered_mw - bought_mw).mean(axis=0)
    if len(past) > 1:
        found = (unbid_mw**2).sum(axis=0)
        unbid_mw *= share_of(found - _spread(metered_mw - bought_mw) / len(past), found)
    missing_mw = metered_mw.mean(axis=0) - bid_mw
    return np.asarray(np.clip(missing_mw, np.minimum(unbid_mw, 0.0), np.maximum(unbid_mw, 0.0)))


def _lined_up(price_forecast: Floats, past: Sequence[PastDay]) -> Floats:
    """Metered and bought MW, each per past day, interval of the coming one and node.

    Load on timers keeps its time from day to day, and load that seeks low prices keeps its place in their ranking.
    Each node's days are lined up in whichever way makes them agree better, and a single day halfway between the two.
    """
    by_rank, by_time = (
        np.stack([np.array(day[1:])[:, alike(price_forecast, day.price_forecast)] for day in past], axis=1)
        for alike in (_alike_in_rank, _alike_in_time)
    )
    if len(past) == 1:
        return np.asarray((by_rank + by_time) / 2)
    return np.where(_spread(by_rank[0]) < _spread(by_time[0]), by_rank, by_time)


def _spread(mw: Floats) -> Floats:
    """Per node: the variance between days, summed over the intervals."""
    return np.asarray(mw.var(axis=0, ddof=1).sum(axis=0))


def _alike_in_time(price: Floats, past_price: Floats) -> Ints:
    """For each interval, one of the past day. That may be an hour longer or shorter, where clocks have changed."""
    return np.linspace(0, len(past_price) - 1, len(price)).round().astype(np.int64)


def _alike_in_rank(price: Floats, past_price: Floats) -> Ints:
    """The same, near both in time and in the ranking of forecast prices."""
    from scipy.optimize import linear_sum_assignment

    in_time, places = _alike_in_time(price, past_price), np.arange(len(price))
    rank, past_rank = (own.argsort(kind="stable").argsort() for own in (price, past_price[in_time]))
    distance = np.subtract.outer(places, places) ** 2 + _RANK_WEIGHT * np.subtract.outer(rank, past_rank) ** 2
    return np.asarray(in_time[linear_sum_assignment(distance)[1]], np.int64)
