"""fleetbid against ACN-Sim and EV2Gym on the same sessions. Each peer is installed in an environment of its own."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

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
RACES = (
    ("ACN-Sim", "least-laxity", 1000, 200),
    ("ACN-Sim", "least-laxity", 2500, 200),
    ("EV2Gym", "uncontrolled", 2500, 20),
)


def python_with(name: str, packages: list[str]) -> Path:
    python, ready = HOME / name / "bin/python", HOME / name / ".ready"
    if not ready.exists():
        venv.create(HOME / name, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        ready.touch()
    return python


def race(peer: str, strategy: str, vehicles: int, target: float) -> None:
    """The peer's cap is the most that the feeder let through in any step. fleetbid is timed before and after it."""
    script, scenario = PEERS[peer][0], fleets(strategy, vehicles)
    python, results = python_with(*PEERS[peer]), run(scenario)
    cap_kw = results.stations.groupby("time").delivered_kw.sum().max()
    case = {"steps": len(results.system), "step_minutes": STEP_MINUTES, "cap_kw": cap_kw}
    before_s = median_seconds({"": lambda: run(scenario)}, rounds=7)[""]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.json")
        file.write_text(json.dumps(case | {"sessions": sessions_of(results).to_dict("records")}))
        command = [python, Path(__file__).resolve().with_name("peers") / f"{script}.py", file]
        theirs = json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
    ours_s = (before_s + median_seconds({"": lambda: run(scenario)}, rounds=7)[""]) / 2
    print(
        f"{vehicles:,} vehicles, {strategy}: fleetbid delivers {results.sessions.delivered_kwh.sum():,.0f} kWh", end=""
    )
    print(f" through the feeder, and {peer} {theirs['kwh']:,.0f} kWh")
    phases = run(scenario).summary["phase_seconds"]
    print("fleetbid's ms:", ", ".join(f"{phase} {1e3 * seconds:.0f}" for phase, seconds in phases.items()))
    report_ratio({"fleetbid": ours_s, peer: theirs["seconds"]}, fast="fleetbid", slow=peer, target=target)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for peer, strategy, vehicles, target in RACES:
        if not sys.argv[1:] or f"{peer}:{vehicles}" in sys.argv[1:]:
            race(peer, strategy, vehicles, target)
