"""A cost and its limits as one list of rows, each a linear function of the stations' energy in each period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from .problem import Cost, LimitRows, Needs

_NEGLIGIBLE = 1e-10
_RULE, _NEVER_WORTH_IT = 1e3, 1e10  # what passing a ramp limit and passing a limit cost, in units of the price scale


class _Term(NamedTuple):
    """A row for each period: its kWh times `now`, plus those of the period before times `before`, less `offset`."""

    now: float
    before: Floats
    offset: Floats
    weight: Floats


@dataclass(frozen=True)
class Coupling:
    """Row r is z = Σ by_station[r, s] · by_period[r, p] · kWh[p, s] − offset[r], and is in kWh.

    The first rows cost `curvature · z²/2`. The others have a *kink*: they cost `above · z` where z is positive
    and `below · −z` where it is negative. A limit is a kink that is free below and prohibitive above. All
    prices are per kWh, in units of `price_scale`.
    """

    price: Floats
    by_period: Floats
    by_station: Floats
    offset: Floats
    curvature: Floats
    above: Floats
    below: Floats
    price_scale: float
    kink_ids: Ints
    """For the kinks that are not limits: numbers that are the same under any cost of these periods."""

    @classmethod
    def of(cls, needs: Needs, cost: Cost, limits: LimitRows | None, *, unserved_price: float | None) -> "Coupling":
        """With an `unserved_price`, unserved energy is bought at that price in one more period, which no row touches."""
        hours, periods = needs.hours, len(needs.hours)
        level, change = np.zeros(periods), np.append(0.0, -hours[1:] / hours[:-1])
        target_kwh, ramp_offset_kwh = cost.target_kw * hours, -cost.ramp_offset_kw * hours
        terms = [
            _Term(1.0, level, target_kwh, cost.square / hours**2),
            _Term(1.0, change, ramp_offset_kwh, cost.ramp_square / hours**2),
            _Term(1.0, level, target_kwh, cost.deviation / hours),
            _Term(1.0, change, ramp_offset_kwh, cost.ramp / hours),
        ]
        price = cost.linear / hours
        most_kwh = (np.minimum(needs.most_kwh, needs.energy_kwh.sum()) / hours).max() * hours
        reach = [term.weight * most_kwh for term in terms[:2]] + [term.weight for term in terms[2:]]
        ramp_prices = [bounds.price / hours for bounds in cost.ramp_bounds if bounds.price is not None]
        scale = _price_scale(price, terms[:2], reach + ramp_prices)
        for bounds in cost.ramp_bounds:
            weight = np.full(periods, _RULE * scale) if bounds.price is None else bounds.price / hours
            terms.append(_Term(1.0, change, bounds.high_kw * hours, weight))
            terms.append(_Term(-1.0, -change, -bounds.low_kw * hours, weight))
            reach += [weight, weight]

        is_kept = np.array(reach) > _NEGLIGIBLE * scale
        term, period = np.nonzero(is_kept)
        now = np.array([term.now for term in terms])[term]
        before, offset, weight = np.array([term[1:] for term in terms])[term, :, period].T
        weight = weight / scale
        by_station = np.ones((len(period), 1 if limits is None else limits.per_kw.shape[1]))
        if limits is not None:
            unit = limits.per_kw.max(axis=1)
            period = np.append(period, limits.period)
            now = np.append(now, np.ones(len(unit)))
            before = np.append(before, np.zeros(len(unit)))
            offset = np.append(offset, limits.bound / unit * hours[limits.period])
            weight = np.append(weight, np.full(len(unit), _NEVER_WORTH_IT))
            by_station = np.vstack([by_station, limits.per_kw / unit[:, None]])
        smooth, two_sided = np.searchsorted(term, [2, 4])
        price = price / scale
        if unserved_price is not None:
            price = np.append(price, unserved_price and price.max() + unserved_price)
        by_period, row = np.zeros((len(period), len(price))), np.arange(len(period))
        by_period[row, period - 1] = before
        by_period[row, period] = now
        return cls(
            price=price,
            by_period=by_period,
            by_station=by_station,
            offset=offset,
            curvature=weight[:smooth],
            above=weight[smooth:],
            below=np.append(weight[smooth:two_sided], np.zeros(len(weight) - two_sided)),
            price_scale=scale,
            kink_ids=np.flatnonzero(is_kept[2:]),
        )

    @property
    def stations(self) -> int:
        return int(self.by_station.shape[1])

    def apply(self, kwh: Floats) -> Floats:
        """The rows, before their offsets, for energy per *place*: by period and then by station."""
        if self.stations == 1:
            values: Floats = self.by_period @ kwh
        else:
            values = np.einsum("rs,rs->r", self.by_period @ kwh.reshape(-1, self.stations), self.by_station)
        return values

    def of_periods(self, matrix: Floats) -> Floats:
        """`by_period @ matrix`."""
        product: Floats = self._sparse @ matrix
        return product

    def prices(self, duals: Floats) -> Floats:
        """What these duals add to the price, per place."""
        added: Floats = self.by_period.T @ (duals if self.stations == 1 else duals[:, None] * self.by_station)
        return added.ravel()

    @cached_property
    def squared(self) -> "Coupling":
        """With each weight of each row squared."""
        return replace(self, by_period=self.by_period**2, by_station=self.by_station**2)

    @cached_property
    def overlaps(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each two rows and period that they share, with the product of their weights there at each station."""
        entries = self._sparse.tocoo()
        in_period = sparse.csr_array(
            (np.ones(entries.nnz), (np.arange(entries.nnz), entries.col)), (entries.nnz, entries.shape[1])
        )
        one, other = (in_period @ in_period.T).nonzero()
        weights = entries.data[:, None] * self.by_station[entries.row]
        return entries.row[one], entries.row[other], entries.col[one], weights[one] * weights[other]

    @cached_property
    def _sparse(self) -> Any:
        row, period = np.nonzero(self.by_period)
        starts = np.searchsorted(row, np.arange(len(self.by_period) + 1))
        return sparse.csr_array((self.by_period[row, period], period, starts), self.by_period.shape)


def _price_scale(price: Floats, squares: list[_Term], reach: list[Floats]) -> float:
    """How much the marginal price can differ between periods. Tolerances are shares of this."""
    slope = price.copy()
    for term in squares:
        pull = term.weight * term.offset
        slope -= pull
        slope[:-1] -= (term.before * pull)[1:]
    return float(np.ptp(slope) + np.max(reach)) or float(np.abs(price).max()) or 1.0
