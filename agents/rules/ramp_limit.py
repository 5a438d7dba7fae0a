"""A limit on how fast each aggregator's load may rise, or fall by its own choice."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import Floats
from ...core.plugins import checked_options
from ..interface.rule import Rule, Terms
from ..interface.rule_views import Interval, Run
from ..interface.views import Day, Now
from ..planning.within_ramp import within_ramp

_ROUNDING = 1e-9


class RampLimit(Rule):
    """It holds from one operating point to the next, so that calls on ancillary services do not pile up in them."""

    @checked_options
    def __init__(self, *, mw_per_minute: Annotated[float, Field(gt=0)]) -> None:
        self._mw_per_minute = mw_per_minute

    def start(self, run: Run) -> None:
        self._run = run
        self._min_kw: dict[str, float] = {}
        self._limit_kw = self._mw_per_minute * round(run.step_hours * 3600) / 60 / run.mw_per_kw
        self._allowed_kw, self._operating_kw = (
            {name: np.zeros(len(run.time)) for name in run.aggregators} for _ in range(2)
        )

    def announce(self, day: Day) -> Terms:
        self._min_kw[day.aggregator] = day.min_kw
        return Terms(ramp_limit_kw=self._limit_kw)

    def adjust(self, now: Now, kw: Floats) -> Floats:
        last_kw = now.last_kw - now.last_called_kw
        bounds_kw = last_kw - self._limit_kw, last_kw + self._limit_kw
        previous_kw = now.operating_kw
        if now.day.min_kw > self._limit_kw:  # a step's rise starts no charger, so it goes first to those that run
            previous_kw = np.where(previous_kw > 0, np.maximum(previous_kw, kw), previous_kw)
        kw = within_ramp(kw, previous_kw, now.most_kw, now.urgent_kw, *bounds_kw, now.least_kw)
        self._allowed_kw[now.aggregator][now.run_step] = kw.sum()
        return kw

    def settle_interval(self, interval: Interval) -> None:
        for name, kw in interval.metered_kw.items():
            self._operating_kw[name][interval.steps] = kw - interval.called_kw[name]

    def tables(self) -> dict[str, pd.DataFrame]:
        """By how much each fall passed the limit, as only departures, full batteries and curtailment can make it."""
        drops_mw = {}
        for name, kw in self._operating_kw.items():
            change_kw, slack_kw = np.diff(kw, prepend=0.0), _ROUNDING * self._limit_kw
            over_kw = -change_kw - self._limit_kw
            drops_mw[name] = np.where(over_kw > slack_kw, over_kw, 0.0) * self._run.mw_per_kw
            is_raised = (change_kw > self._limit_kw + slack_kw) & (kw > np.maximum(self._allowed_kw[name], 0) + 1e-6)
            if is_raised[self._run.counted].any():
                self._run.warn(f"The load of {name} rises past the ramp limit, as {self._cause(name)}.")
        return {"aggregators": self._run.table(forced_drop_mw=drops_mw)}

    def _cause(self, name: str) -> str:
        if self._min_kw[name] > self._limit_kw:
            return f"the limit allows {self._limit_kw:.3g} kW in a step, and a charger starts at its min_kw"
        return "it is raised after that has acted"
