"""EV2Gym on the sessions in a JSON file: as fast as possible, with no grid. It runs in its own environment.

Building its environment reads its own data and draws sessions that are then replaced, so that is not timed.
"""

import json
import sys
from pathlib import Path
from time import process_time

import ev2gym
import yaml
from ev2gym.baselines.heuristics import ChargeAsFastAsPossible
from ev2gym.models.ev import EV
from ev2gym.models.ev2gym_env import EV2Gym

file = Path(sys.argv[1])
case = json.loads(file.read_text())
station = {vehicle: number for number, vehicle in enumerate(dict.fromkeys(one["vehicle"] for one in case["sessions"]))}
config = yaml.safe_load((Path(ev2gym.__file__).parent / "example_config_files/V2GProfitMax.yaml").read_text())
# It plugs a vehicle in during the step before its arrival, so its day starts one step early.
config |= {"timescale": case["step_minutes"], "simulation_length": case["steps"] + 1, "random_day": False}
config |= {"number_of_charging_stations": len(station), "heterogeneous_ev_specs": False, "v2g_enabled": False}
config["transformer"]["max_power"] = 1e9
file.with_suffix(".yaml").write_text(yaml.safe_dump(config))
env, rule = EV2Gym(config_file=file.with_suffix(".yaml"), seed=1), ChargeAsFastAsPossible()

start = process_time()
env.EVs_profiles = [
    EV(
        id=0,
        location=station[session["vehicle"]],
        battery_capacity_at_arrival=10,
        time_of_arrival=session["arrival"] + 1,
        time_of_departure=session["departure"],
        battery_capacity=10 + session["kwh"],
        max_ac_charge_power=session["max_kw"],
        transition_soc=1,
        timescale=case["step_minutes"],
    )
    for session in case["sessions"]
]
while not env.done:
    env.step(rule.get_action(env))
print(json.dumps({"seconds": process_time() - start, "kwh": float(env.stats["total_energy_charged"])}))
