"""Bids, pricing, clearing and the ledger. Knows no feeders or vehicles."""

from .bids import FixedBid, FlexibleBid, PriceSensitiveBid

__all__ = ["FixedBid", "FlexibleBid", "PriceSensitiveBid"]
