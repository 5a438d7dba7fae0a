"""An aggregator: customers, a strategy and an account. It shows the strategy its views and checks its answers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import mesa
import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.user_code import describe_failure
from ..market.bids import Bid, checked
from .fleet import Fleet
from .sessions import Customers
from .settings import AggregatorSettings
from .strategy import Strategy
from .vehicle import Vehicle
from .viewer import Viewer
from .views import Day, Now

if TYPE_CHECKING:
    from .model import FleetModel

_Answer = TypeVar("_Answer")


class Aggregator(mesa.Agent):
    model: "FleetModel"

    def __init__(
        self, model: "FleetModel", number: int, settings: AggregatorSettings, strategy: Strategy, customers: Customers
    ) -> None:
        super().__init__(model)
        self.number, self.settings, self.strategy = number, settings, strategy
        self.name = settings.name
        self.fleet = Fleet(customers, model.clock.step_hours)
        self.vehicles: list[Vehicle] = []
        self.requested_kw, self.metered_kw = np.zeros((2, model.clock.steps))
        """Per step."""
        self._station_of_session = np.searchsorted(model.stations.buses, self.fleet.sessions.bus)
        self._viewer = Viewer(self, customers)

    @property
    def power_kw(self) -> float:
        """What its vehicles drew in the latest step."""
        return float(self.fleet.power_kw.sum())

    @property
    def cost(self) -> float:
        """All that it has paid so far, at the market's scale."""
        return self.model.market.ledger.balance(self.number)

    def installed_kw(self) -> Floats:
        """Per station: the charger power of the vehicles that use it."""
        sessions, stations = self.fleet.sessions, len(self.model.stations.buses)
        first = np.unique(sessions.vehicle * stations + self._station_of_session, return_index=True)[1]
        return self._per_station(self._station_of_session[first], sessions.max_kw[first])

    def plug_and_unplug(self) -> Floats:
        """Let vehicles come and go, and return what those present could draw at each station."""
        left, came = self.fleet.plug_and_unplug(self.model.now)
        vehicle = self.fleet.sessions.vehicle
        for session in left.tolist():
            self.vehicles[vehicle[session]].unplug()
        for session in came.tolist():
            self.vehicles[vehicle[session]].plug_in(session)
        self._station = self._station_of_session[self.fleet.plugged]
        return self._per_station(self._station, self.fleet.most_kw)

    def bid(self) -> list[Bid]:
        day = self._viewer.day()
        if not hasattr(self.strategy, "bid"):
            return []
        return self._ask("bid", day, lambda offered: checked(offered, len(day.time)))

    def dispatch(self) -> Floats:
        """What it asks for at each station."""
        answer_kw = self._ask("dispatch", self._viewer.now(), self._checked_kw)
        self._asked_kw = np.minimum(np.maximum(answer_kw, 0.0), self.fleet.most_kw)
        self.requested_kw[self.model.now] = self._asked_kw.sum()
        self._request_kw = self._per_station(self._station, self._asked_kw)
        return self._request_kw

    def charge(self, granted: Floats) -> float:
        """Charge with the share of its request that each station granted, and return the metered kW."""
        step, kw = self.model.now, self._asked_kw
        if (granted < 1).any():
            cut_kw = self.fleet.pass_on_cut(step, kw, self._station, granted * self._request_kw)
            kw = np.where(granted[self._station] < 1, cut_kw, kw)
        self.fleet.charge(kw)
        self.metered_kw[step] = kw.sum()
        return float(self.metered_kw[step])

    def _per_station(self, station: Ints, kw: Floats) -> Floats:
        return np.bincount(station, kw, len(self.model.stations.buses)).astype(float)

    def _ask(self, method: str, view: Day | Now, check: Callable[[Any], _Answer]) -> _Answer:
        """Call the strategy, and turn whatever goes wrong into an error that says who, when and why."""
        try:
            answer = getattr(self.strategy, method)(view)
        except (Exception, SystemExit) as error:
            raise self._fault(method, describe_failure(error, type(self.strategy))) from error
        try:
            return check(answer)
        except InputError as error:
            raise self._fault(method, str(error)) from None

    def _fault(self, method: str, what: str) -> InputError:
        who = f"{type(self.strategy).__name__}.{method}"
        return InputError(f"aggregators.{self.name}: at {self.model.local_time:%Y-%m-%d %H:%M}, {who} {what}")

    def _checked_kw(self, answer: Any) -> Floats:
        plugged = self.fleet.plugged
        wanted = f"It must return kW for each of the {len(plugged)} plugged-in vehicles."
        try:
            kw = np.asarray(answer)
            if answer is None or kw.dtype.kind not in "biufO":
                raise TypeError
            kw = kw.astype(float, copy=False)
        except (TypeError, ValueError):
            raise InputError(f"returned {type(answer).__name__}, not numbers. {wanted}") from None
        if kw.shape != plugged.shape:
            got = f"{len(kw)} values" if kw.ndim == 1 else f"shape {kw.shape}" if kw.ndim else "a single number"
            raise InputError(f"returned the wrong length: {got}. {wanted}")
        if (is_nan := np.isnan(kw)).any():
            vehicle = self.fleet.sessions.vehicle[plugged[is_nan.argmax()]]
            raise InputError(
                f'returned NaN for {is_nan.sum()} vehicle(s), the first "{self.fleet.vehicle_ids[vehicle]}".'
            )
        return kw
