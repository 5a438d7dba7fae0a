"""A plan being carried out: which real vehicle follows which planned session."""

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ..fleets.sessions import Sessions
from .groups import Groups

_SAME_KWH = 1e-5
_STEPS_AT_ONCE = 15


class Schedule:
    def __init__(self, sessions: Sessions, groups: Groups, kwh: Floats, *, any_need: bool = False) -> None:
        """`kwh` is per group and period.

        With `any_need`, a vehicle follows its session even if it arrives needing more or less.
        """
        self._same_kwh = np.inf if any_need else _SAME_KWH
        self.sessions = sessions
        self._groups = groups
        self._kwh = kwh
        self._left_kwh = sessions.energy_kwh.copy()
        self._row_of_vehicle: Ints = np.full(sessions.vehicle.max(initial=-1) + 1, -1)
        self._kw_by_step: dict[int, Floats] = {}
        self.is_stale = False
        """Whether anything has gone otherwise than planned."""

    def total_kw(self, steps: int, chosen: Bools | slice = slice(None)) -> Floats:
        """Of these sessions, in so many steps from the gate."""
        groups = self._groups[chosen]
        return groups.added_up(groups.kw(self._kwh, np.arange(steps)), np.zeros(1, np.int64), 1)[:, 0]

    def follow(self, step: int, vehicle: Ints, departure: Ints, need_kwh: Floats) -> Floats:
        """This step's kW for the vehicles present. One whose stay was not foreseen gets none."""
        if not len(self.sessions):
            self.is_stale |= bool((need_kwh > _SAME_KWH).any())
            return np.zeros(len(vehicle))
        if (missing := int(vehicle.max(initial=-1)) + 1 - len(self._row_of_vehicle)) > 0:
            self._row_of_vehicle = np.append(self._row_of_vehicle, np.full(missing, -1))
        if len(due := (self.sessions.arrival == step).nonzero()[0]):
            self._welcome(due, vehicle, departure, need_kwh)
        rows = self._row_of_vehicle.take(vehicle)
        is_planned = (rows >= 0) & (self.sessions.departure.take(rows) > step)
        kw = self._groups.of_members(self._group_kw(step), rows) * is_planned
        if not self.is_stale:
            self.is_stale = bool((np.abs(need_kwh - self._left_kwh.take(rows) * is_planned) > _SAME_KWH).any())
            self._left_kwh[rows[is_planned]] -= kw[is_planned] * self._groups.periods.step_hours
        return kw

    def _welcome(self, due: Ints, vehicle: Ints, departure: Ints, need_kwh: Floats) -> None:
        """Tie each session that starts now to its vehicle, if that came as expected."""
        sessions = self.sessions
        place = np.full(len(self._row_of_vehicle), -1)
        place[vehicle] = np.arange(len(vehicle))
        came = due[place[sessions.vehicle[due]] >= 0]
        at = place[sessions.vehicle[came]]
        is_alike = np.abs(need_kwh[at] - sessions.energy_kwh[came]) < self._same_kwh
        came = came[is_alike & (departure[at] == sessions.departure[came])]
        self._row_of_vehicle[sessions.vehicle[came]] = came
        self.is_stale |= len(came) < len(due)

    def _group_kw(self, step: int) -> Floats:
        if step not in self._kw_by_step:
            steps = np.arange(step, min(step + _STEPS_AT_ONCE, self._groups.periods.edges[-1]))
            self._kw_by_step = dict(zip(steps.tolist(), self._groups.kw(self._kwh, steps).T, strict=True))
        return self._kw_by_step[step]
