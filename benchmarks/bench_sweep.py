"""What a sweep gains from a second worker, and what it costs in time and memory beyond its runs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import tomli_w

SMALL = {"time.step_minutes": 60, "feeder.network": "none"}
# Prints the peak memory of the driver alone, in the unit of the system: a parent's figure would include its workers'.
DRIVER = """
import resource, sys
from fleetbid.experiments import sweep
assert set(sweep(sys.argv[1], sys.argv[2], workers=int(sys.argv[3])).status) == {"ok"}
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
BARE_LOOP = f"""
import sys
from fleetbid.experiments import Scenario, run
small = Scenario.from_file("tiny", overrides={SMALL})
for seed in range(int(sys.argv[1])):
    run(small.model_copy(update={{"seed": seed}}))
print(0)
"""


def timed(code: str, *arguments: object) -> tuple[float, int]:
    """A whole process's seconds, and the number that it prints."""
    start, one_thread = perf_counter(), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-P", "-c", code, *map(str, arguments)], env=one_thread)
    return perf_counter() - start, int(printed)


def swept(scenario: str, runs: int, workers: int) -> tuple[float, int]:
    """Variants on 10 seeds each."""
    vary = {"feeder.copies": list(range(1500, 1500 + runs // 10))}
    tables = {"scenario": scenario, "seeds": 10, "set": SMALL if scenario == "tiny" else {}, "vary": vary}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.toml").write_text(tomli_w.dumps(tables))
        return timed(DRIVER, Path(folder, "sweep.toml"), Path(folder, "out"), workers)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def speed_up() -> None:
    one_s, two_s = (swept("default", 200, workers)[0] for workers in (1, 2))
    print(f"200 default runs: {one_s:.0f} s on one worker, {two_s:.0f} s on two")
    print(f"Two are {one_s / two_s:.2f} times as fast (target: 1.7, {verdict(one_s / two_s >= 1.7)})")


def overhead() -> None:
    loop_s, sweep_s = timed(BARE_LOOP, 1000)[0], swept("tiny", 1000, 1)[0]
    print(f"1,000 small runs: {loop_s:.0f} s in a bare loop, {sweep_s:.0f} s as a sweep on one worker")
    each_ms = sweep_s - loop_s
    print(f"Overhead, start-up and report included: {each_ms:.1f} ms a run (target: 20, {verdict(each_ms < 20)})")


def memory() -> None:
    few, many = (swept("tiny", runs, 2)[1] for runs in (1000, 10_000))
    print(f"The driver's peak memory at 10,000 small runs is {many / few:.2f} times that at 1,000", end=" ")
    print(f"(target: 1.5, {verdict(many / few < 1.5)})")


if __name__ == "__main__":
    for part in (speed_up, overhead, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
