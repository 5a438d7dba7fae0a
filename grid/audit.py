"""A second opinion: pandapower solves a run's tightest steps again, from the recorded loads."""

from typing import Any

import numpy as np

from ..core.notes import Notes
from .feeder import Feeder
from .pandapower_engine import PandapowerEngine

_STEPS = 3
_AGREES_PU = 1e-6
_AGREES_PERCENT = 1e-3


def audit(feeder: Feeder, notes: Notes) -> dict[str, Any]:
    """The steps that were solved again, the largest differences there, and whether those are negligible."""
    solved = np.flatnonzero(np.isfinite(feeder.excess))
    # Where the feeder breaks a limit by itself all the time, the excess says nothing of the vehicles.
    stress = feeder.vehicles_kw.sum(axis=1) if feeder.own_violation.all() else feeder.excess
    steps = np.sort(solved[np.argsort(-stress[solved], kind="stable")[:_STEPS]])
    reference = PandapowerEngine(feeder.network)
    voltage_pu = loading_percent = 0.0
    for step in steps:
        flow = reference.solve(
            feeder.base_kw[step] - feeder.wind_kw[step] + feeder.vehicles_kw[step], feeder.base_kvar[step]
        )
        if flow is None:
            voltage_pu = loading_percent = np.inf
            break
        voltage_pu = max(voltage_pu, np.abs(flow.voltage_pu - feeder.voltage_pu[step]).max())
        loading_percent = max(loading_percent, np.abs(flow.loading_percent - feeder.loading_percent[step]).max())
    agrees = bool(voltage_pu <= _AGREES_PU and loading_percent <= _AGREES_PERCENT)
    if not agrees:
        notes.warn(
            f"The audit failed: pandapower differs by {voltage_pu:.2g} pu and {loading_percent:.2g}% of a rating. "
            'Do not use these results. Run again with feeder.engine = "pandapower".'
        )
    return {
        "steps": steps.tolist(),
        "voltage_difference_pu": float(voltage_pu),
        "loading_difference_percent": float(loading_percent),
        "agrees": agrees,
    }
