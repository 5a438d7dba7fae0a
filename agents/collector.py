"""The model's own `DataCollector`: each step's load and prices, and the run's totals so far."""

import math
from collections.abc import Sequence
from functools import partial

import mesa
import numpy as np

from ..market.market import Market
from .fleets.stations import Stations


def data_collector(market: Market, stations: Stations, names: Sequence[str]) -> mesa.DataCollector:
    latest = _Latest(market, stations, names)
    reporters = {column: partial(latest.read, column) for column in latest.row(0)}
    return mesa.DataCollector(model_reporters={"time": "local_time", **reporters})


class _Latest:
    """Its totals are kept as it goes, so that a long run costs no more for each step than a short one.

    They leave out a warm-up. Cost per MWh covers the real-time intervals that have closed.
    """

    def __init__(self, market: Market, stations: Stations, names: Sequence[str]) -> None:
        self._market = market
        self._stations = stations
        self._names = names
        self._steps_done = -1
        self._cost, self._settled_mwh = np.zeros((2, len(names)))
        self._steps_settled = market.clock.counted.start

    def read(self, column: str, model: mesa.Model) -> float:
        if model.now != self._steps_done:
            self._row, self._steps_done = self.row(model.now), model.now
        return self._row[column]

    def row(self, steps_done: int) -> dict[str, float]:
        market, stations, step = self._market, self._stations, max(steps_done - 1, 0)
        settled = slice(self._steps_settled, max(market.last_closed.stop, self._steps_settled))
        self._steps_settled = settled.stop
        self._cost += market.ledger.costs(settled)
        self._settled_mwh += market.metered_mw[settled].sum(axis=0) * market.clock.step_hours
        unsettled_mwh = market.metered_mw[settled.stop : steps_done].sum(axis=0) * market.clock.step_hours
        shortfall_kwh = np.array([load.fleet.shortfall_kwh() for load in stations.loads]) / stations.feeders
        shortfall_kwh *= steps_done > market.clock.counted.start
        row = {
            "vehicles_mw": float(market.vehicles_mw[step]),
            "day_ahead_price": float(market.day_ahead_price[step, -1]),
            "real_time_price": market.published(steps_done, -1)[0],
            "min_voltage_pu": float(stations.feeder.record.min_voltage_pu[step]) if stations.feeder else math.nan,
        }
        owners = [("", slice(None)), *((f"{name}.", slice(at, at + 1)) for at, name in enumerate(self._names))]
        for prefix, own in owners:
            settled_mwh = float(self._settled_mwh[own].sum())
            row[f"{prefix}energy_mwh"] = settled_mwh + float(unsettled_mwh[own].sum())
            row[f"{prefix}cost_per_mwh"] = float(self._cost[own].sum()) / settled_mwh if settled_mwh else math.nan
            row[f"{prefix}shortfall_kwh"] = float(shortfall_kwh[own].sum())
        return row
