"""Calls for reductions, and their pay, for the aggregators that have a portfolio."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....core.arrays import Bools, Floats
from ....market.market import Market
from ....market.services.demand_response import STORAGE, DemandResponseMarket
from ...flexibility.settings import FlexibilitySettings
from ...interface.rule import Rule
from ...interface.rule_views import Interval, Run, Step
from ...interface.views import Now
from .portfolio import COLUMNS, Portfolio


class DemandResponse(Rule):
    def __init__(
        self,
        flexibility: Mapping[str, FlexibilitySettings],
        events: DemandResponseMarket,
        market: Market,
        services_bought: Bools,
    ) -> None:
        self._flexibility = flexibility
        self._events = events
        self._market = market
        self._services_bought = services_bought

    def start(self, run: Run) -> None:
        self._run = run
        self._copies = 1e3 * run.mw_per_kw
        self._portfolios = {
            name: Portfolio(name, self._flexibility[name], run, self._events, self._market) for name in run.aggregators
        }

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> dict[str, Floats]:
        today = self._market.today
        if next(iter(step.now.values())).step == 0:
            self._events.call_by_price(today, self._market.day_ahead_price[today, -1])
        for name, own in self._portfolios.items():
            has_sold = bool(step.offered_kw[name][self._services_bought].any())
            kw[name] = own.baseline_kw(step.now[name], kw[name], step.requested_kw[name], has_sold_services=has_sold)
        if any(own.calls_vehicles for own in self._portfolios.values()):
            kw = step.curtail(kw)  # power that would not have flowed is no baseline
        return {name: own.answer(step.now[name], kw[name]) for name, own in self._portfolios.items()}

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        called_mw, reduced_mw = self._portfolios[now.aggregator].meter(now, kw)
        paid = self._events.settle(called_mw, reduced_mw) if self._events.settings.is_on else {}
        return {item: amount / self._copies for item, amount in paid.items()}

    def settle_interval(self, interval: Interval) -> dict[str, dict[str, Floats]]:
        per_mw = {name: price * self._run.step_hours / self._copies for name, price in interval.price.items()}
        return {
            name: {STORAGE: -own.record["sold_mw"][interval.steps] * per_mw[name]}
            for name, own in self._portfolios.items()
            if self._flexibility[name].storage_mwh
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {column: {name: own.record[column] for name, own in self._portfolios.items()} for column in COLUMNS}
        system = pd.DataFrame({"time": self._run.time, "relief_mw": self._market.relief_mw.sum(axis=1)})
        return {"responses": self._run.table(**columns), "system": system}

    def figures(self) -> dict[str, float]:
        counted, hours = self._run.counted, self._run.step_hours
        each = {
            f"{name}.": np.array([own.record[mw][counted].sum() * hours for mw in ("called_mw", "reduced_mw")])
            for name, own in self._portfolios.items()
        }
        figures = {}
        for prefix, (called_mwh, reduced_mwh) in {"": np.sum(list(each.values()), axis=0), **each}.items():
            figures[f"{prefix}called_mwh"] = called_mwh
            figures[f"{prefix}reduced_mwh"] = reduced_mwh
            figures[f"{prefix}compliance"] = reduced_mwh / called_mwh if called_mwh else math.nan
        return figures
