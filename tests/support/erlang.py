"""Queueing formulas, and sites with Poisson arrivals and exponential charging times to set beside them.

`load` is the arrival rate times the mean charging time, in erlangs.
"""

import math

import numpy as np
import pandas as pd
from cases import START, log_file, scenario

from fleetbid.experiments import run


def erlang_b(plugs, load):
    """The share that finds every plug taken, if nobody waits (M/M/c/c)."""
    return load**plugs / math.factorial(plugs) / sum(load**n / math.factorial(n) for n in range(plugs + 1))


def erlang_c(plugs, load):
    """The share that must wait, if nobody gives up (M/M/c)."""
    blocked = erlang_b(plugs, load)
    return blocked / (1 - load / plugs * (1 - blocked))


def impatient_loss(plugs, load, patience):
    """The share that gives up after `patience` mean charging times (M/M/c+D).

    The wait that a newcomer is offered has a density that falls at the rate plugs - load up to the patience, and at
    the rate plugs beyond it. Weights are relative to the chance that just one plug is free.
    """
    at_once = 1 / erlang_b(plugs - 1, load)
    fall = math.exp(-(plugs - load) * patience)
    in_time, too_late = load * (1 - fall) / (plugs - load), load * fall / plugs
    return too_late / (at_once + in_time + too_late)


def simulated(folder, *, step_minutes, sites=200, seed=1, **station):
    """The sessions and warnings of three days at sites with 3 plugs, 2 arrivals an hour and charges of an hour.

    The first and the last half day are left out, as the sites start empty and waits are cut off at the end.
    """
    rng = np.random.default_rng(seed)
    arrives = np.sort(rng.uniform(0, 72, rng.poisson(2 * 72 * sites)))
    rows = [(hour, hour + 48, 50 * rng.exponential(), 50) for hour in arrives.round(3)]
    log = log_file(folder / "poisson.csv", *rows, bus=rng.integers(1, sites + 1, len(rows)))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "foresight": "perfect"}
    stations = [{"bus": bus + 1, "plugs": 3, "leave_when_charged": True} | station for bus in range(sites)]
    results = run(scenario(own, step_minutes=step_minutes, days=3, stations=stations, market={"price_impact": False}))
    hours = (results.sessions.arrival - START) / pd.Timedelta(hours=1)
    return results.sessions[hours.between(12, 60)], results.summary["warnings"]
