"""One aggregator's answer to calls: its classes of load and its vehicles first, and its battery for what is missing."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, share_of
from ...core.streams import stream
from ...market.demand_response import DemandResponseMarket
from .settings import FlexibilitySettings
from .splitting import split_call_mw
from .storage import Storage, plan_storage

if TYPE_CHECKING:
    from ..aggregator import Aggregator

COLUMNS = ("called_mw", "reduced_mw", "classes_mw", "vehicles_mw", "baseline_mw", "firming_mw", "sold_mw", "stored_mwh")


class Portfolio:
    def __init__(self, owner: "Aggregator", settings: FlexibilitySettings, market: DemandResponseMarket) -> None:
        self.owner, self._settings, self._market, model = owner, settings, market, owner.model
        self.record = {column: np.zeros(model.clock.steps) for column in COLUMNS}
        classes, intervals = sorted(settings.classes.items()), model.clock.steps // model.market.interval_steps
        self._mean_mw = np.array([one.mean_mw for _, one in classes])
        self._sd = np.array([one.compliance_sd for _, one in classes])
        noise = [
            stream(model.scenario_seed, owner.name, "compliance", name).standard_normal(intervals)
            for name, _ in classes
        ]
        self._flexible_mw = self._mean_mw * np.maximum(1 + self._sd * np.reshape(noise, (-1, intervals)).T, 0.0)
        """Per market interval and class."""
        self._deferred_kwh = np.zeros(len(owner.fleet.sessions))
        power_mw = settings.storage_mw or settings.storage_mwh
        self._battery = Storage(settings.storage_mwh, power_mw, power_mw, settings.storage_efficiency)
        self._stored_mwh, self._battery_mw = settings.storage_mwh, (0.0, 0.0)

    @property
    def calls_vehicles(self) -> bool:
        """Vehicles that have sold ancillary services for this step are not offered again."""
        model = self.owner.model
        has_sold = model.reserves is not None and model.reserves.market.sold_mw[model.now, self.owner.number].any()
        return self._settings.vehicles and not has_sold and self._called_mw(model.now) > 0

    def answer(self) -> None:
        model = self.owner.model
        step, called_mw = model.now, self._called_mw(model.now)
        classes_mw = vehicles_mw = baseline_mw = spare_mw = 0.0
        if self.calls_vehicles:
            baseline_kw, least_kw = self._baseline_and_least_kw()
            baseline_mw = float(baseline_kw.sum()) * model.market.mw_per_kw
            spare_mw = max(baseline_mw - float(least_kw.sum()) * model.market.mw_per_kw, 0.0)
        if called_mw:
            true_mw = self._flexible_mw[step // model.market.interval_steps]
            believed_mw = np.append(true_mw if self._settings.tested else self._mean_mw, spare_mw)
            asked_mw = split_call_mw(called_mw, believed_mw, np.append(self._sd, 0.0), self._settings.caution)
            classes_mw = float(np.minimum(asked_mw[:-1], true_mw).sum())
        if self.calls_vehicles:
            vehicles_mw = (
                self._shed_kw(baseline_kw, least_kw, asked_mw[-1] / model.market.mw_per_kw) * model.market.mw_per_kw
            )
        elif step and self.record["called_mw"][step - 1]:
            self._deferred_kwh[:] = 0.0
        firming_mw, sold_mw = self._run_battery(called_mw - classes_mw - vehicles_mw, spare_mw)
        reduced_mw = min(max(classes_mw + vehicles_mw + firming_mw, 0.0), called_mw)
        values = (called_mw, reduced_mw, classes_mw, vehicles_mw, baseline_mw, firming_mw, sold_mw, self._stored_mwh)
        for column, value in zip(COLUMNS, values, strict=True):
            self.record[column][step] = value
        model.market.relief_mw[step, self.owner.number] = classes_mw + firming_mw + sold_mw

    def _called_mw(self, step: int) -> float:
        return float(self._market.called_share[step] * self._settings.promise_mw)

    def _baseline_and_least_kw(self) -> tuple[Floats, Floats]:
        """Per plugged-in vehicle. Energy that this event has put off would be in the battery by now, so it is no
        baseline when it is asked for again.
        """
        fleet, asked_kw = self.owner.fleet, self.owner.asked_kw
        deferred_kwh = self._deferred_kwh[fleet.plugged]
        needed_kw = np.maximum(fleet.remaining_kwh[fleet.plugged] - deferred_kwh, 0.0) / fleet.step_hours
        baseline_kw = np.where(deferred_kwh > 0, np.minimum(asked_kw, needed_kw), asked_kw)
        return baseline_kw, np.minimum(fleet.urgent_kw(self.owner.model.now), asked_kw)

    def _shed_kw(self, baseline_kw: Floats, least_kw: Floats, wished_kw: float) -> float:
        """Hold the fleet this far under its baseline, as far as no driver is left short. Returns how far that is."""
        fleet, can_wait_kw = self.owner.fleet, self.owner.asked_kw - least_kw
        kw = least_kw + can_wait_kw * share_of(baseline_kw.sum() - wished_kw - least_kw.sum(), can_wait_kw.sum())
        self.owner.hold_back(kw)
        self._deferred_kwh[fleet.plugged] += (baseline_kw - kw) * fleet.step_hours
        return float((baseline_kw - kw).sum())

    def _run_battery(self, missing_mw: float, spare_mw: float) -> tuple[float, float]:
        """MW for firming, and MW sold. It plans again in each interval, and in each step of an event and after it."""
        model, battery = self.owner.model, self._battery
        step, hours = model.now, model.clock.step_hours
        if not battery.capacity_mwh:
            return 0.0, 0.0
        if step % model.market.interval_steps == 0 or self._market.called_share[max(step - 1, 0) : step + 1].any():
            self._battery_mw = self._planned_mw(missing_mw, spare_mw)
        firming_mw, sold_mw = self._battery_mw
        given_mw = firming_mw + sold_mw
        drained_mwh = given_mw * hours * (1.0 if given_mw > 0 else battery.efficiency)
        self._stored_mwh = min(max(self._stored_mwh - drained_mwh, 0.0), battery.capacity_mwh)
        return firming_mw, sold_mw

    def _planned_mw(self, missing_mw: float, spare_mw: float) -> tuple[float, float]:
        """To the end of tomorrow, and full by then: at today's day-ahead prices and tomorrow's forecast.

        Later in an event, it expects of its vehicles what they can shed now.
        """
        model, place, terms = self.owner.model, self.owner.number, self._market.settings
        market, step, size = model.market, model.now, model.market.interval_steps
        tomorrow = slice(market.today.stop, market.today.stop + model.clock.steps_per_day)
        price = np.append(market.day_ahead_price[step : tomorrow.start, place], market.price_forecast(tomorrow, place))
        called_mw = self._market.called_share[step : tomorrow.stop] * self._settings.promise_mw
        is_edge = ((step + np.arange(len(price))) % size == 0) | (np.diff(called_mw, prepend=np.nan) != 0)
        starts = np.flatnonzero(is_edge)
        expected_mw = called_mw[starts] - self._mean_mw.sum() - spare_mw * (called_mw[starts] > 0).cumprod()
        expected_mw[0] = missing_mw if called_mw[0] else 0.0
        hours, firming_price = (
            np.diff(starts, append=len(price)) * model.clock.step_hours,
            terms.reward_per_mwh + terms.penalty_per_mwh,
        )
        battery = self._battery
        plan = plan_storage(
            battery, hours, price[starts], expected_mw, firming_price, self._stored_mwh, battery.capacity_mwh
        )
        return float(plan.firming_mw[0]), float(plan.sold_mw[0])
