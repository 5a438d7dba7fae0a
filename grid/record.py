"""What a run keeps of its power flows: a few numbers per step and per feeder, and whole flows of only some."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from .enforcement import Outcome
from .network import Network


class Flows:
    """Per step, then as `shape` says, then per bus or branch. They hold NaN where there is no power flow."""

    def __init__(self, network: Network, *shape: int) -> None:
        self.scale = np.zeros(shape)
        self.vehicles_kw, self.voltage_pu = np.zeros((2, *shape, len(network.buses)))
        self.current_a, self.loading_percent = np.zeros((2, *shape, len(network.from_bus)))

    def keep(self, step: int, feeders: Any, scale: Floats, outcome: Outcome) -> None:
        flow = outcome.flow
        self.scale[step], self.vehicles_kw[step] = scale[feeders], outcome.kw[feeders]
        self.voltage_pu[step], self.current_a[step] = flow.voltage_pu[feeders], flow.current_a[feeders]
        self.loading_percent[step] = flow.loading_percent[feeders]


class Record:
    """Arrays are per step, and give the worst or the mean of the feeders that have a power flow."""

    def __init__(self, network: Network, steps: int, count: int, kept: int) -> None:
        self.first, self._kept = Flows(network, steps, kept), slice(kept)
        self.tightest = Flows(network, steps)
        """Of the feeder that is nearest to a limit in each step."""
        self.min_voltage_pu, self.max_loading_percent, self.losses_kw, self.excess = np.full((4, steps), np.nan)
        self.vehicles_kw, self.cut_kw = np.zeros((2, steps))
        self.own_violation, self.vehicles_break, self.is_unsolved = np.zeros((3, steps), bool)
        self._step, self._cut_kw_steps = 0, np.zeros(count)
        # Per feeder, of the steps before and of the latest, which may be delivered again.
        self._worst, self._sums = np.full((2, 2, count), np.nan), np.zeros((2, 2, count))
        self.counted = slice(0, steps)
        """The steps after any warm-up."""

    def start_counting(self, step: int) -> None:
        self.counted = slice(step, self.counted.stop)
        self._worst[:] = np.nan
        self._sums[:] = self._cut_kw_steps[:] = 0.0

    def add(self, step: int, scale: Floats, asked_kw: Floats, outcome: Outcome) -> None:
        flow, excess, count = outcome.flow, outcome.excess, len(scale)
        if step != self._step:
            self._step, self._worst[0], self._sums[0] = step, np.fmax(*self._worst), self._sums.sum(axis=0)
        is_solved = ~np.isnan(excess)
        lowest_pu, highest_percent = flow.voltage_pu.min(axis=1), flow.loading_percent.max(axis=1)
        losses_kw, solved = np.where(is_solved, flow.losses_kw, 0.0), np.count_nonzero(is_solved)
        self._worst[1], self._sums[1] = (-lowest_pu, highest_percent), (losses_kw, scale)
        if outcome.kw is not asked_kw:
            self._cut_kw_steps += (cut_kw := np.abs(asked_kw - outcome.kw).sum(axis=1))
            self.cut_kw[step] += cut_kw.sum() / count

        tightest = np.where(is_solved, excess, -np.inf).argmax()
        self.first.keep(step, self._kept, scale, outcome)
        self.tightest.keep(step, tightest, scale, outcome)
        self.min_voltage_pu[step], self.max_loading_percent[step] = (
            np.fmin.reduce(lowest_pu),
            np.fmax.reduce(highest_percent),
        )
        self.losses_kw[step] = losses_kw.sum() / solved if solved else np.nan
        self.excess[step], self.vehicles_kw[step] = excess[tightest], outcome.kw.sum() / count
        self.own_violation[step], self.is_unsolved[step] = outcome.own_violation.any(), solved < count
        self.vehicles_break[step] = ((excess > 0) & ~outcome.own_violation).any()

    def per_feeder(self, step_hours: float) -> dict[str, Floats]:
        """Over the counted steps."""
        (low_pu, loading_percent), (losses_kw, scale) = np.fmax(*self._worst), self._sums.sum(axis=0)
        return {
            "mean_load_share": scale / len(self.cut_kw[self.counted]),
            "min_voltage_pu": -low_pu,
            "max_loading_percent": loading_percent,
            "losses_kwh": losses_kw * step_hours,
            "cut_kwh": self._cut_kw_steps * step_hours,
        }
