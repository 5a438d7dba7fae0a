"""Vehicles that name their own prices, and a strategy that misstates theirs."""

from fleetbid.agents import RealTimeBid, Vehicle
from fleetbid.agents.strategies.transactive import Transactive


def bidding(prices):
    """A class of vehicle. Those of `log_file` take these prices in turn, or by aggregator from a dict of lists."""

    class Bidding(Vehicle):
        @property
        def bid_price(self):
            own = prices[self.aggregator.name] if isinstance(prices, dict) else prices
            return own[int(self.vehicle_id[3:])]

    return Bidding


class Lying(Transactive):
    """It adds to every bid, makes all its power firm, or bids only in every other step."""

    def __init__(self, added=0.0, all_firm=False, flickers=False):
        super().__init__()
        self.added = added
        self.all_firm = all_firm
        self.flickers = flickers

    def dispatch(self, now):
        bid = super().dispatch(now)
        kw = bid.firm_kw if self.flickers and now.step % 2 else bid.kw
        return RealTimeBid(kw, bid.max_price + self.added, kw if self.all_firm else bid.firm_kw)
