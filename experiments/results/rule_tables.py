"""What rules add to the results: columns of the standard tables, and tables of their own."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...agents.interface.checked_rule import CheckedRule
from ...core.errors import InputError, listing, located

_KEYS = {"system": ["time"], "aggregators": ["time", "aggregator"], "days": ["time", "aggregator"]}
_LEFT_TO_RULES = ("services", "responses", "forced_drop_mw", "retail_price")
"""The tables and columns that every result has, and that stay blank unless a rule fills them."""


def add_rules_tables(tables: dict[str, pd.DataFrame], rules: Iterable[CheckedRule]) -> dict[str, pd.DataFrame]:
    """Change the standard tables in place, and return the others. Tables of one name are joined end to end."""
    standard = {name: set(table) for name, table in tables.items()}
    own: dict[str, pd.DataFrame] = {}
    for rule in rules:
        for name, table in rule.tables().items():
            with located(f'{rule.key}: its table "{name}"'):
                if name in _KEYS:
                    _add_columns(tables[name], table, _KEYS[name], standard[name])
                elif name in _LEFT_TO_RULES and set(table) == standard[name]:
                    tables[name] = pd.concat([tables[name], table], ignore_index=True) if len(tables[name]) else table
                elif name in tables:
                    raise InputError("has the name of a standard table. Give it another.")
                else:
                    own[name] = pd.concat([own[name], table], ignore_index=True) if name in own else table
    return own


def _add_columns(table: pd.DataFrame, given: pd.DataFrame, keys: list[str], standard: set[str]) -> None:
    if not set(keys) <= set(given):
        raise InputError(f"needs the columns {listing(keys)}.")
    columns = [column for column in given if column not in keys]
    if taken := [column for column in columns if column in standard and column not in _LEFT_TO_RULES]:
        raise InputError(f"would replace {listing(taken)}. Give its columns other names.")
    rows = pd.MultiIndex.from_frame(table[keys]).get_indexer(pd.MultiIndex.from_frame(given[keys]))
    if (rows < 0).any() or len(np.unique(rows)) < len(rows):
        raise InputError(f"has rows whose {' and '.join(keys)} are not the run's, or come twice.")
    for column in columns:
        values = given[column].set_axis(rows).reindex(table.index)
        table[column] = values.where(table.index.isin(rows), table[column]) if column in table else values
