"""The class that a strategy extends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..market.bids import Bid
from .views import Day, Now


class Strategy(ABC):
    """Decides what one aggregator buys and how its vehicles charge. It works in kW on one feeder."""

    def bid(self, day: Day) -> Bid | Sequence[Bid]:
        """Return the day-ahead bids. With none, all energy is bought in real time."""
        return []

    @abstractmethod
    def dispatch(self, now: Now) -> ArrayLike:
        """Return kW for each plugged-in vehicle. Chargers, batteries, stations and the feeder may give less."""
