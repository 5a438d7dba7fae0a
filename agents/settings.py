"""The scenario's `[[aggregators]]` and `[[stations]]` tables."""

import re
import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.reading.request import FileFormat
from ..core.settings import Bus, ClockTime, InputPath, Settings, as_list, find_path
from .fleets.batteries import BatterySettings
from .flexibility.settings import FlexibilitySettings
from .strategies.registry import check_built_in, split_file_strategy

_DEFAULT_VEHICLES = 200


class StationSettings(Settings):
    bus: Bus = Field(examples=[18])
    """Where the station is. A station that is not listed has no limit."""
    limit_kw: float | None = Field(None, ge=0, examples=[150])
    """The most that all vehicles there may draw together, or give back."""


class DriverSettings(Settings):
    switching_share: float = Field(0.0, ge=0, le=1)
    """The share of drivers who choose their aggregator afresh each day. 0 keeps everyone where they are."""
    indifference_per_mwh: float = Field(3.0, gt=0)
    """An aggregator that feels dearer by this much is chosen e times less often (assumed)."""
    shortfall_price_per_mwh: float = Field(1000.0, ge=0)
    """Drivers feel a retail price as higher by this, times the aggregator's recent share of shortfall (assumed)."""


class TravelSettings(Settings):
    survey: InputPath | None = Field(None, examples=["trippub.csv"])
    """An NHTS trip file. Times and miles are then drawn from its vehicles, and not from the distributions below."""
    survey_days: Literal["all", "weekdays", "weekends"] = "all"
    """Which of the survey's days to draw from: "all", "weekdays" or "weekends"."""
    home_hour_mean: float = Field(17.6, ge=0, le=24)
    """When a commuter comes home, in hours from midnight (Huang's normal fit to the 2009 US travel survey)."""
    home_hour_sd: float = Field(3.4, ge=0, le=12)
    """Its standard deviation."""
    away_hour_mean: float = Field(8.0, ge=0, le=24)
    """When the commuter leaves again (assumed): the next day, unless it is later than home_hour_mean."""
    away_hour_sd: float = Field(1.5, ge=0, le=12)
    """Its standard deviation."""
    log_miles_mean: float = Field(3.2, le=10)
    """Mean of the natural logarithm of a day's miles (Huang's lognormal fit)."""
    log_miles_sd: float = Field(0.88, ge=0, le=5)
    """Its standard deviation."""
    kwh_per_mile: float = Field(0.3, gt=0)
    """Energy taken from the battery (assumed)."""
    efficiency: float = Field(0.9, gt=0, le=1)
    """Share of metered energy that reaches the battery (assumed)."""
    chargers_kw: tuple[Annotated[float, Field(gt=0)], ...] = Field((3.6, 7.2, 11.0), min_length=1)
    """The kinds of charger (assumed)."""
    charger_shares: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(None, examples=[[0.5, 0.3, 0.2]])
    """How common each kind is. Default: equal shares."""
    charger_kwh_per_mile: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(None, examples=[[0.25, 0.3, 0.4]])
    """In place of kwh_per_mile, one for the vehicles with each kind of charger."""
    work_charging_share: float = Field(0.0, ge=0, le=1)
    """The share of vehicles that also plug in at work, halfway through the day's miles. It needs a battery table."""
    work_buses: tuple[Bus, ...] | None = Field(None, min_length=1, examples=[[24, 25]])
    """Where they do, in equal shares. Default: at their home bus."""
    trip_hours: float = Field(0.5, gt=0, le=12)
    """How long the way to or from work takes (assumed)."""
    unplanned_trip_share: float = Field(0.0, ge=0, le=1)
    """The share of stays that a trip breaks without notice, within six hours of arrival. It needs a battery table."""
    unplanned_trip_hours: float = Field(1.0, gt=0, le=12)
    """How long the vehicle is then away (assumed)."""
    unplanned_trip_miles: float = Field(10.0, ge=0)
    """How far it goes (assumed)."""

    def consumption(self, max_kw: Floats) -> Floats | float:
        """kWh per mile of the vehicles that have these chargers."""
        if self.charger_kwh_per_mile is None:
            return self.kwh_per_mile
        kinds = np.abs(max_kw[:, None] - self.chargers_kw).argmin(axis=1)
        per_mile: Floats = np.array(self.charger_kwh_per_mile)[kinds]
        return per_mile

    @model_validator(mode="after")
    def _a_share_for_each_charger(self) -> Self:
        shares = self.charger_shares
        if shares is not None and (len(shares) != len(self.chargers_kw) or not sum(shares)):
            raise InputError(f"charger_shares needs {len(self.chargers_kw)} numbers, as chargers_kw has, not all 0.")
        if self.charger_kwh_per_mile and len(self.charger_kwh_per_mile) != len(set(self.chargers_kw)):
            raise InputError("charger_kwh_per_mile needs a number for each of chargers_kw, which must all differ.")
        return self


class AggregatorSettings(Settings):
    name: str = Field(examples=["north"])
    """Names it in results, and keys its random trips. Default: "aggregator-1" and so on."""
    strategy: str = "price-ranking"
    """A built-in name, or "my_file.py:MyClass"."""
    options: dict[str, Any] = Field({}, examples=[{"ties": "even"}])
    """Keyword arguments of the strategy's constructor."""
    strategy_inputs: tuple[InputPath, ...] = ()
    """Data files that your own strategy reads. Results keep their checksums, so a sweep sees them change."""
    vehicles: int | None = Field(None, ge=0, le=10_000_000, examples=[_DEFAULT_VEHICLES])
    """How many vehicles to draw from the travel model. Default: 200, unless sessions are given."""
    sessions: InputPath | None = Field(None, examples=["log.csv"])
    """A charging log to replay instead: those of its sessions that arrive during the run."""
    sessions_start: ClockTime | None = Field(None, examples=["2020-01-13 12:00"])
    """The log's clock time that becomes time.start. Default: the log is not shifted."""
    sessions_format: FileFormat | None = None
    """What the log leaves in doubt: the keys of [a file format](data.md#file-formats)."""
    default_max_kw: float = Field(7.2, gt=0)
    """Charger power where the log has none. It is raised for a session that needed more."""
    buses: tuple[Bus, ...] | None = Field(None, min_length=1, examples=[[9, 13, 16, 29]])
    """Where its vehicles charge, in equal shares. Default: every load bus, in proportion to its load."""
    bus_shares: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(None, examples=[[4, 7, 7, 7]])
    """Unequal shares for those buses."""
    node: Bus | None = Field(None, examples=[2])
    """The bus of market.network at which it connects and settles. Default: market.node."""
    foresight: Literal["forecast", "perfect"] = "forecast"
    """What it bids on: a "forecast" of the day's sessions, or "perfect" knowledge of what drivers will state."""
    departure_error_minutes: float = Field(0.0, ge=0, le=1440)
    """Standard deviation of the difference between when a driver leaves and when they said."""
    price_forecast: Literal["base-load", "yesterday", "smoothed"] = "base-load"
    """Its forecast of day-ahead prices: the published price of the "base-load", the cleared prices of "yesterday",
    or a "smoothed" history of those. The first day always uses the first."""
    price_smoothing: float = Field(0.3, gt=0, le=1)
    """For "smoothed": the weight of the latest day."""
    price_noise_per_mwh: float = Field(0.0, ge=0)
    """Standard deviation of its own error in each interval's price forecast."""
    contract_share: float = Field(0.0, ge=0, le=1)
    """The share of its vehicles whose energy comes from a bilateral contract, and not from the market."""
    contract_prices: tuple[float, ...] | None = Field(None, min_length=1, examples=[[25.0]])
    """The contract's price, or a list of prices that is spread evenly over the day from midnight."""
    retail_price: float | None = Field(None, examples=[60])
    """What its drivers pay per MWh. With neither this nor retail_margin, it has no revenue."""
    retail_margin: float | None = Field(None, examples=[5])
    """Instead, they pay its cost per MWh of the last 7 days plus this. Default: 0 if drivers switch."""
    travel: TravelSettings = TravelSettings()
    """The commuter model that vehicles are drawn from."""
    battery: BatterySettings | None = None
    """With [this table](scenario.md#aggregatorsbattery), even an empty one, vehicles can give back."""
    flexibility: FlexibilitySettings | None = None
    """With [this table](scenario.md#aggregatorsflexibility) it answers demand-response events."""

    @model_validator(mode="before")
    @classmethod
    def _drawn_by_default(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("sessions") is None and given.get("vehicles") is None:
            return {**given, "vehicles": _DEFAULT_VEHICLES}
        return given

    _one_price_or_many = field_validator("contract_prices", mode="before")(as_list)

    @model_validator(mode="after")
    def _has_its_prices(self) -> Self:
        if self.contract_share and self.contract_prices is None:
            raise InputError("contract_share needs contract_prices.")
        if self.retail_price is not None and self.retail_margin is not None:
            raise InputError("give retail_price or retail_margin, not both.")
        return self

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.strip() or not re.sub("[\u200c\u200d\u00a0]", " ", name).isprintable():
            raise InputError("a name must be printable text on one line.")
        return name

    @field_validator("options")
    @classmethod
    def _can_be_saved(cls, options: dict[str, Any]) -> dict[str, Any]:
        try:
            return tomllib.loads(tomli_w.dumps(options))
        except TypeError as error:
            raise InputError(
                f"must be values that TOML can hold, so that the scenario can be saved. {error}."
            ) from None

    @field_validator("strategy", mode="before")
    @classmethod
    def _a_name(cls, strategy: Any) -> Any:
        if isinstance(strategy, type):
            raise InputError(f'give a class by its file, as in "my_file.py:{strategy.__name__}".')
        return strategy

    @field_validator("strategy")
    @classmethod
    def _known_strategy(cls, strategy: str, info: ValidationInfo) -> str:
        if in_file := split_file_strategy(strategy):
            return f"{find_path(in_file[0], info)}:{in_file[1]}"
        check_built_in(strategy)
        return strategy

    @model_validator(mode="after")
    def _drawn_or_replayed(self) -> Self:
        if self.sessions is None and self.sessions_start is not None:
            raise InputError("sessions_start needs sessions, the log that it shifts.")
        of_logs = self.travel.model_dump(include={"efficiency", "kwh_per_mile"})
        is_drawn = self.vehicles is not None or self.travel != TravelSettings(**of_logs)
        if self.sessions is not None and is_drawn:
            raise InputError("sessions replays a log, while vehicles and travel draw a fleet. Give one or the other.")
        if self.bus_shares is not None and len(self.bus_shares) != len(self.buses or ()):
            raise InputError("bus_shares needs a number for each of buses.")
        return self

    @model_validator(mode="after")
    def _fits_its_batteries(self) -> Self:
        if self.battery is None and (self.travel.work_charging_share or self.travel.unplanned_trip_share):
            raise InputError("charging at work and unplanned trips need batteries. Add battery = {}.")
        if self.battery is not None and (self.contract_share or self.strategy == "social-optimum"):
            raise InputError("a contract and social-optimum are for fleets that only charge. Remove the battery table.")
        return self
