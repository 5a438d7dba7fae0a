"""System load and wind with their forecasts, and what else moves prices from outside."""
