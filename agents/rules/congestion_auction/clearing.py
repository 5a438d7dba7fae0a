"""One feeder's auction: the bids of greatest value within its AC limits, and the prices that bring that about.

It is an optimal power flow in which energy and losses cost nothing, solved as a series of linear programs. Each takes
the limits as linear around the last answer. A station's price is Σ dual · (what a kW there adds to that limit).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Ints, sums
from .simplex import most_valuable_kw

_MARGIN = 0.01  # in the unit of `Grid.excess`: it aims so far inside a limit, and is near enough within twice that
_ROUNDING_KW = 1e-9
_PROBE_SHARE = 1e-4
_LEAST_PROBE_KW = 0.01
_SMALL_MOVE = 0.05  # of the kW that are served: the slopes are then as good as unchanged
_SLOPE_ROUNDS = 3  # between equal bids, fresh slopes would swing the answer to and fro for ever
_CLOSE_ROUNDS = 10  # after these the margin doubles in each
_ROUNDS = 24
_HALVINGS = 30


class Offers(NamedTuple):
    """Per lot of bids."""

    station: Ints
    kw: Floats
    """Negative to discharge."""
    value: Floats
    """What being served is worth per MWh, beyond the price of energy."""


class FeederLimits(NamedTuple):
    excess: Callable[[Floats], Floats]
    """For rows of the bidders' kW per station: how far past each limit the feeder then is, or NaN."""
    per_kw: Floats
    """Per limit and station, near nominal load."""
    at_site: Floats
    """Per limited site and station: 1 if it counts against that site's limit."""
    import_kw: Floats
    """Per limited site: what its limit leaves to the bidders."""
    export_kw: Floats


class Cleared(NamedTuple):
    share: Floats
    """Per lot."""
    price: Floats
    """Per station."""


def clear(offers: Offers, limits: FeederLimits) -> Cleared:
    stations = limits.per_kw.shape[1]
    [excess] = limits.excess(np.zeros((1, stations)))
    if np.isnan(excess).any():
        return Cleared(np.zeros(len(offers.kw)), np.zeros(stations))
    # As in enforcement, no station may worsen a limit that is broken without the bidders.
    is_held, each = excess <= 0, np.identity(stations)
    worsens = limits.per_kw[~is_held]
    barred = np.vstack([each[(worsens > 0).any(axis=0)], -each[(worsens < 0).any(axis=0)]])
    other_rows = np.vstack([barred, limits.at_site, -limits.at_site])
    other_room = np.concatenate([np.zeros(len(barred)), limits.import_kw, limits.export_kw]) - _ROUNDING_KW
    held = limits._replace(excess=lambda kw: limits.excess(kw)[:, is_held], per_kw=limits.per_kw[is_held])
    count = len(held.per_kw)

    column, most_kw = offers.station + stations * (offers.kw < 0), np.abs(offers.kw)
    kw, excess, per_kw, probed_kw = np.zeros(stations), excess[is_held], held.per_kw, None
    for done in range(_ROUNDS):
        margin = _MARGIN * 2.0 ** max(done - _CLOSE_ROUNDS, 0)
        rows = np.vstack([per_kw, other_rows])
        room = np.maximum(np.append(per_kw @ kw - excess - margin, other_room), 0.0)
        served_kw, duals = most_valuable_kw(np.hstack([rows, -rows]), room, column, offers.value, most_kw)
        priced = slice(count + len(barred))
        cleared = Cleared(served_kw / most_kw, duals[priced] @ rows[priced])
        cleared_kw = sums(offers.station, cleared.share * offers.kw, stations)
        kw, excess = _solvable(cleared_kw, held)
        has_moved = probed_kw is None or np.abs(kw - probed_kw).sum() > _SMALL_MOVE * np.abs(kw).sum()
        if has_moved and done < _SLOPE_ROUNDS:
            per_kw, probed_kw = _slopes(kw, excess, held), kw
        elif kw is cleared_kw and (excess <= 0).all() and (excess[duals[:count] > 0] >= -2 * margin).all():
            break
    return cleared


def _solvable(kw: Floats, limits: FeederLimits) -> tuple[Floats, Floats]:
    """These kW, halved until they have a power flow, and its excess."""
    for _ in range(_HALVINGS):
        [excess] = limits.excess(kw[None])
        if not np.isnan(excess).any():
            return kw, excess
        kw = kw / 2
    return 0 * kw, limits.excess(0 * kw[None])[0]


def _slopes(kw: Floats, excess: Floats, limits: FeederLimits) -> Floats:
    """Per limit and station, at these kW. A branch's excess jumps where its flow turns, and keeps its usual slope."""
    probe_kw = max(_PROBE_SHARE * np.abs(kw).sum(), _LEAST_PROBE_KW)
    change = (limits.excess(kw + probe_kw * np.identity(len(kw))) - excess).T
    is_smooth = np.abs(change) <= 10 * probe_kw * np.abs(limits.per_kw).max(axis=1, keepdims=True) + _MARGIN
    return np.where(is_smooth, change / probe_kw, limits.per_kw)
