"""Stations: one on each bus that has vehicles. They hold their limits, pass on the feeder's curtailment, and meter."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ...core.arrays import Floats, Ints, share_of
from ...core.errors import located
from ...core.notes import Notes
from ...grid.feeder import Feeder
from ...grid.settings import FeederSettings
from .fleet import Fleet
from .load import FleetLoad, TwoWay
from .sessions import Sessions
from .settings import StationSettings
from .sites import check_buses

_ROUNDING_KW = 1e-9
Sharing = Callable[[Ints, list[Floats]], list[Floats]]
"""Given the stations that are short, and each fleet's kW as usually shared out, those kW shared another way."""


class Stations:
    """All stations' numbers, so that they act in bulk. Every feeder has one at each of `buses`.

    Stations are numbered feeder by feeder. `requested_kw` and `delivered_kw` are those of the latest step.
    """

    def __init__(
        self,
        listed: Sequence[StationSettings],
        fleets: Sequence[Fleet],
        feeder: Feeder | None,
        settings: FeederSettings,
        steps: int,
        notes: Notes,
    ) -> None:
        with located("stations"):
            check_buses((station.bus for station in listed), feeder.network if feeder else None)
        self.feeder = feeder
        self.feeders = settings.count
        self.kept_feeders = settings.kept
        self.buses: Ints = np.unique(np.concatenate([fleet.sessions.bus for fleet in fleets]))
        self.count = self.feeders * len(self.buses)
        self.listed_limit_kw = np.tile(_limits_kw(listed, self.buses, notes), self.feeders)
        self.limit_kw = self.listed_limit_kw.copy()
        self.loads = [FleetLoad(fleet, self.of(fleet.sessions, fleet), self.count, steps) for fleet in fleets]
        self.sharing: Sharing | None = None
        self.requested_kw, self.delivered_kw = np.zeros((2, self.count))
        self.kept_requested_kw, self.kept_delivered_kw = np.zeros((2, steps, settings.kept * len(self.buses)))
        """Per step and station of the first feeders."""
        self.total_kw = np.zeros(steps)

    def of(self, sessions: Sessions, fleet: Fleet) -> Ints:
        """The station of each of these sessions of this fleet."""
        feeder = fleet.customers.feeder[sessions.vehicle]
        return feeder * len(self.buses) + np.searchsorted(self.buses, sessions.bus)

    def by_bus(self, kw: Floats) -> Floats:
        """Summed over the feeders, along the last axis."""
        summed: Floats = kw.reshape(*kw.shape[:-1], self.feeders, len(self.buses)).sum(axis=-2)
        return summed

    def start_counting(self, step: int) -> None:
        """A warm-up ends as this step starts."""
        for load in self.loads:
            load.fleet.start_counting()
        if self.feeder:
            self.feeder.record.start_counting(step)

    def deliver(self, step: int) -> Floats:
        """Let flow what the limits allow, and return each fleet's metered kW."""
        self.curtail(step)
        kept = self.kept_delivered_kw.shape[1]
        self.kept_requested_kw[step] = self.requested_kw[:kept]
        self.kept_delivered_kw[step] = self.delivered_kw[:kept]
        self.total_kw[step] = self.delivered_kw.sum()
        return np.array([load.meter() for load in self.loads])

    def curtail(self, step: int) -> None:
        """Hold every fleet's kW to the stations' limits and the feeder's."""
        self._curtail(step, self.sharing)
        if self.sharing:
            net_kw = np.sum([load.per_station(load.kw) for load in self.loads], axis=0)
            if not np.allclose(net_kw, self.delivered_kw, rtol=0, atol=_ROUNDING_KW):  # some power was left unused
                self._curtail(step, None)

    def headroom_kw(self, step: int, load_kw: Floats, added_kw: Floats) -> Floats:
        """Per station: what the limits would leave of `added_kw`, up or down, on top of `load_kw`."""
        sign = np.sign(added_kw)
        fits_kw: Floats = sign * np.clip(self.limit_kw - sign * load_kw, 0.0, np.abs(added_kw))
        if self.feeder and self.feeder.settings.enforce and fits_kw.any():
            return self.feeder.could_add(step, self.buses, load_kw, fits_kw)
        return fits_kw

    def _curtail(self, step: int, sharing: Sharing | None) -> None:
        """At a station every fleet loses the same share, of its charging or of its discharge, whichever is greater."""
        each = [load.at_stations() for load in self.loads]
        asked = TwoWay(*(reduce(np.add, kw) for kw in zip(*each, strict=True)))
        net_kw = asked.charging - asked.discharge
        is_as_requested = all(load.kw is load.strategy_kw for load in self.loads)
        self.requested_kw = net_kw if is_as_requested else self._strategies_kw()
        kw = np.minimum(np.maximum(net_kw, -self.limit_kw), self.limit_kw)
        kw = self.delivered_kw = self.feeder.deliver(step, self.buses, kw) if self.feeder else kw
        if not np.count_nonzero(kw != net_kw):
            return
        granted = TwoWay(
            charging=np.where(kw < net_kw, share_of(kw + asked.discharge, asked.charging), 1.0),
            discharge=np.where(kw > net_kw, share_of(asked.charging - kw, asked.discharge), 1.0),
        )
        given_kw = [load.granted_kw(own, granted) for load, own in zip(self.loads, each, strict=True)]
        if sharing:
            given_kw = sharing(np.flatnonzero(kw < net_kw - _ROUNDING_KW), given_kw)
        for load, own_kw in zip(self.loads, given_kw, strict=True):
            load.curtail(own_kw)

    def _strategies_kw(self) -> Floats:
        return np.asarray(np.sum([load.per_station(load.strategy_kw) for load in self.loads], axis=0))


def _limits_kw(listed: Sequence[StationSettings], buses: Ints, notes: Notes) -> Floats:
    limit_kw = np.full(len(buses), np.inf)
    for station in listed:
        if station.bus not in buses:
            notes.warn(f"No vehicle charges at bus {station.bus}, so the station listed there has no effect.")
        elif station.limit_kw is not None:
            limit_kw[buses == station.bus] = station.limit_kw
    return limit_kw
