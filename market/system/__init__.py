"""System load and wind, with their forecasts."""
