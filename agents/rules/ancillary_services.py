"""Holding the capacity that was sold, and answering calls on it (Sortomme and El-Sharkawi 2012, §IV).

Capacity counts as held only as far as vehicles could move from their operating point, and stations and the feeder
could carry that if all of it were called at once. So no kW serves twice. An operating point is curtailed first, as
power that would not have flowed cannot be given up.
"""

import math

import numpy as np
import pandas as pd

from ...core.arrays import Floats, share_of, sums
from ...core.long_table import long_table
from ...market.services.ancillary import DIRECTION, SERVICES, AncillaryMarket
from ..interface.rule import Rule, Terms
from ..interface.rule_views import Run, Step
from ..interface.views import Day, Now

COLUMNS = ("price", "sold_mw", "held_mw", "denied_mw", "called_mw", "undelivered_mw")


def holdings(wished_kw: Floats | None, up_kw: Floats, down_kw: Floats, sold_kw: Floats) -> Floats:
    """Per vehicle and service: what a strategy wished to hold, within each vehicle's headroom and what was sold.

    With no wish, each vehicle takes a part of each service in proportion to its headroom.
    """
    if wished_kw is None:
        split = share_of(sold_kw[[0, 2]], sold_kw[[0, 2]].sum())
        wished_kw = np.column_stack([split[0] * up_kw, down_kw, split[1] * up_kw])
    held_kw: Floats = np.minimum(wished_kw, np.column_stack([up_kw, down_kw, up_kw])) * (sold_kw > 0)
    held_kw[:, [0, 2]] *= share_of(up_kw, held_kw[:, 0] + held_kw[:, 2])[:, None]
    return held_kw * share_of(sold_kw, held_kw.sum(axis=0))


class AncillaryServices(Rule):
    """It holds for all aggregators, whose order is that of the market's arrays."""

    makes_calls = True

    def __init__(self, market: AncillaryMarket) -> None:
        self.market = market

    def start(self, run: Run) -> None:
        self._run = run

    def open_day(self, steps: slice) -> None:
        self._gate = steps.start

    def announce(self, day: Day) -> Terms:
        price = self.market.base_price[self._gate : self._gate + len(day.outlook_time)]
        return Terms(service_price=price, called_share=self.market.expected_share)

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> dict[str, Floats]:
        """Move each vehicle by its part of this step's calls."""
        market, scale, first = self.market, self._run.mw_per_kw, next(iter(step.now.values()))
        at = first.run_step
        if first.step % first.day.interval_steps == 0:
            market.clear(at, np.array(list(step.offered_kw.values())) * scale)
        sold_kw = market.sold_mw[at] / scale
        held_kw = _held_kw(step, kw, sold_kw)
        if (uncurtailed_kw := np.array([own.sum(axis=0) for own in held_kw])).any():
            kw = step.curtail(kw)
            held_kw = _carried_kw(step, kw, _held_kw(step, kw, sold_kw))
        market.held_mw[at] = np.array([own.sum(axis=0) for own in held_kw]) * scale
        market.denied_mw[at] = np.maximum(uncurtailed_kw * scale - market.held_mw[at], 0.0)
        moved = DIRECTION * market.called_share[at]
        kw = {name: kw[name] + own @ moved for name, own in zip(step.now, held_kw, strict=True)}
        self._answer_kw = {name: float(own.sum()) for name, own in kw.items()}
        return kw

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        scale = self._run.mw_per_kw
        missed_mw = abs(self._answer_kw[now.aggregator] - kw.sum()) * scale
        paid = self.market.settle(now.run_step, self._run.aggregators.index(now.aggregator), missed_mw)
        return {item: amount / (1e3 * scale) for item, amount in paid.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        market, names = self.market, np.array(self._run.aggregators, object)
        called_mw = market.sold_mw * market.called_share[:, None]
        undelivered_mw = market.undelivered_mw[:, :, None] * share_of(called_mw, called_mw.sum(axis=2, keepdims=True))
        price = np.broadcast_to(market.price[:, None], called_mw.shape)
        values = (price, market.sold_mw, market.held_mw, market.denied_mw, called_mw, undelivered_mw)
        labels = {"aggregator": names.repeat(len(SERVICES)), "service": np.tile(np.array(SERVICES, object), len(names))}
        return {"services": long_table(self._run.time, labels, **dict(zip(COLUMNS, values, strict=True)))}

    def figures(self) -> dict[str, float]:
        figures = self._figures(slice(None))
        for at, name in enumerate(self._run.aggregators):
            figures |= {f"{name}.{figure}": value for figure, value in self._figures(slice(at, at + 1)).items()}
        return figures

    def _figures(self, aggregators: slice) -> dict[str, float]:
        market, hours = self.market, self._run.step_hours
        sold_mw, held_mw, denied_mw = (
            mw[:, aggregators].sum(axis=1) for mw in (market.sold_mw, market.held_mw, market.denied_mw)
        )
        called_mw = (sold_mw * market.called_share).sum()
        return {
            **{f"sold_{name}_mw": mw for name, mw in sorted(zip(SERVICES, sold_mw.mean(axis=0), strict=True))},
            "ancillary_income": (held_mw * market.price).sum() * hours,
            "denied_income": (denied_mw * market.price).sum() * hours,
            "tracking_score": 1 - market.undelivered_mw[:, aggregators].sum() / called_mw if called_mw else math.nan,
        }


def _held_kw(step: Step, kw: dict[str, Floats], sold_kw: Floats) -> list[Floats]:
    """For each aggregator, per vehicle and service."""
    held_kw = []
    for (name, now), own_sold_kw in zip(step.now.items(), sold_kw, strict=True):
        up_kw, down_kw = np.maximum([kw[name] - now.least_kw, now.most_kw - kw[name]], 0.0)
        held_kw.append(holdings(step.standby_kw[name], up_kw, down_kw, own_sold_kw))
    return held_kw


def _carried_kw(step: Step, kw: dict[str, Floats], held_kw: list[Floats]) -> list[Floats]:
    """The same, as far as stations and the feeder could carry all that is held in one direction."""
    operating_kw = step.station_kw(kw)
    station = np.concatenate([now.station for now in step.now.values()])
    carried = np.ones((len(operating_kw), len(SERVICES)))
    for sign in (-1, 1):
        services = sign == DIRECTION
        wished_kw = sums(station, np.vstack(held_kw)[:, services].sum(axis=1), len(operating_kw))
        fits_kw = sign * step.grid.headroom_kw(operating_kw, sign * wished_kw)
        carried[:, services] = np.where(fits_kw < wished_kw, share_of(fits_kw, wished_kw), 1.0)[:, None]
    return [own * carried[now.station] for own, now in zip(held_kw, step.now.values(), strict=True)]
