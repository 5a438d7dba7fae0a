"""Part of a fleet on a bilateral contract (Wu's N1), whose supplier delivers all that it draws at fixed prices.

Those vehicles get a second copy of the strategy, which sees the contract's prices as if they were the market's.
So any strategy works, unchanged.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints, block_means, read_only, share_of, sums
from ...core.daily import over_the_day
from ...market.bids import Bid, Demand, FixedBid
from ...market.clearing import clear_at_prices
from ...market.curve import FLAT
from ...market.market import Market
from ..interface.checked_strategy import CheckedStrategy
from ..interface.checks import overrides
from ..interface.rule import Rule
from ..interface.rule_views import Run
from ..interface.strategy import RealTimeBid, Standby, Strategy
from ..interface.views import Day, Now, PowerRange
from ..strategies.social_optimum import SocialOptimum

_PER_SESSION = ("vehicle", "arrival", "departure", "energy_kwh", "max_kw", "bus", "phase")
_PER_VEHICLE = ("vehicle", "bus", "station", "max_kw", "remaining_kwh", "steps_left", "steps_plugged")


def on_contract(vehicle: Ints, share: float) -> Bools:
    """Vehicles at even spacing, which spreads the contract over all buses."""
    return np.asarray(np.floor((vehicle + 1) * share + 1e-9) > np.floor(vehicle * share + 1e-9))


class Contract(Rule):
    """One aggregator's. `twin` is the second copy of its strategy."""

    def __init__(self, share: float, prices: tuple[float, ...], twin: CheckedStrategy, market: Market) -> None:
        self.share = share
        self.prices = prices
        self.last_kw = 0.0
        """What its vehicles drew in the latest step."""
        self._twin = twin
        self._market = market

    def start(self, run: Run) -> None:
        self.warn: Callable[[str], None] = run.warn
        self._place = self._market.place[run.aggregators[0]]
        self._price = over_the_day(self.prices, run.time, run.step_hours)

    def wrap(self, aggregator: str, strategy: Strategy) -> Strategy:
        if isinstance(strategy, CheckedStrategy) and isinstance(strategy.strategy, SocialOptimum):
            return _OnePlan(self, strategy, strategy.strategy)
        return _TwoCopies(self, strategy, self._twin)

    def settle(self, now: Now, kw: Floats) -> dict[str, float]:
        self.last_kw = float(kw[self.covers(now.vehicle)].sum())
        self._market.contract_mw[now.run_step, self._place] = self.last_kw * self._market.mw_per_kw
        return {"contract_energy": self.last_kw / 1e3 * self._price[now.run_step] * now.step_hours}

    def covers(self, vehicle: Ints) -> Bools:
        return on_contract(vehicle, self.share)

    def schedule(self, kw: Floats) -> None:
        """Per step of the day: what its vehicles are expected to draw, which the supplier buys day-ahead."""
        self._market.schedule_contract(self._place, kw)


class _OnePlan(Strategy):
    """Who pays for what does not change the benchmark's plan."""

    def __init__(self, contract: Contract, checked: Strategy, optimum: SocialOptimum) -> None:
        self._contract = contract
        self._checked = checked
        self._optimum = optimum

    def bid(self, day: Day) -> FixedBid:
        self._checked.bid(day)
        covers = self._contract.covers
        self._contract.schedule(self._optimum.planned_kw(day, covers))
        return FixedBid(self._optimum.planned_kw(day, lambda vehicle: ~covers(vehicle)))

    def dispatch(self, now: Now) -> Any:
        return self._checked.dispatch(now)


class _TwoCopies(Strategy):
    """Answers for a whole fleet, from one copy of its strategy for the market and one for the contract."""

    def __init__(self, contract: Contract, in_market: Strategy, contracted: CheckedStrategy) -> None:
        self._contract = contract
        self._in_market = in_market
        self._contracted = contracted

    def bid(self, day: Day) -> Any:
        contract, size = self._contract, day.interval_steps
        own = self._contracted.strategy
        if day.outlook_service_price is not None and hasattr(own, "offer") and overrides(own, Strategy, "offer"):
            contract.warn(f"{day.aggregator} sells no ancillary services, as part of its fleet is on a contract.")
        is_covered = contract.covers(day.vehicle)
        contract_price = over_the_day(contract.prices, day.outlook_time, day.step_hours)
        price = read_only(contract_price + day.outlook_surcharge)
        self._market_day = _part_of_day(day, ~is_covered, 1 - contract.share)
        self._contract_day = replace(
            _part_of_day(day, is_covered, contract.share),
            price_forecast=read_only(price[: len(day.time)]),
            outlook_price=price,
            outlook_real_time_price=price,
            price_curve=FLAT,
            _spill_curve=FLAT,
            deviation_penalty_per_mwh=0.0,
        )
        bids: list[Bid] = self._contracted.bid(self._contract_day)
        demand = Demand.gather([bids], len(day.time), size, day.step_hours, 1.0)
        [cleared_kw] = clear_at_prices(demand, block_means(contract_price[None, : len(day.time)], size))
        self._scheduled_kw = read_only(cleared_kw.repeat(size))
        contract.schedule(self._scheduled_kw)
        return self._in_market.bid(self._market_day)

    def dispatch(self, now: Now) -> Floats | RealTimeBid:
        is_covered, last_kw = self._contract.covers(now.vehicle), self._contract.last_kw
        price, step = self._contract_day.price_forecast, now.step
        opened = step - step % now.day.real_time_steps
        last_closed = slice(max(opened - now.day.real_time_steps, 0), max(opened, 1))
        contracted = replace(
            _part_of_now(now, is_covered, self._contract_day, last_kw),
            last_price=float(price[last_closed].mean()),
            day_ahead_kw=float(self._scheduled_kw[step]),
            day_ahead_price=float(price[step]),
            cleared_kw=self._scheduled_kw,
            cleared_price=price,
        )
        in_market = _part_of_now(now, ~is_covered, self._market_day, now.last_kw - last_kw)
        kw = np.empty(len(is_covered))
        answer = self._in_market.dispatch(in_market)
        kw[~is_covered] = _operating_kw(answer)
        kw[is_covered] = _kw_at(float(price[step]), self._contracted.dispatch(contracted))
        if not isinstance(answer, RealTimeBid):
            return kw
        max_price, firm_kw = np.full(len(kw), np.nan), np.zeros(len(kw))
        max_price[~is_covered] = answer.max_price
        firm_kw[~is_covered] = answer.firm_kw
        return RealTimeBid(kw, max_price, firm_kw)


def _operating_kw(answer: Any) -> Any:
    return answer.kw if isinstance(answer, Standby | RealTimeBid) else answer


def _kw_at(price: float, answer: Any) -> Any:
    """Bids under the contract meet its price, not the market's."""
    if not isinstance(answer, RealTimeBid):
        return _operating_kw(answer)
    kw, firm_kw = np.asarray(answer.kw), np.asarray(answer.firm_kw)
    is_refused = np.sign(kw) * (np.asarray(answer.max_price) - price) < 0
    return np.where(is_refused, kw.clip(-firm_kw, firm_kw), kw)


def _rows(view: Day | Now, names: tuple[str, ...], rows: Bools) -> dict[str, Any]:
    battery = None if view._battery is None else view._battery[rows]
    return {name: read_only(getattr(view, name)[rows]) for name in names} | {"_battery": battery}


def _part_of_day(day: Day, rows: Bools, share: float) -> Day:
    return replace(
        day,
        market_share=day.market_share * share,
        fleet_share=share,
        ramp_limit_kw=None if day.ramp_limit_kw is None else day.ramp_limit_kw * share,
        import_limit_kw=_part_of_limit(day.import_limit_kw, share),
        export_limit_kw=_part_of_limit(day.export_limit_kw, share),
        _grid=day._grid.part(share),
        **_rows(day, _PER_SESSION, rows),
    )


def _part_of_limit(limit_kw: Floats | None, share: float) -> Floats | None:
    return None if limit_kw is None or not share else read_only(limit_kw * share)


def _part_of_now(now: Now, rows: Bools, day: Day, last_kw: float) -> Now:
    def headroom_kw() -> Floats:
        most_kw, stations = np.minimum(now.max_kw, now.remaining_kwh / now.step_hours), len(now.station_room_kw)
        own_kw, all_kw = (sums(now.station, kw, stations) for kw in (most_kw * rows, most_kw))
        return now.station_room_kw * share_of(own_kw, all_kw)

    return replace(
        now,
        day=day,
        last_kw=last_kw,
        last_cut_kw=now.last_cut_kw * rows.sum() / max(len(rows), 1),
        _headroom=headroom_kw,
        _range=lambda: PowerRange(*(kw[rows] for kw in now._range())),
        **_rows(now, _PER_VEHICLE, rows),
    )
