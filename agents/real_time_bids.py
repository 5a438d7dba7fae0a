"""Vehicles' bids on their way through their stations to the real-time market, and back as kW."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, share_of, sums
from ..market.market import Market
from ..market.real_time import Lots
from .aggregator import Aggregator
from .fleets.stations import Stations


class _Bids(NamedTuple):
    """Per plugged-in vehicle of the aggregators that bid. kW are negative to discharge."""

    firm_kw: Floats
    priced_kw: Floats
    max_price: Floats
    """For the market's own price, with no surcharge."""
    site: Ints
    owner: Ints
    session: Ints
    """Numbered through all fleets."""


class RealTimeBids:
    """A vehicle's first bid in a real-time interval is cleared, and the share that is accepted holds to its end.

    So most clear as the interval opens. Later ones, as of vehicles that arrive, clear on top of all that stands.
    """

    def __init__(self, aggregators: Sequence[Aggregator], market: Market, stations: Stations) -> None:
        self._aggregators = aggregators
        self._market = market
        self._stations = stations
        self._first_session = np.cumsum([0, *(len(own.fleet.sessions) for own in aggregators)])
        self._interval = -1
        self._share = np.empty(0)
        """Per session: what was accepted in this interval, or NaN."""
        self._held: list[Ints] = []
        """The sessions that have a share."""
        self._price = np.full(len(aggregators), np.nan)

    def clear(self, step: int) -> None:
        """Once every aggregator has asked: leave those that bid with what the market accepts."""
        if not (bidders := [own for own in self._aggregators if own.bids is not None]):
            return
        self._open(self._market.real_time.number(step))
        bids = _Bids(*map(np.concatenate, zip(*(self._bids_of(own, step) for own in bidders), strict=True)))
        priced_kw = self._under_station_limits(bids)
        share = self._share[bids.session]
        if len(new := np.flatnonzero(np.isnan(share) & (priced_kw != 0))):
            standing_kw = bids.firm_kw + priced_kw * np.nan_to_num(share)
            share[new] = self._accepted(bids, standing_kw, new, priced_kw[new])
            self._share[bids.session[new]] = share[new]
            self._held.append(bids.session[new])
        kw = bids.firm_kw + priced_kw * np.nan_to_num(share)
        for own in bidders:
            own.load.request(kw[bids.owner == own.number])
            own.energy_price = float(self._price[own.number] + own.views.surcharge[step])

    def _open(self, interval: int) -> None:
        if not len(self._share):
            self._share = np.full(self._first_session[-1], np.nan)
        while interval != self._interval and self._held:
            self._share[self._held.pop()] = np.nan
        self._interval = interval

    def _bids_of(self, aggregator: Aggregator, step: int) -> _Bids:
        bids, load = aggregator.bids, aggregator.load
        assert bids is not None
        max_price = np.asarray(bids.max_price)
        firm_kw = np.where(np.isnan(max_price), load.kw, np.copysign(bids.firm_kw, load.kw))
        return _Bids(
            firm_kw=firm_kw,
            priced_kw=load.kw - firm_kw,
            max_price=max_price - aggregator.views.surcharge[step],
            site=self._stations.site[load.station],
            owner=np.full(len(load.kw), aggregator.number),
            session=self._first_session[aggregator.number] + aggregator.fleet.plugged,
        )

    def _under_station_limits(self, bids: _Bids) -> Floats:
        """Each station passes on the best bids that fit under its limit, each way."""
        kw, limit_kw = bids.priced_kw.copy(), self._stations.limit_kw
        is_limited = np.isfinite(limit_kw[bids.site])
        for sign in (1, -1):
            if len(rows := np.flatnonzero(is_limited & (sign * kw > 0))):
                left_kw = limit_kw - sums(bids.site, np.maximum(sign * bids.firm_kw, 0.0), len(limit_kw))
                lots = Lots.of(bids.site[rows], sign * bids.max_price[rows], sign * kw[rows])
                kw[rows] *= share_of(left_kw[lots.group] - lots.ahead, lots.amount)[lots.of_bid]
        return kw

    def _accepted(self, bids: _Bids, standing_kw: Floats, new: Ints, kw: Floats) -> Floats:
        """An offer to discharge clears as a firm sale, with a bid to buy it back at its price."""
        owner, count = bids.owner[new], len(self._aggregators)
        fixed_kw = self._standing_kw(standing_kw, bids.owner) + sums(owner, np.minimum(kw, 0.0), count)
        share, self._price = self._market.clear_real_time(fixed_kw, np.abs(kw), bids.max_price[new], owner)
        return np.where(kw > 0, share, 1 - share)

    def _standing_kw(self, kw: Floats, owner: Ints) -> Floats:
        """Per aggregator: these kW of those that bid, or all that it asks, as far as stations' limits allow."""
        each_kw = np.array(
            [
                own.load.per_station(own.load.kw if own.bids is None else kw[owner == own.number])
                for own in self._aggregators
            ]
        )
        total_kw = each_kw.sum(axis=0)
        fitting_kw = self._stations.within_limits(total_kw, self._stations.limit_kw)
        return np.asarray(each_kw @ (1 - share_of(np.abs(total_kw - fitting_kw), np.abs(total_kw))))
