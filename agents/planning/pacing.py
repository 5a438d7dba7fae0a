"""How fast vehicles can count on charging behind shared limits, and the dearest period that each then needs.

Each limit is shared among the vehicles that are present in proportion to their needs. They then all have one *pace*:
the share of its need that each can draw in an hour.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, sums
from ...core.compiled import checked_kernel


class Stays(NamedTuple):
    """Per vehicle. Steps count as the edges of the periods do."""

    station: Ints
    """Numbered feeder by feeder."""
    arrival: Ints
    departure: Ints
    energy_kwh: Floats
    charging_hours: Floats


class Paces(NamedTuple):
    per_hour: Floats
    """Per limit and period. The last row is that of no limit."""
    limit: Ints
    """Per vehicle: the tightest limit that it is behind."""

    @classmethod
    def unlimited(cls, vehicles: int, periods: int) -> "Paces":
        return cls(np.full((1, periods), np.inf), np.zeros(vehicles, np.int64))

    @classmethod
    def of(cls, stays: Stays, edges: Ints, per_kw: Floats, bounds: Floats, feeders: int) -> "Paces":
        """On each feeder, `per_kw @ (each station's kW) ≤ bounds`. Those are per period and limit."""
        (limits, stations), periods = per_kw.shape, len(edges) - 1
        first = (edges.searchsorted(stays.arrival, "right") - 1).clip(0, periods)
        stop = edges.searchsorted(stays.departure).clip(first, periods)
        cells, row = feeders * stations * (periods + 1), stays.station * (periods + 1)
        change_kwh = sums(row + first, stays.energy_kwh, cells) - sums(row + stop, stays.energy_kwh, cells)
        present_kwh = change_kwh.reshape(feeders, stations, -1).cumsum(axis=2)[..., :-1]
        used = np.maximum(per_kw @ present_kwh, 1e-12)
        tightness = used.sum(axis=2) / np.maximum(bounds.sum(axis=0), 1e-12)
        tightest = (tightness[:, :, None] * (per_kw > 0)).argmax(axis=1) + limits * np.arange(feeders)[:, None]
        limit = np.where(per_kw.any(axis=0), tightest, feeders * limits).ravel()
        per_hour = np.vstack([(bounds.T / used).reshape(-1, periods), np.full(periods, np.inf)])
        return cls(per_hour, limit[stays.station])


def dearest_needed(stays: Stays, paces: Paces, edges: Ints, price: Floats, step_hours: float) -> tuple[Floats, Floats]:
    """Per vehicle that takes its cheapest periods: the price of the last, and the share of its need that is left.

    One with no time at all has the price of the first period.
    """
    order = price.argsort(kind="stable")
    stay = stays.arrival, stays.departure, stays.charging_hours
    return _dearest_needed(*stay, paces.limit, paces.per_hour, edges, price, order, step_hours)


@checked_kernel
def _dearest_needed(
    arrival: Ints,
    departure: Ints,
    charging_hours: Floats,
    limit: Ints,
    per_hour: Floats,
    edges: Ints,
    price: Floats,
    order: Ints,
    step_hours: float,
) -> tuple[Floats, Floats]:
    dearest, left = np.full(len(limit), price[0]), np.ones(len(limit))
    for row in range(len(limit)):
        for period in order:
            steps = min(edges[period + 1], departure[row]) - max(edges[period], arrival[row])
            if steps > 0:
                dearest[row] = price[period]
                left[row] -= steps * step_hours * min(per_hour[limit[row], period], 1 / charging_hours[row])
                if left[row] <= 1e-9:
                    left[row] = 0.0
                    break
    return dearest, left
