"""Holding the capacity that was sold, and answering calls on it (Sortomme and El-Sharkawi 2012, §IV).

Capacity counts as held only as far as vehicles could move from their operating point, and stations and the feeder
could carry that if all of it were called at once. So no kW serves twice. An operating point is cut first, as power that
would not have flowed cannot be given up.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, share_of
from ...market.services.ancillary import DIRECTION, AncillaryMarket

if TYPE_CHECKING:
    from ..model import FleetModel


def holdings(wished_kw: Floats | None, up_kw: Floats, down_kw: Floats, sold_kw: Floats) -> Floats:
    """Per vehicle and service: what a strategy wished to hold, within each vehicle's room and what was sold.

    With no wish, each vehicle takes a part of each service in proportion to its room.
    """
    if wished_kw is None:
        split = share_of(sold_kw[[0, 2]], sold_kw[[0, 2]].sum())
        wished_kw = np.column_stack([split[0] * up_kw, down_kw, split[1] * up_kw])
    held_kw: Floats = np.minimum(wished_kw, np.column_stack([up_kw, down_kw, up_kw])) * (sold_kw > 0)
    held_kw[:, [0, 2]] *= share_of(up_kw, held_kw[:, 0] + held_kw[:, 2])[:, None]
    return held_kw * share_of(sold_kw, held_kw.sum(axis=0))


class Reserves:
    def __init__(self, model: "FleetModel", market: AncillaryMarket) -> None:
        self._model, self.market = model, market

    def clear(self) -> None:
        model = self._model
        if model.now % model.market.interval_steps == 0:
            self.market.clear(model.now, np.array(model.aggregators.map("offer")) * model.market.mw_per_kw)

    def call(self, serve: Callable[[], Floats]) -> None:
        """Move each vehicle by its part of this step's calls. `serve` has stations grant the present requests."""
        model, step = self._model, self._model.now
        sold_kw = self.market.sold_mw[step] / model.market.mw_per_kw
        wished_kw = uncut_kw = self._hold(sold_kw)
        if wished_kw.any() and ((granted := serve()) < 1).any():
            model.aggregators.do("give_way", granted)
            wished_kw = self._hold(sold_kw)
        operating_kw = model.stations.delivered_kw
        up, down = (
            self._carried(operating_kw, wished_kw[:, :, sign == DIRECTION].sum(axis=(0, 2)), sign) for sign in (-1, 1)
        )
        carried = np.column_stack([up, down, up])
        self._held_kw = (wished_kw * carried).sum(axis=1)
        self._denied_kw = np.maximum(uncut_kw.sum(axis=1) - self._held_kw, 0.0)
        model.aggregators.do("answer", carried * DIRECTION * self.market.called_share[step])

    def settle(self) -> None:
        model, scale = self._model, self._model.market.mw_per_kw
        missed_kw = np.array(model.aggregators.map("missed_kw"))
        self.market.settle(
            model.now, self._held_kw * scale, self._denied_kw * scale, missed_kw * scale, model.market.ledger
        )

    def _hold(self, sold_kw: Floats) -> Floats:
        """Per aggregator, station and service."""
        return np.array([own.hold(kw) for own, kw in zip(self._model.aggregators, sold_kw, strict=True)])

    def _carried(self, operating_kw: Floats, held_kw: Floats, sign: int) -> Floats:
        """Per station, the share of the capacity in one direction that could flow."""
        if not held_kw.any():
            return np.ones(len(held_kw))
        model, limit_kw = self._model, self._model.stations.limit_kw
        moved_kw = sign * np.clip(limit_kw - sign * operating_kw, 0.0, held_kw)
        if model.feeder and model.feeder.settings.enforce:
            moved_kw = model.feeder.could_add(model.now, model.stations.buses, operating_kw, moved_kw)
        return np.where(sign * moved_kw < held_kw, share_of(sign * moved_kw, held_kw), 1.0)
