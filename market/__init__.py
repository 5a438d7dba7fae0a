"""Bids, pricing, clearing and the ledger. Knows no feeders or vehicles."""

from .bids import FixedBid, FlexibleBid, PriceSensitiveBid
from .services.ancillary import Offer

__all__ = ["FixedBid", "FlexibleBid", "Offer", "PriceSensitiveBid"]
