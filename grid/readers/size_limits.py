"""The most that a network file may hold. Each is checked before the memory for it is taken."""

from ...core.errors import InputError

MOST_BYTES = 100_000_000
"""Of a file, and of what it unpacks to."""
MOST_TABLES = 1_000
MOST_ROWS = 200_000
MOST_COLUMNS = 500
MOST_VALUES = 20_000_000
MOST_BUS_NUMBER = 9_999_999
"""pandapower makes arrays as long as the highest index."""


def require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"has more than {most:,} {what}, which is the limit.")


def require_size(table: str, rows: int, columns: int) -> None:
    require_at_most(rows, MOST_ROWS, f"rows in {table}")
    require_at_most(columns, MOST_COLUMNS, f"columns in {table}")
