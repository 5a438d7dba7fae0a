"""What a strategy or a rule may know of one aggregator. The views cannot be changed, and their arrays are copies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints, Texts, read_only, sums
from ...market.curve import PriceCurve
from ..fleets.batteries import Batteries
from ..fleets.fleet import cannot_wait_kw
from .capacity import CapacityShare
from .feeder_outlook import FeederOutlook
from .meter_charges import MeterCharges

ChargesAhead = Callable[["Day", Ints, Ints, int], MeterCharges]


@dataclass(frozen=True, eq=False)
class Day:
    """A trading day, seen at its gate. Steps count from the day's first."""

    aggregator: str
    """The aggregator's name."""
    gate: pd.Timestamp
    """When its bids close: at its start, or `market.gate_lead_hours` before. Nothing here is known of a later time."""
    time: pd.DatetimeIndex
    """Per step: its start, in local time."""
    price_forecast: Floats
    """Per step: its forecast of the day-ahead price; by default, the price with no vehicles."""
    load_forecast_mw: Floats
    """Per step: system load with no vehicles."""

    outlook_time: pd.DatetimeIndex
    """As `time`, but for 14 days from the day's start, so that a stay that outlasts the day can be planned whole."""
    outlook_price: Floats
    """As `price_forecast`, over the outlook."""
    outlook_load_mw: Floats
    """As `load_forecast_mw`, over the outlook."""
    outlook_system_wind_mw: Floats
    """Over the outlook: the forecast of system wind, before any is spilled."""
    wind_is_curtailable: bool
    """Whether the market spills wind where that lowers system cost."""

    outlook_real_time_price: Floats
    """Over the outlook: the real-time price that the load forecast implies with no vehicles."""
    outlook_surcharge: Floats
    """Over the outlook: what rules add per MWh. It is part of every price of energy in the views."""
    outlook_rivals_mw: Floats | None
    """Over the outlook: all other aggregators' latest load at each time of day; None until a day has passed."""

    vehicle: Ints
    """Per expected session: its vehicle's number in the fleet. Those plugged in as the day starts come first."""
    arrival: Ints
    """Per expected session: its first step."""
    departure: Ints
    """Per expected session: the step after its last. It may lie past the day, but not past the outlook."""
    energy_kwh: Floats
    """Per expected session: what it needs, as far as its charger and any taper can deliver that in its stay."""
    max_kw: Floats
    """Per expected session: its charger's power."""
    bus: Ints
    """Per expected session: where it charges."""
    phase: Ints
    """Per expected session: 1, 2 or 3 if it charges on phase a, b or c of an unbalanced feeder, and else 0."""

    min_kw: float
    """The least power at which a charger runs. Vehicles that are asked for less take turns at this power."""
    step_hours: float
    """Length of a step."""
    interval_steps: int
    """Steps in a day-ahead interval."""
    real_time_steps: int
    """Steps in a real-time interval. Those start with the day, and the day's last may be shorter."""
    mw_per_kw: float
    """The market's MW for each kW of the vehicles in this view."""
    feeders: int
    """How many feeders those vehicles are on."""
    market_share: float
    """This aggregator's share of all vehicles."""
    fleet_share: float
    """The share of its vehicles that this copy of the strategy runs: 1, unless some are on a contract."""
    foresight: Literal["forecast", "perfect"]
    """Whether the expected sessions are the true ones."""
    is_warm_up: bool
    """Whether the results leave this day out, as a strategy's own figures should."""
    price_curve: PriceCurve
    """The coefficients a0 to a5 by which load moves prices; all 0 for price takers, and a3 to a5 under uplift."""
    deviation_penalty_per_mwh: float
    """Paid on each MWh that is metered above or below the purchase."""
    ramp_limit_kw: float | None
    """The most by which this aggregator's load may change from one step to the next."""
    import_limit_kw: Floats | None
    """Per step and station, numbered as in `now.station`: the most that rules let this aggregator draw there, net.
    It is infinite where they set no limit, and None if they set none."""
    export_limit_kw: Floats | None
    """The same for what it may discharge."""
    ramp_charge_curve: PriceCurve
    """The ramp terms a3 to a5, times the share of them that is levied on those who cause a ramp."""
    retail_price: float
    """What its drivers pay per MWh today; 0 if they pay nothing."""
    outlook_feeder_kw: Floats
    """Over the outlook: the forecast of those feeders' own load. With no feeder, that of system load per copy."""
    outlook_wind_kw: Floats
    """Over the outlook: the forecast of wind and solar on them."""
    outlook_service_price: Floats | None
    """Over the outlook, a column each for regulation up, regulation down and spinning reserve: the price per MW and
    hour with no offers. None if the market buys none."""
    called_share: Floats
    """For the same three: the share of what is sold that is called, in the long run."""
    rng: np.random.Generator
    """The strategy's own random stream."""
    _spill_curve: PriceCurve = field(repr=False)
    """As `price_curve`, but with the ramp terms under uplift too: the market spills wind by them all the same."""
    _bought_before_kw: float = field(repr=False)
    """The whole fleet's day-ahead purchase for the step before the day."""
    _grid: CapacityShare = field(repr=False)
    _feeder: FeederOutlook = field(repr=False)
    _battery: Batteries | None = field(repr=False)
    _meter_charges: tuple[ChargesAhead, ...] = field(default=(), repr=False)

    def meter_charges(self, vehicle: Ints, bus: Ints, steps: int) -> list[MeterCharges]:
        """For each rule that bills by meter: its charges on these vehicles at these buses, in so many steps of the
        outlook. They are as they stand when asked, with the peaks that have been set since the gate.
        """
        vehicle, bus = np.asarray(vehicle, np.int64), np.asarray(bus, np.int64)
        steps = min(steps, len(self.outlook_time))
        return [ahead(self, vehicle, bus, steps) for ahead in self._meter_charges if len(vehicle)]

    @cached_property
    def _is_bid_ahead(self) -> bool:
        """Whether its gate is before its start, so that even the sessions under way then are a forecast."""
        return bool(self.gate < self.time[0])

    def _kw_before(self, last_kw: float) -> float:
        """The load from which the day starts, for a strategy whose latest was this."""
        return self._bought_before_kw * self.fleet_share if self._is_bid_ahead else last_kw

    @cached_property
    def outlook_net_mw(self) -> Floats:
        """Over the outlook: the forecast of system load less system wind."""
        return read_only(self.outlook_load_mw - self.outlook_system_wind_mw)

    @cached_property
    def battery(self) -> Batteries:
        """Per expected session: its battery."""
        return self._battery or Batteries.of_needs(self.energy_kwh)

    @cached_property
    def charging_hours(self) -> Floats:
        """Per expected session: how long `energy_kwh` takes flat out, with any taper."""
        return read_only(self.battery.untapered_kwh(self.energy_kwh) / self.max_kw)


class PowerRange(NamedTuple):
    least_kw: Floats
    most_kw: Floats
    operating_kw: Floats


@dataclass(frozen=True, eq=False)
class Now:
    """One step, seen before any power flows in it."""

    aggregator: str
    """The aggregator's name."""
    vehicle: Ints
    """Per plugged-in vehicle, in order of plugging in: its number in the fleet, from 0."""
    bus: Ints
    """Per plugged-in vehicle: where it charges."""
    station: Ints
    """Per plugged-in vehicle: its station's number. Each simulated feeder has its own stations, and
    on an unbalanced one each `phase` of a bus has its own number."""
    max_kw: Floats
    """Per plugged-in vehicle: its charger's power."""
    remaining_kwh: Floats
    """Per plugged-in vehicle: what it still needs at the meter."""
    steps_left: Ints
    """Per plugged-in vehicle: steps to its stated departure, this one included; 1 if it is overdue."""
    steps_plugged: Ints
    """Per plugged-in vehicle: steps since it plugged in; 0 if it has just arrived."""

    time: pd.Timestamp
    """The step's start, in local time."""
    step: int
    """Its number within the trading day."""
    run_step: int
    """Its number within the run."""
    step_hours: float
    """Its length."""
    last_price: float
    """The price of the last real-time interval that has closed; at first, the day-ahead price."""
    last_ramp_cost: float
    """The system's ramp cost in each step of that interval; at first, 0."""
    last_load_mw: float
    """System load without vehicles in the step before; at first, its forecast."""
    last_wind_mw: float
    """System wind in the step before, with any that was spilled; at first, its forecast."""
    last_curtailed_mw: float
    """The part of it that was spilled, as last published."""
    last_kw: float
    """What these vehicles drew in the step before, with any that have since left."""
    last_called_kw: float
    """The part of that which answered calls, as on ancillary services."""
    last_cut_kw: float
    """What stations and the feeder took from this aggregator's request in the step before."""
    last_congestion_price: Floats | None
    """By station's number: what a rule charged per MWh for the feeder in the step before; None if no rule prices it."""
    day_ahead_kw: float
    """This step's day-ahead purchase."""
    day_ahead_price: float
    """This step's day-ahead price."""
    cleared_kw: Floats
    """Per step of the day: the day-ahead purchase."""
    cleared_price: Floats
    """Per step of the day: the day-ahead price."""
    day: Day
    """The day as it was seen at its gate."""
    _ids: Callable[[Ints], Texts] = field(repr=False)
    _station_buses: Ints = field(repr=False)
    _station_phases: Ints = field(repr=False)
    _headroom: Callable[[], Floats] = field(repr=False)
    _range: Callable[[], PowerRange] = field(repr=False)
    _battery: Batteries | None = field(repr=False)
    _stops_at_target: bool = field(default=True, repr=False)
    _delay_steps: int = field(default=0, repr=False)
    """How late, at most, vehicles follow what they are told."""

    @cached_property
    def battery(self) -> Batteries:
        """Per plugged-in vehicle: its battery."""
        return self._battery or Batteries.of_needs(self.remaining_kwh)

    @cached_property
    def _usable_battery(self) -> Batteries:
        """The same, with the ceiling at which this strategy's charging ends."""
        return replace(self.battery, ceiling_kwh=self.battery.target_kwh) if self._stops_at_target else self.battery

    @cached_property
    def charging_hours(self) -> Floats:
        """Per plugged-in vehicle: how long `remaining_kwh` takes flat out, with any taper."""
        return read_only(self.battery.untapered_kwh(self.remaining_kwh) / self.max_kw)

    @cached_property
    def most_kw(self) -> Floats:
        """Per plugged-in vehicle: the most that its charger and battery can take in this step."""
        return read_only(self._range().most_kw)

    @cached_property
    def least_kw(self) -> Floats:
        """Per plugged-in vehicle: the most that it can discharge in this step, as a negative number."""
        return read_only(self._range().least_kw)

    @cached_property
    def urgent_kw(self) -> Floats:
        """Per plugged-in vehicle: the power without which, in this step, it would leave short, given any taper."""
        kw = cannot_wait_kw(self.remaining_kwh, self.max_kw, self.steps_left, self.step_hours, self._battery)
        return read_only(kw)

    @cached_property
    def operating_kw(self) -> Floats:
        """Per plugged-in vehicle: what it drew in the step before, less its answer to any call."""
        return read_only(self._range().operating_kw)

    @cached_property
    def vehicle_id(self) -> Texts:
        """Per plugged-in vehicle: its name in the result tables."""
        return read_only(self._ids(self.vehicle))

    @cached_property
    def phase(self) -> Ints:
        """Per plugged-in vehicle: 1, 2 or 3 if it charges on phase a, b or c of an unbalanced feeder, and else 0."""
        return read_only(self._station_phases.take(self.station, mode="wrap"))

    @cached_property
    def station_room_kw(self) -> Floats:
        """By station's number: what this aggregator can draw there uncurtailed, if its rivals keep to theirs."""
        limit_kw = self.day.import_limit_kw
        return read_only(self._headroom() if limit_kw is None else np.minimum(self._headroom(), limit_kw[self.step]))

    @cached_property
    def room_kw(self) -> Mapping[int, float]:
        """The same by bus, summed over the simulated feeders."""
        buses, at = np.unique(self._station_buses, return_inverse=True)
        by_bus_kw = sums(at, self.station_room_kw.reshape(self.day.feeders, len(at)).sum(axis=0))
        return MappingProxyType(dict(zip(buses.tolist(), by_bus_kw.tolist(), strict=True)))
