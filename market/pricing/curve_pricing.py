"""The rules "regression" and "replay": the price with no vehicles, plus the curve's change in price due to them."""

from pathlib import Path

import numpy as np

from ...core.arrays import Floats, block_means
from ...core.errors import located
from ...core.reading.request import Request
from ..bids import Demand
from ..clearing import clear
from ..curve import NEW_YORK, NEW_YORK_RANGE_MW, PriceCurve
from ..ledger import two_settlements
from ..readers.averaging import warn_of_averaging
from ..readers.series import read_prices
from ..system.load import BUILT_IN_LOADS_MW, ERROR_CORRELATION
from ..system.weather import WIND_ERROR_CORRELATION
from .protocol import Setup, Spot
from .settlement import Settlement
from .spill import least_cost_spill_mw

_CALIBRATE = "Fit market.coefficients to your own prices and load (fleetbid calibrate)."
_LOOK_AHEAD_HOURS = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8])


def regression(setup: Setup) -> "CurvePricing":
    return CurvePricing(setup, None, None)


def replay(setup: Setup) -> "CurvePricing":
    settings, clock = setup.settings, setup.clock

    def recorded(key: str, interval_s: int, interval_key: str) -> Floats:
        request = Request.of(f"market.{key}_format", getattr(settings, f"{key}_format"), settings.location, clock.zone)
        with located(f"market.{key}_prices"):
            prices = read_prices(Path(getattr(settings, f"{key}_prices")), request, setup.notes)
            per_step = prices.held(clock)
        warn_of_averaging(prices, clock, interval_s, interval_key, setup.notes)
        return per_step

    interval_steps = settings.interval_steps(clock)
    ahead = block_means(recorded("day_ahead", interval_steps * clock.step_s, "market.interval_minutes"), interval_steps)
    spot = ahead.repeat(interval_steps)
    if settings.real_time_prices:
        spot = recorded("real_time", clock.step_s, "time.step_minutes")
    if setup.load.source in BUILT_IN_LOADS_MW:
        setup.notes.warn(
            f'Recorded prices are replayed against the built-in "{setup.load.source}" load, so price impact and '
            f"ramp cost rest on a load that is not theirs. Give the market's own as system.load. {_CALIBRATE}"
        )
    return CurvePricing(setup, ahead, spot)


class CurvePricing:
    def __init__(self, setup: Setup, ahead: Floats | None, spot: Floats | None) -> None:
        settings, load, wind, clock = setup.settings, setup.load, setup.wind, setup.clock
        self._setup, self._size, self._places = setup, settings.interval_steps(clock), len(setup.nodes) + 1
        rule, size = (PriceCurve(*settings.coefficients), settings.price_impact), self._size
        self._load_ahead_mw, self._wind_ahead_mw = block_means(np.array([load.forecast_mw, wind.forecast_mw]), size)
        self._ahead = Settlement.of(*rule, size * clock.step_hours, self._load_ahead_mw, self._wind_ahead_mw, ahead)
        self.spot = Settlement.of(*rule, clock.step_hours, load.base_mw, wind.outcome_mw, spot)
        recorded = None if ahead is None else ahead.repeat(size)
        self._expected = Settlement.of(*rule, clock.step_hours, load.forecast_mw, wind.forecast_mw, recorded)
        self.forecast, self.spot_forecast = self._everywhere(self._ahead.price), self._everywhere(self._expected.price)

        self._bought_mw, self._added_ahead_mw = np.zeros((2, len(self._load_ahead_mw)))
        self._demand_mw, self._added_mw, self._added_without_mw = np.zeros((3, clock.steps))
        """What vehicles and demand response add to load; with spilled wind too; and that with no vehicles."""

    def clear(self, intervals: slice, demand: Demand) -> tuple[Floats, Floats]:
        ahead, self._last_cleared = self._ahead, intervals.stop - 1
        cleared_mw = clear(demand, lambda price: ahead.supply_mw(intervals, price))
        added_mw = self._bought_mw[intervals] = cleared_mw.sum(axis=0)
        previous_mw = _before(self._added_ahead_mw, intervals.start)
        if self._setup.wind.is_curtailable:
            before_mw = None if previous_mw is None else ahead.load_mw[intervals.start - 1] + previous_mw
            hours, wind_mw = np.full(len(added_mw), ahead.hours), self._wind_ahead_mw[intervals]
            added_mw = added_mw + _spill_mw(
                ahead, hours, ahead.load_mw[intervals], ahead.steady_price[intervals], added_mw, wind_mw, before_mw
            )
        self._added_ahead_mw[intervals] = added_mw
        return cleared_mw, self._everywhere(ahead.with_load(intervals, added_mw, previous_mw)[0])

    def real_time(self, step: int, metered_mw: Floats, relief_mw: Floats) -> Spot:
        vehicles_mw, others_mw, spill_mw = float(metered_mw.sum()), -float(relief_mw.sum()), 0.0
        self._added_without_mw[step] = others_mw
        if self._setup.wind.is_curtailable:
            self._added_without_mw[step] += self._spill_now_mw(step, others_mw, self._added_without_mw, 0.0)
            spill_mw = self._spill_now_mw(step, vehicles_mw + others_mw, self._added_mw, 1.0)
        self._demand_mw[step] = vehicles_mw + others_mw
        self._added_mw[step] = self._demand_mw[step] + spill_mw
        return Spot(*self._priced(step, self._added_mw), spill_mw)

    def ramp_cost_without_vehicles(self, step: int) -> float:
        return self._priced(step, self._added_without_mw)[1]

    def close(self) -> None:
        """Warn if the built-in curve was used where it was not fitted."""
        steps, intervals = self._setup.clock.steps, self._setup.clock.steps // self._size
        loads_mw = np.append(
            self.spot.load_mw[:steps] + self._added_mw, (self._ahead.load_mw + self._added_ahead_mw)[:intervals]
        )
        low_mw, high_mw = NEW_YORK_RANGE_MW
        if self.spot.curve[:3] == NEW_YORK[:3] and (loads_mw.min() < low_mw or loads_mw.max() > high_mw):
            self._setup.notes.warn(
                f"Net load is at times too {'high' if loads_mw.max() > high_mw else 'low'} for the default price "
                f"curve, which is New York's, fitted from {low_mw / 1e3:g} to {high_mw / 1e3:g} GW. {_CALIBRATE}"
            )

    def totals(self) -> dict[str, float]:
        spot, steps, size = self.spot, slice(self._setup.clock.steps), self._size
        intervals = slice(steps.stop // size)
        planned_mw = self._added_ahead_mw[intervals]
        paid = two_settlements(
            (self._load_ahead_mw + self._bought_mw)[intervals].repeat(size),
            self._ahead.with_load(intervals, planned_mw, None)[0].repeat(size),
            self._setup.load.base_mw[steps] + self._demand_mw,
            spot.with_load(steps, self._added_mw, None)[0],
            spot.hours,
        )
        return {
            "system_cost": spot.added_cost(self._added_mw) - spot.added_cost(self._added_without_mw),
            "generation_cost": spot.cost(self._added_mw),
            "planned_cost": self._ahead.cost(planned_mw),
            "load_payment": paid,
        }

    def _everywhere(self, price: Floats) -> Floats:
        return np.broadcast_to(price[:, None], (len(price), self._places))

    def _priced(self, step: int, added_mw: Floats) -> tuple[float, float]:
        now = slice(step, step + 1)
        price, ramp_cost = self.spot.with_load(now, added_mw[now], _before(added_mw, step))
        return float(price[0]), float(ramp_cost[0])

    def _spill_now_mw(self, step: int, now_mw: float, added_mw: Floats, of_vehicles: float) -> float:
        """The first step of the best path over the next hours, in which forecasts' errors fade and purchases hold."""
        spot, expected, load, wind = self.spot, self._expected, self._setup.load, self._setup.wind
        edges = np.unique(np.append([0, 1], np.round(_LOOK_AHEAD_HOURS / spot.hours))).astype(int)
        at, ahead_hours = step + edges[:-1], edges[:-1] * spot.hours
        wind_error_mw = (wind.outcome_mw[step] - wind.forecast_mw[step]) * WIND_ERROR_CORRELATION**ahead_hours
        wind_mw = np.maximum(wind.forecast_mw[at] + wind_error_mw, 0.0)
        load_error_mw = (load.base_mw[step] - load.forecast_mw[step]) * ERROR_CORRELATION**ahead_hours
        net_mw = load.forecast_mw[at] + load_error_mw - wind_mw
        price = (
            expected.steady_price[at] + spot.curve.steady_price(net_mw) - spot.curve.steady_price(expected.load_mw[at])
        )
        price[0] = spot.steady_price[step]
        bought_mw = of_vehicles * self._bought_mw[np.minimum(at // self._size, self._last_cleared)]
        before_mw = spot.load_mw[step - 1] + added_mw[step - 1] if step else None
        coming_mw = now_mw + bought_mw - bought_mw[0]
        return float(_spill_mw(spot, np.diff(edges) * spot.hours, net_mw, price, coming_mw, wind_mw, before_mw)[0])


def _before(values: Floats, at: int) -> float | None:
    return float(values[at - 1]) if at else None


def _spill_mw(
    market: Settlement,
    hours: Floats,
    net_mw: Floats,
    price: Floats,
    added_mw: Floats,
    wind_mw: Floats,
    before_mw: float | None,
) -> Floats:
    """`price` is the steady price at `net_mw`, before the load that is added."""
    curve = market.cost_curve
    price = price + curve.steady_price(net_mw + added_mw) - curve.steady_price(net_mw)
    return least_cost_spill_mw(curve, hours, net_mw + added_mw, price, wind_mw, before_mw)
