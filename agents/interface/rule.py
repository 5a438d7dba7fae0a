"""The class that a rule extends, and what it may announce."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from .rule_views import Interval, Run, Step
from .strategy import Strategy
from .views import ChargesAhead, Day, Now


@dataclass(frozen=True, eq=False)
class Terms:
    """What a rule tells one aggregator's strategy at the gate. Telling neither bills nor enforces anything."""

    surcharge_per_mwh: ArrayLike = 0.0
    """One number, or one per step of the outlook. It is added to every price of energy that the strategy sees."""
    ramp_limit_kw: float | None = None
    """The most by which its load may change from one step to the next."""
    ramp_charge: float = 0.0
    """The share of the ramp cost that is levied on those who cause it."""
    retail_price: float = 0.0
    """What its drivers pay per MWh."""
    service_price: ArrayLike | None = None
    """Per step of the outlook and ancillary service. With these prices, the strategy is asked for offers."""
    called_share: ArrayLike = 0.0
    """Per service: the share of what is sold that is called, in the long run."""
    import_limit_kw: ArrayLike | None = None
    """The most that it may draw, net, per step of the day and station. Infinity is no limit."""
    export_limit_kw: ArrayLike | None = None
    """The same for what it may discharge."""
    meter_charges: ChargesAhead | None = None
    """Answers `day.meter_charges` from then on, given the day and the same arguments: demand charges, and export."""


class Rule:
    """Stands between strategies and the meter, or adds to the bill. Every method is optional.

    A run has one instance, which serves all the aggregators that it holds for. Power and money are those of the
    simulated vehicles, and fleetbid scales both to the market. Methods are listed in the order that they are called.
    """

    makes_calls = False
    """Whether its changes are calls, as on ancillary services. Those move no operating point, and no ramp limit."""

    def start(self, run: Run) -> None:
        """Before the first step."""

    def wrap(self, aggregator: str, strategy: Strategy) -> Strategy:
        """Before the first step: return a strategy to ask in place of this one, as to change its bids or views."""
        return strategy

    def open_day(self, steps: slice) -> None:
        """At each gate, before vehicles arrive. `steps` are those of the trading day that is bid, within the run."""

    def announce(self, day: Day) -> Terms | None:
        """At each gate: return what one aggregator's strategy knows in advance."""
        return None

    def adjust(self, now: Now, kw: Floats) -> ArrayLike:
        """Return kW for each plugged-in vehicle of one aggregator, given what has been asked so far."""
        return kw

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> Mapping[str, ArrayLike]:
        """The same for all aggregators at once, by name."""
        return kw

    def settle(self, now: Now, kw: Floats) -> Mapping[str, float] | None:
        """Return what one aggregator pays in this step, by ledger item, given each vehicle's metered kW."""
        return None

    def settle_interval(self, interval: Interval) -> Mapping[str, Mapping[str, ArrayLike]] | None:
        """Once real-time prices are known: return what is paid, by aggregator and then by ledger item.

        An amount is one number for the interval, or one for each of its steps.
        """
        return None

    def tables(self) -> Mapping[str, pd.DataFrame]:
        """After the last step: return tables by name. Those named `system`, `aggregators` or `days` add columns."""
        return {}

    def figures(self) -> Mapping[str, float]:
        """After the last step: return numbers that join the run's metrics under the rule's name."""
        return {}
