"""What aggregators owe their drivers for discharge (Sortomme and El-Sharkawi 2012, eq. 11)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ..fleets.fleet import Fleet
from ..interface.rule import Rule
from ..interface.rule_views import Run
from ..interface.views import Now

_ITEM = "battery_wear"


class BatteryWear(Rule):
    """It holds for all aggregators, in the order of `fleets`."""

    def __init__(self, fleets: Sequence[Fleet]) -> None:
        self._fleets = fleets

    def start(self, run: Run) -> None:
        self._run = run
        self._paid = {name: np.zeros(len(run.time)) for name in run.aggregators}
        self._discharged_mw = {name: np.zeros(len(run.time)) for name in run.aggregators}

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        """It also gives back what drivers are billed for the losses of cycling."""
        battery = now.battery
        lost_share = (1 - battery.charge_efficiency * battery.discharge_efficiency) / battery.charge_efficiency
        discharge_kw = np.maximum(-kw, 0.0) + self._fleets[self._run.aggregators.index(now.aggregator)].cycled_kw
        self._discharged_mw[now.aggregator][now.run_step] = discharge_kw.sum() * self._run.mw_per_kw
        taken_mwh = discharge_kw / battery.discharge_efficiency * now.step_hours / 1e3
        wear = float((battery.wear_cost_per_mwh + lost_share * now.day.retail_price) @ taken_mwh)
        self._paid[now.aggregator][now.run_step] = wear
        return {_ITEM: wear}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"aggregators": self._run.table(discharged_mw=self._discharged_mw)}

    def figures(self) -> dict[str, float]:
        scale, counted = 1e3 * self._run.mw_per_kw, self._run.counted
        each = {f"{name}.{_ITEM}": scale * paid[counted].sum() for name, paid in self._paid.items()}
        return {_ITEM: sum(each.values()), **each}
