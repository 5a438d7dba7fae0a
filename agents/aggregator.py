"""An aggregator: customers, a strategy and an account."""

from dataclasses import astuple

import mesa
import numpy as np

from ..core.arrays import Floats, read_only
from ..market.bids import Bid
from .fleets.load import FleetLoad
from .interface.checked_strategy import CheckedStrategy
from .interface.strategy import RealTimeBid, Standby, Strategy
from .interface.view_builder import ViewBuilder
from .interface.views import Now
from .member import Member
from .settings import AggregatorSettings


class Aggregator(Member):
    def __init__(
        self, model: mesa.Model, settings: AggregatorSettings, strategy: Strategy, load: FleetLoad, views: ViewBuilder
    ) -> None:
        super().__init__(model)
        self.settings = settings
        self.name = settings.name
        self.load = load
        self.fleet = load.fleet
        self.number = load.fleet.number
        self.views = views
        self.agents_by_number: list[Member] = []
        """The `Vehicle` of each row of its fleet, if the model has such agents."""
        self.own_strategy = self.asked_strategy = self.checked(strategy)
        """Its own, and the one that is asked: the same, unless a rule has wrapped it."""
        self._now: Now | None = None
        self.offered_kw = np.zeros(3)
        """Per ancillary service, for this market interval."""
        self.standby_kw: Floats | None = None
        """Per plugged-in vehicle and service: what its strategy wishes to hold in this step, if it said."""
        self.bids: RealTimeBid | None = None
        """Per plugged-in vehicle, if any names a price in this step."""
        self.energy_price = np.nan
        """At which its bids last cleared."""

    @property
    def strategy(self) -> Strategy:
        return self.own_strategy.strategy

    @strategy.setter
    def strategy(self, strategy: Strategy) -> None:
        self.own_strategy.strategy = strategy

    @property
    def vehicles(self) -> list[Member]:
        """Its customers today."""
        return [self.agents_by_number[number] for number in np.flatnonzero(self.fleet.is_customer)]

    @property
    def power_kw(self) -> float:
        """What its vehicles drew in the latest step."""
        return float(self.fleet.power_kw.sum())

    @property
    def cost(self) -> float:
        """All that it has paid since any warm-up, at the market's scale."""
        return float(self.model.market.ledger.costs(self.model.clock.counted)[self.number])

    def checked(self, strategy: Strategy) -> CheckedStrategy:
        return CheckedStrategy(self.name, strategy, may_sell=self.settings.battery is not None)

    def open_step(self) -> None:
        self._now = None
        self.views.open_step()
        self.load.open_step(stops_at_target=getattr(self.strategy, "stops_at_target", True))

    @property
    def now(self) -> Now:
        """Its view of the step that is open."""
        if self._now is None:
            self._now = self.views.now()
        return self._now

    def bid(self) -> list[Bid]:
        return self.asked_strategy.bid(self.views.bidding_day)

    def dispatch(self) -> None:
        """Ask its strategy for this step's kW, and as a market interval starts, for any offer of services."""
        now = self.now
        if now.day.outlook_service_price is not None and now.step % now.day.interval_steps == 0:
            self.offered_kw = np.array(astuple(self.asked_strategy.offer(now)))
        kw, self.standby_kw = self.asked_strategy.dispatch(now), None
        if isinstance(kw, Standby):
            self.standby_kw = np.column_stack([kw.regulation_up_kw, kw.regulation_down_kw, kw.spinning_reserve_kw])
            kw = np.asarray(kw.kw)
        self.load.request(np.asarray(kw.kw) if isinstance(kw, RealTimeBid) else kw)
        self.bids = self._vehicles_bids(kw if isinstance(kw, RealTimeBid) else None)

    def _vehicles_bids(self, strategys: RealTimeBid | None) -> RealTimeBid | None:
        """A driver's own price for charging comes before the strategy's, and one who overrides names none."""
        choices, kw, vehicle = self.fleet.choices, self.load.kw, self.load.vehicle
        if strategys is None and not choices.bid_prices:
            return None
        max_price, firm_kw = (np.nan, 0.0) if strategys is None else (strategys.max_price, strategys.firm_kw)
        if choices.bid_prices:
            drivers_price = np.array([choices.bid_prices.get(number, np.nan) for number in vehicle.tolist()])
            is_drivers = ~np.isnan(drivers_price) & (kw >= 0)
            max_price = np.where(is_drivers, drivers_price, max_price)
            firm_kw = np.where(is_drivers, 0.0, firm_kw)
        max_price = np.where(choices.overrides[vehicle], np.nan, max_price)
        return RealTimeBid(read_only(kw), read_only(max_price), read_only(np.minimum(firm_kw, np.abs(kw))))
