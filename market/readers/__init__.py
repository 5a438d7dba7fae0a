"""Recorded prices, load and output, as publishers issue them."""
