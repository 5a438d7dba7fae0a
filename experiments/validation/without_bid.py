"""A built-in strategy with its day-ahead bid deleted. Scenarios name this file, as they would a user's."""

from typing import Any

from fleetbid.agents import Now, Strategy
from fleetbid.agents.strategies.registry import STRATEGIES


class WithoutBid(Strategy):
    def __init__(self, of: str) -> None:
        self._strategy = STRATEGIES.find(of)()

    def dispatch(self, now: Now) -> Any:
        if now.step == 0:
            self._strategy.bid(now.day)  # it makes its plans for the day there
        return self._strategy.dispatch(now)
