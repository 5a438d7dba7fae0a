"""Holding the capacity that was sold, and answering calls on it (Sortomme and El-Sharkawi 2012, §IV).

Capacity counts as held only as far as vehicles could move from their operating point for the service's duration, and
stations and the feeder could carry that if all of it were called at once. So no kW serves twice. An operating point is
curtailed first, as power that would not have flowed cannot be given up.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats, share_of, sums
from ...core.long_table import long_table
from ...market.services.ancillary import DIRECTION, SERVICES, AncillaryMarket
from ..fleets.fleet import Fleet
from ..interface.rule import Rule, Terms
from ..interface.rule_views import Run, Step
from ..interface.views import Day, Now

COLUMNS = ("price", "sold_mw", "held_mw", "denied_mw", "called_mw", "undelivered_mw")
_UPWARD = DIRECTION < 0
_MATERIAL_LOSS = 0.05  # on regulation, as a share of the income from all services


def headroom_kw(now: Now, kw: Floats, regulation_hours: float, reserve_hours: Floats) -> Floats:
    """Per vehicle and service: how far it could move from `kw`, and stay there for so long.

    It is the mean over the step's minutes, each with its `reserve_hours`, as `kw` fills or drains the battery.
    """
    battery = now._usable_battery
    hours_in = np.arange(len(reserve_hours))[:, None] / 60
    battery = replace(battery, stored_kwh=battery.stored_kwh + battery.change_kwh(kw, 1.0) * hours_in)
    up_kw = kw - battery.least_kw(regulation_hours)
    reserve_kw = kw - battery.least_kw(reserve_hours[:, None])
    down_kw = battery.most_kw(now.max_kw, regulation_hours) - kw
    return np.asarray(np.maximum([up_kw, down_kw, reserve_kw], 0.0).mean(axis=1).T)


def holdings(wished_kw: Floats | None, headroom_kw: Floats, sold_kw: Floats) -> Floats:
    """Per vehicle and service: what a strategy wished to hold, within each vehicle's headroom and what was sold.

    With no wish, each vehicle takes a part of each service in proportion to its headroom. Regulation up and reserve
    draw on the same power and energy, so the shares that they take of their headrooms add up to no more than 1.
    """
    if wished_kw is None:
        up, reserve = share_of(sold_kw[_UPWARD], sold_kw[_UPWARD].sum())
        wished_kw = headroom_kw * [up, 1.0, reserve]
    held_kw: Floats = np.minimum(wished_kw, headroom_kw) * (sold_kw > 0)
    used = share_of(held_kw, headroom_kw)[:, _UPWARD].sum(axis=1, keepdims=True)
    held_kw[:, _UPWARD] /= np.maximum(used, 1.0)
    return held_kw * share_of(sold_kw, held_kw.sum(axis=0))


class AncillaryServices(Rule):
    """It holds for all aggregators, whose order is that of the market's arrays and of `fleets`."""

    makes_calls = True

    def __init__(self, market: AncillaryMarket, fleets: Sequence[Fleet]) -> None:
        self.market = market
        self._fleets = fleets

    def start(self, run: Run) -> None:
        self._run = run
        self._regulation_wear = {name: np.zeros(len(run.time)) for name in run.aggregators}
        """Per step with no call on reserve: the wear that following the signal added, at the market's scale."""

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
        hours = market.backing_hours(at)
        held_kw = _held_kw(step, kw, sold_kw, hours)
        if (uncurtailed_kw := np.array([own.sum(axis=0) for own in held_kw])).any():
            kw = step.curtail(kw)
            held_kw = _carried_kw(step, kw, _held_kw(step, kw, sold_kw, hours))
        market.held_mw[at] = np.array([own.sum(axis=0) for own in held_kw]) * scale
        market.denied_mw[at] = np.maximum(uncurtailed_kw * scale - market.held_mw[at], 0.0)
        answer_kw = {}
        for (name, now), own_kw, fleet in zip(step.now.items(), held_kw, self._fleets, strict=True):
            answer_kw[name] = kw[name] + own_kw @ (DIRECTION * market.called_share[at])
            if own_kw.any() and fleet.batteries_now():
                discharge_kw = market.discharge_kw(at, kw[name], own_kw)
                fleet.cycled_kw = np.maximum(discharge_kw - np.maximum(-answer_kw[name], 0.0), 0.0)
                self._note_wear(now, discharge_kw - np.maximum(-kw[name], 0.0))
        self._answer_kw = {name: float(own.sum()) for name, own in answer_kw.items()}
        return answer_kw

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
            self._warn_of_wear(at, name)
            figures |= {f"{name}.{figure}": value for figure, value in self._figures(slice(at, at + 1)).items()}
        return figures

    def _note_wear(self, now: Now, added_discharge_kw: Floats) -> None:
        *_, reserve_share = self.market.called_share[now.run_step]
        if not reserve_share:
            taken_mwh = added_discharge_kw / now.battery.discharge_efficiency * now.step_hours * self._run.mw_per_kw
            self._regulation_wear[now.aggregator][now.run_step] = now.battery.wear_cost_per_mwh @ taken_mwh

    def _warn_of_wear(self, at: int, name: str) -> None:
        market, counted = self.market, self._run.counted
        up, down, reserve = (market.held_mw[counted, at] * market.price[counted]).sum(axis=0) * self._run.step_hours
        wear = self._regulation_wear[name][counted].sum()
        if wear - (up + down) > _MATERIAL_LOSS * (up + down + reserve):
            self._run.warn(
                f"{name} earns {up + down:,.0f} from regulation, but pays {wear:,.0f} for the wear that it causes. "
                f"v2g-ancillary plans for that wear only with aggregators.{name}.options.price_throughput = true."
            )

    def _figures(self, aggregators: slice) -> dict[str, float]:
        market, hours, counted = self.market, self._run.step_hours, self._run.counted
        sold_mw, held_mw, denied_mw = (
            mw[counted, aggregators].sum(axis=1) for mw in (market.sold_mw, market.held_mw, market.denied_mw)
        )
        called_mw = (sold_mw * market.called_share[counted]).sum()
        undelivered_mw = market.undelivered_mw[counted, aggregators].sum()
        return {
            **{f"sold_{name}_mw": mw for name, mw in sorted(zip(SERVICES, sold_mw.mean(axis=0), strict=True))},
            "ancillary_income": (held_mw * market.price[counted]).sum() * hours,
            "denied_income": (denied_mw * market.price[counted]).sum() * hours,
            "tracking_score": 1 - undelivered_mw / called_mw if called_mw else math.nan,
        }


def _held_kw(step: Step, kw: dict[str, Floats], sold_kw: Floats, hours: tuple[float, Floats]) -> list[Floats]:
    """For each aggregator, per vehicle and service."""
    return [
        holdings(step.standby_kw[name], headroom_kw(now, kw[name], *hours), own_kw)
        if own_kw.any()
        else np.zeros((len(now.vehicle), len(SERVICES)))
        for (name, now), own_kw in zip(step.now.items(), sold_kw, strict=True)
    ]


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
