"""One aggregator's answer to calls: its classes of load and its vehicles first, and its battery for what is missing."""

import numpy as np

from ....core.arrays import Floats, share_of
from ....market.market import Market
from ....market.services.demand_response import DemandResponseMarket
from ...flexibility.settings import FlexibilitySettings
from ...flexibility.splitting import split_call_mw
from ...flexibility.storage import Storage, plan_storage
from ...interface.rule_views import Run
from ...interface.views import Now

COLUMNS = ("called_mw", "reduced_mw", "classes_mw", "vehicles_mw", "baseline_mw", "firming_mw", "sold_mw", "stored_mwh")


class Portfolio:
    """In each step it is asked for `baseline_kw`, then for its `answer`, and then to `meter`."""

    def __init__(
        self, name: str, settings: FlexibilitySettings, run: Run, events: DemandResponseMarket, market: Market
    ) -> None:
        self._settings = settings
        self._events = events
        self._market = market
        self._place = market.place[name]
        self.record = {column: np.zeros(len(run.time)) for column in COLUMNS}
        classes, intervals = sorted(settings.classes.items()), len(run.time) // market.interval_steps
        self._mean_mw = np.array([one.mean_mw for _, one in classes])
        self._sd = np.array([one.compliance_sd for _, one in classes])
        noise = [run.rng(name, "compliance", own).standard_normal(intervals) for own, _ in classes]
        self._flexible_mw = self._mean_mw * np.maximum(1 + self._sd * np.reshape(noise, (-1, intervals)).T, 0.0)
        """Per market interval and class."""
        self._deferred_kwh = np.zeros(run.vehicles[name])
        """Per vehicle: what this event has put off in its present session."""
        power_mw = settings.storage_mw or settings.storage_mwh
        self._battery = Storage(settings.storage_mwh, power_mw, power_mw, settings.storage_efficiency)
        self._stored_mwh = settings.storage_mwh
        self._battery_mw = (0.0, 0.0)

    def baseline_kw(self, now: Now, kw: Floats, requested_kw: Floats, *, has_sold_services: bool) -> Floats:
        """What the vehicles would ask with no event, so that stations and the feeder curtail just that.

        Energy that this event has put off would be in the battery by now, so it is no baseline when it is asked for
        again. And a ramp limit would count from the last baseline, not from the load that the event has lowered.
        Vehicles that have sold ancillary services for this step are not offered again.
        """
        step, limit_kw = now.run_step, now.day.ramp_limit_kw
        self._deferred_kwh[now.vehicle[now.steps_plugged == 0]] = 0.0
        self.calls_vehicles = self._settings.vehicles and not has_sold_services and self._called_mw(step) > 0
        if not self.calls_vehicles:
            return kw
        self._wanted_kw, deferred_kwh = kw, self._deferred_kwh[now.vehicle]
        needed_kw = np.maximum(now.remaining_kwh - deferred_kwh, 0.0) / now.step_hours
        baseline_kw = np.where(deferred_kwh > 0, np.minimum(kw, needed_kw), kw)
        if limit_kw is not None and step and self.record["vehicles_mw"][step - 1] > 0:
            reach_kw = self.record["baseline_mw"][step - 1] / self._market.mw_per_kw + limit_kw
            held_kw = min(requested_kw.sum() - kw.sum(), reach_kw - baseline_kw.sum())
            headroom_kw = np.maximum(np.minimum(now.most_kw, needed_kw) - baseline_kw, 0.0)
            baseline_kw += headroom_kw * share_of(held_kw, headroom_kw.sum())
        return baseline_kw

    def answer(self, now: Now, kw: Floats) -> Floats:
        """Split the call, and return the vehicles' kW. If they are called, `kw` is their baseline."""
        step, called_mw, mw_per_kw = now.run_step, self._called_mw(now.run_step), self._market.mw_per_kw
        classes_mw = vehicles_mw = baseline_mw = spare_mw = 0.0
        if self.calls_vehicles:
            self._baseline_kw, least_kw = kw, self._least_kw(now, kw)
            baseline_mw = float(kw.sum()) * mw_per_kw
            spare_mw = max(baseline_mw - float(least_kw.sum()) * mw_per_kw, 0.0)
        if called_mw:
            true_mw = self._flexible_mw[step // self._market.interval_steps]
            believed_mw = np.append(true_mw if self._settings.tested else self._mean_mw, spare_mw)
            asked_mw = split_call_mw(called_mw, believed_mw, np.append(self._sd, 0.0), self._settings.caution)
            classes_mw = float(np.minimum(asked_mw[:-1], true_mw).sum())
        if self.calls_vehicles:
            kw = self._after_shedding_kw(least_kw, asked_mw[-1] / mw_per_kw)
            vehicles_mw = float((self._baseline_kw - kw).sum()) * mw_per_kw
        firming_mw, sold_mw = self._run_battery(step, called_mw - classes_mw - vehicles_mw, spare_mw)
        self._note(step, called_mw=called_mw, classes_mw=classes_mw, baseline_mw=baseline_mw)
        self._note(step, firming_mw=firming_mw, sold_mw=sold_mw, stored_mwh=self._stored_mwh)
        self._market.relief_mw[step, self._place] = classes_mw + firming_mw + sold_mw
        return kw

    def meter(self, now: Now, kw: Floats) -> tuple[float, float]:
        """The MW that were called, and reduced. The vehicles' reduction is the baseline less what flowed."""
        step, record = now.run_step, self.record
        if self.calls_vehicles:
            shed_kw = self._baseline_kw - kw
            self._deferred_kwh[now.vehicle] += shed_kw * now.step_hours
            self._note(step, vehicles_mw=shed_kw.sum() * self._market.mw_per_kw)
        elif step and record["called_mw"][step - 1] and not record["called_mw"][step]:
            self._deferred_kwh[:] = 0.0
        given_mw = sum(record[part][step] for part in ("classes_mw", "vehicles_mw", "firming_mw"))
        self._note(step, reduced_mw=min(max(given_mw, 0.0), record["called_mw"][step]))
        return record["called_mw"][step], record["reduced_mw"][step]

    def _note(self, step: int, **values: float) -> None:
        for column, value in values.items():
            self.record[column][step] = value

    def _called_mw(self, step: int) -> float:
        return float(self._events.called_share[step] * self._settings.promise_mw)

    def _least_kw(self, now: Now, baseline_kw: Floats) -> Floats:
        """Per plugged-in vehicle: what cannot wait and the rules allow. Only what was put off passes the baseline."""
        most_kw = np.where(self._deferred_kwh[now.vehicle] > 0, np.inf, baseline_kw)
        return np.asarray(np.min([now.urgent_kw, self._wanted_kw, most_kw], axis=0))

    def _after_shedding_kw(self, least_kw: Floats, wished_kw: float) -> Floats:
        """Hold the fleet this far under its baseline, as far as no driver is left short."""
        can_wait_kw = np.maximum(self._baseline_kw - least_kw, 0.0)
        total_kw = min(self._baseline_kw.sum() - wished_kw, self._wanted_kw.sum())
        return least_kw + can_wait_kw * share_of(total_kw - least_kw.sum(), can_wait_kw.sum())

    def _run_battery(self, step: int, missing_mw: float, spare_mw: float) -> tuple[float, float]:
        """MW for firming, and MW sold. It plans again in each interval, and in each step of an event and after it."""
        battery, market = self._battery, self._market
        if not battery.capacity_mwh:
            return 0.0, 0.0
        if step % market.interval_steps == 0 or self._events.called_share[max(step - 1, 0) : step + 1].any():
            self._battery_mw = self._planned_mw(step, missing_mw, spare_mw)
        firming_mw, sold_mw = self._battery_mw
        given_mw = firming_mw + sold_mw
        drained_mwh = given_mw * market.clock.step_hours * (1.0 if given_mw > 0 else battery.efficiency)
        self._stored_mwh = min(max(self._stored_mwh - drained_mwh, 0.0), battery.capacity_mwh)
        return firming_mw, sold_mw

    def _planned_mw(self, step: int, missing_mw: float, spare_mw: float) -> tuple[float, float]:
        """To the end of tomorrow, and full by then: at today's day-ahead prices and tomorrow's forecast.

        Later in an event, it expects of its vehicles what they can shed now.
        """
        market, place, terms, battery = self._market, self._place, self._events.settings, self._battery
        tomorrow = slice(market.today.stop, market.today.stop + market.clock.steps_per_day)
        price = np.append(market.day_ahead_price[step : tomorrow.start, place], market.price_forecast(tomorrow, place))
        called_mw = self._events.called_share[step : tomorrow.stop] * self._settings.promise_mw
        is_interval_start = (step + np.arange(len(price))) % market.interval_steps == 0
        starts = np.flatnonzero(is_interval_start | (np.diff(called_mw, prepend=np.nan) != 0))
        expected_mw = called_mw[starts] - self._mean_mw.sum() - spare_mw * (called_mw[starts] > 0).cumprod()
        expected_mw[0] = missing_mw if called_mw[0] else 0.0
        hours = np.diff(starts, append=len(price)) * market.clock.step_hours
        firming_price = terms.reward_per_mwh + terms.penalty_per_mwh
        plan = plan_storage(
            battery, hours, price[starts], expected_mw, firming_price, self._stored_mwh, battery.capacity_mwh
        )
        return float(plan.firming_mw[0]), float(plan.sold_mw[0])
