"""What a rule may know beyond one aggregator's views: the run, all aggregators in a step, the grid, and prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Floats, Ints, read_only, sums
from ...core.errors import unknown
from ...core.long_table import long_table
from ...core.notes import Notes
from ...core.streams import stream
from ...grid.enforcement import Solve
from ...grid.limits import TIGHT_PERCENT, TIGHT_PU
from ..fleets.fleet import Fleet
from ..fleets.stations import Stations
from .grid_forecast import GridForecast
from .meters import MeterKind, Meters
from .strategy import RealTimeBid
from .views import Now


@dataclass(frozen=True, eq=False)
class Run:
    """The run that a rule is part of."""

    aggregators: tuple[str, ...]
    """The names of those that the rule holds for, in order of name."""
    vehicles: Mapping[str, int]
    """By aggregator: the numbers in `now.vehicle` are all under this."""
    time: pd.DatetimeIndex
    """Per step: its start, in local time. `now.run_step` counts along it."""
    counted: slice
    """The steps after any warm-up. Figures should count only these; tables lose their earlier rows by `time`."""
    step_hours: float
    mw_per_kw: float
    """The market's MW for each simulated kW. Money is scaled by a thousand times this."""
    _seed: int = field(repr=False)
    _notes: Notes = field(repr=False)
    _forecast: Callable[[slice], GridForecast] = field(repr=False)

    def grid_forecast(self, steps: slice) -> GridForecast:
        """The stations and the feeder in these steps of the run, as the operator forecasts them now."""
        return self._forecast(steps)

    _stations: Stations = field(repr=False)
    _fleets: Mapping[str, Fleet] = field(repr=False)

    def meters(self, kind: MeterKind) -> Meters:
        """A meter for each "station", or each "household", at which these aggregators' vehicles charge."""
        if kind not in get_args(MeterKind):
            raise unknown("kind of meter", kind, get_args(MeterKind))
        return Meters(kind, self._stations, self._fleets)

    def rng(self, *names: str | int) -> np.random.Generator:
        """A random stream that depends on the seed and these names alone."""
        return stream(self._seed, *names)

    def warn(self, message: str) -> None:
        """Give a warning, once, on the terminal and in the results."""
        self._notes.warn(str(message))

    def table(self, **columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """A row for each step and aggregator, from columns that hold each aggregator's value per step."""
        values = {
            name: np.column_stack([np.asarray(column[own]) for own in self.aggregators])
            for name, column in columns.items()
        }
        return long_table(self.time, {"aggregator": np.array(self.aggregators, object)}, **values)


class _Flow(NamedTuple):
    voltage_pu: Floats
    loading_percent: Floats


class Grid:
    """The stations and the feeder in one step. kW are per station, numbered as in `now.station`.

    With no feeder there are no buses and no branches, and only the stations' own limits hold.
    On an unbalanced feeder every bus and branch is listed three times in a row, for phases a, b and c.
    """

    def __init__(self, stations: Stations, step: int) -> None:
        self._stations = stations
        self._feeder = stations.feeder
        self._step = step
        self._phases = self._feeder.network.phases if self._feeder else 1

    @property
    def station_bus(self) -> Ints:
        return np.tile(self._stations.buses, self._stations.feeders)

    @property
    def station_phase(self) -> Ints:
        """As in `now.phase`."""
        return np.tile(self._stations.phases, self._stations.feeders)

    @property
    def station_feeder(self) -> Ints:
        return np.arange(self._stations.feeders).repeat(len(self._stations.buses))

    @property
    def station_limit_kw(self) -> Floats:
        """Infinite where a station has none. Those on the phases of one bus share theirs."""
        return read_only(self._stations.limit_kw)

    @property
    def buses(self) -> Ints:
        return self._feeder.network.buses.repeat(self._phases) if self._feeder else np.empty(0, np.int64)

    @property
    def bus_phase(self) -> Ints:
        """Per entry of `buses`: 1, 2 or 3 on an unbalanced feeder, and else 0."""
        return np.arange(len(self.buses)) % self._phases + (self._phases > 1)

    @property
    def branches(self) -> Ints:
        """Per line or transformer: its from-bus and its to-bus."""
        if self._feeder is None:
            return np.empty((0, 2), np.int64)
        return np.column_stack([self._feeder.network.from_bus, self._feeder.network.to_bus]).repeat(
            self._phases, axis=0
        )

    @property
    def voltage_limits_pu(self) -> tuple[float, float]:
        """The lowest and highest voltage that suit every bus."""
        return self._feeder.bounds.shared_band_pu(self._feeder.network) if self._feeder else (0.0, np.inf)

    @property
    def bus_voltage_limits_pu(self) -> tuple[Floats, Floats]:
        """Per bus: its lowest voltage, and its highest. Buses differ only under `feeder.own_limits`."""
        if self._feeder is None:
            return np.empty(0), np.empty(0)
        return self._feeder.bounds.v_min_pu.repeat(self._phases), self._feeder.bounds.v_max_pu.repeat(self._phases)

    @property
    def loading_limit_percent(self) -> Floats:
        """Per branch: 100, or under `feeder.own_limits` its `max_loading_percent`."""
        return self._feeder.bounds.loading_percent.repeat(self._phases) if self._feeder else np.empty(0)

    @property
    def voltage_pu_per_kw(self) -> Floats:
        """Per bus and station: what one more kW there does to the voltage on its own feeder, near nominal load."""
        return -TIGHT_PU * self._per_kw(0, len(self.buses))

    @property
    def loading_percent_per_kw(self) -> Floats:
        """Per branch and station: the same for the flow from its from-bus, as a percentage of its rating."""
        return TIGHT_PERCENT * self._per_kw(2 * len(self.buses), len(self.branches))

    def flow(self, load_kw: ArrayLike) -> _Flow:
        """The AC power flow with this load: `voltage_pu` per feeder and bus, and `loading_percent` per feeder and
        branch. A feeder with no solution has NaN.
        """
        load_kw = self._per_station(load_kw)
        if self._feeder is None or self._stations.connections is None:
            return _Flow(*np.empty((2, self._stations.feeders, 0)))
        flow = self._feeder.flow(self._step, self._stations.connections, load_kw)
        return _Flow(flow.voltage_pu, flow.loading_percent)

    def excess(self, load_kw: ArrayLike, feeder: ArrayLike = 0) -> Floats:
        """For each row of kW at one feeder's stations, and each of the feeder's limits: how far past it the AC power
        flow is. A unit is 0.002 pu, or 1% of a rating. It is negative where the limit holds, and NaN with no solution.

        `feeder` is one number, or one for each row.
        """
        rows_kw, stations = np.atleast_2d(np.asarray(load_kw, float)), len(self._stations.buses)
        feeders = np.broadcast_to(np.asarray(feeder, np.int64), len(rows_kw))
        if rows_kw.shape[1:] != (stations,) or not np.isfinite(rows_kw).all():
            raise ValueError(f"give rows of finite kW, with one for each of a feeder's {stations} stations")
        if self._feeder is None:
            return np.empty((len(rows_kw), 0))
        return self._feeder.limits.excess(self._solve(feeders, rows_kw))

    @property
    def excess_per_kw(self) -> Floats:
        """Per limit and station of one feeder: what one more kW there adds to `excess`, near nominal load."""
        connections = self._stations.connections
        return read_only(connections.per_kw) if connections else np.empty((0, len(self._stations.buses)))

    @cached_property
    def _solve(self) -> Solve:
        assert self._feeder
        assert self._stations.connections
        return self._feeder.solver(self._step, self._stations.connections)

    def within_station_limits(self, load_kw: ArrayLike) -> Floats:
        """What the stations' own limits leave of this load."""
        return self._stations.within_limits(self._per_station(load_kw), self._stations.limit_kw)

    def headroom_kw(self, load_kw: ArrayLike, added_kw: ArrayLike) -> Floats:
        """As much of `added_kw`, up or down, as all stations could add to `load_kw` at once with no curtailment."""
        return self._stations.headroom_kw(self._step, self._per_station(load_kw), self._per_station(added_kw))

    def _per_kw(self, first: int, count: int) -> Floats:
        if self._stations.connections is None:
            return np.empty((0, self._stations.count))
        return np.tile(self._stations.connections.per_kw[first : first + count], self._stations.feeders)

    def _per_station(self, kw: ArrayLike) -> Floats:
        kw, count = np.asarray(kw, float), self._stations.count
        if kw.shape not in ((), (count,)) or not np.isfinite(kw).all():
            raise ValueError(f"give one finite number of kW, or one for each of the {count} stations")
        return np.broadcast_to(kw, count).copy()


@dataclass(frozen=True, eq=False)
class Step:
    """One step, for all the aggregators that a rule holds for. Mappings go by aggregator."""

    now: Mapping[str, Now]
    requested_kw: Mapping[str, Floats]
    """Per plugged-in vehicle: what the strategy asked, before drivers and rules."""
    offered_kw: Mapping[str, Floats]
    """Per ancillary service: the strategy's offer for this market interval."""
    standby_kw: Mapping[str, Floats | None]
    """Per plugged-in vehicle and service: what the strategy wishes it to hold, if it said."""
    bids: Mapping[str, RealTimeBid | None]
    """What its vehicles bid into the real-time market, if any did. `requested_kw` is what the market accepted."""
    energy_price: Mapping[str, float]
    """The price at which those bids cleared, with any surcharge; NaN before any has."""
    grid: Grid
    _others_kw: Callable[[], Floats] = field(repr=False)
    _curtail: Callable[[Any], dict[str, Floats]] = field(repr=False)
    _take_turns: Callable[[Any], dict[str, Floats]] = field(repr=False)

    def station_kw(self, kw: Mapping[str, ArrayLike]) -> Floats:
        """Each station's net load with these kW, and with what those that the rule does not hold for now ask."""
        others_kw = self._others_kw()
        own_kw = [sums(now.station, np.asarray(kw[name], float), len(others_kw)) for name, now in self.now.items()]
        return np.asarray(np.sum([others_kw, *own_kw], axis=0))

    def curtail(self, kw: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """Let stations and the feeder curtail these kW now, and return what is left.

        It counts as curtailment, so go on from the answer. To ask only what would fit, use `grid.headroom_kw`.
        """
        return self._curtail(kw)

    def take_turns(self, kw: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """Let chargers that are under their `min_kw` take turns now, and return the kW. Go on from the answer.

        Turns move power between stations. They are not taken again in this step while no charger is under its minimum.
        """
        return self._take_turns(kw)


@dataclass(frozen=True, eq=False)
class Interval:
    """An interval of the real-time market that has just closed. Mappings go by aggregator."""

    steps: slice
    """Its steps, within the run."""
    metered_kw: Mapping[str, Floats]
    """Per step."""
    called_kw: Mapping[str, Floats]
    """The part of that which answered calls."""
    moved_kw: Mapping[str, float]
    """The change of mean load from the interval before; 0 in a run's first."""
    price: Mapping[str, float]
    """The real-time price at the aggregator's node."""
    net_ramp_mw: float
    """The same change of the system's net load."""
    ramp_cost: float
    """The whole market's."""
    added_ramp_cost: float
    """That, less what it would have been with no vehicles."""
