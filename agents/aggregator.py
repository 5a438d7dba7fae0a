"""An aggregator: customers, a strategy and an account. It shows the strategy its views and checks its answers."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import mesa
import numpy as np

from ..core.arrays import Floats, read_only
from ..core.errors import InputError
from ..core.streams import stream
from ..market.bids import Bid, checked
from .fleet import Fleet
from .sessions import Customers, Sessions
from .settings import AggregatorSettings
from .strategies.registry import describe_failure
from .strategy import Strategy
from .vehicle import Vehicle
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
        self.number, self.settings, self.strategy, self._customers = number, settings, strategy, customers
        self.name = settings.name
        self.fleet = Fleet(customers, model.clock.step_hours)
        self.vehicles: list[Vehicle] = []
        self.requested_kw, self.metered_kw = np.zeros((2, model.clock.steps))
        """Per step."""
        self._station_of_session = np.searchsorted(model.stations.buses, self.fleet.sessions.bus)
        self._strategy_rng = stream(model.scenario_seed, self.name, "strategy")

    @property
    def power_kw(self) -> float:
        """What its vehicles drew in the latest step."""
        return float(self.fleet.power_kw.sum())

    @property
    def cost(self) -> float:
        """All that it has paid so far, at the market's scale."""
        return self.model.market.ledger.balance(self.number)

    def plug_and_unplug(self) -> None:
        left, came = self.fleet.plug_and_unplug(self.model.now)
        vehicle = self.fleet.sessions.vehicle
        for session in left.tolist():
            self.vehicles[vehicle[session]].unplug()
        for session in came.tolist():
            self.vehicles[vehicle[session]].plug_in(session)

    def bid(self) -> list[Bid]:
        day = self._day = self._day_view()
        if not hasattr(self.strategy, "bid"):
            return []
        return self._ask("bid", day, lambda offered: checked(offered, len(day.time)))

    def dispatch(self) -> Floats:
        """What it asks for at each station."""
        self._asked_kw = self.fleet.within_reach(self._ask("dispatch", self._now_view(), self._checked_kw))
        self.requested_kw[self.model.now] = self._asked_kw.sum()
        self._station = self._station_of_session[self.fleet.plugged]
        self._request_kw = np.bincount(self._station, self._asked_kw, len(self.model.stations.buses)).astype(float)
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

    def _expected(self) -> Sessions:
        """The sessions under way at the gate, with what they still need, and those still to come today."""
        fleet, today = self.fleet, self.model.market.today
        present = replace(
            fleet.sessions[fleet.plugged],
            arrival=np.full(len(fleet.plugged), today.start),
            stated_departure=today.start + fleet.steps_left(today.start),
            energy_kwh=fleet.remaining_kwh[fleet.plugged],
        )
        coming = fleet.sessions if self.settings.foresight == "perfect" else self._customers.expected(today)
        expected = Sessions.joined([present, coming.arriving(slice(today.start + 1, today.stop))])
        last = today.start + self.model.clock.outlook_steps
        expected = replace(expected, departure=np.minimum(expected.stated_departure, last))
        return expected[expected.departure > expected.arrival]

    def _day_view(self) -> Day:
        clock, market, expected = self.model.clock, self.model.market, self._expected()
        today = market.today
        outlook = slice(today.start, today.start + clock.outlook_steps)
        return Day(
            time=clock.time[today].copy(deep=True),
            price_forecast=read_only(market.price_forecast[today]),
            load_forecast_mw=read_only(market.load.forecast_mw[today]),
            outlook_time=clock.horizon_time[outlook].copy(deep=True),
            outlook_price=read_only(market.price_forecast[outlook]),
            outlook_load_mw=read_only(market.load.forecast_mw[outlook]),
            vehicle=read_only(expected.vehicle),
            arrival=read_only(expected.arrival - today.start),
            departure=read_only(expected.departure - today.start),
            energy_kwh=read_only(expected.feasible_kwh(clock.step_hours)),
            max_kw=read_only(expected.max_kw),
            bus=read_only(expected.bus),
            step_hours=clock.step_hours,
            interval_steps=market.interval_steps,
            mw_per_kw=market.mw_per_kw,
            market_share=len(self.vehicles) / max(self.model.vehicle_count, 1),
            rng=self._strategy_rng,
        )

    def _now_view(self) -> Now:
        step, market, fleet = self.model.now, self.model.market, self.fleet
        sessions, plugged, today = fleet.sessions, fleet.plugged, market.today
        if step == today.start:
            self._cleared_kw = read_only(market.cleared_mw[today, self.number] / market.mw_per_kw)
            self._cleared_price = read_only(market.day_ahead_price[today])
        last_price, last_ramp_cost = market.published(step)
        vehicle = read_only(sessions.vehicle[plugged])
        return Now(
            vehicle_id=read_only(fleet.vehicle_ids[vehicle]),
            vehicle=vehicle,
            bus=read_only(sessions.bus[plugged]),
            max_kw=read_only(sessions.max_kw[plugged]),
            remaining_kwh=read_only(fleet.remaining_kwh[plugged]),
            steps_left=read_only(fleet.steps_left(step)),
            steps_plugged=read_only(step - sessions.arrival[plugged]),
            time=self.model.local_time,
            step=step - today.start,
            step_hours=fleet.step_hours,
            last_price=last_price,
            last_ramp_cost=last_ramp_cost,
            last_cut_kw=float(self.requested_kw[step - 1] - self.metered_kw[step - 1]) if step else 0.0,
            day_ahead_kw=float(self._cleared_kw[step - today.start]),
            day_ahead_price=float(self._cleared_price[step - today.start]),
            cleared_kw=self._cleared_kw,
            cleared_price=self._cleared_price,
            day=self._day,
        )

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
