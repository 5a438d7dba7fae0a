"""The units in which summaries and reports show power, energy and money. Stored results keep their own."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.scale import SMALL_FLEET_MW
from ..results.run_data import RunData
from ..scenarios.scenario import Scenario

MONEY = "money"
_MOST_COPIES = 100  # of a small run. More feeders than this stand for a market, however few vehicles each has.


class Unit(NamedTuple):
    name: str
    factor: float = 1.0
    """From the stored unit to this one."""
    decimals: int | None = None
    """None leaves them as they are for the stored unit."""

    def form(self, stored_form: str) -> str:
        return stored_form if self.decimals is None else re.sub(r"\.\d+f", f".{self.decimals}f", stored_form)

    def axis(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity

    def after(self, text: str) -> str:
        return f"{text} {self.name}".strip()


@dataclass(frozen=True)
class Units:
    """A *small* run is shown in one feeder's kW and kWh, and without what concerns only the whole system."""

    currency: str | None = None
    is_small: bool = False
    copies: int = 1

    @classmethod
    def of(cls, scenario: Scenario, energy_mwh: float) -> "Units":
        """`energy_mwh` is what the market's vehicles drew in a run of it."""
        copies = scenario.feeder.copies
        is_small = copies <= _MOST_COPIES and abs(energy_mwh) / (24 * scenario.time.days) < SMALL_FLEET_MW
        return cls(scenario.currency, bool(is_small), copies)

    @classmethod
    def of_run(cls, results: RunData) -> "Units":
        return cls.of(results.scenario, results.metrics["energy_mwh"])

    @classmethod
    def of_runs(cls, scenario: Scenario | None, runs: pd.DataFrame) -> "Units":
        if scenario is None:
            return cls()
        return cls.of(scenario, runs.energy_mwh.astype(float).max() if "energy_mwh" in runs else np.nan)

    @property
    def power(self) -> Unit:
        return Unit("kW", 1e3 / self.copies, 1) if self.is_small else Unit("MW")

    @property
    def energy(self) -> Unit:
        return Unit("kWh", 1e3 / self.copies, 1) if self.is_small else Unit("MWh")

    @property
    def price(self) -> Unit:
        return Unit(self._per("kWh"), 1e-3, 4) if self.is_small else Unit(self._per("MWh"))

    @property
    def capacity_price(self) -> Unit:
        return Unit(self._per("kW-hour"), 1e-3) if self.is_small else Unit(self._per("MW-hour"))

    @property
    def money(self) -> Unit:
        return Unit(self.currency or "", 1.0, 2 if self.is_small else None)

    @property
    def mass(self) -> Unit:
        return Unit("kg", 1e3) if self.is_small else Unit("t")

    def in_place_of(self, stored: str) -> Unit:
        """For "MW", "MWh", "per MWh", "t" or `MONEY`. Any other unit stays."""
        shown = {"MW": self.power, "MWh": self.energy, "per MWh": self.price, "t": self.mass, MONEY: self.money}
        return shown.get(stored, Unit(stored))

    def _per(self, quantity: str) -> str:
        return f"{self.currency}/{quantity}" if self.currency else f"per {quantity}"


def system_power(load_mw: pd.Series) -> Unit:
    """The unit that suits a system of this size, which may be a microgrid."""
    peak_mw = load_mw.abs().max()
    return Unit("GW", 1e-3) if peak_mw >= 1e3 else Unit("MW") if peak_mw >= 1 else Unit("kW", 1e3)
