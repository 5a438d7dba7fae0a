"""Dimming, after §14a of Germany's Energy Industry Act: near a limit, the operator lowers chargers, down to a floor."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import Bools, Floats, sums
from ...core.plugins import checked_options
from ..interface.rule import Rule
from ..interface.rule_views import Run, Step

_BISECTIONS = 12
_ROUNDING_KW = 1e-6


class Dimming(Rule):
    """The cap answers what is asked in this step, and not what flowed in the last. So it has no memory to make it
    flicker, and it is the same at any length of step.

    The feeder is near a limit within `margin_percent` of a rating, or within 0.002 pu of a voltage for each percent.
    """

    @checked_options
    def __init__(
        self,
        *,
        floor_kw: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 4.2,
        margin_percent: Annotated[float, Field(ge=0, lt=100)] = 2.0,
    ) -> None:
        self._floor_kw = floor_kw
        self._margin = margin_percent

    def start(self, run: Run) -> None:
        self._run = run
        self._dimmed_kw = {name: np.zeros(len(run.time)) for name in run.aggregators}
        self._dimmed_feeders, self._overloaded_feeders, self._left_kw = np.zeros((3, len(run.time)))
        """Per step: the shares of feeders that are dimmed, and that dimming cannot save; and what those must lose."""

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> dict[str, Floats]:
        grid = step.grid
        if not len(grid.buses) or not len(grid.station_bus):
            self._run.warn("dimming does nothing, as there is no feeder, or no vehicle on it.")
            return kw
        at = next(iter(step.now.values())).run_step
        chargers = _Chargers(step, kw, self._floor_kw)
        cap_kw, excess = chargers.highest_caps_kw(self._margin)
        given_kw = chargers.capped(cap_kw)
        for name in kw:
            self._dimmed_kw[name][at] = (kw[name] - given_kw[name]).sum()
        is_dimmed = np.isfinite(cap_kw).any(axis=1)
        self._dimmed_feeders[at] = is_dimmed.mean()
        if not (excess <= 0).all():
            load_kw = grid.within_station_limits(step.station_kw(given_kw))
            left_kw = np.maximum(load_kw - grid.headroom_kw(0.0, load_kw), 0.0)
            self._left_kw[at] = left_kw.sum()
            is_curtailed = sums(grid.station_feeder, left_kw) > _ROUNDING_KW
            self._overloaded_feeders[at] = (is_curtailed | (is_dimmed & ~(excess <= 0).all(axis=1))).mean()
        return given_kw

    def tables(self) -> dict[str, pd.DataFrame]:
        scale = self._run.mw_per_kw
        return {"aggregators": self._run.table(dimmed_mw={name: kw * scale for name, kw in self._dimmed_kw.items()})}

    def figures(self) -> dict[str, float]:
        run, counted = self._run, self._run.counted
        mwh_per_kw = run.step_hours * run.mw_per_kw
        figures = {
            "withheld_mwh": sum(kw[counted].sum() for kw in self._dimmed_kw.values()) * mwh_per_kw,
            "dimmed_hours": self._dimmed_feeders[counted].sum() * run.step_hours,
            "insufficient_hours": self._overloaded_feeders[counted].sum() * run.step_hours,
            "curtailed_mwh": self._left_kw[counted].sum() * mwh_per_kw,
        }
        if figures["insufficient_hours"]:
            more = f", so the feeder curtails {figures['curtailed_mwh']:.3g} MWh more, and ignores that floor"
            run.warn(
                f"Dimming to {self._floor_kw:g} kW is not enough for {figures['insufficient_hours']:.3g} h on the mean "
                f"feeder{more if figures['curtailed_mwh'] else ''}."
            )
        return figures


class _Chargers:
    """What is asked in one step. Caps are per feeder and station, and infinite where nothing is dimmed."""

    def __init__(self, step: Step, kw: dict[str, Floats], floor_kw: float) -> None:
        self._step = step
        self._kw = kw
        self._floor_kw = floor_kw
        feeder = step.grid.station_feeder
        fastest_kw = np.zeros(len(feeder))
        for name, now in step.now.items():
            np.maximum.at(fastest_kw, now.station, kw[name])
        self._fastest_kw = fastest_kw.reshape(feeder[-1] + 1, -1)

    def capped(self, cap_kw: Floats) -> dict[str, Floats]:
        return {name: np.minimum(self._kw[name], cap_kw.take(now.station)) for name, now in self._step.now.items()}

    def highest_caps_kw(self, margin: float) -> tuple[Floats, Floats]:
        """The caps, and the feeders' excess under them.

        All chargers that bear on a limit that is near get one cap. Each round finds it for the limit that needs the
        lowest, so that a limit in one part of a feeder dims no other part more than its own limits need.
        """
        cap_kw = np.full(self._fastest_kw.shape, np.inf)
        excess = self._excess(cap_kw)
        while not (excess <= -margin).all():
            can_dim = np.isinf(cap_kw) & (self._fastest_kw > self._floor_kw)
            near = np.flatnonzero(~(excess <= -margin).all(axis=0))
            bears = (self._step.grid.excess_per_kw[near] > 0).astype(float)
            is_pressing = ~(excess[:, near] <= -margin) & (can_dim @ bears.T > 0)
            if not is_pressing.any():
                break
            is_dimmed = can_dim & (is_pressing @ bears > 0)
            low_kw = np.full((len(cap_kw), 1), self._floor_kw)
            high_kw = np.maximum((self._fastest_kw * is_dimmed).max(axis=1, keepdims=True), low_kw)
            binds: Bools = is_pressing
            for bisection in range(_BISECTIONS + 1):
                tried_kw = (low_kw + high_kw) / 2 if bisection else low_kw
                is_near = is_pressing & ~(self._excess(np.where(is_dimmed, tried_kw, cap_kw))[:, near] <= -margin)
                is_too_high = is_near.any(axis=1, keepdims=True)
                binds = np.where(is_too_high, is_near, binds)
                low_kw, high_kw = np.where(is_too_high, low_kw, tried_kw), np.where(is_too_high, tried_kw, high_kw)
                if (low_kw == high_kw).all():
                    break
            cap_kw = np.where(can_dim & (binds @ bears > 0), low_kw, cap_kw)
            excess = self._excess(cap_kw)
        return cap_kw, excess

    def _excess(self, cap_kw: Floats) -> Floats:
        grid = self._step.grid
        load_kw = grid.within_station_limits(self._step.station_kw(self.capped(cap_kw)))
        return grid.excess(load_kw.reshape(cap_kw.shape), np.arange(len(cap_kw)))
