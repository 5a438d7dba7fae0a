"""Bids, pricing, clearing and the ledger. Knows no feeders or vehicles."""

from .ancillary import Offer
from .bids import FixedBid, FlexibleBid, PriceSensitiveBid

__all__ = ["FixedBid", "FlexibleBid", "Offer", "PriceSensitiveBid"]
