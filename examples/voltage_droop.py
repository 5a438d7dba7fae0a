"""A rule that is not built in: chargers slow down as the voltage at their bus falls. Run this file to try it."""

import numpy as np
import pandas as pd

from fleetbid.agents import Rule, Run, Step
from fleetbid.experiments import Scenario, run


class VoltageDroop(Rule):
    """Each charger gets its whole request at `full_pu`, and nothing at `none_pu`. Power that cannot wait is spared."""

    def __init__(self, full_pu: float = 0.93, none_pu: float = 0.88) -> None:
        self.band_pu = [none_pu, full_pu]

    def start(self, run: Run) -> None:
        self.run = run
        self.slowed_kw = {name: np.zeros(len(run.time)) for name in run.aggregators}

    def adjust_all(self, step: Step, kw: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        grid = step.grid
        voltage_pu = grid.flow(step.station_kw(kw)).voltage_pu
        phase = grid.station_phase[:, None]  # 0 for a charger on all three, and on a balanced feeder
        is_fed_by = (grid.station_bus[:, None] == grid.buses) & ((phase == 0) | (phase == grid.bus_phase))
        at_station_pu = voltage_pu[grid.station_feeder].min(axis=1, where=is_fed_by, initial=np.inf)
        share = np.interp(np.nan_to_num(at_station_pu), self.band_pu, [0.0, 1.0])  # with no power flow, none
        for name, now in step.now.items():
            slowed_kw = np.maximum(kw[name] - now.urgent_kw, 0.0) * (1 - share[now.station])
            kw[name] -= slowed_kw
            self.slowed_kw[name][now.run_step] = slowed_kw.sum()
        return kw

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"droop": self.run.table(slowed_kw=self.slowed_kw)}


if __name__ == "__main__":
    plain = Scenario.from_dict({"aggregators": [{"strategy": "price-ranking", "vehicles": 600}]})
    for label, rules in (("No rule", []), ("Droop", [{"rule": f"{__file__}:VoltageDroop"}])):
        metrics = run(plain.changed({"rules": rules})).metrics
        print(f"{label}: {metrics['cut_kwh']:,.0f} kWh curtailed, lowest voltage {metrics['min_voltage_pu']:.3f} pu")
