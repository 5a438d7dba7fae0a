"""Stations: one on each bus that has vehicles. They hold their limits, pass on the feeder's curtailment, and meter."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of, sums
from ...core.errors import located
from ...core.notes import Notes
from ...grid.feeder import Feeder
from ...grid.settings import FeederSettings
from ...grid.wiring import PHASES
from .fleet import Fleet
from .load import FleetLoad, TwoWay
from .pausing import Pausing
from .sessions import Sessions
from .settings import StationSettings
from .sites import check_buses
from .turns import ROUNDING_KW

_ROUNDING_SHARE = 1e-11
_MOST_MINIMUM_SHARE = 5  # of the largest charger's power: a min_kw above that is probably in watts
Sharing = Callable[[Ints, list[Floats]], list[Floats]]
"""Given the stations that are short, and each fleet's kW as usually shared out, those kW shared another way."""


class Stations:
    """All stations' numbers, so that they act in bulk. Every feeder has one at each of `buses`.

    Stations are numbered feeder by feeder. `requested_kw` and `delivered_kw` are those of the latest step.

    Where each phase is solved, a bus has a station here for each way in which chargers are connected there. Together
    those are its *site*, which goes by the number of the first. Limits, plugs, agents and tables belong to sites.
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
        homes = [station_keys(own.bus, own.phase) for one in fleets for own in (one.sessions, one.customers.unseen)]
        self.keys: Ints = np.unique(np.concatenate(homes))
        self.buses, self.phases = np.divmod(self.keys, len(PHASES))
        self.connections = feeder.connect(self.buses, self.phases) if feeder else None
        self.count = self.feeders * len(self.buses)
        self.site: Ints = (
            np.arange(self.feeders)[:, None] * len(self.buses) + self.buses.searchsorted(self.buses)
        ).ravel()
        self._shares_sites = bool((np.diff(self.buses) == 0).any())
        self.listed_limit_kw = np.tile(_limits_kw(listed, self.buses, notes), self.feeders)
        self.limit_kw = self.listed_limit_kw.copy()
        """That of each station's site."""
        self.loads = [
            FleetLoad(fleet, self.of(fleet.sessions, fleet), self.of(fleet.customers.unseen, fleet), self.count, steps)
            for fleet in fleets
        ]
        self.sharing: Sharing | None = None
        self._pausing: list[Pausing] = []
        """Of charging and of discharge, if any charger has a minimum power."""
        if any(fleet.min_kw for fleet in fleets):
            self._pausing = [Pausing(self.loads, self.site, self.feeders, sign) for sign in (1, -1)]
            self._warn_of_limits_under_minimum(notes)
        self.requested_kw, self.delivered_kw = np.zeros((2, self.count))
        self.kept_requested_kw, self.kept_delivered_kw = np.zeros((2, steps, settings.kept * len(self.buses)))
        """Per step and station of the first feeders."""
        self.total_kw = np.zeros(steps)

    def of(self, sessions: Sessions, fleet: Fleet) -> Ints:
        """The station of each of these sessions of this fleet."""
        feeder = fleet.customers.feeder[sessions.vehicle]
        return feeder * len(self.buses) + self.keys.searchsorted(station_keys(sessions.bus, sessions.phase))

    def by_bus(self, kw: Floats) -> Floats:
        """Summed over the feeders, along the last axis."""
        summed: Floats = kw.reshape(*kw.shape[:-1], self.feeders, len(self.buses)).sum(axis=-2)
        return summed

    def at_site(self, kw: Floats) -> Floats:
        """For each station, the sum over its site."""
        return sums(self.site, kw, self.count)[self.site]

    def within_limits(self, kw: Floats, limit_kw: Floats) -> Floats:
        """At a site, the stations that draw share its limit in proportion, and so do those that give back."""
        if not self._shares_sites:
            return np.minimum(np.maximum(kw, -limit_kw), limit_kw)
        total_kw = np.where(kw > 0, self.at_site(np.maximum(kw, 0.0)), self.at_site(np.maximum(-kw, 0.0)))
        return np.where(total_kw > limit_kw + ROUNDING_KW, kw * share_of(limit_kw, total_kw), kw)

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
        """Hold every fleet's kW to its chargers' minimum, the stations' limits and the feeder's."""
        for load in self.loads:
            load.take_turns()
        is_exact = self._curtail(step, is_first=True)
        while not is_exact:  # the power flow must be that of what is left, which can break another limit
            is_exact = self._curtail(step, is_first=False)

    def headroom_kw(self, step: int, load_kw: Floats, added_kw: Floats) -> Floats:
        """Per station: what the limits would leave of `added_kw`, up or down, on top of `load_kw`."""
        fits_kw = self._fitting_kw(load_kw, added_kw) - self._fitting_kw(-load_kw, -added_kw)
        if self.feeder and self.connections and self.feeder.settings.enforce and fits_kw.any():
            return self.feeder.could_add(step, self.connections, load_kw, fits_kw)
        return fits_kw

    def _fitting_kw(self, load_kw: Floats, added_kw: Floats) -> Floats:
        """What the sites' limits leave of a rise."""
        added_kw = np.maximum(added_kw, 0.0)
        if not self._shares_sites:
            return np.clip(self.limit_kw - load_kw, 0.0, added_kw)
        drawn_kw = np.maximum(added_kw + np.minimum(load_kw, 0.0), 0.0)
        granted = share_of(self.limit_kw - self.at_site(np.maximum(load_kw, 0.0)), self.at_site(drawn_kw))
        return added_kw - drawn_kw * (1 - granted)

    def _curtail(self, step: int, *, is_first: bool) -> bool:
        """At a station every fleet loses the same share, of its charging or of its discharge, whichever is greater.

        Returns whether the vehicles then take just what was granted.
        """
        each = [load.at_stations() for load in self.loads]
        asked = TwoWay(*(reduce(np.add, kw) for kw in zip(*each, strict=True)))
        net_kw = asked.charging - asked.discharge
        is_as_requested = all(load.kw is load.strategy_kw for load in self.loads)
        self.requested_kw = net_kw if is_as_requested else self._strategies_kw()
        kw = self.within_limits(net_kw, self.limit_kw)
        if self.feeder and self.connections:
            kw = self.feeder.deliver(step, self.connections, kw)
        self.delivered_kw = kw
        if not np.count_nonzero(kw != net_kw):
            return True
        granted = TwoWay(
            charging=np.where(kw < net_kw, share_of(kw + asked.discharge, asked.charging), 1.0),
            discharge=np.where(kw > net_kw, share_of(asked.charging - kw, asked.discharge), 1.0),
        )
        given_kw = [load.granted_kw(own, granted) for load, own in zip(self.loads, each, strict=True)]
        if sharing := self.sharing if is_first else None:
            given_kw = sharing(np.flatnonzero(kw < net_kw - ROUNDING_KW), given_kw)
        if self._pausing:
            charging, discharge = self._pausing
            holds = partial(self._holds, step) if is_first and self.feeder else None
            charging.pause(given_kw, kw < net_kw, self.limit_kw, holds, is_chosen=sharing is not None)
            discharge.pause(given_kw, kw > net_kw, self.limit_kw, holds, is_chosen=False)
        for load, own_kw in zip(self.loads, given_kw, strict=True):
            load.curtail(own_kw)
        if not sharing and not self._pausing:
            return True
        taken_kw = np.sum([load.per_station(load.kw) for load in self.loads], axis=0)
        return np.allclose(taken_kw, kw, rtol=_ROUNDING_SHARE, atol=ROUNDING_KW)

    def _holds(self, step: int, kw: Floats) -> Bools:
        """Per feeder: whether its limits hold with so much at the stations. Nothing is recorded."""
        assert self.feeder
        assert self.connections
        if not self.feeder.settings.enforce:
            return np.ones(self.feeders, bool)
        return self.feeder.limits.largest_excess(self.feeder.flow(step, self.connections, kw)) <= 0

    def _warn_of_limits_under_minimum(self, notes: Notes) -> None:
        for load in self.loads:
            sessions, min_kw = load.fleet.sessions, load.fleet.min_kw
            if min_kw > _MOST_MINIMUM_SHARE * (largest_kw := sessions.max_kw.max(initial=0.0)) > 0:
                notes.warn(
                    f"A min_kw of {min_kw:g} is far above its fleet's largest charger, of {largest_kw:.3g} kW, so each "
                    "is off or at full power. The key is in kW: 6 A at 230 V is 1.38."
                )
            if not (self.listed_limit_kw < min_kw).any():
                continue
            is_barred = self.listed_limit_kw[self.of(sessions, load.fleet)] < np.minimum(sessions.max_kw, min_kw)
            for bus in np.unique(sessions.bus[is_barred]):
                notes.warn(
                    f"The limit_kw of the station at bus {bus} is under a min_kw of {min_kw:g}, so "
                    "chargers with that minimum cannot run there."
                )

    def _strategies_kw(self) -> Floats:
        return np.asarray(np.sum([load.per_station(load.strategy_kw) for load in self.loads], axis=0))


def station_keys(bus: Ints, phase: Ints | int) -> Ints:
    """They rise with the stations' numbers on a feeder."""
    return bus * len(PHASES) + phase


def _limits_kw(listed: Sequence[StationSettings], buses: Ints, notes: Notes) -> Floats:
    limit_kw = np.full(len(buses), np.inf)
    for station in listed:
        if station.bus not in buses:
            notes.warn(f"No vehicle charges at bus {station.bus}, so the station listed there has no effect.")
        elif station.limit_kw is not None:
            limit_kw[buses == station.bus] = station.limit_kw
    return limit_kw
