"""Time spent in each phase of a run."""

from collections import defaultdict
from time import perf_counter
from typing import Self


class Stopwatch:
    """Used as `with stopwatch("phase"):`, for one phase at a time."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def __call__(self, phase: str) -> Self:
        self._phase = phase
        return self

    def __enter__(self) -> None:
        self._start = perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds[self._phase] += perf_counter() - self._start
