"""One aggregator's answer to calls: its classes of load and its vehicles first, and its battery for what is missing."""

from typing import TYPE_CHECKING

import numpy as np

from ....core.arrays import Floats, share_of
from ....core.streams import stream
from ....market.services.demand_response import DemandResponseMarket
from ...flexibility.settings import FlexibilitySettings
from ...flexibility.splitting import split_call_mw
from ...flexibility.storage import Storage, plan_storage

if TYPE_CHECKING:
    from ...aggregator import Aggregator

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
        self._wanted_kw = self._baseline_kw = np.zeros(0)
        """Per plugged-in vehicle in this step: what it is told under the market's rules, and its baseline."""
        power_mw = settings.storage_mw or settings.storage_mwh
        self._battery = Storage(settings.storage_mwh, power_mw, power_mw, settings.storage_efficiency)
        self._stored_mwh, self._battery_mw = settings.storage_mwh, (0.0, 0.0)

    @property
    def calls_vehicles(self) -> bool:
        """Vehicles that have sold ancillary services for this step are not offered again."""
        model = self.owner.model
        has_sold = model.reserves is not None and model.reserves.market.sold_mw[model.now, self.owner.number].any()
        return self._settings.vehicles and not has_sold and self._called_mw(model.now) > 0

    def ask_for_baseline(self) -> None:
        """Ask for what the vehicles would with no event, so that stations and the feeder cut just that.

        Energy that this event has put off would be in the battery by now, so it is no baseline when it is asked for
        again. And a ramp limit would count from the last baseline, not from the load that the event has lowered.
        """
        owner, fleet, step, market = self.owner, self.owner.fleet, self.owner.model.now, self.owner.model.market
        self._wanted_kw, deferred_kwh = owner.asked_kw, self._deferred_kwh[fleet.plugged]
        needed_kw = np.maximum(fleet.remaining_kwh[fleet.plugged] - deferred_kwh, 0.0) / fleet.step_hours
        kw = np.where(deferred_kwh > 0, np.minimum(self._wanted_kw, needed_kw), self._wanted_kw)
        if market.ramp_limit_kw is not None and step and self.record["vehicles_mw"][step - 1] > 0:
            reach_kw = self.record["baseline_mw"][step - 1] / market.mw_per_kw + market.ramp_limit_kw
            held_kw = min(owner.requested_kw[step] - owner.allowed_kw[step], reach_kw - kw.sum())
            room_kw = np.maximum(np.minimum(fleet.most_kw, needed_kw) - kw, 0.0)
            kw = kw + room_kw * share_of(held_kw, room_kw.sum())
        owner.hold_back(kw)

    def answer(self) -> None:
        model = self.owner.model
        step, called_mw, mw_per_kw = model.now, self._called_mw(model.now), model.market.mw_per_kw
        classes_mw = vehicles_mw = baseline_mw = spare_mw = 0.0
        if self.calls_vehicles:
            self._baseline_kw, least_kw = self.owner.asked_kw, self._least_kw()
            baseline_mw = float(self._baseline_kw.sum()) * mw_per_kw
            spare_mw = max(baseline_mw - float(least_kw.sum()) * mw_per_kw, 0.0)
        if called_mw:
            true_mw = self._flexible_mw[step // model.market.interval_steps]
            believed_mw = np.append(true_mw if self._settings.tested else self._mean_mw, spare_mw)
            asked_mw = split_call_mw(called_mw, believed_mw, np.append(self._sd, 0.0), self._settings.caution)
            classes_mw = float(np.minimum(asked_mw[:-1], true_mw).sum())
        if self.calls_vehicles:
            vehicles_mw = self._shed_kw(least_kw, asked_mw[-1] / mw_per_kw) * mw_per_kw
        firming_mw, sold_mw = self._run_battery(called_mw - classes_mw - vehicles_mw, spare_mw)
        self._note(called_mw=called_mw, classes_mw=classes_mw, baseline_mw=baseline_mw)
        self._note(firming_mw=firming_mw, sold_mw=sold_mw, stored_mwh=self._stored_mwh)
        model.market.relief_mw[step, self.owner.number] = classes_mw + firming_mw + sold_mw

    def meter(self) -> None:
        """After the vehicles have charged: their reduction is the baseline less what flowed."""
        model, fleet, record = self.owner.model, self.owner.fleet, self.record
        step = model.now
        if self.calls_vehicles:
            shed_kw = self._baseline_kw - fleet.power_kw[fleet.sessions.vehicle[fleet.plugged]]
            self._deferred_kwh[fleet.plugged] += shed_kw * fleet.step_hours
            self._note(vehicles_mw=shed_kw.sum() * model.market.mw_per_kw)
        elif step and record["called_mw"][step - 1] and not record["called_mw"][step]:
            self._deferred_kwh[:] = 0.0
        given_mw = sum(record[part][step] for part in ("classes_mw", "vehicles_mw", "firming_mw"))
        self._note(reduced_mw=min(max(given_mw, 0.0), record["called_mw"][step]))

    def _note(self, **values: float) -> None:
        for column, value in values.items():
            self.record[column][self.owner.model.now] = value

    def _called_mw(self, step: int) -> float:
        return float(self._market.called_share[step] * self._settings.promise_mw)

    def _least_kw(self) -> Floats:
        """Per plugged-in vehicle: what cannot wait and the rules allow. Only what was put off passes the baseline."""
        fleet, step = self.owner.fleet, self.owner.model.now
        urgent_kw, hours = fleet.urgent_kw(step), fleet.step_hours
        if (batteries := fleet.batteries_now()) is not None and batteries.taper_from_soc is not None:
            later_hours = (fleet.steps_left(step) - 1).astype(np.float64) * hours
            safe_kwh = batteries.safe_kwh(fleet.sessions.max_kw[fleet.plugged], later_hours)
            urgent_kw = np.maximum(urgent_kw, batteries.meter_kw(safe_kwh - batteries.stored_kwh, hours))
        baseline_kw = np.where(self._deferred_kwh[fleet.plugged] > 0, np.inf, self.owner.asked_kw)
        return np.asarray(np.min([urgent_kw, self._wanted_kw, baseline_kw], axis=0))

    def _shed_kw(self, least_kw: Floats, wished_kw: float) -> float:
        """Hold the fleet this far under its baseline, as far as no driver is left short. Returns how far that is."""
        baseline_kw, can_wait_kw = self._baseline_kw, np.maximum(self._baseline_kw - least_kw, 0.0)
        total_kw = min(baseline_kw.sum() - wished_kw, self._wanted_kw.sum())
        kw = least_kw + can_wait_kw * share_of(total_kw - least_kw.sum(), can_wait_kw.sum())
        self.owner.hold_back(kw)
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
