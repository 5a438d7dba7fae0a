"""The built-in scenarios: each TOML file here is one, by its name."""
