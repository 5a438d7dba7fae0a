"""The rule `congestion-auction`: its bids and bills, its clearing within AC limits, and the solver of that."""
