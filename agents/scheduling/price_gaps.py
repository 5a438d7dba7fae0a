"""What a strategy has seen of the gap between real-time and day-ahead prices, and what it expects from that."""

from collections import deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints

_MEMORY_HOURS = 28 * 24
_POOLED_HOURS = 2.0  # the standard deviation of the weights with which neighbouring hours of the day are pooled
_MOST_CORRELATION = 0.95


class GapBeliefs(NamedTuple):
    """Per MWh, for each hour of the clock."""

    mean: Floats
    sd: Floats
    correlation: float
    """From one hour to the next."""


class GapHistory:
    def __init__(self) -> None:
        self._hours: deque[tuple[int, float]] = deque(maxlen=_MEMORY_HOURS)
        self._hour = -1
        self._gaps: list[float] = []

    def add(self, hour: int, gap: float) -> None:
        """Of one real-time interval, which started in this hour of the clock."""
        if hour != self._hour and self._gaps:
            self._hours.append((self._hour, fmean(self._gaps)))
            self._gaps.clear()
        self._hour = hour
        self._gaps.append(gap)

    def beliefs(self) -> GapBeliefs | None:
        """None until it has seen a day. A mean counts only as far as it stands out from its standard error."""
        if len(self._hours) < 24:
            return None
        hour, gap = np.array(self._hours).T
        weights = _nearness(hour.astype(np.int64))
        mean = weights @ gap
        variance = np.maximum(weights @ gap**2 - mean**2, 0.0)
        centred = gap - gap.mean()
        correlation = np.clip(centred[1:] @ centred[:-1] / (centred @ centred or 1.0), 0.0, _MOST_CORRELATION)
        squared_error = variance * (weights**2).sum(axis=1) * (1 + correlation) / (1 - correlation)
        trust = np.maximum(1 - squared_error / np.maximum(mean**2, 1e-18), 0.0)
        return GapBeliefs(trust * mean, np.sqrt(variance), float(correlation))


def _nearness(hour: Ints) -> Floats:
    """Per hour of the clock: a weight for each of these, adding up to 1."""
    apart = (np.arange(24)[:, None] - hour + 12) % 24 - 12
    weights = np.exp(-((apart / _POOLED_HOURS) ** 2) / 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
