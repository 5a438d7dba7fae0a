"""Charging logs and travel surveys."""
