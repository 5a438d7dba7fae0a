"""What came of queues for plugs: columns and metrics that a run has only if a station's plugs are set."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...agents.model import FleetModel
from ...core.arrays import Floats, sums
from ...core.errors import listing

_FEWEST_STEPS_AT_A_PLUG = 20  # with fewer, rounding to steps moves the mean wait at a busy site by a tenth or more
_MANY_MISSED = 0.1  # of the sessions: those that fall between steps take no plug, and could hide a queue


def waiting_columns(model: FleetModel, aggregator: int) -> dict[str, np.ndarray]:
    """Per session of its fleet."""
    if model.queues is None:
        return {}
    visits = model.queues.visits[aggregator]
    waiting, is_lost = visits.fleet.waiting, visits.is_lost.copy()
    is_lost[waiting] = visits.fleet.sessions.departure[waiting] <= model.clock.steps  # they leave as the run ends
    return {"wait_minutes": visits.wait_steps * model.clock.step_s / 60, "lost": is_lost}


def queue_columns(model: FleetModel) -> dict[str, np.ndarray]:
    """Per step and station of the first feeders."""
    return {"plugged": model.queues.kept_plugged, "queued": model.queues.kept_queued} if model.queues else {}


def waiting_metrics(model: FleetModel, sessions: Sequence[Mapping[str, np.ndarray]]) -> dict[str, float]:
    """Of those of these aggregators' sessions that asked for a plug, whether or not they got one."""
    if model.queues is None:
        return {}
    minutes, is_lost, shortfall_kwh = (
        np.concatenate([own[column] for own in sessions]) for column in ("wait_minutes", "lost", "shortfall_kwh")
    )
    has_asked = ~np.isnan(minutes)
    minutes = minutes[has_asked]
    return {
        "mean_wait_minutes": _mean(minutes),
        "longest_wait_minutes": minutes.max() if len(minutes) else math.nan,
        "waited_share": _mean(minutes > 0),
        "lost_sessions": is_lost.sum() / model.stations.feeders,
        "lost_share": _mean(is_lost[has_asked]),
        "lost_session_kwh": shortfall_kwh[is_lost].sum() / model.stations.feeders,
    }


def warn_of_long_steps(model: FleetModel) -> None:
    """A plug is held for whole steps, so a queue is distorted where sessions last only a few."""
    queues, stations, clock = model.queues, model.stations, model.clock
    if queues is None:
        return
    held_steps, sessions, missed, refused = np.zeros((4, stations.count))
    for own in queues.visits:
        fleet, departure = own.fleet, own.fleet.sessions.departure
        has_ended = fleet.is_own & (departure <= clock.steps) & (fleet.requested_kwh > 0) & ~own.is_lost
        steps, station = (departure - fleet.connection)[has_ended], own.station[has_ended]
        held_steps += sums(station, steps.astype(float), stations.count)
        sessions += np.bincount(station, minlength=stations.count)
        missed += np.bincount(station[steps == 0], minlength=stations.count)
        refused += np.bincount(own.station[own.is_lost | (own.wait_steps > 0)], minlength=stations.count)
    matters = np.isfinite(queues.plugs) & ((refused > 0) | (missed > _MANY_MISSED * sessions))
    held_steps, sessions = (stations.by_bus(values * matters) for values in (held_steps, sessions))
    is_coarse = held_steps < _FEWEST_STEPS_AT_A_PLUG * sessions
    if is_coarse.any():
        buses = listing([str(bus) for bus in stations.buses[is_coarse]])
        mean_steps = held_steps[is_coarse].sum() / sessions[is_coarse].sum()
        advice = " Lower time.step_minutes until they hold it for 20 or more." if clock.step_s > 60 else ""
        model.notes.warn(
            f"Vehicles at bus {buses} hold a plug for {mean_steps:.1f} time steps on average. Plugs change hands only "
            f"between steps, which distorts waiting times and lost sessions.{advice}"
        )


def _mean(values: Floats | np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan
