"""Vehicles that name their own prices."""

from fleetbid.agents import Vehicle


def bidding(prices):
    """A class of vehicle. Those of `log_file` take these prices in turn, or by aggregator from a dict of lists."""

    class Bidding(Vehicle):
        @property
        def bid_price(self):
            own = prices[self.aggregator.name] if isinstance(prices, dict) else prices
            return own[int(self.vehicle_id[3:])]

    return Bidding
