"""From a scenario and its network to the feeder: its phases, its own load and its plants."""

from functools import lru_cache
from pathlib import Path

from ...core.clock import Clock
from ...core.errors import located
from ...core.notes import Notes
from ...core.reading.request import Request
from ...grid.feeder import Feeder
from ...grid.loads.households import household_profiles
from ...grid.loads.own_series import OwnSeries
from ...grid.loads.profile_file import file_profiles
from ...grid.loads.profiles import Profiles, SystemProfile
from ...grid.loads.table import loads_of
from ...grid.network import Network
from ...grid.own_load import OwnLoad
from ...grid.phases.sequences import in_three_phases
from ...grid.readers.checks import steady_caution
from ...grid.readers.series import series_tables
from ...grid.settings import FeederSettings
from ...market.market import Market
from .renewables import generation
from .scenario import Scenario


def solved_network(settings: FeederSettings, given: Network, notes: Notes) -> Network:
    """The network as its power flows take it."""
    network = _own_series(settings, given).network if settings.profiles == "own" else given
    for caution in steady_caution(network):
        notes.warn(f"{settings.network}: {caution}")
    with located("feeder.unbalanced"):
        return in_three_phases(network) if settings.unbalanced else network


def build_feeder(scenario: Scenario, given: Network, network: Network, market: Market, notes: Notes) -> Feeder:
    """`network` is the `solved_network` of the one that is given."""
    settings, clock = scenario.feeder, market.clock
    plants = generation(scenario.renewables, scenario.rooftop_solar, network, clock, scenario.seed, notes)
    with located("feeder.profiles"):
        if settings.profiles == "own":
            series = _own_series(settings, given)
            profiles: Profiles = series.profiles(network, clock, notes)
            plants = plants.joined([plants, series.generation(network, clock, scenario.seed)])
        else:
            profiles = _profiles(scenario, network, market, notes)
    own_load = OwnLoad(settings, profiles, plants, clock.steps, clock.step_hours, scenario.seed)
    if settings.profiles != "own" and settings.network.startswith("simbench:"):
        _warn_of_unused_series(settings, _own_series(settings, given), own_load, clock, notes)
    return Feeder(settings, network, own_load, notes)


def _profiles(scenario: Scenario, network: Network, market: Market, notes: Notes) -> Profiles:
    settings, clock = scenario.feeder, market.clock
    if settings.profiles == "system":
        shares = market.load.base_mw / market.peak_mw, market.load.forecast_mw / market.peak_mw
        return SystemProfile(network, *shares, market.forecast_error)
    if settings.profiles == "households":
        return household_profiles(loads_of(network), clock, scenario.seed)
    request = Request.of("feeder.profiles_format", settings.profiles_format, None, clock.zone)
    return file_profiles(Path(settings.profiles), request, loads_of(network), clock, notes)


def _own_series(settings: FeederSettings, given: Network) -> OwnSeries:
    with located("feeder.profiles"):
        return _series_of(given, settings.network)


@lru_cache(maxsize=2)
def _series_of(given: Network, source: str) -> OwnSeries:
    return OwnSeries(given, series_tables(source))


def _warn_of_unused_series(
    settings: FeederSettings, series: OwnSeries, own_load: OwnLoad, clock: Clock, notes: Notes
) -> None:
    peak_kw = own_load.total_kw(own_load.foreseen(slice(0, clock.steps))).max()
    steady_kw, generation_kw = series.given.phase_kva("sgen").real.sum(), series.generation_kw
    notes.warn(
        f"{settings.network}: its time series are not used. Its load peaks at {peak_kw:,.0f} kW in this run, where "
        f"they reach {series.load_kw.max():,.0f} kW in their year. Its generators give {steady_kw:,.0f} kW day and "
        f"night, where they have a mean of {generation_kw.mean():,.0f} kW. "
        'To use them, set feeder.profiles = "own".'
    )
