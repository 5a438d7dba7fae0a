"""The scenario's keys for fleets and stations."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.reading.request import FileFormat
from ...core.settings import Bus, ClockTime, InputPath, Name, Settings, find_path
from ...grid.wiring import PhaseChoice
from .batteries import BatterySettings

_DEFAULT_VEHICLES = 200
BUILT_IN_HABITS = ("trondheim",)
_HabitsName = Annotated[str, BeforeValidator(lambda name, info: find_path(name, info, BUILT_IN_HABITS))]


class StationSettings(Settings):
    bus: Bus = Field(examples=[18])
    """Where the station is. A station that is not listed has no limit."""
    limit_kw: float | None = Field(None, ge=0, examples=[150])
    """The most that all vehicles there may draw together, or give back."""
    plugs: int | None = Field(None, ge=1, le=10_000_000, examples=[4])
    """How many vehicles can be connected there. The others [queue](stations.md#plugs-and-queues). Default: all can."""
    patience_minutes: float | None = Field(None, ge=0, examples=[20])
    """A driver gives up after waiting this long; with 0, at once. Default: they wait until they must leave."""
    leave_when_charged: bool = False
    """Whether a vehicle frees its plug once it has what it needs, as at a fast charger, and not at its departure."""
    full_power_when_queued: bool = False
    """Whether vehicles charge at once while others wait, whatever strategies ask. Rules and limits still apply."""

    @model_validator(mode="after")
    def _queues_need_plugs(self) -> Self:
        if self.plugs is None and (self.patience_minutes is not None or self.leave_when_charged):
            raise InputError("patience_minutes and leave_when_charged need plugs, the number of them at the station.")
        if self.full_power_when_queued and not self.leave_when_charged:
            raise InputError("full_power_when_queued needs leave_when_charged = true, or it frees no plug sooner.")
        return self


class DriverSettings(Settings):
    switching_share: float = Field(0.0, ge=0, le=1)
    """The share of drivers who choose their aggregator afresh each day. 0 keeps everyone where they are."""
    indifference_per_mwh: float = Field(3.0, gt=0)
    """An aggregator that feels dearer by this much is chosen e times less often (assumed)."""
    shortfall_price_per_mwh: float = Field(1000.0, ge=0)
    """Drivers feel a retail price as higher by this, times the aggregator's recent share of shortfall (assumed)."""


class TravelSettings(Settings):
    DAYS_KEYS: ClassVar[frozenset[str]] = frozenset(
        {"survey", "survey_days", "idle_day_share", "charger_kwh_per_mile"}
        | {f"{name}_{part}" for name in ("home_hour", "away_hour", "log_miles") for part in ("mean", "sd")}
    )
    """Those that give a day's times and energy, as habits also do."""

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
    idle_day_share: float = Field(0.0, ge=0, le=0.95, examples=[0.35])
    """The share of days on which a vehicle is not driven. One that is plugged in then stays so."""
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

    @property
    def mean_leaving_hour(self) -> float:
        """From the midnight before coming home."""
        return self.away_hour_mean + (24 if self.away_hour_mean <= self.home_hour_mean else 0)

    @property
    def has_own_chargers(self) -> bool:
        return self.chargers_kw != TravelSettings().chargers_kw or self.charger_shares is not None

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


class FleetSettings(Settings):
    """The keys of an aggregator that describe its vehicles."""

    name: Name = Field(examples=["north"])
    """Names it in results, and keys its random trips. Default: "aggregator-1" and so on."""
    vehicles: int | None = Field(None, ge=0, le=10_000_000, examples=[_DEFAULT_VEHICLES])
    """How many vehicles to draw from the travel model. Default: 200, unless sessions are given."""
    habits: _HabitsName | None = Field(None, examples=["trondheim"])
    """[When its drivers plug in](drivers.md): "trondheim", or a file from `fleetbid fit`. Default: on every return."""
    habits_scope: Literal["all", "readiness"] = "all"
    """What habits give: "all", or only the "readiness" to plug in, with times, miles and chargers from travel."""
    sessions: InputPath | None = Field(None, examples=["log.csv"])
    """A charging log to replay instead: those of its sessions that arrive during the run."""
    sessions_start: ClockTime | None = Field(None, examples=["2020-01-13 12:00"])
    """The log's clock time that becomes time.start. Default: the log is not shifted."""
    sessions_format: FileFormat | None = None
    """What the log leaves in doubt: the keys of [a file format](data.md#file-formats)."""
    default_max_kw: float = Field(7.2, gt=0)
    """Charger power where the log has none. It is raised for a session that needed more."""
    infer_chargers: bool = False
    """Where the log has no charger power, [judge each user's](data.md#charger-power) from their own sessions."""
    min_kw: float = Field(0.0, ge=0, examples=[1.38])
    """[The least power](stations.md#minimum-power) at which a charger runs: 6 A is 1.38 kW at 230 V on one phase."""
    buses: tuple[Bus, ...] | None = Field(None, min_length=1, examples=[[9, 13, 16, 29]])
    """Where its vehicles charge, in equal shares. Default: every load bus, in proportion to its load."""
    bus_shares: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(None, examples=[[4, 7, 7, 7]])
    """Unequal shares for those buses."""
    phase: PhaseChoice = "household"
    """On an [unbalanced feeder](households.md#three-phases), where its single-phase chargers are: on the phase of their
    "household", on a "random" one, or on "a", "b" or "c". With "abc", all chargers are on three phases."""
    single_phase_up_to_kw: float = Field(7.4, ge=0)
    """There, a charger of more power than this (32 A at 230 V) is on three phases."""
    foresight: Literal["forecast", "perfect"] = "forecast"
    """What it bids on: a "forecast" of the day's sessions, or "perfect" knowledge of what drivers will state."""
    departure_error_minutes: float = Field(0.0, ge=0, le=1440)
    """Standard deviation of the difference between when a driver leaves and when they said."""
    travel: TravelSettings = TravelSettings()
    """The commuter model that vehicles are drawn from."""
    battery: BatterySettings | None = None
    """With [this table](scenario.md#aggregatorsbattery), even an empty one, vehicles can discharge."""

    @property
    def skips_days(self) -> bool:
        """Whether it is a synthetic fleet whose drivers do not all plug in every day."""
        return self.habits is not None or self.travel.idle_day_share > 0

    @model_validator(mode="before")
    @classmethod
    def _drawn_by_default(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("sessions") is None and given.get("vehicles") is None:
            return {**given, "vehicles": _DEFAULT_VEHICLES}
        return given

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
    def _fits_its_habits(self) -> Self:
        if self.infer_chargers and self.sessions is None:
            raise InputError("infer_chargers needs sessions, the log to judge them from.")
        if self.habits is not None and self.sessions is not None:
            raise InputError("sessions replays a log, while habits draw a fleet. Give one or the other.")
        if self.habits is None and self.habits_scope != "all":
            raise InputError('habits_scope needs habits, such as "trondheim".')
        if self.skips_days and self.travel.work_charging_share:
            other = "habits" if self.habits else "travel.idle_day_share"
            raise InputError(f"travel.work_charging_share cannot be combined with {other}. Give one or the other.")
        usual = TravelSettings()
        changed = [key for key in sorted(usual.DAYS_KEYS) if getattr(self.travel, key) != getattr(usual, key)]
        if self.habits is not None and self.habits_scope == "all" and changed:
            default = getattr(usual, changed[0])
            undo = "" if default is None else f" If it comes from a scenario that you build on, set it to {default}."
            raise InputError(
                f"habits give their own times and energy, so travel.{changed[0]} would not be used. Remove it, or "
                f'set habits_scope = "readiness" to take only the readiness to plug in from the habits.{undo}'
            )
        return self

    @model_validator(mode="after")
    def _fits_its_batteries(self) -> Self:
        if self.battery is None and (self.travel.work_charging_share or self.travel.unplanned_trip_share):
            raise InputError("charging at work and unplanned trips need batteries. Add battery = {}.")
        return self
