"""A station: a handle on one row of the stations' arrays, which may have its own way to share a shortage."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import mesa
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, share_of, sums
from ..core.errors import InputError
from .aggregator import Aggregator
from .fleets.load import urgent_first_kw
from .fleets.stations import Stations
from .interface.checks import ask, finite, overrides, read, unchecked
from .member import Member, make
from .vehicle import Vehicle, vehicles_of

_KEY = "agents.station"
_FIXED = ("bus", "feeder", "requested_kw", "delivered_kw")
_ROUNDING = 1e-9


class Station(Member):
    """Give a subclass a `step` to set its limit in, or its own `share`."""

    def __init__(self, model: mesa.Model, stations: Stations, number: int) -> None:
        super().__init__(model)
        self._stations = stations
        self._number = number
        first = number % len(stations.buses)
        self._site = slice(number, number + int(stations.buses.searchsorted(stations.buses[first], "right")) - first)
        self._limit_kw = float(stations.limit_kw[number])

    def share(self, vehicles: list[Vehicle], asked_kw: Floats, available_kw: float) -> ArrayLike:
        """Return kW for each of the vehicles that ask to charge here, when less is available than they ask.

        They are in order of plugging in. By default every aggregator loses the same share of its request, and passes
        that first to those of its vehicles that can wait. On an unbalanced feeder it is asked for each phase apart.
        """
        owner = np.array([one.aggregator.number for one in vehicles], np.int64)
        each_kw = [
            sums(load.vehicle, load.fleet.urgent_kw(np.arange(len(load.vehicle)))) for load in self._stations.loads
        ]
        urgent_kw = np.array([each_kw[one.aggregator.number][one._number] for one in vehicles], float)
        granted_kw = sums(owner, asked_kw) * share_of(np.array(available_kw), asked_kw.sum())
        return urgent_first_kw(np.asarray(asked_kw, float), urgent_kw, owner, granted_kw)

    @property
    def bus(self) -> int:
        return int(self._stations.buses[self._number % len(self._stations.buses)])

    @property
    def feeder(self) -> int:
        return self._number // len(self._stations.buses)

    @property
    def limit_kw(self) -> float:
        return self._limit_kw

    @limit_kw.setter
    def limit_kw(self, limit_kw: float) -> None:
        if any(load.fleet.is_fixed for load in self._stations.loads):
            raise ValueError("a station cannot act while power is being shared out. Let it act in its step().")
        self._limit_kw = self._stations.limit_kw[self._site] = _checked_limit(limit_kw)

    @property
    def requested_kw(self) -> float:
        """What strategies asked for here in the latest step."""
        return float(self._stations.requested_kw[self._site].sum())

    @property
    def delivered_kw(self) -> float:
        """What was metered here in the latest step."""
        return float(self._stations.delivered_kw[self._site].sum())


def _checked_limit(limit_kw: Any) -> float:
    if not isinstance(limit_kw, Real) or not float(limit_kw) >= 0:
        raise ValueError(f"a station's limit_kw must be 0 or more, or math.inf for no limit, not {limit_kw!r}")
    return float(limit_kw)


class StationAgents:
    """All `Station` agents: they get their turn to act, and to share out a shortage."""

    def __init__(
        self, model: mesa.Model, kind: type[Station], stations: Stations, aggregators: Sequence[Aggregator]
    ) -> None:
        for name in _FIXED:
            if overrides(kind, Station, name):
                raise InputError(f"{_KEY}: {kind.__name__} overrides {name}, which the model would not heed.")
        self._model = model
        self._stations = stations
        self._aggregators = aggregators
        self._own = {name for name in ("step", "limit_kw") if overrides(kind, Station, name)}
        sites, self._agent_of = np.unique(stations.site, return_inverse=True)
        self._agents = [make(_KEY, kind, model, stations, number) for number in sites.tolist()]
        if overrides(kind, Station, "share"):
            stations.sharing = self._share

    def act(self) -> None:
        time = self._model.local_time
        for agent in self._agents if "step" in self._own else ():
            ask(_KEY, time, agent, "step", unchecked)
        if "limit_kw" in self._own:  # a subclass's own is read in every step
            limit_kw = [read(_KEY, time, agent, "limit_kw", _checked_limit) for agent in self._agents]
            self._stations.limit_kw[:] = np.array(limit_kw)[self._agent_of]

    def _share(self, short: Ints, given_kw: list[Floats]) -> list[Floats]:
        owners = self._aggregators
        station = np.concatenate([own.load.station for own in owners])
        asked_kw = np.concatenate([own.load.kw for own in owners])
        arrival = np.concatenate([own.fleet.connection[own.fleet.plugged] for own in owners])
        vehicles = [vehicle for own in owners for vehicle in vehicles_of(own, own.fleet.plugged)]
        kw = np.concatenate(given_kw)
        queue = np.lexsort((arrival, station))
        queue = queue[(asked_kw[queue] > 0) & np.isin(station[queue], short)]
        for rows in np.split(queue, np.flatnonzero(np.diff(station[queue])) + 1) if len(queue) else ():
            here = [vehicles[row] for row in rows]
            agent = self._agents[self._agent_of[station[rows[0]]]]
            kw[rows] = self._shared_kw(agent, here, asked_kw[rows], float(kw[rows].sum()))
        return np.split(kw, np.cumsum([len(own) for own in given_kw[:-1]], dtype=int))

    def _shared_kw(self, agent: Station, vehicles: list[Vehicle], asked_kw: Floats, available_kw: float) -> Floats:
        def check(answer: Any) -> Floats:
            kw = finite(answer, "Each vehicle's kW", asked_kw.shape)
            slack_kw = _ROUNDING * asked_kw.sum()
            if (kw < -slack_kw).any() or (kw > asked_kw + slack_kw).any():
                raise InputError(f"gave a vehicle at bus {agent.bus} less than 0, or more than it asked.")
            if kw.sum() > available_kw + slack_kw:
                raise InputError(f"gave out {kw.sum():g} kW at bus {agent.bus}, where {available_kw:g} are available.")
            kw = np.clip(kw, 0.0, asked_kw)
            return np.asarray(kw * share_of(np.array(available_kw), kw.sum()))

        return ask(_KEY, self._model.local_time, agent, "share", check, vehicles, asked_kw.copy(), available_kw)
