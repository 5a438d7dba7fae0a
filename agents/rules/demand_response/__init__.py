"""Demand response (Valentine 2015, ch. 5): the rule, and each aggregator's portfolio of flexible load."""
