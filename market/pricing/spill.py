"""How much wind to spill when cost follows the price curve (Valentine 2015, §4.2.4).

The ramp terms make the cost non-convex, but each period touches only its neighbours, so dynamic programming over
levels of net load finds the best path. Taking all the wind is one of the paths, so the answer never costs more.
"""

import numpy as np

from ...core.arrays import Floats
from ..curve import PriceCurve, spans

_EVEN_LEVELS, _MOST_LEVELS = 24, 128


def least_cost_spill_mw(
    curve: PriceCurve, hours: Floats, net_mw: Floats, price: Floats, wind_mw: Floats, previous_mw: float | None
) -> Floats:
    """Per period, from 0 to `wind_mw`. `net_mw` is net load with all wind taken, and `price` its steady price."""
    low_mw, high_mw = net_mw[:, None], (net_mw + wind_mw)[:, None]
    levels_mw = np.clip(_levels_mw(net_mw, net_mw + wind_mw, previous_mw), low_mw, high_mw)
    mean_price = curve.mean_steady_price(low_mw, levels_mw) + (price - curve.steady_price(net_mw))[:, None]
    energy_cost = mean_price * (levels_mw - low_mw) * hours[:, None]
    ramp_hours = spans(hours)

    cost = energy_cost[0]
    if previous_mw is not None:
        cost = cost + curve.ramp_cost(levels_mw[0], np.array(previous_mw), ramp_hours[0])
    came_from, every = [], np.arange(levels_mw.shape[1])
    for period in range(1, len(hours)):
        by_level_before = cost + curve.ramp_cost(levels_mw[period, :, None], levels_mw[period - 1], ramp_hours[period])
        came_from.append(by_level_before.argmin(axis=1))
        cost = by_level_before[every, came_from[-1]] + energy_cost[period]
    path = [cost.argmin()]
    for before in reversed(came_from):
        path.append(before[path[-1]])
    spill_mw: Floats = np.minimum(levels_mw[np.arange(len(hours)), path[::-1]] - net_mw, wind_mw)
    return spill_mw


def _levels_mw(low_mw: Floats, high_mw: Floats, previous_mw: float | None) -> Floats:
    """A best path holds level through a dip, mostly at some period's bound. Lower levels come first and win ties."""
    bounds_mw = np.concatenate([low_mw, high_mw, [] if previous_mw is None else [previous_mw]])
    levels_mw = np.union1d(bounds_mw, np.linspace(low_mw.min(), high_mw.max(), _EVEN_LEVELS))
    kept = np.linspace(0, len(levels_mw) - 1, min(len(levels_mw), _MOST_LEVELS)).round().astype(int)
    return np.asarray(levels_mw[kept])
