"""Time, errors, settings and the reading of tables. Knows nothing of feeders, markets or vehicles."""

from .errors import InputError

__all__ = ["InputError"]
