"""The class that a strategy extends."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...market.bids import Bid
from ...market.services.ancillary import Offer
from .views import Day, Now


@dataclass(frozen=True, eq=False)
class Standby:
    """Per plugged-in vehicle: its operating point, and how far each service may move it from there."""

    kw: ArrayLike
    regulation_up_kw: ArrayLike = 0.0
    regulation_down_kw: ArrayLike = 0.0
    spinning_reserve_kw: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class RealTimeBid:
    """Per plugged-in vehicle: draw `kw` if the real-time price is no higher than `max_price`, or else `firm_kw`.

    Negative kW discharge, if the price is no lower. A price of NaN names none, so that all its kW are taken.
    """

    kw: ArrayLike
    max_price: ArrayLike
    firm_kw: ArrayLike = 0.0
    """The part of `kw` that flows at any price. It is not negative, even for a discharge."""


class Strategy(ABC):
    """Decides what one aggregator buys and how its vehicles charge. It works in kW on one feeder."""

    stops_at_target = True
    """Whether charging ends at the driver's target. Set it to False to use a battery up to its ceiling."""

    def bid(self, day: Day) -> Bid | Sequence[Bid]:
        """Return the day-ahead bids. With none, all energy is bought in real time."""
        return []

    def offer(self, now: Now) -> Offer | None:
        """Return the ancillary services to sell for the market interval that starts now, if the market buys any."""
        return None

    @abstractmethod
    def dispatch(self, now: Now) -> ArrayLike | Standby | RealTimeBid:
        """Return kW for each plugged-in vehicle, negative to discharge.

        Chargers, batteries, stations and the feeder may give less.
        """

    def figures(self) -> Mapping[str, float]:
        """Return numbers of its own, which join the run's metrics under its aggregator's name."""
        return {}
