"""What a sweep gains from a second worker, and what it costs in time and memory beyond its runs."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import tomli_w

SMALL = {"time.step_minutes": 60, "feeder.network": "none"}
# Prints the peak memory of the driver alone, in the unit of the system: a parent's figure would include its workers'.
DRIVER = """
import resource, sys
from fleetbid.experiments import sweep
assert set(sweep(sys.argv[1], sys.argv[2], workers=int(sys.argv[3])).status) == {"ok"}
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


class Measure(NamedTuple):
    seconds: float
    """Of the whole command."""
    in_runs_s: float
    """The part of it that the runs themselves recorded."""
    peak_memory: int


def swept(scenario: str, runs: int, workers: int) -> Measure:
    """Variants on 10 seeds each."""
    vary = {"feeder.copies": list(range(1500, 1500 + runs // 10))}
    tables = {"scenario": scenario, "seeds": 10, "set": SMALL if scenario == "tiny" else {}, "vary": vary}
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "sweep.toml"), Path(folder, "out")
        file.write_text(tomli_w.dumps(tables))
        start = perf_counter()
        printed = subprocess.check_output([sys.executable, "-P", "-c", DRIVER, file, out, str(workers)])
        seconds = perf_counter() - start
        phases = (json.loads(path.read_bytes())["phase_seconds"] for path in out.glob("runs/*.json"))
        return Measure(seconds, sum(sum(own.values()) for own in phases), int(printed))


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def speed_up() -> None:
    one_s, two_s = (swept("default", 200, workers).seconds for workers in (1, 2))
    print(f"200 default runs: {one_s:.0f} s on one worker, {two_s:.0f} s on two")
    print(f"Two are {one_s / two_s:.2f} times as fast (target: 1.7, {verdict(one_s / two_s >= 1.7)})")


def overhead() -> None:
    """Against the time inside the same runs, so that a slow spell of the machine falls on both."""
    whole = swept("tiny", 1000, 1)
    print(f"1,000 small runs on one worker: {whole.seconds:.0f} s, of which {whole.in_runs_s:.0f} s inside the runs")
    each_ms = whole.seconds - whole.in_runs_s
    print(f"Overhead, start-up and report included: {each_ms:.1f} ms a run (target: 20, {verdict(each_ms < 20)})")


def memory() -> None:
    few, many = (swept("tiny", runs, 2).peak_memory for runs in (1000, 10_000))
    print(f"The driver's peak memory at 10,000 small runs is {many / few:.2f} times that at 1,000", end=" ")
    print(f"(target: 1.5, {verdict(many / few < 1.5)})")


if __name__ == "__main__":
    for part in (speed_up, overhead, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
