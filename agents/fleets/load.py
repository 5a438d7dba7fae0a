"""One fleet's kW on their way from its strategy to the meter."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, sums, where_true
from ...core.compiled import checked_kernel, inlined, kernel
from ...core.cores import over_rows
from .fleet import Fleet
from .sessions import Sessions
from .turns import ROUNDING_KW, Turns


class TwoWay(NamedTuple):
    """Per station, and not negative: kW, or the shares of them that are granted."""

    charging: Floats
    discharge: Floats


@checked_kernel
def urgent_first_kw(asked_kw: Floats, urgent_kw: Floats, group: Ints, granted_kw: Floats) -> Floats:
    """Share each group's grant among its vehicles: first the power that cannot wait, and then the rest, pro rata."""
    urgent_total_kw = np.zeros(len(granted_kw))
    other_total_kw = np.zeros(len(granted_kw))
    for row in range(len(asked_kw)):
        first_kw = min(urgent_kw[row], asked_kw[row])
        urgent_total_kw[group[row]] += first_kw
        other_total_kw[group[row]] += asked_kw[row] - first_kw
    given_kw = np.empty(len(asked_kw))
    for row in range(len(asked_kw)):
        own, first_kw = group[row], min(urgent_kw[row], asked_kw[row])
        first_share = _share(granted_kw[own], urgent_total_kw[own])
        other_share = _share(granted_kw[own] - urgent_total_kw[own], other_total_kw[own])
        given_kw[row] = first_kw * first_share + (asked_kw[row] - first_kw) * other_share
    return given_kw


@inlined
def _share(part: float, whole: float) -> float:
    return max(min(part, whole), 0.0) / whole if whole > 0 else 0.0


class FleetLoad:
    """`kw` is each plugged-in vehicle's power as things stand in this step. It is always within the fleet's limits."""

    def __init__(
        self, fleet: Fleet, station_of_session: Ints, station_of_unseen: Ints, stations: int, steps: int
    ) -> None:
        self.fleet = fleet
        self._station_of_session = station_of_session
        self._station_of_unseen = station_of_unseen
        self._stations = stations
        self.requested_kw, self.allowed_kw, self.metered_kw, self.curtailed_kw, self.called_kw = np.zeros((5, steps))
        """Per step: what its strategy asked, and what drivers and rules made of that; what flowed; what stations and
        the feeder took; and the part of what was allowed that answered calls."""
        self.last_called_kw: Floats | None = None
        """Per vehicle: that part in the latest step."""
        self._turns = Turns(fleet) if fleet.min_kw else None

    def open_step(self, *, stops_at_target: bool) -> None:
        fleet = self.fleet
        fleet.fix_limits()
        rows = len(fleet.plugged)
        found = self.station, self.vehicle = np.empty(rows, np.int64), np.empty(rows, np.int64)
        over_rows(rows, _look_up, *found, fleet.plugged, self._station_of_session, fleet.sessions.vehicle)
        self.stops_at_target = stops_at_target
        self.most_kw = fleet.most_kw if stops_at_target else fleet.fill_kw

    def request(self, kw: Floats) -> None:
        """Start from what the strategy asks. A driver who overrides it charges at once."""
        fleet = self.fleet
        self.kw = self.strategy_kw = self._within_limits(kw)
        self.requested_kw[fleet.step] = self.allowed_kw[fleet.step] = self.kw.sum()
        self._called_kw: Floats | None = None
        self._curtailed_so_far_kw = 0.0
        self._are_turns_final = False
        if np.count_nonzero(fleet.choices.overrides):
            self.adjust(np.where(fleet.choices.overrides[self.vehicle], np.maximum(self.kw, fleet.most_kw), self.kw))

    def adjust(self, kw: Floats, *, is_call: bool = False) -> None:
        kw = self._within_limits(kw)
        if is_call:
            self._called_kw = kw - self.kw + (0.0 if self._called_kw is None else self._called_kw)
        self.kw = kw
        self.allowed_kw[self.fleet.step] = kw.sum() + self._curtailed_so_far_kw

    def take_turns(self, *, is_final: bool = False) -> None:
        """Put every charger off, or at its minimum or above. A final choice stands while none is under its minimum."""
        if self._turns and (not self._are_turns_final or self._is_any_under_minimum()):
            self._are_turns_final |= is_final
            is_capped = self.kw is not self.strategy_kw and bool((self.kw < self.strategy_kw - ROUNDING_KW).any())
            self.adjust(self._turns.taken(self.kw, self.most_kw, self.station, is_capped=is_capped))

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
        unseen = self.fleet.customers.unseen
        unseen_kw = sums(
            self._station_of_unseen, unseen.max_kw * self.fleet.is_customer[unseen.vehicle], self._stations
        )
        return sums(self._station_of_session[first], kw, self._stations) + unseen_kw

    def most_at_stations(self) -> TwoWay:
        """The most that its customers' chargers can do, each at the highest power that it has at a station."""
        fleet = self.fleet
        sessions = Sessions.joined([fleet.sessions, fleet.customers.unseen])
        station = np.append(self._station_of_session, self._station_of_unseen)
        chargers, charger = np.unique(sessions.vehicle * self._stations + station, return_inverse=True)
        vehicle, station = np.divmod(chargers, max(self._stations, 1))
        kw = np.zeros(len(chargers))
        np.maximum.at(kw, charger, sessions.max_kw * fleet.is_customer[sessions.vehicle])
        discharge_kw = np.fmin(kw, fleet.discharge_limit_kw(vehicle))
        return TwoWay(sums(station, kw, self._stations), sums(station, discharge_kw, self._stations))

    def per_station(self, kw: Floats) -> Floats:
        return sums(self.station, kw, self._stations)

    def _is_any_under_minimum(self) -> bool:
        lowest_kw = np.minimum(self.fleet.min_kw, np.where(self.kw < 0, -self.fleet.least_kw, self.most_kw))
        return bool(((self.kw != 0) & (np.abs(self.kw) < lowest_kw - ROUNDING_KW)).any())

    def _within_limits(self, kw: Floats) -> Floats:
        kw = np.maximum(kw, self.fleet.least_kw)
        return np.minimum(kw, self.most_kw, out=kw)


@kernel
def _look_up(
    station: Ints, vehicle: Ints, plugged: Ints, station_of: Ints, vehicle_of: Ints, start: int, stop: int
) -> None:
    for row in range(start, stop):
        station[row] = station_of[plugged[row]]
        vehicle[row] = vehicle_of[plugged[row]]
