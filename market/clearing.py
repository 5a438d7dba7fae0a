"""Day-ahead clearing: the quantities of greatest welfare against a rising price, with ties pro rata."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Floats, share_of
from .bids import Demand
from .flexible_blocks import place_blocks

Supply = Callable[[float], Floats]
"""For a price, the most MW that vehicles can take in each interval without the steady price passing it."""


def clear(demand: Demand, supply_mw: Supply) -> Floats:
    """The MW that each bidder buys in each interval."""
    cleared_mw = demand.fixed_mw.copy()
    fixed_mw = cleared_mw.sum(axis=0)

    def left_for_blocks_mw(price: float) -> Floats:
        left_mw: Floats = supply_mw(price) - fixed_mw - demand.sensitive_mw[demand.sensitive_price > price].sum(axis=0)
        return left_mw

    blocks_mw = place_blocks(demand.flexible_sum_mw, demand.flexible_max_mw, left_for_blocks_mw)
    np.add.at(cleared_mw, demand.flexible_bidder, blocks_mw)

    for price in np.unique(demand.sensitive_price)[::-1]:
        is_tied = demand.sensitive_price == price
        bid_mw = demand.sensitive_mw[is_tied]
        accepted = share_of(supply_mw(price) - cleared_mw.sum(axis=0), bid_mw.sum(axis=0))
        np.add.at(cleared_mw, demand.sensitive_bidder[is_tied], bid_mw * accepted)
    return cleared_mw


def clear_at_prices(demand: Demand, price: Floats) -> Floats:
    """The same for price takers. `price` is per bidder and interval."""

    def bought_mw(bidder: int) -> Floats:
        return clear(demand.of(bidder), lambda limit: np.where(price[bidder] <= limit, np.inf, -np.inf))

    return np.vstack([bought_mw(bidder) for bidder in range(len(price))])
