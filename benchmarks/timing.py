"""Timing two pieces of work side by side."""

import statistics
from collections.abc import Callable, Mapping
from time import perf_counter


def median_seconds(
    work: Mapping[str, Callable[[], object]], rounds: int = 3, clock: Callable[[], float] = perf_counter
) -> dict[str, float]:
    """Each piece's median time. They take turns, so that a busy spell of the machine falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(rounds):
        for name, do in work.items():
            start = clock()
            do()
            seconds[name].append(clock() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}


def report_ratio(seconds: Mapping[str, float], *, fast: str, slow: str, target: float | None) -> None:
    for name, time in seconds.items():
        print(f"{name:<40}{time:9.3f} s")
    ratio = seconds[slow] / seconds[fast]
    verdict = "" if target is None else f" (target: {target:g}, {'met' if ratio >= target else 'MISSED'})"
    print(f"{fast} is {ratio:.0f} times as fast as {slow}{verdict}")


def verdict(figure: float, most: float) -> str:
    return f"{figure:.2f} (target: at most {most:g}, {'met' if figure <= most else 'MISSED'})"
