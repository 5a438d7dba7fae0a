"""Sharing a ramp limit among vehicles."""

import numpy as np

from ...core.arrays import Floats, share_of


def within_ramp(
    kw: Floats,
    previous_kw: Floats,
    most_kw: Floats,
    urgent_kw: Floats,
    low_kw: float,
    high_kw: float,
    least_kw: Floats | float = 0.0,
) -> Floats:
    """Bring a request's total between two bounds, as far as chargers and batteries allow.

    What is held back is first new power that can wait, and what is added is first power that was flowing.
    """
    if (total_kw := kw.sum()) > high_kw:
        needed_kw = np.minimum(urgent_kw, kw)
        if (giving_kw := np.minimum(kw, 0.0)).sum() > high_kw:  # a discharge may not stop all at once either
            return -_filled_to(-high_kw, -giving_kw, -np.clip(previous_kw, least_kw, giving_kw), 0 * kw - least_kw)
        return _filled_to(high_kw, giving_kw, needed_kw, np.clip(previous_kw, needed_kw, kw), kw)
    if total_kw < low_kw:
        return _filled_to(low_kw, kw, np.clip(previous_kw, kw, most_kw), most_kw)
    return kw


def _filled_to(total_kw: float, kw: Floats, *levels_kw: Floats) -> Floats:
    """Raise the kW toward each level in turn, all by the same share, until they add up to the total."""
    for level_kw in levels_kw:
        kw = kw + (level_kw - kw) * share_of(total_kw - kw.sum(), (level_kw - kw).sum())
    return kw
