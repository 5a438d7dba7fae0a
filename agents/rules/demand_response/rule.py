"""All portfolios in one step of the model."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ....core.arrays import Floats
from ....market.services.demand_response import STORAGE, DemandResponseMarket
from .portfolio import Portfolio

if TYPE_CHECKING:
    from ...model import FleetModel


class Responders:
    def __init__(self, model: "FleetModel", market: DemandResponseMarket) -> None:
        self._model, self._market = model, market
        self.portfolios = [
            Portfolio(own, own.settings.flexibility, market) for own in model.aggregators if own.settings.flexibility
        ]

    def call(self, serve: Callable[[], Floats]) -> None:
        """`serve` has stations grant the present requests: power that would have been cut is no baseline."""
        model, market = self._model, self._model.market
        if model.now == market.today.start:
            self._market.call_by_price(market.today, market.day_ahead_price[market.today, -1])
        called = [portfolio for portfolio in self.portfolios if portfolio.calls_vehicles]
        for portfolio in called:
            portfolio.ask_for_baseline()
        if called and ((granted := serve()) < 1).any():
            model.aggregators.do("give_way", granted)
        for portfolio in self.portfolios:
            portfolio.answer()

    def settle(self) -> None:
        model, market = self._model, self._model.market
        for portfolio in self.portfolios:
            portfolio.meter()
        if self._market.settings.is_on:
            self._market.settle(model.now, self._each("called_mw"), self._each("reduced_mw"), market.ledger)
        if any(own.settings.flexibility and own.settings.flexibility.storage_mwh for own in model.aggregators):
            earned = self._each("sold_mw") * market.real_time_price[model.now, :-1] * model.clock.step_hours
            market.ledger.post(STORAGE, model.now, -earned)

    def _each(self, column: str) -> Floats:
        values = np.zeros(len(self._model.aggregators))
        for portfolio in self.portfolios:
            values[portfolio.owner.number] = portfolio.record[column][self._model.now]
        return values
