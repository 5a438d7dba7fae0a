"""A second opinion: pandapower solves a run's tightest steps again, from the recorded loads."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.notes import Notes
from .circuit import needs_pandapower
from .decoupled_flow import DecoupledFlow, Stress
from .feeder import Feeder
from .flow import Flow
from .network import Network
from .pandapower_engine import PandapowerEngine

_STEPS = 3
_AGREES_PU = 1e-6
_AGREES_PERCENT = 1e-3
_NOISE = (1e-8, 1e-5)  # smaller differences depend on where pandapower started, and are reported as these
_one_at_a_time = threading.Lock()
_Solve = Callable[[Floats, Floats], Flow | Stress | None]


def audit(feeder: Feeder, notes: Notes) -> dict[str, Any]:
    """The steps that were solved again, the largest differences there, and whether those are negligible."""
    record = feeder.record
    first = record.counted.start
    solved = first + np.flatnonzero(np.isfinite(record.excess[first:]))
    # Where the feeder breaks a limit by itself all the time, the excess says nothing of the vehicles.
    stress = record.tightest.vehicles_kw.sum(axis=1) if record.own_violation.all() else record.excess
    steps = np.sort(solved[np.argsort(-stress[solved], kind="stable")[:_STEPS]])
    voltage_pu, loading_percent = np.max([_NOISE, *(_differences(feeder, step) for step in steps)], axis=0)
    agrees = bool(voltage_pu <= _AGREES_PU and loading_percent <= _AGREES_PERCENT)
    if not agrees:
        notes.warn(
            f"The audit failed: pandapower differs by {voltage_pu:.2g} pu and {loading_percent:.2g}% of a rating. "
            'Do not use these results. Run again with feeder.engine = "pandapower".'
        )
    return {
        "steps": (steps - first).tolist(),
        "voltage_difference_pu": float(voltage_pu),
        "loading_difference_percent": float(loading_percent),
        "agrees": agrees,
    }


def _differences(feeder: Feeder, step: int) -> tuple[float, float]:
    """In pu and in percent of a rating."""
    kept = feeder.record.tightest
    [own_kw], [own_kvar] = feeder.own_kw_and_kvar(step, kept.scale[step, None])
    voltage_pu = loading_percent = np.inf
    for solve in _methods(feeder.network):
        with _one_at_a_time:
            flow = solve(own_kw + kept.vehicles_kw[step], own_kvar)
        if flow is not None:
            voltage_pu = np.abs(flow.voltage_pu - kept.voltage_pu[step]).max()
            loading_percent = np.abs(flow.loading_percent - kept.loading_percent[step]).max()
        if voltage_pu <= _AGREES_PU and loading_percent <= _AGREES_PERCENT:
            break
    return voltage_pu, loading_percent


@lru_cache(maxsize=2)
def _methods(network: Network) -> list[_Solve]:
    """pandapower's, from the quickest to the surest. One is tried only if those before it did not agree."""
    newton = PandapowerEngine(network)
    if needs_pandapower(network):  # it cannot reuse the matrices of every network: with a DC line it fails
        return [newton.solve]
    decoupled = DecoupledFlow.of(network, newton)
    return [*([decoupled.solve] if decoupled else []), newton.solve_from_last, newton.solve]
