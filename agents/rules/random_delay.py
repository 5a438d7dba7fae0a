"""Each vehicle follows its instructions late by its own fixed delay."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, Ints
from ...core.plugins import checked_options
from ..interface.rule import Rule
from ..interface.rule_views import Run
from ..interface.views import Now


class RandomDelay(Rule):
    @checked_options
    def __init__(self, *, minutes: Annotated[float, Field(ge=0, le=120)]) -> None:
        self._minutes = minutes

    def start(self, run: Run) -> None:
        # The stream is not keyed by the aggregator's name, so that equal fleets get equal delays.
        self._queues = {
            name: _Queue(run.rng("delays").random(count) * self._minutes * 60 / round(run.step_hours * 3600))
            for name, count in run.vehicles.items()
        }

    def adjust(self, now: Now, kw: Floats) -> Floats:
        queue = self._queues[now.aggregator]
        queue.forget(now.vehicle[now.steps_plugged == 0])
        return queue.follow(now.run_step, now.vehicle, kw)


class _Queue:
    """The instructions that are on their way to one fleet's vehicles. A delay of part of a step mixes two steps."""

    def __init__(self, delay_steps: Floats) -> None:
        self._whole = delay_steps.astype(np.int64)
        self._part = delay_steps - self._whole
        self._told_kw = np.zeros((int(self._whole.max(initial=0)) + 2, len(delay_steps)))

    def forget(self, vehicle: Ints) -> None:
        """A new session starts with no instructions."""
        self._told_kw[:, vehicle] = 0.0

    def follow(self, step: int, vehicle: Ints, told_kw: Floats) -> Floats:
        kept, due, part = len(self._told_kw), step - self._whole[vehicle], self._part[vehicle]
        self._told_kw[step % kept, vehicle] = told_kw
        kw: Floats = (1 - part) * self._told_kw[due % kept, vehicle] + part * self._told_kw[(due - 1) % kept, vehicle]
        return kw
