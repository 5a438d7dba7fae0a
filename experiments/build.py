"""From a scenario to its Mesa model. All input is read and checked here, before the first step."""

import os
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from ..agents import Aggregator, Station, Vehicle
from ..agents.fleets.building import build_fleets
from ..agents.fleets.fleet import Fleet
from ..agents.fleets.queues import Queues
from ..agents.fleets.stations import Stations
from ..agents.interface.capacity import Capacity
from ..agents.interface.checked_rule import CheckedRule
from ..agents.interface.checked_strategy import CheckedStrategy
from ..agents.model import AgentClasses, FleetModel
from ..agents.rules.ancillary_services import AncillaryServices
from ..agents.rules.battery_wear import BatteryWear
from ..agents.rules.congestion_auction.rule import CongestionAuction
from ..agents.rules.contract import Contract
from ..agents.rules.demand_response.rule import DemandResponse
from ..agents.rules.full_power import FullPowerWhenQueued
from ..agents.rules.ramp_charge import RampCharge
from ..agents.rules.ramp_limit import RampLimit
from ..agents.rules.random_delay import RandomDelay
from ..agents.rules.registry import RULES
from ..agents.rules.retail import Retail
from ..agents.strategies.registry import STRATEGIES
from ..agents.strategies.social_optimum import SocialOptimum, attach_benchmark
from ..core.clock import Clock
from ..core.errors import InputError, located
from ..core.notes import Notes
from ..core.plugins import load_class
from ..core.user_code import run_file
from ..grid.network import Network
from ..grid.readers.line_ratings import ratings_of
from ..grid.readers.loading import load_network
from ..grid.size import check_size
from ..market.generation.merit_order import MeritOrder
from ..market.market import Market
from ..market.services.ancillary import AncillaryMarket
from ..market.services.demand_response import DemandResponseMarket
from ..market.settings import THREE_ZONES
from .run_size import RunSize
from .scenarios.feeders import build_feeder, solved_network
from .scenarios.scenario import Scenario, StrPath


def build_model(
    scenario: Scenario | StrPath,
    *,
    vehicle_class: type[Vehicle] | None = Vehicle,
    station_class: type[Station] | None = Station,
    aggregator_class: type[Aggregator] = Aggregator,
    rng: int | None = None,
    **keys: Any,
) -> FleetModel:
    """The model before its first step. The three classes may be subclasses of your own.

    None for vehicles or stations makes no such agents. That changes no result, and is faster for a large fleet.
    For `mesa.batch_run`, the scenario may be a file or a built-in name, `keys` are its dotted keys, and `rng` its seed.
    """
    if rng is not None and "seed" in keys:
        raise InputError("give the seed as seed or as rng, not both.")
    keys |= {} if rng is None else {"seed": int(rng)}
    if isinstance(scenario, str | os.PathLike):
        scenario = Scenario.from_file(scenario, overrides=keys)
    elif isinstance(scenario, tuple):  # Mesa varies whatever it can iterate over, and so a Scenario's fields
        raise InputError('give batch_run a Scenario in a list, as in {"scenario": [scenario]}.')
    elif keys:
        require_scenario(scenario)
        scenario = scenario.changed(keys)
    return model_of(scenario, Notes(), AgentClasses(vehicle_class, station_class, aggregator_class))


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError("a Scenario is needed: make one with Scenario.from_file or Scenario.from_dict")


def model_of(scenario: Scenario, notes: Notes, classes: AgentClasses) -> FleetModel:
    require_scenario(scenario)
    clock, seed = Clock(scenario.time), scenario.seed
    clock.require_whole_days(scenario.market.interval_minutes, "market.interval_minutes")
    # Working in order of name makes even the rounding independent of the order in the scenario.
    aggregators = sorted(scenario.aggregators, key=lambda own: own.name)
    strategies = [STRATEGIES.create(own.strategy, own.options, f"aggregators.{own.name}") for own in aggregators]
    listed_rules = list(_listed_rules(scenario))
    classes = _agent_classes(scenario, classes)
    given = _network(scenario, notes)
    if network := given and solved_network(scenario.feeder, given, notes):
        check_size(scenario.feeder, network, clock.steps)
    RunSize.of(scenario, network, has_vehicle_agents=classes.vehicle is not None).check()
    market = _market(scenario, clock, notes)
    feeder = build_feeder(scenario, given, network, market, notes) if given and network else None
    fleets = build_fleets(
        aggregators,
        network,
        clock,
        feeder=scenario.feeder,
        drivers_switch=scenario.drivers.switching_share > 0,
        seed=seed,
        notes=notes,
    )
    stations = Stations(scenario.stations, fleets, feeder, scenario.feeder, clock.steps, notes)
    capacity = Capacity(stations)
    attach_benchmark(strategies, market, capacity, notes)
    rules = [*_rules_of_keys(scenario, market, fleets, notes), *listed_rules]
    _warn_of_curtailment_before_an_auction(rules, notes)
    owners = list(zip(aggregators, strategies, strict=True))
    queues = None
    if any(station.plugs for station in scenario.stations):
        queues = Queues(scenario.stations, stations, [own.name for own in aggregators], clock, seed)
        if queues.hurries.any():
            rules.insert(0, CheckedRule("stations", FullPowerWhenQueued(queues)))
        if any(isinstance(own, SocialOptimum) for own in strategies):
            notes.warn("social-optimum plans as if every vehicle had a plug, so where they queue it can be beaten.")
    return FleetModel(market, capacity, owners, rules, classes, seed=seed, notes=notes, queues=queues)


def _market(scenario: Scenario, clock: Clock, notes: Notes) -> Market:
    network = None
    if scenario.market.has_network and scenario.market.network != THREE_ZONES:  # the market reads no network files
        with located("market.network"):
            network = load_network(scenario.market.network, notes, as_feeder=False).net
    market = Market(
        scenario.system,
        scenario.market,
        scenario.wind,
        clock,
        nodes=sorted((own.name, own.node) for own in scenario.aggregators),
        network=network,
        mw_per_kw=scenario.feeder.copies / scenario.feeder.count / 1e3,
        seed=scenario.seed,
        notes=notes,
    )
    if isinstance(market.pricing, MeritOrder):
        scenario.emissions.kg_per_mwh(market.pricing.system.generators)  # refuses an unknown fuel before the run
    return market


def _network(scenario: Scenario, notes: Notes) -> Network | None:
    if scenario.feeder.network == "none":
        return None
    with located("feeder.network"):
        tables, ratings = scenario.feeder.network_format, ratings_of(scenario.feeder.line_rating_a)
        return load_network(scenario.feeder.network, notes, as_feeder=True, tables=tables, ratings=ratings)


def _rules_of_keys(scenario: Scenario, market: Market, fleets: Sequence[Fleet], notes: Notes) -> Iterator[CheckedRule]:
    """The rules that have keys of their own, in the order in which they act."""
    aggregators, clock, terms = sorted(scenario.aggregators, key=lambda own: own.name), market.clock, scenario.market
    for own in aggregators:
        if own.contract_share:
            twin = STRATEGIES.create(own.strategy, own.options, f"aggregators.{own.name}")
            checked = CheckedStrategy(own.name, twin, may_sell=own.battery is not None)
            contract = Contract(own.contract_share, own.contract_prices or (), checked, market)
            yield CheckedRule(f"aggregators.{own.name}", contract, (own.name,))
    if terms.random_delay_minutes:
        yield CheckedRule("market.random_delay_minutes", RandomDelay(minutes=terms.random_delay_minutes))
    if terms.ramp_limit_mw_per_minute is not None:
        yield CheckedRule("market.ramp_limit_mw_per_minute", RampLimit(mw_per_minute=terms.ramp_limit_mw_per_minute))
    if terms.ramp_charge:
        yield CheckedRule("market.ramp_charge", RampCharge(share=terms.ramp_charge))
    events = DemandResponseMarket(scenario.demand_response, clock, notes)
    if flexible := {own.name: own.flexibility for own in aggregators if own.flexibility}:
        responses = DemandResponse(flexible, events, market, scenario.ancillary.is_bought)
        yield CheckedRule("demand_response", responses, tuple(flexible))
    elif scenario.demand_response.is_on:
        notes.warn("No aggregator has a flexibility table, so demand-response events call on nobody.")
    if scenario.ancillary.is_on:
        services = AncillaryMarket(scenario.ancillary, clock, market.interval_steps, len(fleets), scenario.seed, notes)
        yield CheckedRule("ancillary", AncillaryServices(services, fleets))
    if any(own.battery for own in aggregators):
        yield CheckedRule("battery", BatteryWear(fleets))
    prices, margins = [own.retail_price for own in aggregators], [own.retail_margin for own in aggregators]
    if scenario.drivers.switching_share or any(value is not None for value in prices + margins):
        yield CheckedRule("drivers", Retail(prices, margins, scenario.drivers, fleets, market))


def _listed_rules(scenario: Scenario) -> Iterator[CheckedRule]:
    for own in scenario.rules:
        key = f"rules.{own.name}"
        yield CheckedRule(key, RULES.create(own.rule, own.options, key), own.aggregators, prefix=f"{own.name}.")


def _warn_of_curtailment_before_an_auction(rules: Sequence[CheckedRule], notes: Notes) -> None:
    if any(isinstance(own.rule, CongestionAuction) for own in rules):
        for key in (own.key for own in rules if isinstance(own.rule, AncillaryServices | DemandResponse)):
            notes.warn(
                f"While vehicles hold capacity or answer calls for the table {key}, the feeder curtails them before "
                "the congestion auction. It then has little or nothing to sell."
            )


def _agent_classes(scenario: Scenario, given: AgentClasses) -> AgentClasses:
    """A subclass that is given comes before the scenario's."""
    run_once = cache(run_file)  # so that two classes from one file know each other

    def chosen(base: type, kind: Any, name: str | None) -> Any:
        with located(f"agents.{base.__name__.lower()}"):
            if name is not None and kind in (None, base):
                kind = load_class(name, run_once)
            if kind is not None and not (isinstance(kind, type) and issubclass(kind, base)):
                raise InputError(
                    f"{getattr(kind, '__name__', kind)} must extend {base.__name__}, from fleetbid.agents."
                )
        return kind

    vehicle = chosen(Vehicle, given.vehicle, scenario.agents.vehicle)
    station = chosen(Station, given.station, scenario.agents.station)
    if vehicle is None and station not in (None, Station):  # a station of one's own deals with vehicles
        vehicle = Vehicle
    return AgentClasses(vehicle, station, chosen(Aggregator, given.aggregator, None))
