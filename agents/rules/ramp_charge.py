"""A share of the ramp cost that vehicles add, levied on the aggregators who moved with the ramp."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, share_of
from ...core.plugins import checked_options
from ..interface.rule import Rule, Terms
from ..interface.rule_views import Interval, Run
from ..interface.views import Day

RAMP_CHARGE = "ramp_charge"
_ROUNDING_KW = 1e-7  # or one that stood still could be left with the whole levy


class RampCharge(Rule):
    @checked_options
    def __init__(self, *, share: Annotated[float, Field(ge=0, le=1)] = 1.0) -> None:
        self._share = share

    def start(self, run: Run) -> None:
        self._copies = 1e3 * run.mw_per_kw

    def announce(self, day: Day) -> Terms:
        return Terms(ramp_charge=self._share)

    def settle_interval(self, interval: Interval) -> dict[str, dict[str, float]]:
        levy = self._share * max(interval.added_ramp_cost, 0.0) / self._copies
        charges = ramp_charges(levy, np.array(list(interval.moved_kw.values())), interval.net_ramp_mw)
        return {name: {RAMP_CHARGE: charge} for name, charge in zip(interval.moved_kw, charges, strict=True)}


def ramp_charges(levy: float, moved_kw: Floats, ramp_mw: float) -> Floats:
    """The levy, split among those who moved with the net load's ramp by how far they moved."""
    with_ramp_kw = moved_kw * np.sign(ramp_mw)
    with_ramp_kw[with_ramp_kw < _ROUNDING_KW] = 0.0
    return levy * share_of(with_ramp_kw, with_ramp_kw.sum())
