"""How a connection keeps to its envelope, among the vehicles of several aggregators."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Ints, share_of, sums
from ...fleets.turns import switch_on

_ROUNDING_KW = 1e-9


class Demand(NamedTuple):
    """Per vehicle of any aggregator, in one direction of flow."""

    kw: Floats
    """Negative for a vehicle that flows the other way, which leaves the others that much more."""
    urgent_kw: Floats
    """The power that cannot wait."""
    lowest_kw: Floats
    """The least at which it can run."""
    rank: Floats
    """Where not all can run, the lower does."""
    aggregator: Ints
    station: Ints


def within_envelopes(demand: Demand, limit_kw: Floats) -> Floats:
    """Each vehicle's kW, with no station's net load above the sum of its limits. Those are per aggregator and station.

    Each aggregator gets what it asks, up to its own limit. What one leaves goes to the others there.
    """
    stations = limit_kw.shape[1]
    station_limit_kw = limit_kw.sum(axis=0)
    is_over = sums(demand.station, demand.kw, stations) > station_limit_kw + _ROUNDING_KW
    if not is_over.any():
        return demand.kw
    rows = np.flatnonzero(is_over[demand.station])
    over = Demand._make(values[rows] for values in demand)
    asked_kw = np.maximum(over.kw, 0.0)
    lowest_kw = np.minimum(over.lowest_kw, asked_kw)
    pressing_kw = np.clip(over.urgent_kw, lowest_kw, asked_kw) * (over.urgent_kw > _ROUNDING_KW)
    queue = over.rank.argsort(kind="stable")
    given_kw = np.minimum(over.kw, 0.0)
    own = over.aggregator * stations + over.station
    for group, granted_kw in ((own, limit_kw.ravel()), (over.station, station_limit_kw)):
        for wanted_kw in (pressing_kw, asked_kw):
            left_kw = granted_kw - sums(group, given_kw, len(granted_kw))
            switch_on(given_kw, left_kw, queue[wanted_kw[queue] > 0], group, lowest_kw)
            lacking_kw = np.maximum(wanted_kw - given_kw, 0.0) * (given_kw >= lowest_kw)
            given_kw += lacking_kw * share_of(left_kw, sums(group, lacking_kw, len(left_kw)))[group]
    kw = demand.kw.copy()
    kw[rows] = given_kw
    return kw
