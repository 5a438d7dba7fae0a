"""What drivers pay, and how they choose their aggregator."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.streams import stream
from ...market.ledger import RETAIL_REVENUE
from ..settings import DriverSettings

if TYPE_CHECKING:
    from ..model import FleetModel

_RECENT_DAYS = 7


class Retail:
    """Arrays with two axes are per day and aggregator. An aggregator that sells nothing has a NaN price."""

    def __init__(self, model: "FleetModel", drivers: DriverSettings, owner: Ints | None) -> None:
        self._model, self._drivers, self._owner, self._day = model, drivers, owner, -1
        settings = [own.settings for own in model.aggregators]
        self._fixed = np.array([own.retail_price for own in settings], float)
        self._margin = np.array([own.retail_margin for own in settings], float)
        if owner is not None:
            self._margin = np.nan_to_num(self._margin)  # drivers cannot choose without a price
        self.is_on = bool(np.isfinite([self._fixed, self._margin]).any())
        self.price = np.full((len(model.clock.days), len(settings)), np.nan)
        self.vehicles = np.zeros(self.price.shape, np.int64)
        first_day = model.clock.days[0]
        self._cost = np.array([model.market.price_forecast(first_day, place).mean() for place in range(len(settings))])
        self._shortfall = np.zeros(len(settings))

    def open_day(self) -> None:
        """Set today's prices from the recent days, and let drivers move."""
        self._day += 1
        if self.is_on and self._day:
            self._look_back()
        self.price[self._day] = np.where(np.isnan(self._fixed), self._cost + self._margin, self._fixed)
        if self._owner is not None and self._day:
            self._switch(self._owner, self.price[self._day] + self._drivers.shortfall_price_per_mwh * self._shortfall)
        self.vehicles[self._day] = [own.fleet.is_customer.sum() for own in self._model.aggregators]

    def price_today(self, aggregator: int) -> float:
        """0 for an aggregator that sells nothing."""
        return float(np.nan_to_num(self.price[self._day, aggregator]))

    def bill(self, step: int) -> None:
        if self.is_on:
            market = self._model.market
            revenue = market.metered_mw[step] * np.nan_to_num(self.price[self._day]) * market.clock.step_hours
            market.ledger.post(RETAIL_REVENUE, step, -revenue)

    def _look_back(self) -> None:
        """An aggregator that served nobody keeps its last record."""
        clock, market = self._model.clock, self._model.market
        recent = slice(clock.days[max(self._day - _RECENT_DAYS, 0)].start, clock.days[self._day].start)
        energy_mwh = market.metered_mw[recent].sum(axis=0) * clock.step_hours
        np.divide(market.ledger.costs(recent), energy_mwh, out=self._cost, where=energy_mwh > 0)
        for own in self._model.aggregators:
            fleet = own.fleet
            has_ended = (
                fleet.is_own & (fleet.sessions.departure > recent.start) & (fleet.sessions.departure <= recent.stop)
            )
            if self._owner is not None and (
                feasible_kwh := fleet.sessions[has_ended].feasible_kwh(clock.step_hours).sum()
            ):
                self._shortfall[own.number] = max(1 - fleet.delivered_kwh[has_ended].sum() / feasible_kwh, 0.0)

    def _switch(self, owner: Ints, felt_price: Floats) -> None:
        """Some drivers think again, and choose by a logit on the price that they feel."""
        thinks, pick = stream(self._model.scenario_seed, "switching", self._day).random((2, len(owner)))
        appeal = np.exp((felt_price.min() - felt_price) / self._drivers.indifference_per_mwh)
        choice = np.searchsorted(np.cumsum(appeal)[:-1] / appeal.sum(), pick, side="right")
        owner[:] = np.where(thinks < self._drivers.switching_share, choice, owner)
        for own in self._model.aggregators:
            own.fleet.is_customer = owner == own.number
