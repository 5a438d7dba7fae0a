"""The scenario's `[[aggregators]]`, `[[rules]]` and `[agents]` tables."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from ..core.errors import InputError, located
from ..core.plugins import Options, class_in_file, split_file_class
from ..core.settings import Bus, InputPath, Name, Settings, as_list, find_path
from .flexibility.settings import FlexibilitySettings
from .interface.settings import ForecastSettings
from .rules.registry import RULES
from .strategies.registry import STRATEGIES

FILE_OPTION = "file"
"""Of a built-in rule, this option is a path like the scenario's own."""
_ClassInFile = Annotated[str, BeforeValidator(class_in_file)]


class _Strategy(Settings):
    name: str
    strategy: Annotated[str, BeforeValidator(STRATEGIES.checked_name)] = "price-ranking"
    """A built-in name, or "my_file.py:MyClass"."""
    options: Options = Field({}, examples=[{"ties": "even"}])
    """Keyword arguments of the strategy's constructor."""
    strategy_inputs: tuple[InputPath, ...] = ()
    """Data files that your own strategy reads. Results keep their checksums, so a sweep sees them change."""


class AggregatorSettings(ForecastSettings, _Strategy):
    """Its strategy's keys, then its fleet's, and then its terms in the market."""

    node: Bus | None = Field(None, examples=[2])
    """The bus of market.network at which it connects and settles. Default: market.node."""
    contract_share: float = Field(0.0, ge=0, le=1)
    """The share of its vehicles whose energy comes from a bilateral contract, and not from the market."""
    contract_prices: tuple[float, ...] | None = Field(None, min_length=1, examples=[[25.0]])
    """The contract's price, or a list of prices that is spread evenly over the day from midnight."""
    retail_price: float | None = Field(None, examples=[60])
    """What its drivers pay per MWh. With neither this nor retail_margin, it has no revenue."""
    retail_margin: float | None = Field(None, examples=[5])
    """Instead, they pay its cost per MWh of the last 7 days plus this. Default: 0 if drivers switch."""
    flexibility: FlexibilitySettings | None = None
    """With [this table](scenario.md#aggregatorsflexibility) it answers demand-response events."""

    _one_price_or_many = field_validator("contract_prices", mode="before")(as_list)

    @model_validator(mode="after")
    def _has_its_prices(self) -> Self:
        if self.contract_share and self.contract_prices is None:
            raise InputError("contract_share needs contract_prices.")
        if self.retail_price is not None and self.retail_margin is not None:
            raise InputError("give retail_price or retail_margin, not both.")
        return self


class RuleSettings(Settings):
    rule: Annotated[str, BeforeValidator(RULES.checked_name)] = Field(examples=["ramp-limit"])
    """A [built-in rule](rules.md#built-in-rules), or "my_file.py:MyClass"."""
    name: Name = Field(examples=["ramp-limit"])
    """Names it in messages, metrics and `--set`. Default: its built-in name or its class."""
    options: Options = Field({}, examples=[{"mw_per_minute": 20}])
    """Keyword arguments of the rule's constructor."""
    aggregators: tuple[str, ...] | None = Field(None, min_length=1, examples=[["north"]])
    """The aggregators that it holds for. Default: all."""
    inputs: tuple[InputPath, ...] = ()
    """Data files that your own rule reads. Results keep their checksums, so a sweep sees them change."""

    @property
    def file(self) -> str | None:
        """The one that a built-in rule reads."""
        file = self.options.get(FILE_OPTION) if self.rule in RULES.built_in else None
        return file if isinstance(file, str) else None

    @field_validator("options", mode="before")
    @classmethod
    def _its_file_found(cls, options: Any, info: ValidationInfo) -> Any:
        if (
            info.data.get("rule") not in RULES.built_in
            or not isinstance(options, Mapping)
            or FILE_OPTION not in options
        ):
            return options
        with located(FILE_OPTION):
            return {**options, FILE_OPTION: find_path(options[FILE_OPTION], info)}


def named_rules(rules: list[Any] | tuple[Any, ...]) -> list[Any]:
    """Give each table its default name. A second rule of one class is `MyClass-2`."""
    named, seen = [], []
    for given in rules:
        if isinstance(given, Mapping) and "name" not in given:
            rule = str(given.get("rule", "rule"))
            seen.append(name := in_file[1] if (in_file := split_file_class(rule)) else rule)
            given = {**given, "name": name if seen.count(name) == 1 else f"{name}-{seen.count(name)}"}
        named.append(given)
    return named


class AgentSettings(Settings):
    vehicle: _ClassInFile | None = Field(None, examples=["drivers.py:Impatient"])
    """Your own [subclass of Vehicle](agents.md), as "my_file.py:MyClass"."""
    station: _ClassInFile | None = Field(None, examples=["stations.py:FirstCome"])
    """The same for Station."""
