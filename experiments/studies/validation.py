"""The model beside measurements.

Each section sets something simulated beside its measured counterpart, and says whether they agree as closely as is
wanted. Those that need public data files take them from the folder that --data names.
"""

from pathlib import Path

import pandas as pd

from fleetbid.experiments.studies import Section, Tables
from fleetbid.experiments.validation import garage, habits, prices, strategies, virtual_bidding

PARTS = {"garage": garage, "habits": habits, "prices": prices, "virtual": virtual_bidding, "strategies": strategies}
"""Each gives `runs`, if it made any, and tables with names of its own. In `runs`, the column `part` names it."""


def simulate(quick: bool, data: Path | None = None) -> Tables:
    tables: Tables = {}
    runs = []
    for name, part in PARTS.items():
        tables |= part.simulate(quick, data)
        if "runs" in tables:
            runs.append(tables.pop("runs").assign(part=name))
    return {"runs": pd.concat(runs, ignore_index=True), **tables}


def report(tables: Tables) -> list[Section]:
    return [section for part in PARTS.values() for section in part.report(tables)]
