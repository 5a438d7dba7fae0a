"""A cost and its limits as one list of rows, each a linear function of the stations' energy in each period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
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
        term, period = is_kept.nonzero()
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
        unit, none = limits.per_kw.max(axis=1), np.zeros(len(limits.period))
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

    @cached_property
    def stations(self) -> int:
        return int(self.by_station.shape[1])

    def apply(self, kwh: Floats) -> Floats:
        """The rows, before their offsets, for energy per *place*: by period and then by station."""
        if self.stations == 1:
            return self.of_periods(kwh)
        values: Floats = np.vecdot(self.of_periods(kwh.reshape(-1, self.stations)), self.by_station)
        return values

    def of_periods(self, values: Floats) -> Floats:
        """Each row's combination of the periods, which are the first axis."""
        combined = values.take(self.period, axis=0)
        if ramps := self._ramps:
            rows, earlier, before = ramps
            combined[rows] += (values.take(earlier, axis=0).T * before).T
        return combined

    def prices(self, duals: Floats) -> Floats:
        """What these duals add to the price, per place."""
        weighted = duals if self.stations == 1 else (duals[:, None] * self.by_station).ravel()
        added = np.bincount(self._places, weighted, len(self.price) * self.stations).astype(float, copy=False)
        if ramps := self._ramps:
            rows, earlier, before = ramps
            by_period = np.bincount(earlier, duals[rows] * before, len(self.price))
            added += by_period.repeat(self.stations)  # a ramp weighs all stations alike
        return added

    @cached_property
    def squared(self) -> "Coupling":
        """With each weight of each row squared."""
        return replace(self, before=self.before**2, by_station=self.by_station**2)

    @cached_property
    def overlaps(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each two rows and period that they share, with the product of their weights there at each station."""
        entries = sparse.coo_array(self.of_periods(np.eye(len(self.price))))
        in_period = sparse.csr_array(
            (np.ones(entries.nnz), (np.arange(entries.nnz), entries.col)), (entries.nnz, entries.shape[1])
        )
        one, other = (in_period @ in_period.T).nonzero()
        weights = entries.data[:, None] * self.by_station[entries.row]
        return entries.row[one], entries.row[other], entries.col[one], weights[one] * weights[other]

    @cached_property
    def _places(self) -> Ints:
        """Per row and station."""
        return (self.period[:, None] * self.stations + np.arange(self.stations)).ravel()

    @cached_property
    def _ramps(self) -> tuple[slice, Ints, Floats] | None:
        """The rows from the first that looks back to the last, with the periods before theirs and their weights."""
        if not len(looks_back := self.before.nonzero()[0]):
            return None
        rows = slice(looks_back[0], looks_back[-1] + 1)
        return rows, np.maximum(self.period[rows] - 1, 0), self.before[rows]


def _price_scale(price: Floats, squares: list[_Term], reach: list[Floats]) -> float:
    """How much the marginal price can differ between periods. Tolerances are shares of this."""
    slope = price.copy()
    for term in squares:
        pull = term.above * term.offset
        slope -= pull
        slope[:-1] -= (term.before * pull)[1:]
    return float(np.ptp(slope) + np.max(reach)) or float(np.abs(price).max()) or 1.0
