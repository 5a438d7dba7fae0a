"""What aggregators owe their drivers for discharge (Sortomme and El-Sharkawi 2012, eq. 11)."""

import numpy as np

from ...core.arrays import Floats
from ..interface.rule import Rule
from ..interface.rule_views import Run
from ..interface.views import Now

_ITEM = "battery_wear"


class BatteryWear(Rule):
    def start(self, run: Run) -> None:
        self._run = run
        self._paid = {name: np.zeros(len(run.time)) for name in run.aggregators}

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        """It also gives back what drivers are billed for the losses of cycling."""
        battery = now.battery
        lost_share = (1 - battery.charge_efficiency * battery.discharge_efficiency) / battery.charge_efficiency
        taken_mwh = np.maximum(-kw, 0.0) / battery.discharge_efficiency * now.step_hours / 1e3
        wear = float((battery.wear_cost_per_mwh + lost_share * now.day.retail_price) @ taken_mwh)
        self._paid[now.aggregator][now.run_step] = wear
        return {_ITEM: wear}

    def figures(self) -> dict[str, float]:
        each = {f"{name}.{_ITEM}": 1e3 * self._run.mw_per_kw * paid.sum() for name, paid in self._paid.items()}
        return {_ITEM: sum(each.values()), **each}
