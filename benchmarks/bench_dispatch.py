"""A day of 5-minute dispatch on the New York network, against pandapower's DC optimal power flow in each step.

It needs ny_grid.mat (from NYgrid-python) somewhere in the folder that FLEETBID_DATA names.
"""

import logging
import os
import sys
from pathlib import Path

import pandapower
from timing import median_seconds, report_ratio

from fleetbid.core.notes import Notes
from fleetbid.experiments import Scenario, run
from fleetbid.grid.readers import read_network
from fleetbid.market.generation.transmission import with_ratings

NODE = 82


def main(file: Path) -> None:
    logging.disable(logging.WARNING)
    market = {"pricing": "merit-order", "network": str(file), "node": NODE}
    tables = {"time": {"days": 1}, "system": {"load_scale": 2.86}, "market": market, "feeder": {"network": "none"}}
    scenario = Scenario.from_dict(tables)
    system = run(scenario).system
    net = with_ratings(read_network(file, Notes(), as_feeder=False).net)
    shares = net.load.p_mw / net.load.p_mw.sum()

    def each_step() -> None:
        for base_mw, vehicles_mw in zip(system.base_mw, system.vehicles_mw, strict=True):
            net.load["p_mw"] = shares * base_mw + vehicles_mw * (net.load.bus == NODE)
            pandapower.rundcopp(net)

    seconds = median_seconds({"fleetbid's whole run": lambda: run(scenario), "pandapower": each_step}, rounds=1)
    report_ratio(seconds, fast="fleetbid's whole run", slow="pandapower", target=10)


if __name__ == "__main__":
    if found := os.environ.get("FLEETBID_DATA") and next(Path(os.environ["FLEETBID_DATA"]).rglob("ny_grid.mat"), None):
        main(found)
    else:
        print("Dispatch is not timed: set FLEETBID_DATA to a folder that holds ny_grid.mat.", file=sys.stderr)
