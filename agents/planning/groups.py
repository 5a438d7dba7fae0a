"""Like vehicles planned as one, so that a plan's size does not grow with the fleet.

A need is measured in *slots*: steps at full power. A *group* is one large vehicle with a stay and a whole number of
slots. A vehicle that needs s slots, between a group's m and the next one's n, puts the part (n − s)/(n − m) of its
charger into the first and the rest into the second. Whatever the two groups do, its parts of that add up to its need,
within its stay and under its charger.

With a group for every stay and whole number, nothing is lost: in any k steps, the vehicle and its two parts can both
take min(s, k) slots. Where those groups would be too many, stays are rounded inward and numbers are left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Bools, Floats, Ints, share_of, sums
from ..fleets.sessions import Sessions
from .periods import Periods
from .problem import Needs

MOST_GROUPS = 10_000
"""No fewer sessions are grouped. More groups remain only if the coarsest grid leaves them."""
_GRID_MINUTES = ((0, 0, 0), (15, 0, 0), (30, 5, 15), (60, 5, 30), (120, 15, 30), (120, 15, 60), (120, 30, 120))
"""For arrivals, departures and slots. Rounding a departure costs most, as many fall in the night's last cheap hours."""


@dataclass(frozen=True)
class Groups:
    periods: Periods
    arrival: Ints
    departure: Ints
    needs: Needs
    """With a vehicle for each group."""
    group: Ints
    """Per part and session."""
    share: Floats
    """Per part and session: how much of its group it is."""

    @classmethod
    def of(cls, periods: Periods, sessions: Sessions, station: Ints) -> "Groups":
        """Each session of a small fleet is a group of its own. Needs must fit their stays."""
        if (count := len(sessions)) <= MOST_GROUPS:
            needs = periods.needs(sessions, station)
            return cls(
                periods, sessions.arrival, sessions.departure, needs, np.arange(count)[None], np.ones((1, count))
            )
        edges, step_hours = periods.edges, periods.step_hours
        arrival = sessions.arrival.clip(edges[0], edges[-1])
        departure = sessions.departure.clip(arrival, edges[-1])
        step_kwh = sessions.max_kw * step_hours
        slots = np.minimum(sessions.energy_kwh / np.maximum(step_kwh, 1e-300), departure - arrival)
        kinds, kind = distinct(np.array([station, arrival, departure, np.ceil(slots).astype(np.int64)]))
        (station, arrival, departure, whole_slots), group = _on_a_grid(kinds, periods)

        group = group[:, kind]
        fewer, more = whole_slots[group]
        upper_part = share_of(slots - fewer, (more - fewer) * 1.0)
        part_kw = np.array([1 - upper_part, upper_part]) * sessions.max_kw
        max_kw = sums(group.ravel(), part_kw.ravel())
        needs = Needs.of_stays(
            edges, step_hours, arrival, departure, whole_slots * max_kw * step_hours, max_kw, station
        )
        return cls(periods, arrival, departure, needs, group, share_of(part_kw, max_kw[group]))

    @property
    def max_kw(self) -> Floats:
        return self.needs.step_kwh / self.periods.step_hours

    def __getitem__(self, sessions: Bools | slice) -> "Groups":
        """The same groups, with only these members."""
        return replace(self, group=self.group[:, sessions], share=self.share[:, sessions])

    def of_members(self, values: Floats, sessions: Ints) -> Floats:
        """These sessions' shares of a value per group."""
        if len(self.group) == 1:  # each is a whole group
            return np.asarray(values.take(self.group[0].take(sessions)))
        return np.asarray((values.take(self.group) * self.share).sum(axis=0).take(sessions))

    def added_up(self, values: Floats, label: Ints, labels: int) -> Floats:
        """Per column of the groups' values and label: the sum of the shares of the sessions with that label."""
        where = (np.broadcast_to(label, self.group.shape).ravel(), self.group.ravel())
        summed: Floats = (sparse.csr_array((self.share.ravel(), where), (labels, len(values))) @ values).T
        return summed

    def kw(self, kwh: Floats, steps: Ints) -> Floats:
        """Per group and each of these steps: the period's energy, drawn evenly while the group is there."""
        period = np.searchsorted(self.periods.edges, steps, side="right") - 1
        hours = np.maximum(self.needs.stay_steps[:, period], 1)[self.needs.stay] * self.periods.step_hours
        kw: Floats = kwh[:, period] / hours * ((self.arrival[:, None] <= steps) & (steps < self.departure[:, None]))
        return kw


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct columns of whole numbers from 0, and where each column is among them."""
    sizes = keys.max(axis=1) + 1
    codes, place = np.unique(np.ravel_multi_index(tuple(keys), sizes), return_inverse=True)
    return np.array(np.unravel_index(codes, sizes)), place


def _on_a_grid(kinds: Ints, periods: Periods) -> tuple[Ints, Ints]:
    """The groups on the finest grid that leaves few enough, and each kind's lower and upper group.

    Kinds and groups are columns of station, arrival, departure and slots. No kind loses over half its slack.
    """
    station, arrival, departure, slots = kinds
    first, stop, least_steps = arrival, departure, (departure - arrival + slots) / 2
    grids = np.maximum(np.round(np.array(_GRID_MINUTES) / 60 / periods.step_hours), 1).astype(np.int64)
    for arrival_stride, departure_stride, slot_stride in np.unique(grids, axis=0):
        later = np.where(arrival > periods.edges[0], arrival + -arrival % arrival_stride, arrival)
        earlier = departure - departure % departure_stride
        fits = earlier - later >= least_steps
        first, stop = np.where(fits, later, first), np.where(fits, earlier, stop)
        rungs = _rungs(int(slots.max()), slot_stride)
        rung = np.searchsorted(rungs, slots)
        is_full = slots == stop - first
        fewer = np.where(is_full, slots - 1, rungs[np.maximum(rung - 1, 0)]).clip(0)
        more = np.minimum(rungs[rung], stop - first)
        groups, group = distinct(np.hstack([[station, first, stop, fewer], [station, first, stop, more]]))
        if groups.shape[1] <= MOST_GROUPS:
            break
    return groups, group.reshape(2, -1)


def _rungs(most_slots: int, stride: int) -> Ints:
    """The numbers of slots that groups have. Around s slots they are about √(s·(stride − 1))/2 apart."""
    if stride == 1:
        return np.arange(most_slots + 1)
    spacing = np.sqrt(stride - 1) / 4
    return np.unique(np.append(np.arange(0, np.sqrt(most_slots), spacing) ** 2, most_slots).round().astype(np.int64))
