"""While vehicles wait for a plug, those that hold one charge at once."""

import numpy as np

from ...core.arrays import Floats
from ..fleets.queues import Queues
from ..interface.rule import Rule
from ..interface.views import Now


class FullPowerWhenQueued(Rule):
    def __init__(self, queues: Queues) -> None:
        self._queues = queues

    def adjust(self, now: Now, kw: Floats) -> Floats:
        must_hurry = (self._queues.hurries & (self._queues.queued > 0))[self._queues.site[now.station]]
        full_kw = np.minimum(now.most_kw, now.remaining_kwh / now.step_hours)
        return np.where(must_hurry, np.maximum(kw, full_kw), kw)
