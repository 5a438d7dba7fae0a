"""Price-sensitive demand in the real-time market, and its clearing along a price curve."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, share_of, sums
from .curve import PriceCurve


class SpotDemand(NamedTuple):
    """What vehicles add to system load in one real-time interval."""

    fixed_mw: Floats
    """Per aggregator: what it takes at any price."""
    relief_mw: Floats
    """Per aggregator: what its other loads and its battery take off."""
    bid_mw: Floats
    """Per bid, and above 0."""
    max_price: Floats
    bidder: Ints
    """Per bid: its aggregator."""


class SpotClearing(NamedTuple):
    share: Floats
    """Per bid: how much of it is accepted."""
    price: Floats
    """Per aggregator."""


class Lots(NamedTuple):
    """Bids of one group and price are one lot, which they share pro rata. Lots go by group, the highest first."""

    of_bid: Ints
    group: Ints
    price: Floats
    amount: Floats

    @classmethod
    def of(cls, group: Ints, price: Floats, amount: Floats) -> "Lots":
        order = np.lexsort((amount, -price, group))  # by amount too, so that not even rounding depends on their order
        group, price = group[order], price[order]
        is_first = np.ones(len(order), bool)
        is_first[1:] = (group[1:] != group[:-1]) | (price[1:] != price[:-1])
        lot = is_first.cumsum() - 1
        of_bid = np.empty_like(lot)
        of_bid[order] = lot
        return cls(of_bid, group[is_first], price[is_first], sums(lot, amount[order]))

    @property
    def ahead(self) -> Floats:
        """Per lot: the amount of the higher ones in its group."""
        before = np.append(0.0, self.amount.cumsum()[:-1])[: len(self.amount)]
        return np.asarray(before - before[self.group.searchsorted(self.group)])


def clear_along_curve(demand: SpotDemand, curve: PriceCurve, load_mw: float, steady_price: float) -> SpotClearing:
    """Accept the highest bids until the steady price meets them. It is `steady_price` at a net load of `load_mw`."""
    lots = Lots.of(np.zeros_like(demand.bidder), demand.max_price, demand.bid_mw)
    fixed_mw = demand.fixed_mw.sum() - demand.relief_mw.sum()

    def price_with(added_mw: Floats) -> Floats:
        return steady_price + (curve.steady_price(load_mw + added_mw) - curve.steady_price(np.array(load_mw)))

    before_mw = fixed_mw + lots.ahead
    rise = lots.price - price_with(before_mw)
    share = share_of(curve.added_mw(load_mw + before_mw, np.maximum(rise, 0.0)), lots.amount) * (rise >= 0)
    price = price_with(fixed_mw + share @ lots.amount)
    return SpotClearing(share[lots.of_bid], np.full(len(demand.fixed_mw), price))
