"""Builds one aggregator's views. What is not put into them here, its strategy cannot know."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, Ints, read_only, sealed
from ...core.streams import stream
from ..fleets.batteries import Batteries
from ..fleets.sessions import RESUMED, Customers, Sessions
from .capacity import Outlook
from .feeder_outlook import FeederOutlook
from .price_beliefs import PriceBeliefs
from .views import Day, Now

if TYPE_CHECKING:
    from ..aggregator import Aggregator

_ERRORS_ALLOWED_FOR = 2.5  # plans keep to the limits at this many standard deviations above the forecast


class Viewer:
    def __init__(self, aggregator: "Aggregator", customers: Customers) -> None:
        self._aggregator, self._model, self._customers = aggregator, aggregator.model, customers
        self._rng = stream(aggregator.model.scenario_seed, aggregator.name, "strategy")
        self._station_buses = read_only(self._model.stations.buses)
        self._beliefs = PriceBeliefs(aggregator.settings, self._model.scenario_seed, self._model.market.interval_steps)

    def day(self) -> Day:
        model, own = self._model, self._aggregator
        clock, market, (expected, batteries) = model.clock, model.market, self._expected()
        today, feeders = market.today, model.stations.feeders
        limit_kw = read_only(model.stations.by_bus(model.stations.limit_kw))
        outlook = slice(today.start, today.start + clock.outlook_steps)
        scales, caution = (
            model.feeder_scale(market.load.forecast_mw[outlook]),
            _ERRORS_ALLOWED_FOR * market.forecast_error,
        )
        last_day = self._last_day()
        published = market.price_forecast(outlook, own.number)
        seen = None if last_day is None else market.day_ahead_price[last_day, own.number]
        price = self._beliefs.outlook(published, seen)
        services = model.reserves.market if model.reserves else None
        wind_kw = None if model.wind_forecast_kw is None else read_only(model.wind_forecast_kw[outlook])
        per_copy_kw = market.load.forecast_mw[outlook] / market.mw_per_kw
        self._day = Day(
            time=clock.time[today].copy(deep=True),
            price_forecast=read_only(price[: today.stop - today.start]),
            load_forecast_mw=read_only(market.load.forecast_mw[today]),
            outlook_time=clock.horizon_time[outlook].copy(deep=True),
            outlook_price=read_only(price),
            outlook_load_mw=read_only(market.load.forecast_mw[outlook]),
            outlook_system_wind_mw=read_only(market.wind.forecast_mw[outlook]),
            wind_is_curtailable=market.wind.is_curtailable,
            outlook_real_time_price=read_only(market.pricing.spot_forecast[outlook, own.number] + (price - published)),
            outlook_rivals_mw=None if last_day is None else self._rivals_mw(last_day),
            vehicle=read_only(expected.vehicle),
            arrival=read_only(expected.arrival - today.start),
            departure=read_only(expected.departure - today.start),
            energy_kwh=read_only(expected.feasible_kwh(clock.step_hours)),
            max_kw=read_only(expected.max_kw),
            bus=read_only(expected.bus),
            step_hours=clock.step_hours,
            interval_steps=market.interval_steps,
            mw_per_kw=market.mw_per_kw,
            feeders=feeders,
            market_share=int(own.fleet.is_customer.sum()) / max(model.vehicle_count, 1),
            fleet_share=1.0,
            foresight=own.settings.foresight,
            price_curve=market.pricing.spot.impact,
            deviation_penalty_per_mwh=market.settings.deviation_penalty_per_mwh,
            ramp_limit_kw=market.ramp_limit_kw,
            ramp_charge_curve=market.ramp_charge_curve,
            retail_price=model.retail.price_today(own.number),
            outlook_feeder_kw=read_only(
                scales * model.feeder.network.load_kw.sum() * feeders if model.feeder else per_copy_kw
            ),
            outlook_wind_kw=read_only(0 * scales if wind_kw is None else wind_kw.sum(axis=1) * feeders),
            outlook_service_price=read_only(services.base_price[outlook]) if services else None,
            called_share=read_only(services.expected_share if services else np.zeros(3)),
            rng=self._rng,
            _feeder=FeederOutlook(limit_kw, model.capacity.headroom, scales, wind_kw, market.forecast_error),
            _battery=batteries,
            _grid=Outlook(model.capacity, own.number, scales, caution),
        )
        return self._day

    def now(self) -> Now:
        model, own = self._model, self._aggregator
        step, market, fleet = model.now, model.market, own.fleet
        sessions, plugged, today = fleet.sessions, fleet.plugged, market.today
        if step == today.start:
            self._cleared_kw = read_only(market.cleared_mw[today, own.number] / market.mw_per_kw)
            self._cleared_price = read_only(market.day_ahead_price[today, own.number])
        last_price, last_ramp_cost = market.published(step, own.number)
        room_kw, ids, number = model.room_kw, fleet.vehicle_ids, own.number
        return Now(
            vehicle=read_only(own.plugged_vehicle),
            bus=sealed(sessions.bus.take(plugged)),
            station=read_only(own.plugged_station),
            max_kw=read_only(fleet.charger_kw),
            remaining_kwh=read_only(fleet.needed_kwh),
            steps_left=sealed(fleet.steps_left(step)),
            steps_plugged=sealed(step - sessions.arrival.take(plugged)),
            time=model.local_time,
            step=step - today.start,
            step_hours=fleet.step_hours,
            last_price=last_price,
            last_ramp_cost=last_ramp_cost,
            last_load_mw=float(market.load.base_mw[step - 1] if step else market.load.forecast_mw[0]),
            last_wind_mw=float(market.wind.outcome_mw[step - 1] if step else market.wind.forecast_mw[0]),
            last_curtailed_mw=float(market.curtailed_mw[step - 1]) if step else 0.0,
            last_kw=float(own.metered_kw[step - 1]) if step else 0.0,
            last_cut_kw=float(own.cut_kw[step - 1]) if step else 0.0,
            day_ahead_kw=float(self._cleared_kw[step - today.start]),
            day_ahead_price=float(self._cleared_price[step - today.start]),
            cleared_kw=self._cleared_kw,
            cleared_price=self._cleared_price,
            day=self._day,
            _battery=fleet.batteries_now(),
            _ids=lambda vehicle: ids[vehicle],
            _station_buses=self._station_buses,
            _room=lambda: room_kw()[number],
        )

    def _expected(self) -> tuple[Sessions, Batteries | None]:
        """The sessions under way at the gate, with what they still need, and those still to come today."""
        fleet, today = self._aggregator.fleet, self._model.market.today
        is_known = self._aggregator.settings.foresight == "perfect"
        coming = fleet.sessions if is_known else self._customers.expected(today)
        coming = fleet.of_customers(coming.arriving(slice(today.start + 1, today.stop)))
        expected = Sessions.joined([fleet.present(today.start), coming[coming.flags & RESUMED == 0]])
        last = today.start + self._model.clock.outlook_steps
        expected = replace(expected, departure=np.minimum(expected.stated_departure, last))
        is_kept = expected.departure > expected.arrival
        if (batteries := fleet.batteries_expected(expected, len(fleet.plugged))) is None:
            return expected[is_kept], None
        need_kwh = np.maximum(batteries.target_kwh - batteries.stored_kwh, 0.0) / batteries.charge_efficiency
        return replace(expected, energy_kwh=need_kwh)[is_kept], batteries[is_kept]

    def _last_day(self) -> Ints | None:
        """The steps of the 24 hours before the gate."""
        gate = self._model.market.today.start
        return np.maximum(np.arange(gate - self._model.clock.steps_per_day, gate), 0) if gate else None

    def _rivals_mw(self, steps: Ints) -> Floats:
        rivals_mw = np.delete(self._model.market.metered_mw[steps], self._aggregator.number, axis=1).sum(axis=1)
        return read_only(np.resize(rivals_mw, self._model.clock.outlook_steps))
