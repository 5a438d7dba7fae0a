"""What must be true of every finished run. A breach is a fault in fleetbid, so no result is given."""

import numpy as np

from ...agents.model import FleetModel
from ...market.generation.merit_order import MeritOrder


def check_invariants(model: FleetModel) -> None:
    for check in (
        _energy_balances,
        _vehicles_stay_within_reach,
        _plugs_suffice,
        _feeder_limits_hold,
        _money_is_finite,
        _generation_meets_load,
    ):
        if not check(model):
            fact = check.__name__.strip("_").replace("_", " ")
            raise RuntimeError(f"this run broke an invariant of fleetbid, and is discarded: {fact}")


def _energy_balances(model: FleetModel) -> bool:
    stations_kw = model.stations.total_kw
    buses_kw = model.feeder.record.vehicles_kw * model.stations.feeders if model.feeder else stations_kw
    metered_kw = model.market.vehicles_mw / model.market.mw_per_kw
    vehicles_kwh = sum(aggregator.fleet.delivered_kwh.sum() for aggregator in model.in_order)
    return all(
        np.allclose(one, other, rtol=1e-9, atol=1e-6)
        for one, other in (
            (stations_kw, buses_kw),
            (stations_kw, metered_kw),
            (stations_kw.sum() * model.clock.step_hours, vehicles_kwh),
        )
    )


def _vehicles_stay_within_reach(model: FleetModel) -> bool:
    return all(aggregator.fleet.is_balanced() for aggregator in model.in_order)


def _plugs_suffice(model: FleetModel) -> bool:
    if (queues := model.queues) is None:
        return True
    is_within = (queues.kept_plugged <= queues.plugs[: queues.kept_plugged.shape[1]]).all()
    return bool(is_within) and not any(own.fleet.delivered_kwh[own.is_lost].any() for own in queues.visits)


def _feeder_limits_hold(model: FleetModel) -> bool:
    feeder = model.feeder
    if feeder is None or not feeder.settings.enforce:
        return True
    record = feeder.record
    return not record.vehicles_break.any() and bool((record.own_violation | (record.excess <= 0)).all())


def _money_is_finite(model: FleetModel) -> bool:
    return all(np.isfinite(amounts).all() for amounts in model.market.ledger.amounts.values())


def _generation_meets_load(model: FleetModel) -> bool:
    if not isinstance(market := model.market.pricing, MeritOrder):
        return True
    actual, units = market.actual, market.system.generators
    served_mw = actual.output_mw.sum(axis=1) + (actual.unserved_mw - actual.surplus_mw).sum(axis=1)
    intervals = model.market.real_time
    output_mw = intervals.means(actual.output_mw)
    over_mw = (
        np.abs(np.diff(output_mw, axis=0)) - units.ramp_mw_per_min * 60 * intervals.hours[1 : len(output_mw), None]
    )
    net_mw = model.market.net_mw(slice(model.clock.steps))
    is_met = np.allclose(intervals.means(served_mw), intervals.means(net_mw), rtol=1e-6, atol=1e-2)
    return is_met and bool((over_mw < 1e-2).all())
