"""An aggregator: customers, a strategy and an account."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import mesa
import numpy as np

from ..core.arrays import Floats, Ints, sums
from ..core.streams import stream
from ..market.bids import Bid
from .fleets.battery_fleet import BatteryFleet
from .fleets.fleet import Fleet
from .fleets.sessions import Customers
from .interface.checked_strategy import Desk
from .interface.strategy import Strategy
from .interface.view_builder import Viewer
from .interface.views import Now
from .rules.ancillary_services import holdings
from .rules.contract import Contract, SplitDesk
from .rules.ramp_limit import Delay, within_ramp
from .settings import AggregatorSettings
from .strategies.registry import create_strategy
from .strategies.social_optimum import SocialOptimum
from .vehicle import Vehicle

if TYPE_CHECKING:
    from .model import FleetModel


class Aggregator(mesa.Agent):
    """Per step, `requested_kw` is what its strategy asked, and `allowed_kw` what rules and calls made of that.

    `called_kw` is the calls' part in it.
    """

    model: "FleetModel"

    def __init__(
        self, model: "FleetModel", number: int, settings: AggregatorSettings, strategy: Strategy, customers: Customers
    ) -> None:
        super().__init__(model)
        self.number, self.settings, self.name = number, settings, settings.name
        hours, has_batteries = model.clock.step_hours, settings.battery is not None
        self.fleet = (
            BatteryFleet(customers, hours, settings, model.scenario_seed) if has_batteries else Fleet(customers, hours)
        )
        self.agents_by_number: list[Vehicle] = []
        self.requested_kw, self.allowed_kw, self.metered_kw, self.cut_kw = np.zeros((4, model.clock.steps))
        self.called_kw = np.zeros(model.clock.steps)
        self._last_called_kw = np.zeros(len(customers.vehicle_ids))
        sessions = self.fleet.sessions
        self._station_of_session = model.stations.number(customers.feeder[sessions.vehicle], sessions.bus)
        self._viewer = Viewer(self, customers)
        self._own_desk = Desk(self.name, strategy, may_sell=has_batteries)
        self._desk: Desk | SplitDesk = self._own_desk

        self.contract, self._delay = None, None
        if settings.contract_share:
            self.contract = Contract(settings.contract_share, settings.contract_prices or ())
            model.market.contract_price[:, number] = self.contract.price(model.clock.time)
            if not isinstance(strategy, SocialOptimum):  # who pays what does not change the yardstick's one plan
                twin = create_strategy(settings.strategy, settings.options, f"aggregators.{self.name}")
                self._desk = SplitDesk(self.contract, self._own_desk, Desk(self.name, twin))
        if minutes := model.market.settings.random_delay_minutes:
            # Not keyed by its name, so that equal fleets get equal delays.
            shares = stream(model.scenario_seed, "delays").random(len(customers.vehicle_ids))
            self._delay = Delay(shares * minutes * 60 / model.clock.step_s)

    @property
    def strategy(self) -> Strategy:
        return self._own_desk.strategy

    @strategy.setter
    def strategy(self, strategy: Strategy) -> None:
        self._own_desk.strategy = strategy

    @property
    def vehicles(self) -> list[Vehicle]:
        """Its customers today."""
        return [self.agents_by_number[number] for number in np.flatnonzero(self.fleet.is_customer)]

    @property
    def power_kw(self) -> float:
        """What its vehicles drew in the latest step."""
        return float(self.fleet.power_kw.sum())

    @property
    def cost(self) -> float:
        """All that it has paid so far, at the market's scale."""
        return float(self.model.market.ledger.costs(slice(None))[self.number])

    def installed_kw(self) -> Floats:
        """Per station: the charger power of the customers who use it."""
        sessions, stations = self.fleet.sessions, self.model.stations.count
        first = np.unique(sessions.vehicle * stations + self._station_of_session, return_index=True)[1]
        kw = sessions.max_kw[first] * self.fleet.is_customer[sessions.vehicle[first]]
        return self._per_station(self._station_of_session[first], kw)

    def plug_and_unplug(self) -> None:
        left, came = self.fleet.plug_and_unplug(self.model.now)
        vehicle, plugged = self.fleet.sessions.vehicle, self.fleet.plugged
        if self.agents_by_number:
            self._tell_vehicles(left, came)
        if self._delay:
            self._delay.forget(vehicle[came])
        self.plugged_station, self.plugged_vehicle = self._station_of_session.take(plugged), vehicle.take(plugged)

    def _tell_vehicles(self, left: Ints, came: Ints) -> None:
        vehicle = self.fleet.sessions.vehicle
        for number in vehicle[left].tolist():
            if self.agents_by_number[number].aggregator is self:  # or it has just plugged in with a rival
                self.agents_by_number[number].unplug()
        for session in came.tolist():
            agent = self.agents_by_number[vehicle[session]]
            agent.aggregator = self
            agent.plug_in(session)

    def reach(self) -> Callable[[], Floats]:
        """What those present could draw at each station in this step, whenever that is asked for."""
        return partial(self._per_station, self.plugged_station, self.fleet.most_kw)

    def view(self) -> Now:
        """What its strategy sees in this step."""
        return self._viewer.now()

    def bid(self) -> list[Bid]:
        bids = self._desk.bid(self._viewer.day())
        if isinstance(self._desk, SplitDesk):
            self.model.market.schedule_contract(self.number, self._desk.scheduled_kw)
        return bids

    def offer(self) -> Floats:
        """kW of each ancillary service. A fleet that is split with a contract offers none."""
        return np.zeros(3) if self.contract else self._own_desk.offer(self._viewer.now())

    def dispatch(self) -> Floats:
        """Set each vehicle's operating point, and return what its strategy asked at each station."""
        step, fleet = self.model.now, self.fleet
        self._most_kw = fleet.most_kw if getattr(self.strategy, "stops_at_target", True) else fleet.fill_kw
        told_kw = np.minimum(np.maximum(self._desk.dispatch(self._viewer.now()), fleet.least_kw), self._most_kw)
        self.requested_kw[step] = told_kw.sum()
        self._ask_for(self._under_rules(step, told_kw))
        self.allowed_kw[step] = self.asked_kw.sum()
        is_unchanged = self.asked_kw is told_kw
        return (
            self.request_kw[0] - self.request_kw[1]
            if is_unchanged
            else self._per_station(self.plugged_station, told_kw)
        )

    def give_way(self, granted: Floats) -> None:
        """Make what stations granted its operating point, so that calls start from power that flows."""
        self._ask_for(self._after_cut(granted))

    def hold_back(self, kw: Floats) -> None:
        """Lower its operating point for demand response."""
        self.allowed_kw[self.model.now] += kw.sum() - self.asked_kw.sum()
        self._ask_for(kw)

    def hold(self, sold_kw: Floats) -> Floats:
        """Set aside the capacity that it sold, and return that per station and service."""
        up_kw, down_kw = self.asked_kw - self.fleet.least_kw, self._most_kw - self.asked_kw
        wished_kw = None if self.contract else self._own_desk.wished_kw
        self._held_kw = holdings(wished_kw, np.maximum(up_kw, 0.0), np.maximum(down_kw, 0.0), sold_kw)
        return np.column_stack([self._per_station(self.plugged_station, kw) for kw in self._held_kw.T])

    def answer(self, moved_share: Floats) -> None:
        """Follow the calls, which move this signed share of what is held at each station for each service."""
        step, moved_kw = self.model.now, (self._held_kw * moved_share[self.plugged_station]).sum(axis=1)
        self._last_called_kw[:] = sums(self.plugged_vehicle, moved_kw, len(self._last_called_kw))
        self.called_kw[step] = moved_kw.sum()
        self.allowed_kw[step] += self.called_kw[step]
        self._ask_for(self.asked_kw + moved_kw)

    def missed_kw(self) -> float:
        """How far a cut moved its load from its answer to the latest calls."""
        return float(abs(self.asked_kw.sum() - self.metered_kw[self.model.now]))

    def charge(self, granted: Floats) -> tuple[float, float]:
        """Draw and give the shares of its request that each station granted. Returns all kW, and the contract's."""
        step, kw = self.model.now, self._after_cut(granted)
        self.fleet.charge(kw)
        self.metered_kw[step] = kw.sum()
        if self.contract:
            self.contract.last_kw = float(kw[self.contract.covers(self.plugged_vehicle)].sum())
        return float(self.metered_kw[step]), self.contract.last_kw if self.contract else 0.0

    def wear_cost(self) -> float:
        """What it owes its drivers for the latest step's discharge, at the market's scale."""
        if not isinstance(self.fleet, BatteryFleet):
            return 0.0
        per_hour = self.fleet.wear_cost(
            self.fleet.power_kw[self.plugged_vehicle], self.model.retail.price_today(self.number)
        )
        return per_hour * self.model.clock.step_hours * self.model.market.mw_per_kw

    def figures(self) -> dict[str, float]:
        return self._own_desk.figures()

    def _after_cut(self, granted: Floats) -> Floats:
        """Each vehicle's kW, given the shares of charging and discharge that stations granted. Counts the cut."""
        if not (granted < 1).any():
            return self.asked_kw
        step, in_kw, out_kw = self.model.now, np.maximum(self.asked_kw, 0.0), np.minimum(self.asked_kw, 0.0)
        cut_kw = self.fleet.pass_on_cut(step, in_kw, self.plugged_station, granted[0] * self.request_kw[0])
        kw: Floats = (
            np.where(granted[0, self.plugged_station] < 1, cut_kw, in_kw) + out_kw * granted[1, self.plugged_station]
        )
        held_back_kw = self.request_kw[1] @ (1 - granted[1])
        self.cut_kw[step] += self.asked_kw.sum() - kw.sum() + 2 * held_back_kw
        return kw

    def _ask_for(self, kw: Floats) -> None:
        """`request_kw` becomes the charging and the discharge at each station."""
        self.asked_kw, self.request_kw = kw, np.zeros((2, self.model.stations.count))
        if isinstance(self.fleet, BatteryFleet):
            self.request_kw[1], kw = self._per_station(self.plugged_station, np.maximum(-kw, 0.0)), np.maximum(kw, 0.0)
        self.request_kw[0] = self._per_station(self.plugged_station, kw)

    def _under_rules(self, step: int, kw: Floats) -> Floats:
        fleet, limit_kw = self.fleet, self.model.market.ramp_limit_kw
        if self._delay:
            kw = np.clip(self._delay.follow(step, self.plugged_vehicle, kw), fleet.least_kw, self._most_kw)
        if limit_kw is not None:  # from one operating point to the next, so that calls do not pile up in them
            last_kw = self.metered_kw[step - 1] - self.called_kw[step - 1] if step else 0.0
            each_kw = fleet.power_kw[self.plugged_vehicle] - self._last_called_kw[self.plugged_vehicle]
            bounds_kw = last_kw - limit_kw, last_kw + limit_kw
            kw = within_ramp(kw, each_kw, self._most_kw, fleet.urgent_kw(step), *bounds_kw, fleet.least_kw)
        return kw

    def _per_station(self, station: Ints, kw: Floats) -> Floats:
        return sums(station, kw, self.model.stations.count)
