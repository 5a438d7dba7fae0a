"""When a feeder binds, its capacity goes to the highest bids, and each station pays the price that clears it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from ....core.arrays import Floats, Ints, read_only, sums
from ....core.plugins import checked_options
from ....grid.wiring import PHASES
from ....market.bids import Bid
from ....market.real_time import Lots
from ....market.services.ancillary import Offer
from ...interface.rule import Rule
from ...interface.rule_views import Grid, Run, Step
from ...interface.strategy import Strategy
from ...interface.views import Day, Now
from ...scheduling.needs import in_turn, slack_hours
from ...scheduling.urgency import URGENCY_PER_MWH, urgency_price
from .clearing import FeederLimits, Offers, clear

_Price = Annotated[float, Field(gt=0, le=1e6)]
_ROUNDING_KW = 1e-10
_DECIMALS = 9  # of a bid: rounding must not break a tie


class _Congestion(NamedTuple):
    """Per station of one feeder, in one step."""

    step: Ints
    station: Ints
    price: Floats


class CongestionAuction(Rule):
    """A vehicle's bid for the feeder is what it bids for power, less the price of energy, and at most `price_cap`.

    One that names no price bids its urgency. Power that is firm, or cannot wait, bids the cap.
    """

    @checked_options
    def __init__(self, *, urgency_per_mwh: _Price = URGENCY_PER_MWH, price_cap: _Price = 1000.0) -> None:
        self._urgency_per_mwh = urgency_per_mwh
        self._price_cap = price_cap
        self.price = np.zeros(0)
        """Per station, in the latest step."""

    def start(self, run: Run) -> None:
        self._run = run
        self._sites: _Sites | None = None
        self._published = [_Congestion(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self._rejected_kw, self._rent = np.zeros((2, len(run.time)))

    def wrap(self, aggregator: str, strategy: Strategy) -> Strategy:
        return _Informed(strategy, self)

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> dict[str, Floats]:
        if any(now.day.min_kw for now in step.now.values()):
            kw = step.take_turns(kw)
        grid, load_kw = step.grid, step.station_kw(kw)
        self.price = np.zeros(len(load_kw))
        if not len(grid.buses):
            self._run.warn('There is no feeder, so the rule "congestion-auction" has nothing to sell.')
            return kw
        sites = self._sites = self._sites or _Sites(grid)
        if not load_kw.any():
            return kw
        by_feeder_kw = grid.within_station_limits(load_kw).reshape(-1, sites.per_feeder)
        holds = grid.excess(by_feeder_kw, np.arange(len(by_feeder_kw))).max(axis=1) <= 0
        return kw if holds.all() else self._served_kw(step, kw, sites, np.flatnonzero(~holds))

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        charge = float(self.price[now.station] @ kw) / 1e3 * now.step_hours
        self._rent[now.run_step] += charge
        return {"congestion_charge": charge}

    def tables(self) -> dict[str, pd.DataFrame]:
        """A row for each station of a feeder that binds. Any other price is 0."""
        step, station, price = map(np.concatenate, zip(*self._published, strict=True))
        feeder, bus, phase = self._sites.labels[:, station] if self._sites else (station,) * 3
        columns = {"feeder": feeder, "bus": bus, "phase": np.array(PHASES, object)[phase], "congestion_price": price}
        return {"congestion": pd.DataFrame({"time": self._run.time[step], **columns})}

    def figures(self) -> dict[str, float]:
        run = self._run
        step, _, price = map(np.concatenate, zip(*self._published, strict=True))
        is_counted = step >= run.counted.start
        return {
            "rent": self._rent[run.counted].sum() * 1e3 * run.mw_per_kw,
            "rejected_mwh": self._rejected_kw[run.counted].sum() * run.mw_per_kw * run.step_hours,
            "congested_hours": len(np.unique(step[is_counted])) * run.step_hours,
            "highest_price": price[is_counted].max(initial=0.0),
        }

    def _served_kw(self, step: Step, kw: dict[str, Floats], sites: "_Sites", feeders: Ints) -> dict[str, Floats]:
        offers = [part for name in kw for part in self._offers(step, name, kw[name])]
        station, asked_kw, value = map(np.concatenate, zip(*offers, strict=True))
        rows = np.flatnonzero(asked_kw)
        lots = Lots.of(2 * station[rows] + (asked_kw[rows] < 0), value[rows], asked_kw[rows])
        lot_station, share = lots.group // 2, np.ones(len(lots.group))
        others_kw = step.station_kw({name: 0 * own for name, own in kw.items()})
        others_kw = step.grid.within_station_limits(others_kw)
        run_step, per_kw = next(iter(step.now.values())).run_step, step.grid.excess_per_kw
        for feeder in feeders.tolist():
            here = feeder * sites.per_feeder + np.arange(sites.per_feeder)
            own = slice(*lot_station.searchsorted([here[0], here[-1] + 1]))
            if own.stop > own.start:
                limits = sites.limits(step.grid, feeder, per_kw, others_kw[here])
                offered = Offers(lot_station[own] - here[0], lots.amount[own], lots.price[own])
                share[own], self.price[here] = clear(offered, limits)
            if self.price[here].any():
                self._published.append(_Congestion(np.full(len(here), run_step), here, self.price[here]))

        rejected_kw = np.zeros(len(asked_kw))
        rejected_kw[rows] = asked_kw[rows] * (1 - share[lots.of_bid])
        parts = np.split(rejected_kw, np.cumsum([2 * len(own) for own in kw.values()])[:-1])
        served_kw = {
            name: _usable_kw(step.now[name], kw[name], part.reshape(2, -1).sum(axis=0))
            for name, part in zip(kw, parts, strict=True)
        }
        self._rejected_kw[run_step] = sum(np.abs(kw[name] - served_kw[name]).sum() for name in kw)
        return served_kw

    def _offers(self, step: Step, aggregator: str, kw: Floats) -> tuple[Offers, Offers]:
        """Per plugged-in vehicle: its firm power, and the rest."""
        now, bids = step.now[aggregator], step.bids[aggregator]
        value = np.where(kw > 0, urgency_price(slack_hours(now), self._urgency_per_mwh), self._urgency_per_mwh)
        firm_kw = now.urgent_kw * (kw > 0)
        if bids is not None:
            is_named = ~np.isnan(bids.max_price) & (np.asarray(bids.kw) * kw > 0)
            surplus = (np.asarray(bids.max_price) - step.energy_price[aggregator]) * np.where(kw < 0, -1.0, 1.0)
            value = np.where(is_named, np.nan_to_num(surplus), value)
            firm_kw = np.where(is_named, bids.firm_kw, firm_kw)
        firm_kw = np.maximum(firm_kw, now.day.min_kw * (firm_kw > _ROUNDING_KW))
        firm_kw = np.copysign(np.minimum(firm_kw, np.abs(kw)), kw)
        firm = Offers(now.station, firm_kw, np.full(len(kw), self._price_cap))
        return firm, Offers(now.station, kw - firm_kw, value.clip(0.0, self._price_cap).round(_DECIMALS))


def _usable_kw(now: Now, asked_kw: Floats, rejected_kw: Floats) -> Floats:
    """Shares under a charger's minimum are pooled at their station, and go whole to those with the least slack."""
    kw = np.where(np.abs(asked_kw - rejected_kw) > _ROUNDING_KW, asked_kw - rejected_kw, 0.0)
    if len(low := np.flatnonzero((rejected_kw != 0) & (kw != 0) & (np.abs(kw) < now.day.min_kw))):
        pool, turn_kw = 2 * now.station[low] + (kw[low] < 0), np.minimum(np.abs(asked_kw[low]), now.day.min_kw)
        order = np.lexsort((slack_hours(now)[low], pool))
        has_turn = in_turn(turn_kw, sums(pool, np.abs(kw[low])), pool, order) > turn_kw - _ROUNDING_KW
        kw[low] = np.sign(kw[low]) * turn_kw * has_turn
    return kw


class _Sites:
    """The stations on the phases of one bus are a site, and share its limit."""

    def __init__(self, grid: Grid) -> None:
        self.labels = np.array([grid.station_feeder, grid.station_bus, grid.station_phase])
        self.per_feeder = int((grid.station_feeder == 0).sum())
        buses = grid.station_bus[: self.per_feeder]
        self._first = buses.searchsorted(buses)

    def limits(self, grid: Grid, feeder: int, per_kw: Floats, others_kw: Floats) -> FeederLimits:
        """Of one feeder, on which those outside the auction draw so much."""
        limit_kw = grid.station_limit_kw.reshape(-1, self.per_feeder)[feeder]
        limited = np.unique(self._first[np.isfinite(limit_kw)])
        at_site = (limited[:, None] == self._first).astype(float)
        return FeederLimits(
            excess=lambda kw: grid.excess(others_kw + kw, feeder),
            per_kw=per_kw,
            at_site=at_site,
            import_kw=limit_kw[limited] - at_site @ others_kw,
            export_kw=limit_kw[limited] + at_site @ others_kw,
        )


class _Informed(Strategy):
    """A strategy that sees the last congestion prices."""

    def __init__(self, strategy: Strategy, auction: CongestionAuction) -> None:
        self._strategy = strategy
        self._auction = auction

    def bid(self, day: Day) -> Bid | Sequence[Bid]:
        return self._strategy.bid(day)

    def offer(self, now: Now) -> Offer | None:
        return self._strategy.offer(self._seen(now))

    def dispatch(self, now: Now) -> Any:
        return self._strategy.dispatch(self._seen(now))

    def _seen(self, now: Now) -> Now:
        price = self._auction.price if now.run_step else np.zeros(len(now.station_room_kw))
        return replace(now, last_congestion_price=read_only(price))
