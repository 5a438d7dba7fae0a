"""Generators as the dispatch sees them, wherever they came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, Texts, sums
from ..curve import PriceCurve

GASES = ("co2", "nox", "so2")
_LEAST_SLOPE = 1e-3  # per MWh and GW: a planner needs a curve that rises


class Piece(NamedTuple):
    """A stretch of output above the least, over which the cost per hour is `price·MW + square·MW²`."""

    width_mw: float
    price: float
    square: float = 0.0


@dataclass(frozen=True)
class Generator:
    name: str
    fuel: str
    pieces: Sequence[Piece]
    """In order of rising price."""
    min_mw: float = 0.0
    cost_at_min: float = 0.0
    """Per hour."""
    ramp_mw_per_min: float = np.inf
    ramp_cost_per_mw: float = 0.0
    kg_per_mwh: Sequence[float] = (np.nan, np.nan, np.nan)
    """Of each of the gases; NaN where it is not given."""
    node: int = 0


class Generators:
    """Arrays are per generator, or per piece if they are named so."""

    def __init__(self, units: Sequence[Generator]) -> None:
        def each(field: str, dtype: Any = float) -> Any:
            return np.array([getattr(unit, field) for unit in units], dtype)

        self.name: Texts = each("name", object)
        self.fuel: Texts = each("fuel", object)
        self.node: Ints = each("node", np.int64)
        self.min_mw: Floats = each("min_mw")
        self.cost_at_min: Floats = each("cost_at_min")
        self.ramp_mw_per_min: Floats = each("ramp_mw_per_min")
        self.ramp_cost_per_mw: Floats = each("ramp_cost_per_mw")
        self.kg_per_mwh: Floats = each("kg_per_mwh")
        self.piece_owner: Ints = np.arange(len(units)).repeat([len(unit.pieces) for unit in units])
        pieces: Floats = np.array([piece for unit in units for piece in unit.pieces], float).reshape(-1, 3)
        self.piece_mw, self.piece_price, self.piece_square = pieces[:, 0], pieces[:, 1], pieces[:, 2]
        self.max_mw = self.min_mw + sums(self.piece_owner, self.piece_mw, len(units))
        below_mw = self.piece_mw.cumsum() - self.piece_mw
        first = np.searchsorted(self.piece_owner, self.piece_owner)
        self._piece_start_mw = self.min_mw[self.piece_owner] + below_mw - below_mw[first]

    def __len__(self) -> int:
        return len(self.name)

    def filled_mw(self, output_mw: Floats) -> Floats:
        """Per piece: its part of each generator's output."""
        filled_mw: Floats = np.clip(output_mw[self.piece_owner] - self._piece_start_mw, 0.0, self.piece_mw)
        return filled_mw

    def as_curve(self, low_mw: float, high_mw: float) -> PriceCurve:
        """A smooth, rising fit to the merit order between these loads, with the ramp cost of the units there."""
        from scipy.optimize import nnls

        parts = (np.arange(10) + 0.5) / 10  # of each piece, as its price may rise along it
        price = (self.piece_price[:, None] + 2 * (self.piece_square * self.piece_mw)[:, None] * parts).ravel()
        order = np.argsort(price, kind="stable")
        reached_mw = self.min_mw.sum() + (self.piece_mw.repeat(len(parts))[order] / len(parts)).cumsum()
        load_mw = np.linspace(low_mw, high_mw, 200)
        marginal = order[np.minimum(np.searchsorted(reached_mw, load_mw), len(order) - 1)]
        low_gw, above_gw, lowest = low_mw / 1e3, (load_mw - low_mw) / 1e3, price[marginal].min()
        terms = np.column_stack([above_gw**0, -(above_gw**0), above_gw, above_gw**2])
        over, under, slope, square = nnls(terms, price[marginal] - lowest)[0]
        slope = max(slope, _LEAST_SLOPE)
        ramp_cost_per_mw = self.ramp_cost_per_mw[self.piece_owner[marginal // len(parts)]].mean()
        at_zero = lowest + over - under - slope * low_gw + square * low_gw**2
        a4 = ramp_cost_per_mw * 1e3 / max(abs(low_mw + high_mw) / 2, 1.0)
        return PriceCurve(at_zero, slope - 2 * square * low_gw, square, 0.0, a4, 0.0)
