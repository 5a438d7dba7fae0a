"""What aggregators gain where their own ramps move the price at which they trade."""

import numpy as np

from ...core.arrays import Floats, share_of
from .protocol import PricedRamps


def ramp_gains(ramps: PricedRamps, load_mw: Floats, bought_mw: Floats, hours: Floats) -> Floats:
    """Per interval and aggregator, in one settlement; negative where it pays for its ramp.

    The ramps' part of the price is put down to those who moved with the net load, by how far they moved. All that is
    not an aggregator's `load_mw` counts as one more of them. Who bought in this settlement pays that part, and who
    sold collects it.
    """
    loads_mw = np.column_stack([load_mw, ramps.net_mw - load_mw.sum(axis=1)])
    moved_mw = np.diff(loads_mw, axis=0, prepend=loads_mw[:1])
    with_ramp_mw = np.maximum(moved_mw * np.sign(moved_mw.sum(axis=1, keepdims=True)), 0.0)
    caused = share_of(with_ramp_mw, with_ramp_mw.sum(axis=1, keepdims=True)) * ramps.price
    return -caused[:, :-1] * bought_mw * hours[:, None]
