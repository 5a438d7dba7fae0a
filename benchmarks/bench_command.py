"""What `fleetbid run` costs beside the run itself: starting up, and the report. Times are processor time."""

import logging
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from time import process_time

from timing import median_seconds, verdict

from fleetbid.experiments import Results, Scenario, run
from fleetbid.experiments.report.run_report import run_report

STRATEGIES = ("uncontrolled", "delayed", "price-ranking", "price-responsive")


def children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def whole_process() -> None:
    """Each command runs once before it is timed, so that Python and matplotlib have their caches."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        tiny = ["-m", "fleetbid.experiments", "run", "tiny", "--out", folder, "--force"]
        commands = {
            "import pandas, mesa": ["-c", "import pandas, mesa"],
            "import pandas, mesa, pandapower": ["-c", "import pandas, mesa, pandapower"],
            "fleetbid run tiny --no-report": [*tiny, "--no-report"],
            "fleetbid run tiny": tiny,
        }
        launch = partial(subprocess.run, check=True, capture_output=True, env=environment)
        work = {name: partial(launch, [sys.executable, "-P", *own]) for name, own in commands.items()}
        for do in work.values():
            do()
        seconds = median_seconds(work, rounds=5, clock=children_s)
    ratios = {name: own / seconds["import pandas, mesa"] for name, own in seconds.items()}
    for name in commands:
        print(f"{name:<34}{seconds[name]:6.2f} s{ratios[name]:6.2f}")
    print(f"fleetbid run tiny against the imports: {verdict(ratios['fleetbid run tiny'], 3.5)}")


def crowd(aggregators: int) -> Results:
    listed = [{"strategy": STRATEGIES[number % len(STRATEGIES)], "vehicles": 6} for number in range(aggregators)]
    return run(Scenario.from_dict({"aggregators": listed}))


def report_growth() -> None:
    work = {f"{count} aggregators": partial(run_report, crowd(count)) for count in (10, 100)}
    seconds, peak_mb = median_seconds(work, clock=process_time), {}
    for name, do in work.items():
        tracemalloc.start()
        do()
        peak_mb[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"The report of {name}: {seconds[name]:.2f} s and {peak_mb[name]:.0f} MB")
    time, memory = (own["100 aggregators"] / own["10 aggregators"] for own in (seconds, peak_mb))
    print(f"Ten times the aggregators: time {verdict(time, 12)}, memory {verdict(memory, 12)}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    whole_process()
    report_growth()
