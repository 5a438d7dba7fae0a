"""What a result needs for others to repeat it: the full scenario, its inputs' checksums, and versions."""

import platform
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ...agents.fleets.settings import BUILT_IN_HABITS
from ...agents.settings import AggregatorSettings
from ...agents.strategies.registry import BUILT_IN, STRATEGIES
from ...core.checksums import checksum
from ...core.plugins import option_defaults, split_file_class
from ...core.user_code import files_of
from ...grid.readers.loading import file_of
from ...market.settings import BUILT_IN_NETWORKS, SYNTHETIC
from ...market.system.load import BUILT_IN_LOADS_MW
from ..scenarios.scenario import Scenario

_LIBRARIES = ("fleetbid", "mesa", "numpy", "pandas", "scipy", "clarabel", "networkx", "pandapower", "power-grid-model")


@cache
def _versions() -> tuple[tuple[str, str], ...]:
    return (("python", platform.python_version()), *((name, version(name)) for name in _LIBRARIES))


def versions() -> dict[str, str]:
    return dict(_versions())


def network_library(scenario: Scenario) -> dict[str, str]:
    """A network that is named has no checksum, so the version of the library that holds it stands in."""
    libraries = (source.partition(":")[0] for source in (scenario.feeder.network, scenario.market.network))
    return {library: version(library) for library in libraries if library in ("pandapower", "simbench")}


def input_checksums(scenario: Scenario) -> dict[str, str]:
    return {path: checksum(Path(path)) for path in _input_paths(scenario) if path}


def _input_paths(scenario: Scenario) -> Iterator[str | None]:
    if scenario.system.load not in BUILT_IN_LOADS_MW:
        yield scenario.system.load
    if scenario.market.pricing == "replay":
        yield from (scenario.market.day_ahead_prices, scenario.market.real_time_prices)
    if scenario.market.pricing == "merit-order":
        yield None if scenario.market.generators == SYNTHETIC else scenario.market.generators
        yield file_of(scenario.market.network, BUILT_IN_NETWORKS)
    yield from (scenario.feeder.file, scenario.feeder.profiles_file, scenario.ancillary.prices)
    if scenario.ancillary.signal != "synthetic":
        yield scenario.ancillary.signal
    for plant in (*scenario.renewables, scenario.rooftop_solar, scenario.wind):
        yield from (plant.outcome, plant.forecast)
    for aggregator in scenario.aggregators:
        yield from (aggregator.sessions, aggregator.travel.survey)
        yield None if aggregator.habits in BUILT_IN_HABITS else aggregator.habits
        yield from (*_code_of(aggregator.strategy), *aggregator.strategy_inputs)
    for rule in scenario.rules:
        yield from (*_code_of(rule.rule), *rule.inputs, rule.file)
    yield from (*_code_of(scenario.agents.vehicle), *_code_of(scenario.agents.station))


def _code_of(name: str | None) -> list[str]:
    """The files of a user's class."""
    in_file = split_file_class(name or "")
    return [str(file) for file in files_of(Path(in_file[0]))] if in_file else []


def filled_in(scenario: Scenario, peak_mw: float) -> Scenario:
    """The scenario with those defaults that depend on its data or its strategies written out too."""
    system = scenario.system.model_copy(update={"peak_mw": peak_mw})
    return scenario.model_copy(
        update={"system": system, "aggregators": tuple(map(_with_options, scenario.aggregators))}
    )


def _with_options(aggregator: AggregatorSettings) -> AggregatorSettings:
    if aggregator.strategy not in BUILT_IN:
        return aggregator
    defaults = option_defaults(STRATEGIES.find(aggregator.strategy))
    options = {option: default for option, default in defaults.items() if default is not None} | aggregator.options
    return AggregatorSettings.model_validate({**dict(aggregator), "options": options})
