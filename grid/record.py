"""What a run keeps of its power flows: a few numbers per step and per feeder, and whole flows of only some."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .enforcement import Outcome
from .network import Network


class Delivery(NamedTuple):
    """What the feeders were asked for in one step, and what came of it."""

    step: int
    variation: Floats
    """Per feeder: its own load over the first's."""
    asked_kw: Floats
    """Per feeder and station."""
    vehicles_kw: Floats
    """Per feeder and terminal: what was delivered."""
    outcome: Outcome


class _Steps(NamedTuple):
    """Deliveries side by side: per step, then per feeder, then per terminal or branch."""

    step: Ints
    variation: Floats
    vehicles_kw: Floats
    excess: Floats
    own_violation: Bools
    voltage_pu: Floats
    current_a: Floats
    loading_percent: Floats
    losses_kw: Floats
    unbalance: Any

    @classmethod
    def of(cls, deliveries: Sequence[Delivery]) -> "_Steps":
        rows = [
            (step, variation, kw, excess, own, *flow[:3], flow.losses_kw, flow.unbalance)
            for step, variation, _, kw, (_, flow, excess, own) in deliveries
        ]
        # One step of many feeders is not worth a copy.
        columns: Any = (np.array(own) if len(own) > 1 else np.asarray(own[0])[None] for own in zip(*rows, strict=True))
        return cls(*columns)


class Flows:
    """Per step, then as `shape` says, then per terminal or branch. They hold NaN where there is no power flow."""

    def __init__(self, network: Network, *shape: int) -> None:
        voltages, currents, _ = network.flow_shape
        self.variation = np.zeros(shape)
        self.losses_kw = np.zeros(shape)
        self.vehicles_kw, self.voltage_pu = np.zeros((2, *shape, voltages))
        self.current_a, self.loading_percent = np.zeros((2, *shape, currents))

    def keep(self, steps: _Steps, chosen: Any) -> None:
        """`chosen` indexes the steps and their feeders."""
        for name in ("variation", "vehicles_kw", "voltage_pu", "current_a", "loading_percent", "losses_kw"):
            getattr(self, name)[steps.step] = getattr(steps, name)[chosen]


class _OverSteps:
    """Each feeder's sum, least or most over the steps. The latest step may be given again, and then counts once."""

    def __init__(self, combine: np.ufunc, count: int, start: float) -> None:
        self._combine = combine
        self._earlier = np.full(count, start)
        self._latest = np.full(count, start)

    def add(self, values: Floats, *, again: bool) -> None:
        # One step at a time, so that the rounding does not depend on how many come at once.
        for row in values[:-1] if again else (self._latest, *values[:-1]):
            self._earlier = self._combine(self._earlier, row)
        self._latest = values[-1]

    def total(self) -> Floats:
        return np.asarray(self._combine(self._earlier, self._latest))


class Record:
    """Arrays are per step, and give the worst or the mean of the feeders that have a power flow."""

    def __init__(self, network: Network, load_share: Floats, count: int, kept: int) -> None:
        """`load_share` is the first feeder's own load in each step, as a share of nominal."""
        steps = len(load_share)
        self._load_share = load_share
        self.first = Flows(network, steps, kept)
        self.tightest = Flows(network, steps)
        """Of the feeder that is nearest to a limit in each step."""
        self.min_voltage_pu, self.max_loading_percent, self.losses_kw, self.excess = np.full((4, steps), np.nan)
        self.max_unbalance_percent = np.full(steps, np.nan)
        self.vehicles_kw, self.cut_kw = np.zeros((2, steps))
        self.own_violation, self.vehicles_break, self.is_unsolved = np.zeros((3, steps), bool)
        self._count = count
        self._kept = kept
        self.start_counting(0)

    def start_counting(self, step: int) -> None:
        """What came before this step was a warm-up."""
        self.counted = slice(step, len(self.cut_kw))
        self._latest_step = -1
        self._lowest_pu = _OverSteps(np.fmin, self._count, np.nan)
        self._highest_percent = _OverSteps(np.fmax, self._count, np.nan)
        self._losses_kw = _OverSteps(np.add, self._count, 0.0)
        self._scale = _OverSteps(np.add, self._count, 0.0)
        self._cut_kw = _OverSteps(np.add, self._count, 0.0)

    def add(self, deliveries: Sequence[Delivery]) -> None:
        """Their steps rise. The first may be the latest step again: its cut then adds up, and the rest is replaced."""
        new = _Steps.of(deliveries)
        at, count = new.step, self._count
        is_solved = ~np.isnan(new.excess)
        solved = is_solved.sum(axis=1)
        lowest_pu = new.voltage_pu.min(axis=2)
        highest_percent = new.loading_percent.max(axis=2)
        losses_kw = np.where(is_solved, new.losses_kw, 0.0)
        cut_kw = np.zeros(new.excess.shape)
        for row, one in enumerate(deliveries):
            if one.outcome.kw is not one.asked_kw:
                cut_kw[row] = np.abs(one.asked_kw - one.outcome.kw).sum(axis=1)

        again = at[0] == self._latest_step
        self._latest_step = at[-1]
        self._lowest_pu.add(lowest_pu, again=again)
        self._highest_percent.add(highest_percent, again=again)
        self._losses_kw.add(losses_kw, again=again)
        self._scale.add(self._load_share[at, None] * new.variation, again=again)
        self._cut_kw.add(cut_kw, again=False)

        tightest = np.arange(len(at)), np.where(is_solved, new.excess, -np.inf).argmax(axis=1)
        self.first.keep(new, np.s_[:, : self._kept])
        self.tightest.keep(new, tightest)
        self.excess[at] = new.excess[tightest]
        self.min_voltage_pu[at] = np.fmin.reduce(lowest_pu, axis=1)
        self.max_loading_percent[at] = np.fmax.reduce(highest_percent, axis=1)
        if new.unbalance.size:
            self.max_unbalance_percent[at] = 100 * np.fmax.reduce(np.abs(new.unbalance).max(axis=2), axis=1)
        self.losses_kw[at] = losses_kw.sum(axis=1) / np.where(solved, solved, np.nan)
        self.vehicles_kw[at] = new.vehicles_kw.reshape(len(at), -1).sum(axis=1) / count
        self.cut_kw[at] += cut_kw.sum(axis=1) / count
        self.own_violation[at] = new.own_violation.any(axis=1)
        self.vehicles_break[at] = ((new.excess > 0) & ~new.own_violation).any(axis=1)
        self.is_unsolved[at] = solved < count

    def per_feeder(self, step_hours: float) -> dict[str, Floats]:
        """Over the counted steps."""
        return {
            "mean_load_share": self._scale.total() / len(self.cut_kw[self.counted]),
            "min_voltage_pu": self._lowest_pu.total(),
            "max_loading_percent": self._highest_percent.total(),
            "losses_kwh": self._losses_kw.total() * step_hours,
            "cut_kwh": self._cut_kw.total() * step_hours,
        }
