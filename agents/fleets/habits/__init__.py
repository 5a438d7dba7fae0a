"""Drivers who skip days: their habits, the fleets that follow them, and the fit to a charging log."""
