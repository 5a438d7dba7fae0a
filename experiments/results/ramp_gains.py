"""The metrics of gains from self-made ramps, and the warning that they distort a run."""

import numpy as np

from ...agents.rules.ramp_charge import RAMP_CHARGE
from ...core.arrays import share_of
from ...core.notes import Notes
from ...market.market import Market

MATERIAL_GAIN_SHARE = 0.01  # assumed: the order of the differences between strategies that comparisons resolve


def ramp_gain_metrics(market: Market, notes: Notes) -> dict[str, float]:
    """Each aggregator's gain less its ramp charge, and that as a share of its energy's worth at day-ahead prices."""
    counted = market.clock.counted
    gain = market.ramp_gains()
    if RAMP_CHARGE in market.ledger.amounts:
        gain = np.maximum(gain - market.ledger.amounts[RAMP_CHARGE][counted].sum(axis=0), 0.0)
    worth = np.abs(market.metered_mw * market.day_ahead_price[:, :-1])[counted].sum(axis=0) * market.clock.step_hours
    share = share_of(gain, worth)
    metrics = {"ramp_gain": gain.sum(), "ramp_gain_share": share.max()}
    for name, place in market.place.items():
        metrics |= {f"{name}.ramp_gain": gain[place], f"{name}.ramp_gain_share": share[place]}
        if share[place] > MATERIAL_GAIN_SHARE:
            notes.warn(
                f"{name} gains from ramps that it caused, as they move the price at which it trades, so its cost is "
                f'too low: see {name}.ramp_gain. Set market.ramp_pricing = "uplift" to keep ramps out of the price.'
            )
    return metrics
