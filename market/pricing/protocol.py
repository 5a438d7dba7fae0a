"""What every pricing rule is given, and what it must answer.

Prices come per *place*: each aggregator's node in turn, and last the market's own. Without a transmission network
they are all alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.notes import Notes
from ..bids import Demand
from ..intervals import Intervals
from ..real_time import SpotClearing, SpotDemand
from ..settings import MarketSettings
from ..system.load import SystemLoad
from ..system.wind import SystemWind
from .settlement import Settlement


@dataclass(frozen=True)
class Setup:
    settings: MarketSettings
    load: SystemLoad
    wind: SystemWind
    clock: Clock
    nodes: Sequence[tuple[str, int | None]]
    """Each aggregator's name, and the node that it names."""
    network: Any
    """The pandapower network that `market.network` names, unless it is built in."""
    notes: Notes
    day_ahead: Intervals
    real_time: Intervals
    seed: int


class Spot(NamedTuple):
    """One interval of the real-time market."""

    price: Floats | float
    """Per place, or one for all."""
    ramp_cost: float
    curtailed_mw: float


class PricedRamps(NamedTuple):
    """One settlement, per interval of the run."""

    net_mw: Floats
    price: Floats
    """Per place: the part of the price that is due to ramps."""


class Pricing(Protocol):
    """Days are cleared in order, and real-time intervals priced in order."""

    @property
    def forecast(self) -> Floats:
        """The day-ahead price with no vehicles, per market interval of the horizon and place."""

    @property
    def spot_forecast(self) -> Floats:
        """The real-time price that the forecasts imply with no vehicles, per step of the horizon and place."""

    @property
    def steady_forecast(self) -> Floats:
        """The same at the market's own place, and without the ramp terms of a price curve."""

    @property
    def spot(self) -> Settlement:
        """The real-time market as it will be, as a curve per interval. Planners expect load to move prices along it."""

    def clear(self, intervals: slice, demand: Demand) -> tuple[Floats, Floats]:
        """One day's cleared MW per bidder and interval, and its prices per interval and place.

        The bidders are the aggregators, and then for each one's node its contract's supplier with any virtual bidders.
        """

    def clear_real_time(self, interval: int, demand: SpotDemand) -> SpotClearing:
        """Which bids the open interval accepts. It changes nothing: the interval is priced on what is then metered."""

    def real_time(self, interval: int, metered_mw: Floats, relief_mw: Floats) -> Spot:
        """Given the means of each aggregator's vehicles, and of what its other loads and its battery take off."""

    def ramp_cost_without_vehicles(self, interval: int) -> float: ...

    def priced_ramps(self) -> tuple[PricedRamps, PricedRamps]:
        """After a run whose vehicles' ramps move prices: the day-ahead market's, and the real-time market's."""

    def close(self) -> None:
        """After the last step: give warnings about the counted steps."""

    def totals(self) -> dict[str, float]:
        """Over the counted steps: `system_cost`, `generation_cost`, `planned_cost`, `load_payment` and its own."""
