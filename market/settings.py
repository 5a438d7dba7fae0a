"""The scenario's `[system]` and `[market]` tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..core.clock import Clock
from ..core.errors import InputError
from ..core.reading.request import FileFormat
from ..core.settings import Bus, InputPath, Settings, find_path
from .curve import NEW_YORK, PriceCurve
from .intervals import Intervals
from .system.daily_levels import DailyLevels
from .system.load import BUILT_IN_LOADS_MW
from .system.surprises import SurpriseSettings

SYNTHETIC, THREE_ZONES = "synthetic", "three-zones"
BUILT_IN_NETWORKS = ("none", THREE_ZONES)
REAL_TIME_MINUTES = 5


class SystemSettings(Settings):
    load: Annotated[str, BeforeValidator(lambda path, info: find_path(path, info, BUILT_IN_LOADS_MW))] = "summer"
    """System load without vehicles: "summer", "winter", or a file, folder or zip."""
    location: str | None = Field(None, examples=["N.Y.C."])
    """The one zone to take from a load file, or "sum". Default: the publisher's total."""
    load_format: FileFormat | None = None
    """What the load file leaves in doubt: the keys of [a file format](data.md#file-formats)."""
    load_scale: float = Field(1.0, gt=0, le=1e6)
    """Multiplies system load, as to fit it to a table of generators or to a network."""
    peak_mw: float | None = Field(None, gt=0, examples=[23907])
    """The system load at which the feeder is at nominal load. Default: the highest in the whole file;
    summer's for both built-in loads."""
    forecast_error: float = Field(0.024, ge=0, le=0.25)
    """Standard deviation of the load forecast's error, as a share of load. 0 is a perfect forecast."""
    daily: DailyLevels = DailyLevels()
    """How the days of a built-in load differ."""


class MarketSettings(Settings):
    pricing: Literal["regression", "replay", "merit-order"] = "regression"
    """How prices form: "regression" prices net load by the curve. "replay" adds the curve's change due to the vehicles
    to recorded prices. "merit-order" [dispatches generators](system.md#generators)."""
    coefficients: tuple[float, ...] = tuple(NEW_YORK)
    """a0 to a5 of the price curve a0 + a1·P + a2·P² + a3·P·r + a4·r + a5·r², with net load P in GW and
    its ramp r in GW per hour. a0 to a2 are fitted to New York's summer of 2017; a3 is an assumption."""
    interval_minutes: int = Field(60, ge=1, le=1440)
    """Length of a day-ahead product."""
    gate_lead_hours: float = Field(0.0, ge=0, le=48)
    """How long before a trading day its [bids close](market.md#the-gate). 0 is at its first step."""
    virtual_bidding: float = Field(0.0, ge=0, le=1)
    """The share of the vehicles' predictable unbid load that [virtual bidders](market.md#virtual-bidders) trade."""
    real_time_minutes: int = Field(REAL_TIME_MINUTES, ge=1, le=1440)
    """The real-time market's interval, priced on its mean load. A step that is longer prevails; one that does not
    divide it lengthens it to whole steps."""
    ramp_pricing: Literal["price", "uplift"] = "price"
    """With "price", the ramp terms are part of the energy price, as in the thesis. With "uplift" [they are
    not](model.md#ramps-in-the-price), but ramp cost is still published, counts in system_cost, and is billed by
    ramp_charge."""
    day_ahead_prices: InputPath | None = Field(None, examples=["prices/"])
    """For "replay": a file, folder or zip of day-ahead prices."""
    real_time_prices: InputPath | None = Field(None, examples=["real-time.zip"])
    """For "replay": real-time prices. Default: the day-ahead prices serve."""
    day_ahead_format: FileFormat | None = None
    """What the day-ahead files leave in doubt: the keys of [a file format](data.md#file-formats)."""
    real_time_format: FileFormat | None = None
    """The same for the real-time files."""
    location: str | None = Field(None, examples=["N.Y.C."])
    """The location to take from price files that have several."""
    price_impact: bool = True
    """false makes the vehicles price takers: prices stay as they are without them."""
    generators: Annotated[str, BeforeValidator(lambda path, info: find_path(path, info, [SYNTHETIC]))] = SYNTHETIC
    """For "merit-order" with no network: the "synthetic" fleet, or [a table of generators](system.md#generators)."""
    generators_format: FileFormat | None = None
    """What that table leaves in doubt: the keys of [a file format](data.md#file-formats)."""
    network: str = "none"
    """For "merit-order": a transmission network, whose own generators are dispatched. "none", the synthetic
    "three-zones", a [file](feeders.md), or "pandapower:NAME"."""
    network_limits: bool = True
    """false dispatches the network's generators as if no line had a limit."""
    node: Bus | None = Field(None, examples=[3])
    """The network's bus at which vehicles connect and settle. Default: the one with the most load."""
    ac_hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = ()
    """Hours of the clock whose first step is [solved again with losses](system.md#losses), by AC optimal power flow."""
    price_cap: float = Field(2000.0, gt=0, le=1e6)
    """For "merit-order": the price when load cannot be served (assumed)."""
    price_floor: float = Field(-150.0, lt=0, ge=-1e6)
    """For "merit-order": the price when generation cannot fall far enough (assumed)."""
    deviation_penalty_per_mwh: float = Field(0.0, ge=0)
    """Paid on each MWh metered above or below the day-ahead purchase, on top of its price."""
    ramp_limit_mw_per_minute: float | None = Field(None, gt=0, examples=[20])
    """The fastest that each aggregator's load may rise, or fall by its own choice. Default: no limit."""
    ramp_charge: float = Field(0.0, ge=0, le=1)
    """The share of the ramp cost that vehicles add, levied on the aggregators who moved with the ramp."""
    random_delay_minutes: float = Field(0.0, ge=0, le=120)
    """Each vehicle follows its instructions late by its own delay, drawn evenly from 0 to this."""
    daily: DailyLevels = DailyLevels()
    """For "regression": how the price at a given load differs from day to day."""
    surprises: SurpriseSettings = SurpriseSettings()
    """What moves the real-time price beyond load, unless that price is recorded or comes from a merit order."""

    @field_validator("coefficients")
    @classmethod
    def _rising_curve(cls, coefficients: tuple[float, ...]) -> tuple[float, ...]:
        if len(coefficients) != len(NEW_YORK):
            raise InputError(f"needs six numbers, a0 to a5, and has {len(coefficients)}.")
        curve = PriceCurve(*coefficients)
        if curve.a2 < 0 or (curve.a2 == 0 and curve.a1 < 0):
            raise InputError("the price must not fall as load grows large: a2 must be above 0, or 0 with a1 ≥ 0.")
        return coefficients

    @model_validator(mode="after")
    def _replay_has_prices(self) -> Self:
        if self.pricing == "replay" and self.day_ahead_prices is None:
            raise InputError('pricing = "replay" needs day_ahead_prices: a file, folder or zip.')
        return self

    @model_validator(mode="after")
    def _has_one_set_of_generators(self) -> Self:
        if self.network != "none" and self.generators != SYNTHETIC:
            raise InputError("a network brings its own generators. Give network or generators, not both.")
        return self

    @property
    def has_network(self) -> bool:
        return self.pricing == "merit-order" and self.network != "none"

    @property
    def prices_ramps(self) -> bool:
        return self.ramp_pricing == "price"

    @property
    def has_surprises(self) -> bool:
        """Generators and recorded real-time prices take none."""
        is_recorded = self.pricing == "replay" and self.real_time_prices
        return bool(self.surprises.sd_per_mwh) and not is_recorded and self.pricing != "merit-order"

    @property
    def has_virtual_bidders(self) -> bool:
        """Price takers open no gap for them to trade on."""
        return bool(self.virtual_bidding) and self.price_impact

    def interval_steps(self, clock: Clock) -> int:
        return self.interval_minutes * 60 // clock.step_s

    def lead_steps(self, clock: Clock) -> int:
        return math.ceil(round(self.gate_lead_hours * 3600) / clock.step_s)

    def day_ahead_intervals(self, clock: Clock) -> Intervals:
        return _over_the_horizon(clock, self.interval_steps(clock))

    def real_time_intervals(self, clock: Clock) -> Intervals:
        return _over_the_horizon(clock, math.ceil(self.real_time_minutes * 60 / clock.step_s))


def _over_the_horizon(clock: Clock, size: int) -> Intervals:
    later_gates = range(clock.steps, clock.horizon_steps + 1, clock.steps_per_day)
    return Intervals([*(day.start for day in clock.days), *later_gates], size, clock.step_hours)
