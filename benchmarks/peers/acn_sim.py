"""ACN-Sim on the sessions in a JSON file: least laxity first, under one cap. It runs in its own environment."""

import json
import sys
from datetime import datetime
from pathlib import Path
from time import process_time

from acnportal import acnsim, algorithms

VOLTS = 240.0

case = json.loads(Path(sys.argv[1]).read_text())
start = process_time()
network, events = acnsim.ChargingNetwork(), []
chargers_kw = {session["vehicle"]: session["max_kw"] for session in case["sessions"]}
for vehicle, kw in chargers_kw.items():
    network.register_evse(acnsim.EVSE(vehicle, max_rate=kw * 1e3 / VOLTS), VOLTS, 0)
network.add_constraint(acnsim.Current(list(chargers_kw)), case["cap_kw"] * 1e3 / VOLTS, name="cap")
for number, session in enumerate(case["sessions"]):
    battery = acnsim.Battery(session["kwh"], 0, session["max_kw"])
    stay = session["arrival"], session["departure"]
    events.append(
        acnsim.PluginEvent(stay[0], acnsim.EV(*stay, session["kwh"], session["vehicle"], str(number), battery))
    )
rule = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
simulator = acnsim.Simulator(
    network, rule, acnsim.EventQueue(events), datetime(2017, 7, 18, 12), period=case["step_minutes"], verbose=False
)
simulator.run()
print(json.dumps({"seconds": process_time() - start, "kwh": acnsim.total_energy_delivered(simulator)}))
