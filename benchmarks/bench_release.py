"""This checkout against an earlier commit, on the same work: `bench_release.py [--against COMMIT] [NAME ...]`.

Each runs in a process of its own, and they take turns. It needs the repository's history.
"""

import argparse
import io
import json
import logging
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
from workloads import fleets

import fleetbid.core
from fleetbid.experiments import Scenario, run

RELEASE = "50fda51"
ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ("core", "grid", "market", "agents", "experiments")


def episode() -> Callable[[], None]:
    """The default scenario's 576 steps, with one of its three aggregators at half power."""
    from fleetbid.experiments.rl import gym_env

    env = gym_env(Scenario.from_dict({}))
    action = np.full(env.action_space.shape, 0.5, np.float32)

    def play() -> None:
        env.reset(seed=1)
        while not env.step(action)[3]:
            pass

    return play


def planned(strategy: str) -> Callable[[], object]:
    """The default scenario, with all three aggregators on this strategy."""
    return partial(run, Scenario.from_dict({"aggregators": [{"strategy": strategy, "vehicles": 200}] * 3}))


def feeder_aware() -> Callable[[], object]:
    own = {"strategy": "valley-fill", "vehicles": 900, "options": {"feeder_aware": True}}
    return partial(run, Scenario.from_dict({"time": {"days": 1, "step_minutes": 15}, "aggregators": [own]}))


WORK = {  # what sets it up, and how often it is timed in a turn
    "default": (lambda: partial(run, Scenario.from_dict({})), 5),
    "gym_env": (episode, 5),
    "900k": (lambda: partial(run, fleets("price-ranking", 600, count=1500, detailed=1)), 1),
    **{name: (partial(planned, name), 1) for name in ("valley-fill", "price-maker", "ramp-aware", "social-optimum")},
    "feeder-aware": (feeder_aware, 3),
}


def take_turn(names: list[str]) -> None:
    """Prints each work's least CPU and elapsed seconds."""
    logging.disable(logging.WARNING)
    run(Scenario.from_file("tiny"))  # imports
    found = {"from": fleetbid.core.__file__}
    for name in names:
        set_up, times = WORK[name]
        work, seconds = set_up(), []
        for _ in range(times):
            cpu, elapsed = process_time(), perf_counter()
            work()
            seconds.append((process_time() - cpu, perf_counter() - elapsed))
        found[name] = np.min(seconds, axis=0).tolist()
    print(json.dumps(found))


def compare(commit: str, names: list[str], rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, *FOLDERS], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "fleetbid"), filter="data")
        Path(folder, "fleetbid/__init__.py").touch()
        command = [sys.executable, Path(__file__).resolve(), "--turn", *names]
        before, now = [], []
        for _ in range(rounds):
            before.append(json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder})))
            now.append(json.loads(subprocess.check_output(command)))
        assert before[0]["from"].startswith(folder)
    for name in names:
        for column, kind in enumerate(("CPU", "elapsed")):
            before_s, now_s = (statistics.median(turn[name][column] for turn in turns) for turns in (before, now))
            print(
                f"{name}, {kind}: {now_s:.2f} s, and {before_s:.2f} s at {commit}: {before_s / now_s:.1f} times as fast"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORK))
    parser.add_argument("--against", default=RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--turn", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.turn:
        take_turn(given.names)
    else:
        compare(given.against, given.names, given.rounds)
