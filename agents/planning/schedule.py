"""A plan being carried out: which real vehicle follows which planned session."""

import numpy as np

from ...core.arrays import Bools, Floats, Ints, share_of
from ..fleets.sessions import Sessions
from .groups import Groups

_SAME_KWH = 1e-5
_STEPS_AT_ONCE = 15
_TURNS_OFF_PLAN = 4  # how far vehicles that take turns stray from a plan that they follow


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

    def follow(self, step: int, vehicle: Ints, departure: Ints, need_kwh: Floats, min_kw: float) -> Floats:
        """This step's kW for the vehicles present. One whose stay was not foreseen gets none.

        Where chargers have a minimum, vehicles take turns, and so are a little ahead of the plan or behind it.
        """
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
        if self.is_stale and not min_kw:
            return kw
        hours = self._groups.periods.step_hours
        behind_kwh = need_kwh - self._left_kwh.take(rows) * is_planned
        leeway_kwh = _TURNS_OFF_PLAN * min_kw * hours * is_planned
        self.is_stale |= bool((np.abs(behind_kwh) > _SAME_KWH + leeway_kwh).any())
        self._left_kwh[rows[is_planned]] -= kw[is_planned] * hours
        return _passed_on(kw, need_kwh / hours, np.clip(behind_kwh, 0.0, leeway_kwh) / hours) if min_kw else kw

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


def _passed_on(kw: Floats, filling_kw: Floats, behind_kw: Floats) -> Floats:
    """What was planned for vehicles that are full early goes to those that are behind."""
    taken_kw = np.minimum(kw, filling_kw)
    return taken_kw + behind_kw * share_of((kw - taken_kw).sum(), behind_kw.sum())
