"""What a strategy may bid day-ahead, and those bids as the market sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, block_means
from ..core.errors import InputError

_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class FixedBid:
    """Buy `kw` (one value per step of the day, or one for all) at any price. Negative kW sell."""

    kw: ArrayLike


@dataclass(frozen=True)
class PriceSensitiveBid:
    """Buy `kw` while the price is no higher than `max_price`. Several of these make a curve."""

    kw: ArrayLike
    max_price: float


@dataclass(frozen=True)
class FlexibleBid:
    """Buy `energy_kwh` wherever it is cheapest under `max_kw`, or as much of it as fits there."""

    energy_kwh: float
    max_kw: ArrayLike


Bid = FixedBid | PriceSensitiveBid | FlexibleBid


def checked(offered: object, steps: int, *, may_sell: bool = False) -> list[Bid]:
    """What a strategy's `bid` returned, as a list of bids that each hold an array over the day."""
    bids: list[Bid] = []
    for bid in [] if offered is None else offered if isinstance(offered, list | tuple) else [offered]:
        if isinstance(bid, FixedBid):
            bids.append(FixedBid(_amounts(bid.kw, "kw", steps, may_sell)))
        elif isinstance(bid, PriceSensitiveBid):
            bids.append(PriceSensitiveBid(_amounts(bid.kw, "kw", steps), _number(bid.max_price, "max_price")))
        elif isinstance(bid, FlexibleBid):
            energy_kwh = _amounts(_number(bid.energy_kwh, "energy_kwh"), "energy_kwh", 1)[0]
            bids.append(FlexibleBid(energy_kwh, _amounts(bid.max_kw, "max_kw", steps)))
        else:
            raise InputError(
                f"returned {type(bid).__name__}. Return a FixedBid, PriceSensitiveBid or FlexibleBid, or a list."
            )
    return bids


def _number(value: object, name: str) -> float:
    if not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"returned a bid whose {name} is not one number.")
    if np.isnan(value):
        raise InputError(f"returned a bid whose {name} is NaN.")
    return float(value)


def _amounts(values: ArrayLike, name: str, steps: int, may_sell: bool = False) -> Floats:
    try:
        amounts = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"returned a bid whose {name} is not numbers.") from None
    if amounts.shape not in ((), (steps,)):
        raise InputError(
            f"returned a bid whose {name} has the wrong length: shape {amounts.shape}, for a day of {steps} steps."
        )
    if not np.isfinite(amounts).all():
        raise InputError(f"returned a bid whose {name} holds NaN or infinity.")
    if may_sell:
        return np.broadcast_to(amounts, steps)
    if (amounts < -_ROUNDING_KW).any():
        raise InputError(f"returned a bid whose {name} is negative. Only a FixedBid sells, and only from batteries.")
    return np.broadcast_to(np.maximum(amounts, 0.0), steps)


@dataclass(frozen=True)
class Demand:
    """One day's bids, in the market's MW. Rows are bidders or bids, and columns are market intervals."""

    fixed_mw: Floats
    sensitive_mw: Floats
    sensitive_price: Floats
    sensitive_bidder: Ints
    flexible_max_mw: Floats
    flexible_sum_mw: Floats
    """A block's energy, as the sum of its MW over the intervals."""
    flexible_bidder: Ints

    @classmethod
    def gather(
        cls, bids: Sequence[Sequence[Bid]], steps: int, interval_steps: int, step_hours: float, mw_per_kw: float
    ) -> "Demand":
        """Scale each bidder's checked bids to the market, and average them over its intervals."""

        def per_interval_mw(rows_kw: list[ArrayLike]) -> Floats:
            if not rows_kw:
                return np.zeros((0, steps // interval_steps))
            return block_means(np.array(rows_kw, dtype=float), interval_steps) * mw_per_kw

        owned = [(bidder, bid) for bidder, own in enumerate(bids) for bid in own]
        sensitive = [(bidder, bid) for bidder, bid in owned if isinstance(bid, PriceSensitiveBid)]
        flexible = [(bidder, bid) for bidder, bid in owned if isinstance(bid, FlexibleBid)]
        max_mw = per_interval_mw([bid.max_kw for _, bid in flexible])
        sum_mw = np.array([bid.energy_kwh for _, bid in flexible]) * mw_per_kw / (interval_steps * step_hours)
        return cls(
            fixed_mw=np.array(
                [per_interval_mw([bid.kw for bid in own if isinstance(bid, FixedBid)]).sum(axis=0) for own in bids]
            ),
            sensitive_mw=per_interval_mw([bid.kw for _, bid in sensitive]),
            sensitive_price=np.array([bid.max_price for _, bid in sensitive], float),
            sensitive_bidder=np.array([bidder for bidder, _ in sensitive], np.int64),
            flexible_max_mw=max_mw,
            flexible_sum_mw=np.minimum(sum_mw, max_mw.sum(axis=1)),
            flexible_bidder=np.array([bidder for bidder, _ in flexible], np.int64),
        )

    def of(self, bidder: int) -> "Demand":
        """One bidder's bids, as if it were alone."""
        is_sensitive, is_flexible = self.sensitive_bidder == bidder, self.flexible_bidder == bidder
        return Demand(
            fixed_mw=self.fixed_mw[[bidder]],
            sensitive_mw=self.sensitive_mw[is_sensitive],
            sensitive_price=self.sensitive_price[is_sensitive],
            sensitive_bidder=np.zeros(is_sensitive.sum(), np.int64),
            flexible_max_mw=self.flexible_max_mw[is_flexible],
            flexible_sum_mw=self.flexible_sum_mw[is_flexible],
            flexible_bidder=np.zeros(is_flexible.sum(), np.int64),
        )
