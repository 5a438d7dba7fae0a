"""fleetbid against ACN-Sim and EV2Gym on the same sessions, in CPU time. Each peer has an environment of its own."""

import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from time import process_time

from timing import median_seconds, report_ratio
from workloads import STEP_MINUTES, fleets, sessions_of

from fleetbid.experiments import run

HOME = Path(os.environ.get("FLEETBID_PEERS", Path(__file__).parents[1] / ".peers"))
PEERS = {
    "ACN-Sim": ("acn_sim", ["acnportal==0.3.3", "setuptools<81", "pandas<3"]),
    "EV2Gym": (
        "ev2_gym",
        ["ev2gym==2.0.0", "pandapower", "numba", "psutil", "multicopula"],
    ),  # it omits what it imports
}
RACES = (  # and last, the ratio to reach and the rounds
    ("ACN-Sim", "least-laxity", 1000, 120, 3),
    ("ACN-Sim", "least-laxity", 2500, 200, 1),
    ("EV2Gym", "uncontrolled", 2500, 60, 5),
)


def python_with(name: str, packages: list[str]) -> Path:
    python, ready = HOME / name / "bin/python", HOME / name / ".ready"
    if not ready.exists():
        venv.create(HOME / name, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        ready.touch()
    return python


def race(peer: str, strategy: str, vehicles: int, target: float, rounds: int) -> None:
    """The peer's cap is the most that the feeder let through in any step. fleetbid runs before and after each round."""
    script, scenario = PEERS[peer][0], fleets(strategy, vehicles)
    python, results = python_with(*PEERS[peer]), run(scenario)
    cap_kw = results.stations.groupby("time").delivered_kw.sum().max()
    case = {"steps": len(results.system), "step_minutes": STEP_MINUTES, "cap_kw": cap_kw}
    ours, theirs = [median_seconds({"": lambda: run(scenario)}, rounds=7, clock=process_time)[""]], []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.json")
        file.write_text(json.dumps(case | {"sessions": sessions_of(results).to_dict("records")}))
        command = [python, Path(__file__).resolve().with_name("peers") / f"{script}.py", file]
        for _ in range(rounds):
            theirs.append(json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1]))
            ours.append(median_seconds({"": lambda: run(scenario)}, rounds=7, clock=process_time)[""])
    delivered_kwh, phases = results.sessions.delivered_kwh.sum(), run(scenario).summary["phase_seconds"]
    print(f"{vehicles:,} vehicles, {strategy}: {delivered_kwh:,.0f} kWh, and {theirs[0]['kwh']:,.0f} kWh in {peer}")
    print("fleetbid's ms:", ", ".join(f"{phase} {1e3 * seconds:.0f}" for phase, seconds in phases.items()))
    seconds = {"fleetbid": statistics.median(ours), peer: statistics.median(one["seconds"] for one in theirs)}
    report_ratio(seconds, fast="fleetbid", slow=peer, target=target)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for one in RACES:
        if not sys.argv[1:] or f"{one[0]}:{one[2]}" in sys.argv[1:]:
            race(*one)
