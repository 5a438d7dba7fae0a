"""A cost and its limits as one list of rows, each a linear function of the stations' energy in each period."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel
from .problem import Cost, LimitRows, Needs

_NEGLIGIBLE = 1e-10
_RULE, _NEVER_WORTH_IT = 1e3, 1e10  # what passing a ramp limit and passing a limit cost, in units of the price scale


class _Term(NamedTuple):
    """A row for each period. A quadratic term has its curvature as `above`."""

    before: Floats
    offset: Floats
    above: Floats
    below: Floats


@dataclass(frozen=True)
class Coupling:
    """Row r is z = Σ by_station[r, s] · (kWh[period[r], s] + before[r] · kWh[period[r] − 1, s]) − offset[r], in kWh.

    The first rows cost `curvature · z²/2`. The others have a *kink*: they cost `above · z` where z is positive
    and `below · −z` where it is negative. A limit is a kink that is free below and prohibitive above. All
    prices are per kWh, in units of `price_scale`.
    """

    price: Floats
    period: Ints
    before: Floats
    by_station: Floats
    offset: Floats
    curvature: Floats
    above: Floats
    below: Floats
    price_scale: float
    kink_ids: Ints
    """Per kink: a number that is the same under any cost, for the same periods and limits."""

    @classmethod
    def of(cls, needs: Needs, cost: Cost) -> "Coupling":
        hours = needs.hours
        none, change = np.zeros(len(hours)), np.append(0.0, -hours[1:] / hours[:-1])
        price, target_kwh, ramp_kwh = cost.linear / hours, cost.target_kw * hours, -cost.ramp_offset_kw * hours
        terms = [
            _Term(none, target_kwh, cost.square / hours**2, none),
            _Term(change, ramp_kwh, cost.ramp_square / hours**2, none),
            _Term(none, target_kwh, cost.deviation / hours, cost.deviation / hours),
            _Term(change, ramp_kwh, cost.ramp / hours, cost.ramp / hours),
        ]
        most_kwh = (np.minimum(needs.most_kwh, needs.energy_kwh.sum()) / hours).max() * hours
        reach = [term.above * most_kwh for term in terms[:2]] + [term.above for term in terms[2:]]
        ramp_prices = [bounds.price / hours for bounds in cost.ramp_bounds if bounds.price is not None]
        scale = _price_scale(price, terms[:2], reach + ramp_prices)
        for bounds in cost.ramp_bounds:
            weight = none + _RULE * scale if bounds.price is None else bounds.price / hours
            terms.append(_Term(change, bounds.high_kw * hours, weight, none))
            terms.append(_Term(change, bounds.low_kw * hours, none, weight))
            reach += [weight, weight]

        is_kept = np.array(reach) > _NEGLIGIBLE * scale
        term, period = np.divmod(np.flatnonzero(is_kept), len(hours))
        before, offset, above, below = np.array(terms)[term, :, period].T.copy()
        smooth = is_kept[:2].sum()
        return cls(
            price=price / scale,
            period=period,
            before=before,
            by_station=np.ones((len(period), 1)),
            offset=offset,
            curvature=above[:smooth] / scale,
            above=above[smooth:] / scale,
            below=below[smooth:] / scale,
            price_scale=scale,
            kink_ids=np.flatnonzero(is_kept[2:]),
        )

    def within(self, limits: LimitRows, hours: Floats) -> "Coupling":
        unit, none = np.abs(limits.per_kw).max(axis=1), np.zeros(len(limits.period))
        return replace(
            self,
            period=np.append(self.period, limits.period),
            before=np.append(self.before, none),
            by_station=np.vstack([np.ones((len(self.period), limits.per_kw.shape[1])), limits.per_kw / unit[:, None]]),
            offset=np.append(self.offset, limits.bound / unit * hours[limits.period]),
            above=np.append(self.above, none + _NEVER_WORTH_IT),
            below=np.append(self.below, none),
            kink_ids=np.append(self.kink_ids, -1 - np.arange(len(none))),
        )

    @property
    def stations(self) -> int:
        return int(self.by_station.shape[1])

    def apply(self, kwh: Floats) -> Floats:
        """The rows, before their offsets, for energy per *place*: by station and then by period."""
        return _applied(self.period, self.before, self.by_station, kwh)

    def prices(self, duals: Floats) -> Floats:
        """What these duals add to the price, per place."""
        return _priced(self.period, self.before, self.by_station, duals, len(self.price))

    def squared(self) -> "Coupling":
        """With each weight of each row squared."""
        return replace(self, before=self.before**2, by_station=self.by_station**2)

    def full_prices(self, duals: Floats) -> Floats:
        """Per station and period: the price, with what these duals add."""
        return self.price + self.prices(duals).reshape(self.stations, -1)


@kernel
def _applied(period: Ints, before: Floats, by_station: Floats, kwh: Floats) -> Floats:
    """A·kWh, with A the rows' weights."""
    rows, stations = by_station.shape
    periods = len(kwh) // stations
    values = np.zeros(rows)
    for station in range(stations):
        for row in range(rows):
            place = station * periods + period[row]
            values[row] += by_station[row, station] * (kwh[place] + before[row] * kwh[max(place - 1, 0)])
    return values


@kernel
def _priced(period: Ints, before: Floats, by_station: Floats, duals: Floats, periods: int) -> Floats:
    """Aᵀ·duals."""
    rows, stations = by_station.shape
    prices = np.zeros(stations * periods)
    for station in range(stations):
        for row in range(rows):
            place = station * periods + period[row]
            prices[place] += by_station[row, station] * duals[row]
            prices[max(place - 1, 0)] += by_station[row, station] * duals[row] * before[row]
    return prices


def _price_scale(price: Floats, squares: list[_Term], reach: list[Floats]) -> float:
    """How much the marginal price can differ between periods. Tolerances are shares of this."""
    slope = price.copy()
    for term in squares:
        pull = term.above * term.offset
        slope -= pull
        slope[:-1] -= (term.before * pull)[1:]
    return float(np.ptp(slope) + np.max(reach)) or float(np.abs(price).max()) or 1.0
