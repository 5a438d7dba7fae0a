"""Whom a report shows: each aggregator, or where they are many, those of each strategy together."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..results.run_data import RunData
from .overview import strategy_label

_MOST_GROUPS = 8


class Group(NamedTuple):
    name: str
    detail: str
    """An aggregator's strategy, or how many aggregators a strategy has."""
    members: list[str]

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table.aggregator.isin(self.members)]

    def total(self, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
        """The sum over its members at each time."""
        return self.rows(table).groupby("time")[list(columns)].sum().reset_index(drop=True)


def is_crowded(results: RunData) -> bool:
    return len(results.scenario.aggregators) > _MOST_GROUPS


def groups_of(results: RunData) -> list[Group]:
    """In the scenario's order. If strategies are many too, the least used share the last group."""
    listed = results.scenario.aggregators
    if not is_crowded(results):
        return [Group(own.name, strategy_label(own.strategy), [own.name]) for own in listed]
    counts = Counter(own.strategy for own in listed)
    shown = counts if len(counts) <= _MOST_GROUPS else dict(counts.most_common(_MOST_GROUPS - 1))
    members = [
        (strategy_label(strategy), [own.name for own in listed if own.strategy == strategy])
        for strategy in counts
        if strategy in shown
    ]
    members.append(("other strategies", [own.name for own in listed if own.strategy not in shown]))
    return [Group(name, f"{len(own):,} aggregator{'s' * (len(own) > 1)}", own) for name, own in members if own]
