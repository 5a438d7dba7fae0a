"""One fleet's kW on their way from its strategy to the meter."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, share_of, sums, where_true
from .fleet import Fleet


class TwoWay(NamedTuple):
    """Per station, and not negative: kW, or the shares of them that are granted."""

    charging: Floats
    discharge: Floats


def urgent_first_kw(asked_kw: Floats, urgent_kw: Floats, group: Ints, granted_kw: Floats) -> Floats:
    """Share each group's grant among its vehicles: first the power that cannot wait, and then the rest, pro rata."""
    urgent_kw = np.minimum(urgent_kw, asked_kw)
    given_kw = np.zeros_like(asked_kw)
    for wanted_kw in (urgent_kw, asked_kw - urgent_kw):
        total_kw = sums(group, wanted_kw, len(granted_kw))
        given_kw += wanted_kw * share_of(granted_kw, total_kw)[group]
        granted_kw = granted_kw - total_kw
    return given_kw


class FleetLoad:
    """`kw` is each plugged-in vehicle's power as things stand in this step. It is always within the fleet's limits."""

    def __init__(self, fleet: Fleet, station_of_session: Ints, stations: int, steps: int) -> None:
        self.fleet = fleet
        self._station_of_session = station_of_session
        self._stations = stations
        self.requested_kw, self.allowed_kw, self.metered_kw, self.curtailed_kw, self.called_kw = np.zeros((5, steps))
        """Per step: what its strategy asked, and what drivers and rules made of that; what flowed; what stations and
        the feeder took; and the part of what was allowed that answered calls."""
        self.last_called_kw: Floats | None = None
        """Per vehicle: that part in the latest step."""

    def open_step(self, *, stops_at_target: bool) -> None:
        fleet = self.fleet
        fleet.fix_limits()
        self.station = self._station_of_session.take(fleet.plugged)
        self.vehicle = fleet.sessions.vehicle.take(fleet.plugged)
        self.stops_at_target = stops_at_target
        self.most_kw = fleet.most_kw if stops_at_target else fleet.fill_kw

    def request(self, kw: Floats) -> None:
        """Start from what the strategy asks. A driver who overrides it charges at once."""
        fleet = self.fleet
        self.kw = self.strategy_kw = self._within_limits(kw)
        self.requested_kw[fleet.step] = self.allowed_kw[fleet.step] = self.kw.sum()
        self._called_kw: Floats | None = None
        self._curtailed_so_far_kw = 0.0
        if np.count_nonzero(fleet.choices.overrides):
            self.adjust(np.where(fleet.choices.overrides[self.vehicle], np.maximum(self.kw, fleet.most_kw), self.kw))

    def adjust(self, kw: Floats, *, is_call: bool = False) -> None:
        kw = self._within_limits(kw)
        if is_call:
            self._called_kw = kw - self.kw + (0.0 if self._called_kw is None else self._called_kw)
        self.kw = kw
        self.allowed_kw[self.fleet.step] = kw.sum() + self._curtailed_so_far_kw

    def at_stations(self) -> TwoWay:
        if isinstance(self.fleet.least_kw, float):
            return TwoWay(self.per_station(self.kw), np.zeros(self._stations))
        return TwoWay(self.per_station(np.maximum(self.kw, 0.0)), self.per_station(np.maximum(-self.kw, 0.0)))

    def granted_kw(self, asked: TwoWay, granted: TwoWay) -> Floats:
        """Each vehicle's kW, if stations grant these shares of what this fleet asked of them."""
        kw = self.kw.copy()
        if len(giving := where_true(kw < 0)):
            kw[giving] *= granted.discharge[self.station[giving]]
        short = where_true((granted.charging < 1).take(self.station) & (kw > 0))
        urgent_kw = self.fleet.urgent_kw(short)
        kw[short] = urgent_first_kw(kw[short], urgent_kw, self.station[short], granted.charging * asked.charging)
        return kw

    def curtail(self, kw: Floats) -> None:
        self.curtailed_kw[self.fleet.step] += np.abs(self.kw - kw).sum()
        self._curtailed_so_far_kw += self.kw.sum() - kw.sum()
        self.kw = kw

    def meter(self) -> float:
        """Let the power flow, and return its total."""
        step, total_kw = self.fleet.step, float(self.kw.sum())
        self.metered_kw[step] = total_kw
        self.last_called_kw = None
        if self._called_kw is not None:
            self.called_kw[step] = self._called_kw.sum()
            self.last_called_kw = sums(self.vehicle, self._called_kw, len(self.fleet.power_kw))
        self.fleet.charge(self.kw)
        return total_kw

    def installed_kw(self) -> Floats:
        """Per station: the charger power of the customers who use it."""
        sessions = self.fleet.sessions
        first = np.unique(sessions.vehicle * self._stations + self._station_of_session, return_index=True)[1]
        kw = sessions.max_kw[first] * self.fleet.is_customer[sessions.vehicle[first]]
        return sums(self._station_of_session[first], kw, self._stations)

    def per_station(self, kw: Floats) -> Floats:
        return sums(self.station, kw, self._stations)

    def _within_limits(self, kw: Floats) -> Floats:
        kw = np.maximum(kw, self.fleet.least_kw)
        return np.minimum(kw, self.most_kw, out=kw)
