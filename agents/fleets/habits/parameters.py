"""Drivers' habits: the parameters of the model, and the file that holds them."""

import json
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from ....core.errors import InputError, located
from ....core.files import read_text
from ....core.settings import Settings, explain
from ..settings import BUILT_IN_HABITS

HALF_HOURS = 48
DAY_TYPES = ("monday_to_thursday", "friday", "saturday", "sunday")
DAY_TYPE_OF_WEEKDAY = (0, 0, 0, 0, 1, 2, 3)
STAY_BANDS = 10
STAY_LEVELS = (0.005, 0.02, *(step / 20 for step in range(1, 20)), 0.98, 0.995)
"""The shares of sessions at which the quantiles of dwell time are given."""


def _not_all_zero(shares: tuple[float, ...]) -> tuple[float, ...]:
    if not any(shares):
        raise InputError("needs a number above 0.")
    return shares


def _rising(hours: tuple[float, ...]) -> tuple[float, ...]:
    if list(hours) != sorted(hours):
        raise InputError("quantiles must be in rising order.")
    return hours


def _exactly(count: int) -> object:
    return Field(min_length=count, max_length=count)


_Shares = Annotated[tuple[Annotated[float, Field(ge=0, le=1e9)], ...], AfterValidator(_not_all_zero)]
_Stays = Annotated[
    tuple[Annotated[float, Field(gt=0, le=87_600)], ...], _exactly(len(STAY_LEVELS)), AfterValidator(_rising)
]


class DriverKind(Settings):
    share: float = Field(gt=0, le=1e9)
    """Of all drivers."""
    kwh_per_day: float = Field(gt=0, le=1e5)
    """The mean use on a day, at the meter, without the trips between sessions of one day."""
    even_odds_kwh: float = Field(gt=0, le=1e9)
    """The lack at which such a driver is as likely to plug in as not."""
    further_rate: float = Field(ge=0, le=100)
    """How many more times they would plug in on the same day, if all of it were still ahead."""
    further_kwh: float = Field(ge=0, le=1e5)
    """The mean use on the trip before each of those."""
    hour_factors: Annotated[tuple[Annotated[float, Field(ge=1e-6, le=1e6)], ...], _exactly(24)]
    """On the shares of arrivals, for each hour from midnight."""
    stay_shares: Annotated[_Shares, _exactly(STAY_BANDS)]
    """How often their stay is in each tenth of those that start in its hour, from the shortest."""
    chargers_kw: tuple[Annotated[float, Field(gt=0, le=1e5)], ...] = Field(min_length=1)
    """Their chargers, in equal shares."""


class Times(Settings):
    arrival_shares: Annotated[_Shares, _exactly(HALF_HOURS)]
    """For each half hour from midnight."""
    stay_hours: Annotated[tuple[_Stays, ...], _exactly(24)]
    """For each hour of arrival from midnight, the quantiles at `STAY_LEVELS`."""


class Habits(Settings):
    """The odds of plugging in on a day are `weekday_odds × (lack / even_odds_kwh) ** steepness`."""

    fleetbid_habits: Literal[1]
    """The version of the format."""
    source: str = ""
    """What was fitted."""
    plug_ins_a_day: float = Field(gt=0, le=1000)
    """Per driver, in the log. It only serves to foresee a run's memory."""
    day_starts_hour: int = Field(ge=0, le=23)
    """A driver's day runs from this hour to the same on the next."""
    steepness: float = Field(ge=0.1, le=50)
    use_spread: float = Field(ge=0.01, le=5)
    """The standard deviation of a day's use over its mean. The use follows a gamma distribution."""
    weekend_use: float = Field(ge=0, le=100)
    """The use on a Saturday or Sunday over that on another day."""
    weekday_odds: Annotated[_Shares, _exactly(7)]
    """From Monday."""
    kinds: tuple[DriverKind, ...] = Field(min_length=1, max_length=1000)
    monday_to_thursday: Times
    friday: Times
    saturday: Times
    sunday: Times

    @property
    def times(self) -> list[Times]:
        return [getattr(self, name) for name in DAY_TYPES]

    @model_validator(mode="before")
    @classmethod
    def _is_such_a_file(cls, given: object) -> object:
        if not isinstance(given, dict) or "fleetbid_habits" not in given:
            raise InputError("is no file of habits. Make one from a charging log with fleetbid fit.")
        if given["fleetbid_habits"] != 1:
            raise InputError(f"has format {given['fleetbid_habits']!r}, and this fleetbid reads 1. Fit the log again.")
        return given

    @classmethod
    def read(cls, name: str) -> Self:
        """From a built-in name or a path."""
        text = read_text(Path(__file__).with_name(f"{name}.json") if name in BUILT_IN_HABITS else Path(name))
        with located(name):
            try:
                given = json.loads(text)
            except (ValueError, RecursionError) as error:
                raise InputError(f"is not JSON ({error}). If it is a charging log, give it to fleetbid fit.") from None
            try:
                return cls.model_validate(given)
            except ValidationError as error:
                raise InputError(str(explain(error, given)).splitlines()[0]) from None  # the rest may follow from it

    def to_json(self) -> str:
        """With each list of numbers on one line."""
        text = json.dumps(self.model_dump(), indent=1, ensure_ascii=False)
        return re.sub(r"\[\n[-+\de.,\s]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text) + "\n"
