"""A second opinion: pandapower solves a run's tightest steps again, from the recorded loads."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.notes import Notes
from .circuit import needs_pandapower
from .decoupled_flow import DecoupledFlow
from .feeder import Feeder
from .network import Network
from .pandapower_engine import PandapowerEngine
from .pandapower_results import Differences, differences
from .phases.pandapower import PandapowerPhases

_STEPS = 3
_AGREES = Differences(voltage_pu=1e-6, loading_percent=1e-3, losses_share=1e-5)
# runpp_3ph stops once the positive sequence has settled, a few iterations before the other two have. Near voltage
# collapse that leaves up to 2e-6 pu.
_LOOSER_BY_PHASE = 10
_FINER_BY_PHASE = (1.0, 100.0)  # where the phases are nearly balanced it stops sooner still, and is asked again
_NOISE = Differences(1e-8, 1e-5, 0.0)  # smaller differences depend on where pandapower started, and count as these
_UNSOLVED = Differences(np.inf, np.inf, np.inf)
_one_at_a_time = threading.Lock()


def audit(feeder: Feeder, notes: Notes) -> dict[str, Any]:
    """The steps that were solved again, the largest differences there, and whether those are negligible."""
    record = feeder.record
    first = record.counted.start
    solved = first + np.flatnonzero(np.isfinite(record.excess[first:]))
    # Where the feeder breaks a limit by itself all the time, the excess says nothing of the vehicles.
    stress = record.tightest.vehicles_kw.sum(axis=1) if record.own_violation.all() else record.excess
    steps = solved[np.argsort(-stress[solved], kind="stable")[: _STEPS // feeder.network.phases]]  # runpp_3ph is slow
    with _one_at_a_time:
        found = [_differences(feeder, step, by_tables=step == steps[0]) for step in steps]
    largest = Differences(*np.max([_NOISE, *found], axis=0))
    agrees = _agrees(largest, _LOOSER_BY_PHASE if feeder.network.phases > 1 else 1)
    if not agrees:
        notes.warn(
            f"The audit failed: pandapower differs by {largest.voltage_pu:.2g} pu, by {largest.loading_percent:.2g}% "
            f"of a rating, and in losses by {100 * largest.losses_share:.2g}% of the power. "
            'Do not use these results. Run again with feeder.engine = "pandapower".'
        )
    return {
        "steps": sorted((steps - first).tolist()),
        "voltage_difference_pu": float(largest.voltage_pu),
        "loading_difference_percent": float(largest.loading_percent),
        "agrees": agrees,
    }


def _agrees(found: Differences, looser: float = 1) -> bool:
    return bool(np.less_equal(found, looser * np.array(_AGREES)).all())


def _differences(feeder: Feeder, step: int, *, by_tables: bool) -> Differences:
    """By pandapower's methods, from the quickest to the surest, until one agrees. The quickest fills no tables."""
    network, kept = feeder.network, feeder.record.tightest
    [own_kw], [load_kvar] = feeder.own_load.net_kw_and_kvar(step, kept.variation[step, None])
    load_kw = own_kw + kept.vehicles_kw[step]
    voltage_pu, loading_percent = kept.voltage_pu[step], kept.loading_percent[step]
    if network.phases > 1:
        found = _UNSOLVED
        for finer in _FINER_BY_PHASE:
            if solved := _by_phase(network).solve(load_kw, load_kvar, finer=finer):
                found = Differences(
                    np.abs(solved.voltage_pu - voltage_pu).max(),
                    np.abs(solved.loading_percent - loading_percent).max(),
                    abs(solved.losses_kw - kept.losses_kw[step])
                    / max(np.abs(load_kw).sum(), np.abs(solved.sent_kw).max(), 1.0),
                )
            if _agrees(found, _LOOSER_BY_PHASE):
                break
        return found
    newton, decoupled = _solvers(network)
    if decoupled and not by_tables and (flow := decoupled.solve(load_kw, load_kvar)):
        off_pu = np.abs(flow.voltage_pu - voltage_pu).max()
        found = Differences(off_pu, np.abs(flow.loading_percent - loading_percent).max(), 0.0)
        if _agrees(found):
            return found
    found = _UNSOLVED
    # pandapower cannot reuse the matrices of every network: with a DC line it fails.
    for from_last in (False,) if needs_pandapower(network) else (True, False):
        if (net := newton.solved(load_kw, load_kvar, from_last=from_last)) is not None:
            found = differences(net, network, voltage_pu, loading_percent, kept.losses_kw[step])
        if _agrees(found):
            break
    return found


_by_phase = lru_cache(maxsize=2)(PandapowerPhases)


@lru_cache(maxsize=2)
def _solvers(network: Network) -> tuple[PandapowerEngine, DecoupledFlow | None]:
    newton = PandapowerEngine(network)
    return newton, None if needs_pandapower(network) else DecoupledFlow.of(network, newton)
