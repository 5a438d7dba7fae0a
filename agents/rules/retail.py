"""What drivers pay, and how they choose their aggregator."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.long_table import long_table
from ...market.ledger import RETAIL_REVENUE
from ...market.market import Market
from ..fleets.fleet import NOBODY, Fleet
from ..fleets.settings import DriverSettings
from ..interface.rule import Rule, Terms
from ..interface.rule_views import Run
from ..interface.views import Day, Now

_RECENT_DAYS = 7


class Retail(Rule):
    """Arrays are per aggregator. One with neither a fixed price nor a margin sells nothing, and its price is NaN."""

    def __init__(
        self,
        prices: Sequence[float | None],
        margins: Sequence[float | None],
        drivers: DriverSettings,
        fleets: Sequence[Fleet],
        market: Market,
    ) -> None:
        self._drivers = drivers
        self._fleets = fleets
        self._market = market
        self._fixed = np.array(prices, float)
        self._margin = np.array(margins, float)
        if drivers.switching_share:
            self._margin = np.nan_to_num(self._margin)  # drivers cannot choose without a price
        self._cost = np.array([market.price_forecast(market.today, place).mean() for place in range(len(fleets))])
        self._shortfall_share = np.zeros(len(fleets))
        self._gates: list[int] = []
        self._prices: dict[pd.Timestamp, Floats] = {}
        """By the start of each day so far."""

    def start(self, run: Run) -> None:
        self._run = run

    def open_day(self, steps: slice) -> None:
        """Set that day's prices from the recent days, and let drivers move."""
        gate = self._market.step
        if self._gates:
            self._look_back(slice(self._gates[-_RECENT_DAYS:][0], gate))
        price = np.where(np.isnan(self._fixed), self._cost + self._margin, self._fixed)
        if self._gates and self._drivers.switching_share:
            self._switch(price + self._drivers.shortfall_price_per_mwh * self._shortfall_share)
        self._gates.append(gate)
        self._prices[self._run.time[steps.start]] = self._price_today = price

    def announce(self, day: Day) -> Terms:
        return Terms(retail_price=self._price_of(day.aggregator))

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        return {RETAIL_REVENUE: -kw.sum() / 1e3 * now.step_hours * self._price_of(now.aggregator)}

    def tables(self) -> dict[str, pd.DataFrame]:
        names = {"aggregator": np.array(self._run.aggregators, object)}
        starts, prices = pd.DatetimeIndex(list(self._prices)), np.array(list(self._prices.values()))
        return {"days": long_table(starts, names, retail_price=prices)}

    def figures(self) -> dict[str, float]:
        ledger, counted = self._market.ledger, self._run.counted
        revenue = np.where(np.isnan(self._price_today), math.nan, -ledger.amounts[RETAIL_REVENUE][counted].sum(axis=0))
        figures = {}
        for figure, values in (("revenue", revenue), ("profit", revenue - ledger.costs(counted))):
            figures[figure] = values.sum()
            figures |= {f"{name}.{figure}": values[place] for name, place in self._market.place.items()}
        return figures

    def _price_of(self, aggregator: str) -> float:
        price = float(self._price_today[self._market.place[aggregator]])
        return 0.0 if math.isnan(price) else price

    def _look_back(self, recent: slice) -> None:
        """An aggregator that served nobody keeps its last record."""
        energy_mwh = self._market.metered_mw[recent].sum(axis=0) * self._run.step_hours
        np.divide(self._market.ledger.costs(recent), energy_mwh, out=self._cost, where=energy_mwh > 0)
        for fleet in self._fleets if self._drivers.switching_share else ():
            departure = fleet.sessions.departure
            has_ended = fleet.is_own & (fleet.sessions.arrival < recent.stop) & (departure > recent.start)
            has_ended &= departure <= recent.stop
            if feasible_kwh := fleet.feasible_kwh()[has_ended].sum():
                missing_kwh = np.maximum(fleet.missing_kwh()[has_ended], 0.0).sum()
                self._shortfall_share[fleet.number] = missing_kwh / feasible_kwh

    def _switch(self, felt_price: Floats) -> None:
        """Some drivers think again, and choose by a logit on the price that they feel."""
        chosen = self._fleets[0].choices.aggregator
        thinks, pick = self._run.rng("switching", len(self._gates)).random((2, len(chosen)))
        appeal = np.exp((felt_price.min() - felt_price) / self._drivers.indifference_per_mwh)
        choice = np.searchsorted(np.cumsum(appeal)[:-1] / appeal.sum(), pick, side="right")
        chosen[:] = np.where((thinks < self._drivers.switching_share) & (chosen != NOBODY), choice, chosen)
