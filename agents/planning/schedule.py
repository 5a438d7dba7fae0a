"""A plan being carried out: which real vehicle follows which planned session."""

import numpy as np

from ...core.arrays import Floats, Ints
from ..fleets.sessions import Sessions
from .periods import Periods

_SAME_KWH = 1e-5


class Schedule:
    def __init__(self, periods: Periods, sessions: Sessions, kwh: Floats, *, any_need: bool = False) -> None:
        """With `any_need`, a vehicle follows its session even if it arrives needing more or less."""
        self._same_kwh = np.inf if any_need else _SAME_KWH
        self._periods, self._sessions, self._kwh = periods, sessions, kwh
        self._left_kwh = sessions.energy_kwh.copy()
        self._row_of_vehicle: Ints = np.full(sessions.vehicle.max(initial=-1) + 1, -1)
        self.is_stale = False
        """Whether anything has gone otherwise than planned."""

    def follow(self, step: int, vehicle: Ints, departure: Ints, need_kwh: Floats) -> Floats:
        """This step's kW for the vehicles present. One whose stay was not foreseen gets none."""
        sessions, edges = self._sessions, self._periods.edges
        due, kw = np.flatnonzero(sessions.arrival == step), np.zeros(len(vehicle))
        if (missing := int(vehicle.max(initial=-1)) + 1 - len(self._row_of_vehicle)) > 0:
            self._row_of_vehicle = np.append(self._row_of_vehicle, np.full(missing, -1))
        if len(due):
            place = np.full(len(self._row_of_vehicle), -1)
            place[vehicle] = np.arange(len(vehicle))
            came = due[place[sessions.vehicle[due]] >= 0]
            at = place[sessions.vehicle[came]]
            came = came[
                (departure[at] == sessions.departure[came])
                & (np.abs(need_kwh[at] - self._left_kwh[came]) < self._same_kwh)
            ]
            self._row_of_vehicle[sessions.vehicle[came]] = came
            self.is_stale |= len(came) < len(due)
        rows = self._row_of_vehicle[vehicle]
        is_planned = rows >= 0
        is_planned[is_planned] = sessions.departure[rows[is_planned]] > step
        rows = rows[is_planned]
        unplanned_kwh = need_kwh.copy()
        unplanned_kwh[is_planned] -= self._left_kwh[rows]
        self.is_stale |= bool((np.abs(unplanned_kwh) > _SAME_KWH).any())

        period = int(np.searchsorted(edges, step, side="right")) - 1
        steps = np.minimum(sessions.departure[rows], edges[period + 1]) - np.maximum(
            sessions.arrival[rows], edges[period]
        )
        step_kwh = self._kwh[rows, period] / steps
        self._left_kwh[rows] -= step_kwh
        kw[is_planned] = step_kwh / self._periods.step_hours
        return kw
