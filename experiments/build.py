"""From a scenario to its Mesa model. All input is read and checked here, before the first step."""

from typing import Any

from ..agents import Aggregator, Station, Vehicle
from ..agents.model import FleetModel
from ..agents.strategies.registry import create_strategy
from ..core.clock import Clock
from ..core.errors import located
from ..core.notes import Notes
from ..grid.feeder import Feeder, check_size
from ..grid.own_load import OwnLoad
from ..grid.readers.loading import load_network
from ..market.generation.merit_order import MeritOrder
from ..market.market import Market
from ..market.services.ancillary import AncillaryMarket
from ..market.services.demand_response import DemandResponseMarket
from ..market.settings import THREE_ZONES
from .scenarios.renewables import generation
from .scenarios.scenario import Scenario


def build_model(
    scenario: Scenario,
    *,
    vehicle_class: type[Vehicle] | None = Vehicle,
    station_class: type[Station] | None = Station,
    aggregator_class: type[Aggregator] = Aggregator,
) -> FleetModel:
    """The model before its first step. The three classes may be subclasses of your own.

    None for vehicles or stations makes no such agents. That changes no result, and is faster for a large fleet.
    """
    return model_of(scenario, Notes(), vehicle_class, station_class, aggregator_class)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError("a Scenario is needed: make one with Scenario.from_file or Scenario.from_dict")


def model_of(
    scenario: Scenario,
    notes: Notes,
    vehicle_class: type[Vehicle] | None = None,
    station_class: type[Station] | None = None,
    aggregator_class: type[Aggregator] = Aggregator,
) -> FleetModel:
    require_scenario(scenario)
    clock = Clock(scenario.time)
    clock.require_whole_days(scenario.market.interval_minutes, "market.interval_minutes")
    aggregators = [
        (own, create_strategy(own.strategy, own.options, f"aggregators.{own.name}")) for own in scenario.aggregators
    ]
    market = Market(
        scenario.system,
        scenario.market,
        scenario.wind,
        clock,
        nodes=sorted((own.name, own.node) for own in scenario.aggregators),
        network=_transmission(scenario, notes),
        mw_per_kw=scenario.feeder.copies / scenario.feeder.count / 1e3,
        seed=scenario.seed,
        notes=notes,
    )
    if isinstance(market.pricing, MeritOrder):
        scenario.emissions.kg_per_mwh(market.pricing.system.generators)  # refuses an unknown fuel before the run
    feeder = wind = ancillary = None
    if scenario.feeder.network != "none":
        with located("feeder.network"):
            network = load_network(scenario.feeder.network, notes, as_feeder=True)
        check_size(scenario.feeder, network, clock.steps)
        wind = generation(scenario.renewables, network, clock, scenario.seed, notes)
        share_of_peak = market.load.base_mw[: clock.steps] / market.peak_mw
        own_load = OwnLoad(scenario.feeder, share_of_peak, wind.outcome_kw, clock.step_hours, scenario.seed)
        feeder = Feeder(scenario.feeder, network, own_load, notes)
    if scenario.ancillary.is_on:
        sizes = market.interval_steps, len(aggregators)
        ancillary = AncillaryMarket(scenario.ancillary, clock, *sizes, scenario.seed, notes)
    return FleetModel(
        seed=scenario.seed,
        clock=clock,
        market=market,
        feeder_settings=scenario.feeder,
        feeder=feeder,
        stations=scenario.stations,
        aggregators=aggregators,
        drivers=scenario.drivers,
        notes=notes,
        ancillary=ancillary,
        demand_response=DemandResponseMarket(scenario.demand_response, clock, notes),
        wind_forecast_kw=wind.forecast_kw if wind else None,
        vehicle_class=vehicle_class,
        station_class=station_class,
        aggregator_class=aggregator_class,
    )


def _transmission(scenario: Scenario, notes: Notes) -> Any:
    """The market reads no network files itself."""
    if not scenario.market.has_network or scenario.market.network == THREE_ZONES:
        return None
    with located("market.network"):
        return load_network(scenario.market.network, notes, as_feeder=False).net
