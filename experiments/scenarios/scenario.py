"""A scenario: every folder's settings in one checked, unchangeable object."""

import os
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from ...agents.fleets.settings import DriverSettings, StationSettings
from ...agents.settings import AgentSettings, AggregatorSettings, RuleSettings, named_rules
from ...core.clock import TimeSettings
from ...core.errors import InputError, located, unknown
from ...core.files import read_text
from ...core.settings import Name, Settings, explain, locate
from ...grid.frequency import FrequencySettings
from ...grid.readers.loading import find_network
from ...grid.settings import FeederSettings
from ...market.generation.emissions import EmissionSettings
from ...market.services.ancillary import AncillarySettings
from ...market.services.demand_response import DemandResponseSettings
from ...market.settings import BUILT_IN_NETWORKS, MarketSettings, SystemSettings
from ...market.system.wind import WindSettings
from .extending import inherited, laid_over
from .overrides import LISTS_OF_TABLES, apply_overrides, drop_foreign_options
from .renewables import RenewableSettings, RooftopSettings

_BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
_DEFAULT_AGGREGATORS = (
    {"name": "north", "strategy": "price-ranking"},
    {"name": "south", "strategy": "price-responsive"},
    {"name": "west", "strategy": "uncontrolled"},
)
_MOST_VEHICLE_DAYS = 50_000_000
StrPath = str | os.PathLike[str]


class Scenario(Settings):
    extends: str | None = Field(None, examples=["new-york"])
    """A built-in scenario or a file [to start from](scenario.md#extending-a-scenario)."""
    currency: Name | None = Field(None, max_length=12, examples=["USD"])
    """A label for money in summaries and reports. It converts nothing."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Fixes every random draw."""
    time: TimeSettings = TimeSettings()
    system: SystemSettings = SystemSettings()
    market: MarketSettings = MarketSettings()
    wind: WindSettings = WindSettings()
    emissions: EmissionSettings = EmissionSettings()
    ancillary: AncillarySettings = AncillarySettings()
    demand_response: DemandResponseSettings = DemandResponseSettings()
    feeder: FeederSettings = FeederSettings()
    rooftop_solar: RooftopSettings = RooftopSettings()
    frequency: FrequencySettings = FrequencySettings()
    drivers: DriverSettings = DriverSettings()
    agents: AgentSettings = AgentSettings()
    rules: tuple[RuleSettings, ...] = ()
    stations: tuple[StationSettings, ...] = ()
    renewables: tuple[RenewableSettings, ...] = ()
    aggregators: tuple[AggregatorSettings, ...] = tuple(map(AggregatorSettings.model_validate, _DEFAULT_AGGREGATORS))

    @classmethod
    def from_file(
        cls, path: StrPath, *, overrides: Mapping[str, Any] | None = None, data: StrPath | None = None
    ) -> "Scenario":
        """Read a TOML file, or a built-in scenario by its name.

        `overrides` maps dotted keys to values, as `--set` does. Relative paths start at `data` if they are
        found there, and otherwise at the file's own folder.
        """
        tables = scenario_tables(path, data)
        with located(path):
            return checked(tables, overrides or {}, data, Path(path).parent)

    @classmethod
    def from_dict(
        cls, tables: Mapping[str, Any], *, overrides: Mapping[str, Any] | None = None, data: StrPath | None = None
    ) -> "Scenario":
        """Take the tables that a TOML file would hold. Relative paths start at `data`, or the current folder."""
        if isinstance(tables, Mapping):
            tables = _with_base(tables, Path(), data, ())
        return checked(tables, overrides or {}, data, Path())

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with these dotted keys set, as `--set` sets them."""
        return checked(self.model_dump(exclude_none=True), overrides, None, Path())

    @field_validator("extends")
    @classmethod
    def _already_merged(cls, base: str | None) -> None:
        if base is not None:
            raise InputError(f'cannot be set afterwards. Start from "{base}" itself, or put this key in a file.')

    @field_validator(*LISTS_OF_TABLES, mode="before")
    @classmethod
    def _a_list_of_tables(cls, given: Any, info: Any) -> Any:
        if not isinstance(given, list | tuple):
            raise InputError(f"needs a list of tables: write [[{info.field_name}]], with two brackets, above each.")
        if info.field_name == "aggregators" and not given:
            raise InputError("needs at least one aggregator.")
        if info.field_name == "rules":
            return named_rules(given)
        return _named(given) if info.field_name == "aggregators" else given

    @field_validator("market", mode="before")
    @classmethod
    def _its_network_found(cls, given: Any, info: Any) -> Any:
        if not isinstance(given, Mapping) or "network" not in given:
            return given
        with located("network"):
            return {**given, "network": find_network(given["network"], info, BUILT_IN_NETWORKS)}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        step, interval = self.time.step_minutes, self.market.interval_minutes
        if interval % step:
            raise InputError(
                f"time.step_minutes: a step of {step} minutes does not divide the market interval "
                f"(market.interval_minutes = {interval})."
            )
        if (int(self.time.start[-5:-3]) * 60 + int(self.time.start[-2:])) % interval:
            raise InputError(f"time.start: {self.time.start} is not the start of a {interval}-minute market interval.")
        if (
            size := sum(own.vehicles or 0 for own in self.aggregators) * self.feeder.count * self.time.simulated_days
        ) > _MOST_VEHICLE_DAYS:
            raise InputError(
                f"vehicles × feeder.count × time.days is {size:,}, and the limit is {_MOST_VEHICLE_DAYS:,}. "
                "Simulate fewer vehicles, and scale them to the market with feeder.copies."
            )
        if self.renewables and self.feeder.network == "none":
            raise InputError('renewables feed in at buses, and feeder.network is "none".')
        if self.rooftop_solar.share and self.feeder.network == "none":
            raise InputError('rooftop_solar is on a feeder\'s households, and feeder.network is "none".')
        for key, label in LISTS_OF_TABLES.items():
            _refuse_repeats(key, label, (getattr(table, label) for table in getattr(self, key)))
        return self

    @model_validator(mode="after")
    def _rules_name_aggregators(self) -> Self:
        names = [own.name for own in self.aggregators]
        for rule in self.rules:
            if rule.name in names:
                raise InputError(f'rules.{rule.name}: an aggregator has that name too. Give the rule another "name".')
            for name in set(rule.aggregators or ()) - set(names):
                with located(f"rules.{rule.name}.aggregators"):
                    raise unknown("aggregator", name, names)
        return self


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}.") from None


def scenario_tables(path: StrPath, data: StrPath | None, extending: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The tables of a file or a built-in scenario and of any that it extends, not yet checked."""
    file = Path(path)
    if not os.path.isfile(file) and file.name == str(path) and not file.suffix:  # noqa: PTH113
        if file.name not in _BUILT_IN:
            raise unknown("file or built-in scenario", file.name, _BUILT_IN)
        file = _BUILT_IN[file.name]
    if file.resolve() in extending:
        raise InputError(f"{path} extends itself, directly or through other files.")
    text = read_text(file)
    with located(path):
        return _with_base(parse_toml(text), file.parent, data, (*extending, file.resolve()))


def _with_base(
    tables: Mapping[str, Any], home: Path, data: StrPath | None, extending: tuple[Path, ...]
) -> dict[str, Any]:
    """`home` is the folder of the file that holds these tables, and `extending` the files that led here."""
    own = dict(tables)
    if (name := own.pop("extends", None)) is None:
        return own
    under_data = [] if data is None else [Path(data)]
    with located("extends"):
        if not isinstance(name, str | os.PathLike):
            raise InputError('needs one built-in name or file, as in "new-york".')
        source = name if name in _BUILT_IN else locate(os.fspath(name), [home, *under_data], _BUILT_IN)
        file = _BUILT_IN.get(str(source), Path(source))
        base = inherited(scenario_tables(file, data, extending), [*under_data, file.parent])
    base["aggregators"] = _named(base.get("aggregators", _DEFAULT_AGGREGATORS))
    if "aggregators" in own:
        own["aggregators"] = _named(own["aggregators"])
    return laid_over(base, own, [*under_data, home])


def checked(tables: Mapping[str, Any], overrides: Mapping[str, Any], data: StrPath | None, *homes: Path) -> Scenario:
    """The scenario with its overrides. Relative paths start at `data`, or else at the first home that has them."""
    if data is not None and not Path(data).is_dir():
        raise InputError(f'--data: no folder "{data}".')
    if not isinstance(tables, Mapping):
        raise InputError(f"a scenario is a table of keys, not {type(tables).__name__}.")
    named = _named(tables.get("aggregators", _DEFAULT_AGGREGATORS))
    changed = apply_overrides({**tables, "aggregators": named}, overrides)
    folders = [*([] if data is None else [data]), *homes, *([Path()] if overrides else [])]
    try:
        scenario = Scenario.model_validate(changed, context={"folders": folders})
    except ValidationError as error:
        raise explain(error, changed) from None
    before = {given["name"]: str(given.get("strategy", "")) for given in named if isinstance(given, Mapping)}
    own = tuple(drop_foreign_options(after, before.get(after.name, ""), overrides) for after in scenario.aggregators)
    return scenario.model_copy(update={"aggregators": own})


def _named(aggregators: Any) -> Any:
    """What is no list of tables passes as it is, to be refused later."""
    if not isinstance(aggregators, list | tuple):
        return aggregators
    return [
        {"name": f"aggregator-{number}", **given} if isinstance(given, Mapping) else given
        for number, given in enumerate(aggregators, start=1)
    ]


def _refuse_repeats(key: str, what: str, values: Iterable[object]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f'{key}: {count} have the {what} "{value}". Each needs its own.')
