"""Builds one aggregator's views. What is not put into them here, its strategy cannot know."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats, Ints, read_only, sealed
from ...core.compiled import kernel
from ...core.cores import over_rows
from ...core.daily import same_time_of_day
from ...core.streams import stream
from ...market.curve import FLAT, PriceCurve
from ...market.market import Market
from ..fleets.batteries import Batteries
from ..fleets.fleet import Fleet
from ..fleets.head_start import fitted_head_start, from_start
from ..fleets.sessions import RESUMED, Sessions
from .capacity import Capacity, CapacityShare
from .price_beliefs import PriceBeliefs
from .rule import Terms
from .settings import ForecastSettings
from .views import Day, Now, PowerRange

_ERRORS_ALLOWED_FOR = 2.5  # plans keep to the limits at this many standard deviations above the forecast


class ViewBuilder:
    def __init__(self, number: int, settings: ForecastSettings, market: Market, capacity: Capacity, seed: int) -> None:
        self._number = number
        self._settings = settings
        self._market = market
        self._capacity = capacity
        self._load = capacity.stations.loads[number]
        self._rng = stream(seed, settings.name, "strategy")
        self._station_buses = read_only(capacity.stations.buses)
        self._station_phases = read_only(capacity.stations.phases)
        self._beliefs = PriceBeliefs(settings, seed, market.interval_steps)
        self.surcharge = np.zeros(market.clock.horizon_steps)
        """Per step of the horizon, as it was last announced."""
        self._days: dict[int, Day] = {}
        """Today and those that are already bid, by their first step."""
        self._head_start_steps: float | None = None

    @property
    def day(self) -> Day:
        return self._days[self._market.today.start]

    @property
    def bidding_day(self) -> Day:
        return self._days[self._market.bidding_day.start]

    def open_step(self) -> None:
        market = self._market
        if market.step == market.today.start:
            self._days = {start: day for start, day in self._days.items() if start >= market.step}
            if market.settings.gate_lead_hours:
                self._note_head_start()

    def open_gate(self) -> None:
        """Build `bidding_day`, as it is under no rule."""
        market, capacity, number = self._market, self._capacity, self._number
        clock, steps, stations = market.clock, market.bidding_day, capacity.stations
        expected, batteries = self._expected()
        outlook = slice(steps.start, steps.start + clock.outlook_steps)
        self.surcharge[outlook] = 0.0
        load_mw = market.load.forecast_mw[outlook]
        last_day = self._last_day(steps.start, outlook)
        last_metered = self._last_day(market.step, outlook)
        published = market.price_forecast(outlook, number)
        last_price = None if last_day is None else market.day_ahead_price[last_day, number]
        price = self._beliefs.outlook(clock.horizon_time[outlook], published, last_price)
        feeder = capacity.outlook(market.step, outlook)
        feeder_kw, wind_kw = feeder.load_and_generation_kw() or (load_mw / market.mw_per_kw, 0 * load_mw)
        self._days[steps.start] = Day(
            aggregator=self._settings.name,
            gate=market.local_time,
            time=clock.time[steps].copy(deep=True),
            price_forecast=read_only(price[: steps.stop - steps.start]),
            load_forecast_mw=read_only(market.load.forecast_mw[steps]),
            outlook_time=clock.horizon_time[outlook].copy(deep=True),
            outlook_price=read_only(price),
            outlook_load_mw=read_only(load_mw),
            outlook_system_wind_mw=read_only(market.wind.forecast_mw[outlook]),
            wind_is_curtailable=market.wind.is_curtailable,
            outlook_real_time_price=read_only(market.pricing.spot_forecast[outlook, number] + (price - published)),
            outlook_surcharge=sealed(np.zeros(len(price))),
            outlook_rivals_mw=None if last_metered is None else self._rivals_mw(last_metered),
            vehicle=read_only(expected.vehicle),
            arrival=read_only(expected.arrival - steps.start),
            departure=read_only(expected.departure - steps.start),
            energy_kwh=read_only(expected.feasible_kwh(clock.step_hours, batteries)),
            max_kw=read_only(expected.max_kw),
            bus=read_only(expected.bus),
            phase=sealed(expected.phase),
            min_kw=self._settings.min_kw,
            step_hours=clock.step_hours,
            interval_steps=market.interval_steps,
            real_time_steps=market.real_time.size,
            mw_per_kw=market.mw_per_kw,
            feeders=stations.feeders,
            market_share=int(capacity.vehicles[number]) / max(int(capacity.vehicles.sum()), 1),
            fleet_share=1.0,
            foresight=self._settings.foresight,
            is_warm_up=steps.start < clock.counted.start,
            price_curve=market.pricing.spot.impact,
            deviation_penalty_per_mwh=market.settings.deviation_penalty_per_mwh,
            ramp_limit_kw=None,
            import_limit_kw=None,
            export_limit_kw=None,
            ramp_charge_curve=FLAT,
            retail_price=0.0,
            outlook_feeder_kw=read_only(feeder_kw),
            outlook_wind_kw=read_only(wind_kw),
            outlook_service_price=None,
            called_share=sealed(np.zeros(3)),
            rng=self._rng,
            _spill_curve=market.pricing.spot.curve if market.settings.price_impact else FLAT,
            _bought_before_kw=float(self._bought_kw(slice(max(steps.start - 1, 0), steps.start)).sum()),
            _feeder=feeder,
            _battery=batteries,
            _grid=CapacityShare(capacity, number, feeder.levels, _ERRORS_ALLOWED_FOR * feeder.load_error),
        )

    def add_terms(self, terms: Terms) -> None:
        """Charges add up, and the strictest limit holds."""
        day, surcharge = self.bidding_day, np.asarray(terms.surcharge_per_mwh)
        limits_kw = [kw for kw in (day.ramp_limit_kw, terms.ramp_limit_kw) if kw is not None]
        charged = np.add(day.ramp_charge_curve[3:], terms.ramp_charge * np.array(self._market.pricing.spot.curve[3:]))
        has_services = terms.service_price is not None
        start = self._market.bidding_day.start
        self._days[start] = replace(
            day,
            price_forecast=sealed(day.price_forecast + surcharge[: len(day.time)]),
            outlook_price=sealed(day.outlook_price + surcharge),
            outlook_real_time_price=sealed(day.outlook_real_time_price + surcharge),
            outlook_surcharge=sealed(day.outlook_surcharge + surcharge),
            ramp_limit_kw=min(limits_kw, default=None),
            import_limit_kw=_stricter(day.import_limit_kw, terms.import_limit_kw),
            export_limit_kw=_stricter(day.export_limit_kw, terms.export_limit_kw),
            ramp_charge_curve=PriceCurve(0.0, 0.0, 0.0, *charged.tolist()),
            retail_price=day.retail_price + terms.retail_price,
            outlook_service_price=np.asarray(terms.service_price) if has_services else day.outlook_service_price,
            called_share=np.asarray(terms.called_share) if has_services else day.called_share,
            _meter_charges=(*day._meter_charges, *filter(None, [terms.meter_charges])),
        )
        self.surcharge[start:][: len(day.outlook_time)] = self.bidding_day.outlook_surcharge

    def now(self) -> Now:
        market, load, fleet, number = self._market, self._load, self._load.fleet, self._number
        if not fleet.is_fixed:
            raise ValueError("there is no view of a step before its drivers have acted, or after it has ended")
        step, today = fleet.step, market.today
        at = step - today.start
        if at == 0:
            self._cleared_kw = sealed(market.cleared_mw[today, number] / market.mw_per_kw)
            self._cleared_price = sealed(market.day_ahead_price[today, number] + self.surcharge[today])
        last_price, last_ramp_cost = market.published(step, number)
        closed = market.last_closed
        last_surcharge = (
            self.surcharge[closed].sum() / (closed.stop - closed.start) if closed.stop else self.surcharge[step]
        )
        last_wind_mw = float(market.wind.outcome_mw[step - 1] if step else market.wind.forecast_mw[0])
        bus, steps_left, steps_plugged = _stays(fleet)
        # Views may be read later, so what they find on demand must not change with the step.
        headroom, ids, vehicle = self._capacity.now, fleet.customers.vehicle_ids, load.vehicle
        least_kw, most_kw, power_kw, called_kw = fleet.least_kw, load.most_kw, fleet.power_kw, load.last_called_kw

        def power_range() -> PowerRange:
            operating_kw = power_kw[vehicle] - (0.0 if called_kw is None else called_kw[vehicle] * (steps_plugged > 0))
            return PowerRange(least_kw + np.zeros(len(vehicle)), most_kw, operating_kw)

        return Now(
            aggregator=self._settings.name,
            vehicle=read_only(vehicle),
            bus=bus,
            station=read_only(load.station),
            max_kw=read_only(fleet.charger_kw),
            remaining_kwh=read_only(fleet.needed_kwh),
            steps_left=steps_left,
            steps_plugged=steps_plugged,
            time=market.local_time,
            step=at,
            run_step=step,
            step_hours=fleet.step_hours,
            last_price=last_price + float(last_surcharge),
            last_ramp_cost=last_ramp_cost,
            last_load_mw=float(market.load.base_mw[step - 1] if step else market.load.forecast_mw[0]),
            last_wind_mw=last_wind_mw,
            last_curtailed_mw=min(float(market.curtailed_mw[closed.stop - 1]), last_wind_mw) if closed.stop else 0.0,
            last_kw=float(load.metered_kw[step - 1]) if step else 0.0,
            last_called_kw=float(load.called_kw[step - 1]) if step else 0.0,
            last_cut_kw=float(load.curtailed_kw[step - 1]) if step else 0.0,
            last_congestion_price=None,
            day_ahead_kw=float(self._cleared_kw[at]),
            day_ahead_price=float(self._cleared_price[at]),
            cleared_kw=self._cleared_kw,
            cleared_price=self._cleared_price,
            day=self.day,
            _battery=fleet.batteries_now(),
            _stops_at_target=load.stops_at_target,
            _ids=lambda vehicle: ids[vehicle],
            _station_buses=self._station_buses,
            _station_phases=self._station_phases,
            _headroom=lambda: headroom.kw[number],
            _range=power_range,
        )

    def _expected(self) -> tuple[Sessions, Batteries | None]:
        """The sessions under way as the bidding day starts, with what they still need, and those to come in it."""
        fleet, clock, gate, day = self._load.fleet, self._market.clock, self._market.step, self._market.bidding_day
        is_perfect = self._settings.foresight == "perfect"
        coming = fleet.sessions if is_perfect else fleet.customers.expected(slice(gate, day.stop))
        coming = coming.arriving(slice(gate + 1, day.stop))
        days = 1 + math.ceil((day.start - gate) / clock.steps_per_day)
        expected, batteries = fleet.ahead(coming[coming.flags & RESUMED == 0], days)
        expected = replace(expected, departure=np.minimum(expected.stated_departure, day.start + clock.outlook_steps))
        if gate < day.start:
            head_start_steps = self._head_start_steps
            if head_start_steps is None:  # no day has started yet, so its purchase must tell
                bought_kwh = self._bought_kw(slice(gate, day.start)).sum() * clock.step_hours
                head_start_steps = fitted_head_start(expected, day.start, bought_kwh, clock.step_hours)
            expected, batteries = from_start(expected, batteries, day.start, head_start_steps, clock.step_hours)
        is_kept = expected.departure > expected.arrival
        return expected[is_kept], None if batteries is None else batteries[is_kept]

    def _note_head_start(self) -> None:
        """As a day starts: from the sessions under way that arrived in the day before."""
        fleet = self._load.fleet
        arrival = fleet.sessions.arrival[fleet.plugged]
        recent = fleet.plugged[(arrival > fleet.step - self._market.clock.steps_per_day) & (arrival < fleet.step)]
        if len(recent):
            sessions = fleet.sessions[recent]
            sessions = replace(sessions, departure=sessions.stated_departure, energy_kwh=fleet.requested_kwh[recent])
            drawn_kwh = fleet.delivered_kwh[recent].sum()
            self._head_start_steps = fitted_head_start(sessions, fleet.step, drawn_kwh, fleet.step_hours)

    def _bought_kw(self, steps: slice) -> Floats:
        return self._market.bought_mw(steps)[:, self._number] / self._market.mw_per_kw

    def _last_day(self, known: int, outlook: slice) -> Ints | None:
        """For each step of the outlook, the last one before step `known` that had its time of day."""
        clock = self._market.clock
        if known < clock.days[0].stop:
            return None
        first = max(known - 2 * clock.steps_per_day, 0)
        return first + same_time_of_day(clock.time[first:known], clock.horizon_time[outlook])

    def _rivals_mw(self, steps: Ints) -> Floats:
        rivals_mw: Floats = np.delete(self._market.metered_mw[steps], self._number, axis=1).sum(axis=1)
        return sealed(rivals_mw)


def _stricter(limit_kw: Floats | None, other_kw: ArrayLike | None) -> Floats | None:
    if other_kw is None:
        return limit_kw
    return np.asarray(other_kw) if limit_kw is None else sealed(np.minimum(limit_kw, other_kw))


def _stays(fleet: Fleet) -> tuple[Ints, Ints, Ints]:
    """Per plugged-in vehicle: its bus, the steps until its stated departure, and those since it plugged in."""
    sessions, rows = fleet.sessions, len(fleet.plugged)
    bus, steps_left, steps_plugged = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    per_session = sessions.bus, fleet.connection, sessions.stated_departure
    over_rows(rows, _look_up, bus, steps_left, steps_plugged, fleet.step, fleet.plugged, *per_session)
    return sealed(bus), sealed(steps_left), sealed(steps_plugged)


@kernel
def _look_up(
    own_bus: Ints,
    steps_left: Ints,
    steps_plugged: Ints,
    step: int,
    plugged: Ints,
    bus: Ints,
    arrival: Ints,
    stated_departure: Ints,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        session = plugged[row]
        own_bus[row] = bus[session]
        steps_left[row] = max(stated_departure[session] - step, 1)
        steps_plugged[row] = step - arrival[session]
