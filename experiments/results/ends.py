"""The metrics of what is carried into a run and out of it, and the warnings that its ends distort it."""

import math
from collections.abc import Sequence

import numpy as np

from ...agents.fleets.carried import LARGE_SHARE_OF_A_DAY, Carried
from ...agents.model import FleetModel
from ...core.arrays import Floats
from .carried_cost import CarriedCost
from .carried_shortfall import within_stations
from .session_table import Columns

_LARGE_NET_SHARE = 0.25  # of the adjusted energy (assumed)
_ROUNDING_MWH = 1e-9


def carried_metrics(model: FleetModel, sessions: Sequence[Columns]) -> dict[str, float]:
    market, counted, aggregators = model.market, model.clock.counted, model.in_order
    carried_in = within_stations(model.carried_in, model.stations, model.clock.step_hours)
    carried_out = within_stations(model.carried(), model.stations, model.clock.step_hours)
    start = CarriedCost(market, aggregators, carried_in, counted.start)
    end = CarriedCost(market, aggregators, carried_out, counted.stop)

    def kwh(carried: Sequence[Carried], name: str) -> np.ndarray:
        return np.array([getattr(own, name) for own in carried])

    def net_kwh(name: str) -> np.ndarray:
        return np.asarray(kwh(carried_out, name) - kwh(carried_in, name))

    energy_mwh = market.metered_mw[counted].sum(axis=0) * model.clock.step_hours
    net_mwh = net_kwh("kwh") * market.mw_per_kw
    amounts = {
        "carried_in_mwh": kwh(carried_in, "needed_kwh") * market.mw_per_kw,
        "carried_out_mwh": kwh(carried_out, "needed_kwh") * market.mw_per_kw,
        "carried_cost": end.bills() - start.bills(),
        "carried_shortfall_kwh": net_kwh("doomed_kwh") / model.stations.feeders,
        "adjusted_energy_mwh": energy_mwh + net_mwh,
    }
    costs = market.ledger.costs(counted) + amounts["carried_cost"]
    feasible_kwh = np.array([own["feasible_kwh"].sum() for own in sessions]) / model.stations.feeders
    short_kwh = np.array([own["shortfall_kwh"].sum() for own in sessions]) / model.stations.feeders
    short_kwh += amounts["carried_shortfall_kwh"]

    metrics = {"carried_system_cost": end.system_cost() - start.system_cost()}
    for prefix, chosen in [("", slice(None)), *((f"{own.name}.", [own.number]) for own in aggregators)]:
        own = {name: float(values[chosen].sum()) for name, values in amounts.items()}
        mwh, feasible = own["adjusted_energy_mwh"], feasible_kwh[chosen].sum()
        own["adjusted_cost_per_mwh"] = costs[chosen].sum() / mwh if mwh > _ROUNDING_MWH else math.nan
        own["adjusted_shortfall_share"] = max(short_kwh[chosen].sum(), 0.0) / feasible if feasible > 0 else 0.0
        metrics |= {prefix + name: value for name, value in own.items()}
    starts_empty = [not own.settings.skips_days for own in aggregators]  # the others have charged since they came
    _warn_of_backlog(model, sessions, float(amounts["carried_in_mwh"][starts_empty].sum()))
    _warn_of_unlike_ends(model, net_mwh, amounts["adjusted_energy_mwh"])
    return metrics


def _warn_of_backlog(model: FleetModel, sessions: Sequence[Columns], backlog_mwh: float) -> None:
    requested_mwh = sum(own["requested_kwh"].sum() for own in sessions) * model.market.mw_per_kw
    daily_mwh = (requested_mwh - backlog_mwh) / len(model.clock.days)
    if not model.clock.warm_up_days and backlog_mwh > max(LARGE_SHARE_OF_A_DAY * daily_mwh, _ROUNDING_MWH):
        model.notes.warn(
            "The run starts with a backlog: the vehicles that are plugged in have charged nothing yet, which distorts "
            "the first day's load, ramps and cost. See carried_in_mwh, and set time.warm_up_days = 1."
        )


def _warn_of_unlike_ends(model: FleetModel, net_mwh: Floats, adjusted_mwh: Floats) -> None:
    """Per aggregator. Errors in the price of carried energy cancel only as far as both ends carry the same."""
    is_unlike = np.abs(net_mwh) > np.maximum(_LARGE_NET_SHARE * adjusted_mwh, _ROUNDING_MWH)
    if model.clock.warm_up_days and is_unlike.any():
        names = ", ".join(own.name for own in model.in_order if is_unlike[own.number])
        model.notes.warn(
            f"The warm-up and the run leave very different amounts still to charge for {names}, so the cost with "
            "carried energy rests much on an estimate, which can favour a strategy. Raise time.days."
        )
