"""Scenarios: their keys, overrides and text. Each TOML file here is a built-in scenario, by its name."""
