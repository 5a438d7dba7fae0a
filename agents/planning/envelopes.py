"""What batteries can do in each period of a plan, alone and in groups.

A group's bounds are the sums of its members'. That is exact for like vehicles, and hopeful for unlike ones, so a
strategy checks each vehicle again when it dispatches.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from ..fleets.batteries import Batteries


@dataclass(frozen=True, eq=False)
class Stays:
    """In order of `owner` and then of time. Steps count as the edges of the plan's periods do."""

    owner: Ints
    """Stays of one owner share a battery, less the trips between them."""
    start: Ints
    end: Ints
    max_kw: Floats
    station: Ints
    battery: Batteries

    def __getitem__(self, rows: np.ndarray) -> "Stays":
        return Stays(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: "Stays") -> "Stays":
        arrays: list[Any] = [
            np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)[:-1]
        ]
        arrays.append(self.battery.joined(other.battery))
        return Stays(*arrays)


@dataclass(frozen=True, eq=False)
class Envelopes:
    """A row for each owner or group, and a column for each period. kW are means over the period."""

    high_kw: Floats
    low_kw: Floats
    firm_kw: Floats
    """The span between the two, of those that are plugged in for the whole period."""
    least_kwh: Floats
    """At the period's end, if every later target is to be met."""
    trip_kwh: Floats
    """What leaves the battery for the road as the period starts."""
    start_kwh: Floats
    most_kwh: Floats

    def grouped(self, group: Ints) -> "Envelopes":
        """Groups are numbered from 0, with none empty."""
        adding = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        return Envelopes(*(adding @ getattr(self, field.name) for field in fields(self)))


def envelopes(stays: Stays, edges: Ints, step_hours: float, keep_soc: float = 0.0) -> tuple[Envelopes, Stays, Ints]:
    """Also each owner's first stay, and its station in each period. All stays start before the last edge.

    No plan takes a battery under `keep_soc`. One that outlasts the periods gets its share of its need in them.
    """
    stays = _apart(stays, edges)
    battery, hours = stays.battery, np.diff(edges) * step_hours
    is_first = np.diff(stays.owner, prepend=-1) > 0
    row, first = is_first.cumsum() - 1, stays[is_first]
    present = (np.minimum(stays.end[:, None], edges[1:]) - np.maximum(stays.start[:, None], edges[:-1])).clip(
        0
    ) / np.diff(edges)

    def per_owner(values: np.ndarray) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(is_first), dtype=float)

    high_kw, low_kw = per_owner(present * stays.max_kw[:, None]), -per_owner(present * battery.discharge_kw[:, None])
    wanted_kwh = per_owner((present > 0) * np.minimum(keep_soc * battery.capacity_kwh, battery.stored_kwh)[:, None])
    done = (np.minimum(stays.end, edges[-1]) - stays.start) / (stays.end - stays.start)
    due_kwh = battery.target_kwh - (1 - done) * np.maximum(battery.target_kwh - battery.stored_kwh, 0.0)
    np.maximum.at(wanted_kwh, (row, _period(edges, np.minimum(stays.end, edges[-1]) - 1)), due_kwh)
    trip_kwh = np.zeros_like(high_kw)
    trip_kwh[row, _period(edges, stays.start)] = battery.trip_kwh * ~is_first

    own = first.battery
    least_kwh = _least_kwh(own, high_kw * hours * own.charge_efficiency, wanted_kwh, trip_kwh)
    # In the first period each battery's own charge is known, and bounds its power (Sortomme eq. 18 to 20).
    high_kw[:, 0] = own.most_kw(high_kw[:, 0], hours[0])
    low_kw[:, 0] = np.clip(own.meter_kw(least_kwh[:, 0] - own.stored_kwh, hours[0]), low_kw[:, 0], high_kw[:, 0])
    firm_kw = (high_kw - low_kw) * per_owner(present == 1)
    station = per_owner((present > 0) * stays.station[:, None]).astype(np.int64)
    return Envelopes(high_kw, low_kw, firm_kw, least_kwh, trip_kwh, own.stored_kwh, own.ceiling_kwh), first, station


def quantile_bins(values: np.ndarray, count: int) -> Ints:
    """Each value's bin, of about equally filled ones. Equal values share theirs."""
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values, side="left").astype(np.int64)


def groups_of(*keys: np.ndarray) -> Ints:
    """A number from 0 for each distinct combination of the keys."""
    group = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        distinct, code = np.unique(key, return_inverse=True)
        group = np.unique(group * len(distinct) + code, return_inverse=True)[1]
    return group


def _period(edges: Ints, step: Ints) -> Ints:
    return np.searchsorted(edges, step, side="right") - 1


def _apart(stays: Stays, edges: Ints) -> Stays:
    """No period holds two stays of one owner: the later one waits for the next."""
    apart = stays.owner * len(edges)  # so that one running maximum serves all owners
    next_edge = np.maximum.accumulate(apart + np.minimum(np.searchsorted(edges, stays.end), len(edges) - 1)) - apart
    free_from = edges[np.roll(next_edge, 1)]
    start = np.where(np.diff(stays.owner, prepend=-1) > 0, stays.start, np.maximum(stays.start, free_from))
    moved = Stays(stays.owner, start, stays.end, stays.max_kw, stays.station, stays.battery)
    return moved[start < np.minimum(stays.end, edges[-1])]


def _least_kwh(own: Batteries, gain_kwh: Floats, wanted_kwh: Floats, trip_kwh: Floats) -> Floats:
    """Wishes are held to what charging flat out would reach, and `trip_kwh` to what that leaves to drive on.

    `gain_kwh` is what each period would add with no taper.
    """
    reach_kwh, held_kwh = np.empty_like(gain_kwh), own.stored_kwh
    for period in range(gain_kwh.shape[1]):
        trip_kwh[:, period] = np.minimum(trip_kwh[:, period], held_kwh - own.floor_kwh)
        held_kwh = reach_kwh[:, period] = np.minimum(
            own.after_kwh(held_kwh - trip_kwh[:, period], gain_kwh[:, period]), own.ceiling_kwh
        )
    least_kwh, later_kwh = np.empty_like(gain_kwh), own.floor_kwh
    for period in reversed(range(gain_kwh.shape[1])):
        least_kwh[:, period] = np.minimum(np.maximum(wanted_kwh[:, period], later_kwh), reach_kwh[:, period])
        before_kwh = own.after_kwh(least_kwh[:, period], -gain_kwh[:, period])
        later_kwh = np.maximum(before_kwh, own.floor_kwh) + trip_kwh[:, period]
    return least_kwh
