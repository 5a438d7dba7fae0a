"""What one run gave. Reports are made from it."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..scenarios.scenario import Scenario

TABLES = (
    "system", "aggregators", "ledger", "sessions", "stations", "buses", "lines", "days", "services",
    "feeders", "generators", "nodes", "transmission", "responses", "phases",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class RunData:
    """MW, MWh and money are the whole market's; kW and kWh are one feeder's."""

    scenario: Scenario = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    system: pd.DataFrame = field(repr=False)
    aggregators: pd.DataFrame = field(repr=False)
    ledger: pd.DataFrame = field(repr=False)
    sessions: pd.DataFrame = field(repr=False)
    stations: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    lines: pd.DataFrame = field(repr=False)
    days: pd.DataFrame = field(repr=False)
    services: pd.DataFrame = field(repr=False)
    feeders: pd.DataFrame = field(repr=False)
    generators: pd.DataFrame = field(repr=False)
    nodes: pd.DataFrame = field(repr=False)
    transmission: pd.DataFrame = field(repr=False)
    responses: pd.DataFrame = field(repr=False)
    phases: pd.DataFrame = field(repr=False)
    feeder_json: str | None = field(repr=False)
    """The pandapower network, for `pandapower.from_json_string`; None if the run had no feeder."""
    rule_tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    """The tables that rules made, by name."""

    @property
    def metrics(self) -> dict[str, float]:
        """The headline metrics; NaN where one does not apply."""
        return {
            name: math.nan if value is None or math.isnan(value) else value
            for name, value in self.summary["metrics"].items()
        }
