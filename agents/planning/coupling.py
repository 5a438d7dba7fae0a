"""A cost and its limits as one list of rows, each a linear function of the stations' energy in each period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints
from .problem import Cost, LimitRows, Needs

_NEGLIGIBLE = 1e-10
_RULE, _NEVER_WORTH_IT = 1e3, 1e10  # what passing a ramp limit and passing a limit cost, in units of the price scale


@dataclass(frozen=True)
class Coupling:
    """Row r is z = Σ by_station[r, s] · by_period[r, p] · kWh[p, s] − offset[r], and is in kWh.

    The first rows cost `curvature · z²/2`. The others have a *kink*: they cost `above · z` where z is positive
    and `below · −z` where it is negative. A limit is a kink that is free below and prohibitive above. All
    prices are per kWh, in units of `price_scale`.
    """

    price: Floats
    by_period: Any
    by_station: Floats
    offset: Floats
    curvature: Floats
    above: Floats
    below: Floats
    price_scale: float

    @classmethod
    def of(cls, needs: Needs, cost: Cost, limits: LimitRows | None) -> "Coupling":
        hours, periods = needs.hours, len(needs.hours)
        stations = 1 if limits is None else limits.per_kw.shape[1]
        level = sparse.identity(periods, format="csr")
        change = (sparse.diags(hours) @ (level - sparse.eye(periods, k=-1)) @ sparse.diags(1 / hours)).tocsr()
        price, target, ramp_offset = cost.linear / hours, cost.target_kw * hours, -cost.ramp_offset_kw * hours
        squares = [(level, target, cost.square / hours**2), (change, ramp_offset, cost.ramp_square / hours**2)]
        kinks = [(level, target, cost.deviation / hours), (change, ramp_offset, cost.ramp / hours)]

        # How much the marginal price can differ between periods: tolerances are shares of this.
        most_kw = (np.minimum(needs.max_kwh.sum(axis=0), needs.energy_kwh.sum()) / hours).max()
        slope = price - sum(matrix.T @ (weight * offset) for matrix, offset, weight in squares)
        reach = [weight * most_kw * hours for _, _, weight in squares] + [weight for _, _, weight in kinks]
        ramp_prices = [bounds.price / hours for bounds in cost.ramp_bounds if bounds.price is not None]
        scale = float(np.ptp(slope) + np.max(reach + ramp_prices)) or float(np.abs(price).max()) or 1.0

        def kept(matrix: Any, offset: Floats, weight: Floats, size: Floats) -> tuple[Any, Floats, Floats, Floats]:
            rows = size > _NEGLIGIBLE * scale
            return matrix[rows], np.ones((rows.sum(), stations)), offset[rows], weight[rows] / scale

        parts = [kept(*term, size) for term, size in zip(squares + kinks, reach, strict=True)]
        below = np.concatenate([weight for *_, weight in parts[2:]])
        for bounds in cost.ramp_bounds:
            weight = np.full(periods, _RULE * scale) if bounds.price is None else bounds.price / hours
            parts += [
                kept(change, bounds.high_kw * hours, weight, weight),
                kept(-change, -bounds.low_kw * hours, weight, weight),
            ]
        if limits is not None:
            unit = limits.per_kw.max(axis=1)
            bound_kwh, weight = limits.bound / unit * hours[limits.period], np.full(len(unit), _NEVER_WORTH_IT)
            parts.append((level[limits.period], limits.per_kw / unit[:, None], bound_kwh, weight))
        matrices, by_station, offsets, weights = zip(*parts, strict=True)
        return cls(
            price=price / scale,
            by_period=sparse.vstack(matrices, format="csr"),
            by_station=np.vstack(by_station),
            offset=np.concatenate(offsets),
            curvature=np.concatenate(weights[:2]),
            above=np.concatenate(weights[2:]),
            below=np.pad(below, (0, sum(map(len, weights[4:])))),
            price_scale=scale,
        )

    def apply(self, kwh: Floats) -> Floats:
        """The rows, before their offsets, for energy per period and station."""
        values: Floats = ((self.by_period @ kwh) * self.by_station).sum(axis=1)
        return values

    def prices(self, duals: Floats) -> Floats:
        """What these duals add to the price, per period and station."""
        added: Floats = self._by_row @ (duals[:, None] * self.by_station)
        return added

    def overlaps(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each two rows and period that they share, with the product of their weights there at each station."""
        entries = self.by_period.tocoo()
        in_period = sparse.csr_matrix(
            (np.ones(entries.nnz), (np.arange(entries.nnz), entries.col)), (entries.nnz, entries.shape[1])
        )
        one, other = (in_period @ in_period.T).nonzero()
        weights = entries.data[:, None] * self.by_station[entries.row]
        return entries.row[one], entries.row[other], entries.col[one], weights[one] * weights[other]

    @cached_property
    def _by_row(self) -> Any:
        return self.by_period.T.tocsr()
