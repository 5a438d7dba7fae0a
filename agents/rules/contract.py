"""Part of a fleet on a bilateral contract (Wu's N1), whose supplier delivers all that it draws at fixed prices.

Those vehicles get a second copy of the strategy, which sees the contract's prices as if they were the market's.
So any strategy works, unchanged.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints, block_means, read_only, share_of, sums
from ...core.clock import over_the_day
from ...market.bids import Bid, Demand
from ...market.clearing import clear
from ...market.curve import FLAT
from ..interface.checked_strategy import Desk
from ..interface.views import Day, Now

_PER_SESSION = ("vehicle", "arrival", "departure", "energy_kwh", "max_kw", "bus")
_PER_VEHICLE = ("vehicle", "bus", "station", "max_kw", "remaining_kwh", "steps_left", "steps_plugged")


class Contract:
    def __init__(self, share: float, prices: tuple[float, ...]) -> None:
        self.share, self._prices = share, prices
        self.last_kw = 0.0
        """What its vehicles drew in the latest step."""

    def covers(self, vehicle: Ints) -> Bools:
        """Vehicles at even spacing, which spreads the contract over all buses."""
        is_covered: Bools = np.floor((vehicle + 1) * self.share + 1e-9) > np.floor(vehicle * self.share + 1e-9)
        return is_covered

    def price(self, time: pd.DatetimeIndex) -> Floats:
        return over_the_day(self._prices, time)


class SplitDesk:
    """Answers for a whole fleet, from one desk for the market and one for the contract."""

    def __init__(self, contract: Contract, market: Desk, contracted: Desk) -> None:
        self._contract, self._desks = contract, (market, contracted)
        self.scheduled_kw = np.zeros(0)
        """Per step of the day: what the contract's desk expects to draw, which its supplier buys day-ahead."""

    def bid(self, day: Day) -> list[Bid]:
        is_covered, share, size = self._contract.covers(day.vehicle), self._contract.share, day.interval_steps
        price = read_only(self._contract.price(day.outlook_time))
        today = read_only(price[: len(day.time)])
        contracted = replace(
            _part_of_day(day, is_covered, share),
            price_forecast=today,
            outlook_price=price,
            outlook_real_time_price=price,
            price_curve=FLAT,
            deviation_penalty_per_mwh=0.0,
        )
        self._days = (_part_of_day(day, ~is_covered, 1 - share), contracted)
        demand = Demand.gather([self._desks[1].bid(contracted)], len(today), size, day.step_hours, 1.0)
        interval_price = block_means(today, size)
        [cleared_kw] = clear(demand, lambda limit: np.where(interval_price <= limit, np.inf, -np.inf))
        self.scheduled_kw = read_only(cleared_kw.repeat(size))
        return self._desks[0].bid(self._days[0])

    def dispatch(self, now: Now) -> Floats:
        is_covered, price, step = self._contract.covers(now.vehicle), self._days[1].price_forecast, now.step
        contracted = replace(
            _part_of_now(now, is_covered, self._days[1], self._contract.last_kw),
            last_price=float(price[max(step - 1, 0)]),
            day_ahead_kw=float(self.scheduled_kw[step]),
            day_ahead_price=float(price[step]),
            cleared_kw=self.scheduled_kw,
            cleared_price=price,
        )
        kw = np.empty(len(is_covered))
        kw[~is_covered] = self._desks[0].dispatch(
            _part_of_now(now, ~is_covered, self._days[0], now.last_kw - self._contract.last_kw)
        )
        kw[is_covered] = self._desks[1].dispatch(contracted)
        return kw


def _rows(view: Day | Now, names: tuple[str, ...], rows: Bools) -> dict[str, Any]:
    return {name: read_only(getattr(view, name)[rows]) for name in names}


def _part_of_day(day: Day, rows: Bools, share: float) -> Day:
    return replace(
        day,
        market_share=day.market_share * share,
        fleet_share=share,
        ramp_limit_kw=None if day.ramp_limit_kw is None else day.ramp_limit_kw * share,
        _grid=day._grid.part(share),
        **_rows(day, _PER_SESSION, rows),
    )


def _part_of_now(now: Now, rows: Bools, day: Day, last_kw: float) -> Now:
    def room_kw() -> Floats:
        most_kw, stations = np.minimum(now.max_kw, now.remaining_kwh / now.step_hours), len(now.station_room_kw)
        own_kw, all_kw = (sums(now.station, kw, stations) for kw in (most_kw * rows, most_kw))
        return now.station_room_kw * share_of(own_kw, all_kw)

    return replace(
        now,
        day=day,
        last_kw=last_kw,
        last_cut_kw=now.last_cut_kw * rows.sum() / max(len(rows), 1),
        _room=room_kw,
        **_rows(now, _PER_VEHICLE, rows),
    )
