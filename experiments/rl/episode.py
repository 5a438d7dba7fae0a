"""One run of the model, paused in each step where strategies decide."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...agents import Aggregator, Now, Strategy
from ...agents.model import AgentClasses
from ...core.arrays import Floats
from ...core.errors import InputError, unknown
from ...core.notes import Notes
from ..build import model_of
from ..results.carried_cost import CarriedCost
from ..results.carried_shortfall import within_stations
from ..results.invariants import check_invariants
from ..scenarios.scenario import Scenario
from .policy import action_kw, checked_action, observe

Observations = dict[str, NDArray[np.float32]]


class _Told(Strategy):
    """A `Policy` whose agent has already seen this step, and chosen. In a warm-up it charges on arrival."""

    action: Floats | None = None

    def dispatch(self, now: Now) -> Floats:
        return now.max_kw if self.action is None else action_kw(self.action, now)


class Episodes:
    """Runs of one scenario, in which the named aggregators are told what to do."""

    def __init__(self, scenario: Scenario, names: Sequence[str], shortfall_price: float) -> None:
        own = {one.name: one for one in scenario.aggregators}
        if isinstance(names, str) or not names or len(set(names)) < len(names):
            raise InputError("list at least one aggregator, and each only once.")
        if not 0 <= shortfall_price < np.inf:
            raise InputError(f"shortfall_price must be 0 or more, not {shortfall_price}.")
        for name in names:
            if name not in own:
                raise unknown("aggregator", name, own)
            if own[name].contract_share:
                raise InputError(f"aggregators.{name}: one that learns can have no contract_share.")
        blank: dict[str, Any] = {"strategy": "uncontrolled", "options": {}}
        told = tuple(one.model_copy(update=blank) if one.name in names else one for one in scenario.aggregators)
        self._scenario, self._price, self.names = (
            scenario.model_copy(update={"aggregators": told}),
            shortfall_price,
            list(names),
        )
        self.gives_back = {name: own[name].battery is not None for name in names}
        self._notes, self._learners = Notes(), dict[str, Aggregator]()
        self.start(scenario.seed)  # so that bad input is refused at once
        self.close()

    def start(self, seed: int) -> Observations:
        self.close()
        scenario = self._scenario.changed({"seed": seed})
        self._model = model = model_of(scenario, self._notes, AgentClasses())
        model.datacollector = None
        self._shortfall_kwh = dict.fromkeys(self.names, 0.0)
        self._learners = {own.name: own for own in model.aggregators if own.name in self.names}
        for own in self._learners.values():
            own.strategy = _Told()
        while model.now < model.clock.counted.start:
            model.step()
        return self._observe()

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[Observations, dict[str, float], dict[str, Any], bool]:
        """Observations, rewards, their parts, and whether the run has ended. Its last observation then repeats."""
        if not self._learners:
            raise RuntimeError("no episode is under way: call reset first")
        if set(actions) != set(self.names):
            raise InputError(f"give an action for each of {', '.join(self.names)}, and no other.")
        model, first_unpaid = self._model, self._model.market.last_closed.stop
        for name, own in self._learners.items():
            own.strategy.action = checked_action(actions[name])  # type: ignore[attr-defined]
        model.step()
        if model.running:
            model.open_step()  # drivers who now leave early are this step's doing too
        settled = slice(first_unpaid, model.market.last_closed.stop)
        parts = {name: self._parts(own, settled) for name, own in self._learners.items()}
        if not model.running:
            self._add_carried(parts)
        per_kwh = self._price * self._scenario.feeder.copies / 1e3
        rewards = {
            name: -own["paid"] - own["carried_cost"] - per_kwh * (own["shortfall_kwh"] + own["carried_shortfall_kwh"])
            for name, own in parts.items()
        }
        if model.running:
            return self._observe(), rewards, parts, False
        check_invariants(model)
        self.close()
        return {name: seen.copy() for name, seen in self._seen.items()}, rewards, parts, True

    def close(self) -> None:
        if self._learners:
            self._model.release()
            self._learners = {}

    def _observe(self) -> Observations:
        self._model.open_step()
        self._seen = {name: observe(self._learners[name].now) for name in self.names}
        return {name: seen.copy() for name, seen in self._seen.items()}

    def _parts(self, own: Aggregator, settled: slice) -> dict[str, float]:
        """Its ledger rows of the steps just settled, and what the drivers who now leave go without, per feeder."""
        ledger, before_kwh = self._model.market.ledger, self._shortfall_kwh[own.name]
        self._shortfall_kwh[own.name] = own.fleet.shortfall_kwh()
        return {
            "paid": float(sum(amounts[settled, own.number].sum() for amounts in ledger.amounts.values())),
            "shortfall_kwh": (self._shortfall_kwh[own.name] - before_kwh) / self._scenario.feeder.count,
            "carried_cost": 0.0,
            "carried_shortfall_kwh": 0.0,
        }

    def _add_carried(self, parts: dict[str, dict[str, float]]) -> None:
        """The last step answers for the energy that is put off past the end, on the terms of any that it draws.

        A learner buys nothing ahead, so all that it draws is a deviation. Its drivers pay today's retail price.
        """
        model = self._model
        carried = within_stations(model.carried(), model.stations, model.clock.step_hours)
        bills = CarriedCost(model.market, model.in_order, carried, model.now).bills()
        for name, own in self._learners.items():
            mwh = carried[own.number].kwh * model.market.mw_per_kw
            per_mwh = self._scenario.market.deviation_penalty_per_mwh - own.views.day.retail_price
            parts[name]["carried_cost"] = float(bills[own.number]) + per_mwh * mwh
            parts[name]["carried_shortfall_kwh"] = carried[own.number].doomed_kwh / self._scenario.feeder.count
