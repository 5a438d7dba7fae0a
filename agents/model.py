"""The Mesa model: the closed loop of vehicles, aggregators, stations, feeder and market."""

from collections.abc import Sequence
from typing import Any

import mesa
import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.clock import Clock
from ..core.errors import located
from ..core.notes import Notes
from ..core.stopwatch import Stopwatch
from ..grid.feeder import Feeder
from ..grid.headroom import Headroom
from ..grid.network import Network
from ..grid.settings import FeederSettings
from ..market.ledger import BATTERY_WEAR
from ..market.market import Market
from ..market.services.ancillary import AncillaryMarket
from ..market.services.demand_response import DemandResponseMarket
from .aggregator import Aggregator
from .fleets.commuters import Commuters
from .fleets.logged import LoggedCustomers
from .fleets.pool import Pool
from .fleets.sessions import Customers
from .fleets.sites import Sites, check_buses
from .interface.capacity import Capacity
from .interface.strategy import Strategy
from .rules.ancillary_services import Reserves
from .rules.demand_response.rule import Responders
from .rules.retail import Retail
from .settings import AggregatorSettings, DriverSettings, StationSettings
from .station import Station, Stations
from .strategies.social_optimum import attach_yardstick
from .vehicle import Vehicle


class FleetModel(mesa.Model):
    """One call of `step` is one step of the clock. `running` turns false after the last."""

    running: bool

    def __init__(
        self,
        *,
        seed: int,
        clock: Clock,
        market: Market,
        feeder_settings: FeederSettings,
        feeder: Feeder | None,
        stations: Sequence[StationSettings],
        aggregators: Sequence[tuple[AggregatorSettings, Strategy]],
        drivers: DriverSettings,
        notes: Notes,
        ancillary: AncillaryMarket | None = None,
        demand_response: DemandResponseMarket,
        wind_forecast_kw: Floats | None = None,
        vehicle_class: type[Vehicle] | None = Vehicle,
        station_class: type[Station] | None = Station,
        aggregator_class: type[Aggregator] = Aggregator,
    ) -> None:
        """Vehicles and stations are only views of arrays. With None for their class, none are made."""
        super().__init__(rng=seed)
        self.feeder_settings = feeder_settings
        self.scenario_seed, self.clock, self.market, self.feeder, self.notes = (seed, clock, market, feeder, notes)
        self.stopwatch = Stopwatch()
        self.wind_forecast_kw = wind_forecast_kw
        """Per step of the clock's horizon and bus of the feeder."""
        self.reserves = Reserves(self, ancillary) if ancillary else None
        self.has_batteries = any(settings.battery for settings, _ in aggregators)
        self.now = 0
        """The step that is under way, or the next one."""
        self._opened = -1
        self.local_time: pd.Timestamp = clock.time[0]
        """The start of the step that is under way, or of the latest one."""

        # Working in order of name makes even the rounding independent of the order in the scenario.
        by_name = sorted(aggregators, key=lambda pair: pair[0].name)
        network = feeder.network if feeder else None
        customers = [self._customers(settings, network) for settings, _ in by_name]
        self.vehicle_count = sum(len(own.vehicle_ids) for own in customers)
        self.stations = self._stations(stations, customers, network)
        if station_class:
            for number in range(self.stations.count):
                station_class(self, self.stations, number)
        pool = (
            Pool(dict(zip((own.name for own, _ in by_name), customers, strict=True)))
            if drivers.switching_share
            else None
        )
        for number, ((settings, strategy), own) in enumerate(zip(by_name, customers, strict=True)):
            aggregator_class(self, number, settings, strategy, pool or own)
        self.aggregators = self.agents_by_type[aggregator_class]
        if vehicle_class:
            self._create_vehicles(vehicle_class, pool)
        if pool:
            for aggregator in self.aggregators:
                aggregator.fleet.is_customer = pool.first_owner == aggregator.number
        self.retail = Retail(self, drivers, pool.first_owner.copy() if pool else None)
        self._headroom = Headroom(feeder, self.stations.buses) if feeder else None
        self._drivers_switch = pool is not None
        is_flexible = any(settings.flexibility for settings, _ in aggregators)
        self.responders = Responders(self, demand_response) if is_flexible else None
        if demand_response.settings.is_on and not is_flexible:
            notes.warn("No aggregator has a flexibility table, so demand-response events call on nobody.")
        attach_yardstick(self)

    def step(self) -> None:
        self.open_step()
        with self.stopwatch("dispatch"):
            if self.reserves:
                self.reserves.clear()
            told_kw = np.sum(self.aggregators.map("dispatch"), axis=0)
        with self.stopwatch("feeder"):
            if self.responders:
                self.responders.call(lambda: self._serve(told_kw))
            if self.reserves:
                self.reserves.call(lambda: self._serve(told_kw))
            granted = self._serve(told_kw)
        with self.stopwatch("real_time"):
            self.market.settle(self.now, *np.transpose(self.aggregators.map("charge", granted)))
            if self.responders:
                self.responders.settle()
            if self.reserves:
                self.reserves.settle()
            if self.has_batteries:
                self.market.ledger.post(BATTERY_WEAR, self.now, np.array(self.aggregators.map("wear_cost")))
            self.retail.bill(self.now)
        self.now += 1
        self.running = self.now < self.clock.steps

    def open_step(self) -> None:
        """The part of a step before strategies decide. A learning agent looks at the model after it."""
        if not self.running:
            raise RuntimeError(f"the run has ended: all its {self.clock.steps} steps are done")
        if self._opened == self.now:
            return
        self._opened, self.local_time = self.now, self.clock.time[self.now]
        with self.stopwatch("vehicles"):
            if is_gate := self.market.open_gate(self.now):
                self._open_day()
            self.aggregators.do("plug_and_unplug")
            self.room_kw = self.capacity.room(self.now, self.aggregators.map("reach"))
        with self.stopwatch("day_ahead"):
            if is_gate:
                self.market.clear_day_ahead(self.aggregators.map("bid"))

    def feeder_scale(self, system_mw: Any) -> Any:
        """The feeder's own load as a share of nominal, at this system load."""
        return system_mw / self.market.peak_mw * (self.feeder_settings.load_scale if self.feeder else 0.0)

    def release(self) -> None:
        """Let the model be freed: Mesa 3.3 keeps every model alive in its table of agent ids."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _serve(self, told_kw: Floats) -> Floats:
        """The shares that each station grants of all the charging and all the discharge that is asked for there."""
        in_kw, out_kw = np.sum([own.request_kw for own in self.aggregators], axis=0)
        return self.stations.serve(self.now, told_kw, in_kw, out_kw, self._through_feeder)

    def _open_day(self) -> None:
        self.retail.open_day()
        if self.now == 0 or self._drivers_switch:
            installed_kw = self.stations.by_bus(np.array(self.aggregators.map("installed_kw")))
            self.capacity = Capacity(self.stations, self._headroom, installed_kw)

    def _create_vehicles(self, vehicle_class: type[Vehicle], pool: Pool | None) -> None:
        aggregators = list(self.aggregators)
        pooled = [
            vehicle_class(self, aggregators[owner], row) for row, owner in enumerate(pool.first_owner if pool else ())
        ]
        for own in aggregators:
            own.agents_by_number = pooled or [
                vehicle_class(self, own, row) for row in range(len(own.fleet.vehicle_ids))
            ]

    def _through_feeder(self, asked_kw: Floats) -> Floats:
        return self.feeder.deliver(self.now, self.stations.buses, asked_kw) if self.feeder else asked_kw

    def _customers(self, settings: AggregatorSettings, network: Network | None) -> Customers:
        sites = Sites(network, settings.buses, self.feeder_settings.count, settings.bus_shares)
        with located(f"aggregators.{settings.name}"):
            if settings.sessions is None:
                return Commuters(settings, sites, self.clock, self.scenario_seed, self.notes)
            return LoggedCustomers(settings, sites, self.clock, self.scenario_seed, self.notes)

    def _stations(
        self, listed: Sequence[StationSettings], customers: Sequence[Customers], network: Network | None
    ) -> Stations:
        with located("stations"):
            check_buses((station.bus for station in listed), network)
        buses = np.unique(np.concatenate([own.sessions.bus for own in customers]))
        limit_kw = np.full(len(buses), np.inf)
        for station in listed:
            if station.bus not in buses:
                self.notes.warn(f"No vehicle charges at bus {station.bus}, so the station listed there has no effect.")
            elif station.limit_kw is not None:
                limit_kw[buses == station.bus] = station.limit_kw
        return Stations(buses, limit_kw, self.clock.steps, self.feeder_settings.count, self.feeder_settings.kept)
