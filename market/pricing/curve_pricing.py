"""The rules "regression" and "replay": the price with no vehicles, plus the curve's change in price due to them."""

from pathlib import Path

import numpy as np

from ...core.arrays import Floats, block_means
from ...core.errors import located
from ...core.reading.request import Request
from ...core.recording import Recording
from ...core.scale import SMALL_FLEET_MW
from ..bids import Demand
from ..clearing import clear
from ..curve import NEW_YORK, NEW_YORK_RANGE_MW, PriceCurve
from ..intervals import Intervals
from ..ledger import two_settlements
from ..readers.averaging import warn_of_averaging
from ..readers.series import read_prices
from ..real_time import SpotClearing, SpotDemand, clear_along_curve
from ..system.daily_levels import daily_factors
from ..system.load import BUILT_IN_LOADS_MW, ERROR_CORRELATION
from ..system.surprises import surprises
from ..system.weather import WIND_ERROR_CORRELATION
from .protocol import PricedRamps, Setup, Spot
from .settlement import Settlement
from .spill import least_cost_spill_mw

_CALIBRATE = "Fit market.coefficients to your own prices and load (fleetbid calibrate)."
_MILD_EXTRAPOLATION = 0.1  # of the ends of the fitted range (assumed)
_LOOK_AHEAD_HOURS = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8])


def regression(setup: Setup) -> "CurvePricing":
    return CurvePricing(setup, None, None)


def replay(setup: Setup) -> "CurvePricing":
    settings, clock = setup.settings, setup.clock

    def recorded(key: str) -> tuple[Recording, Floats]:
        request = Request.of(f"market.{key}_format", getattr(settings, f"{key}_format"), settings.location, clock.zone)
        with located(f"market.{key}_prices"):
            prices = read_prices(Path(getattr(settings, f"{key}_prices")), request, setup.notes)
            return prices, prices.held(clock)

    prices, per_step = recorded("day_ahead")
    warn_of_averaging(prices, clock, setup.day_ahead.size * clock.step_s, "market.interval_minutes", setup.notes)
    ahead = block_means(per_step, setup.day_ahead.size)
    spot = ahead.repeat(setup.day_ahead.size)
    if settings.real_time_prices:
        prices, spot = recorded("real_time")
    if settings.real_time_prices or setup.day_ahead.size % setup.real_time.size:
        warn_of_averaging(prices, clock, setup.real_time.size * clock.step_s, "market.real_time_minutes", setup.notes)
    return CurvePricing(setup, ahead, spot)


class CurvePricing:
    """`ahead` are recorded prices per day-ahead interval, and `spot` per step. Its own arrays are per interval."""

    def __init__(self, setup: Setup, ahead: Floats | None, spot: Floats | None) -> None:
        load, wind, day_ahead, real_time = setup.load, setup.wind, setup.day_ahead, setup.real_time
        self._setup = setup
        self._replays = ahead is not None
        self._places = len(setup.nodes) + 1
        recorded = None if ahead is None else day_ahead.per_step(ahead)
        self._ahead = _settlement(setup, day_ahead, load.forecast_mw, wind.forecast_mw, recorded)
        self._expected = _settlement(setup, real_time, load.forecast_mw, wind.forecast_mw, recorded)
        self.spot = _settlement(setup, real_time, load.base_mw, wind.outcome_mw, spot)
        if ahead is None and setup.settings.daily.vary:
            self._vary_by_day()
        if setup.settings.has_surprises:
            per_step = surprises(setup.settings.surprises, load.base_mw, load.mean_mw, setup.clock, setup.seed)
            self.spot = self.spot.shifted(real_time.means(per_step))
        self.forecast = self._everywhere(self._ahead.price)
        self.spot_forecast = self._everywhere(real_time.per_step(self._expected.price))
        self.steady_forecast = real_time.per_step(self._expected.steady_price)

        self._wind_ahead_mw = day_ahead.means(wind.forecast_mw)
        self._bought_mw, self._added_ahead_mw = np.zeros((2, day_ahead.number(setup.clock.steps)))
        self._load_mw = real_time.means(load.base_mw)
        self._load_forecast_mw = real_time.means(load.forecast_mw)
        self._wind_mw = real_time.means(wind.outcome_mw)
        self._wind_forecast_mw = real_time.means(wind.forecast_mw)
        self._demand_mw, self._added_mw, self._added_without_mw = np.zeros((3, real_time.number(setup.clock.steps)))
        """What vehicles and demand response add to load; with spilled wind too; and that with no vehicles."""

    def clear(self, intervals: slice, demand: Demand) -> tuple[Floats, Floats]:
        ahead, self._last_cleared = self._ahead, intervals.stop - 1
        cleared_mw = clear(demand, lambda price: ahead.supply_mw(intervals, price))
        added_mw = self._bought_mw[intervals] = cleared_mw.sum(axis=0)
        previous_mw = _before(self._added_ahead_mw, intervals.start)
        if self._setup.wind.is_curtailable:
            before_mw = None if previous_mw is None else ahead.load_mw[intervals.start - 1] + previous_mw
            hours, wind_mw = ahead.hours[intervals], self._wind_ahead_mw[intervals]
            added_mw = added_mw + _spill_mw(
                ahead, hours, ahead.load_mw[intervals], ahead.steady_price[intervals], added_mw, wind_mw, before_mw
            )
        self._added_ahead_mw[intervals] = added_mw
        return cleared_mw, self._everywhere(ahead.with_load(intervals, added_mw, previous_mw)[0])

    def clear_real_time(self, interval: int, demand: SpotDemand) -> SpotClearing:
        spot = self.spot
        return clear_along_curve(demand, spot.impact, spot.load_mw[interval], spot.steady_price[interval])

    def real_time(self, interval: int, metered_mw: Floats, relief_mw: Floats) -> Spot:
        vehicles_mw, others_mw, spill_mw = float(metered_mw.sum()), -float(relief_mw.sum()), 0.0
        self._added_without_mw[interval] = others_mw
        if self._setup.wind.is_curtailable:
            self._added_without_mw[interval] += self._spill_now_mw(interval, others_mw, self._added_without_mw, 0.0)
            spill_mw = self._spill_now_mw(interval, vehicles_mw + others_mw, self._added_mw, 1.0)
        self._demand_mw[interval] = vehicles_mw + others_mw
        self._added_mw[interval] = self._demand_mw[interval] + spill_mw
        return Spot(*self._priced(interval, self._added_mw), spill_mw)

    def ramp_cost_without_vehicles(self, interval: int) -> float:
        return self._priced(interval, self._added_without_mw)[1]

    def priced_ramps(self) -> tuple[PricedRamps, PricedRamps]:
        def of(market: Settlement, added_mw: Floats) -> PricedRamps:
            run = slice(len(added_mw))
            return PricedRamps(market.load_mw[run] + added_mw, self._everywhere(market.ramp_price(run, added_mw, None)))

        return of(self._ahead, self._added_ahead_mw), of(self.spot, self._added_mw)

    def close(self) -> None:
        """Warn if the built-in curve was used where it was not fitted."""
        ahead, spot = self._counted()
        if self._replays and self._is_of_no_account(self._added_mw[spot]):
            return
        if self._replays and (source := self._setup.load.source) in BUILT_IN_LOADS_MW:
            self._setup.notes.warn(
                f'Recorded prices are replayed against the built-in "{source}" load, so price impact and '
                f"ramp cost rest on a load that is not theirs. Give the market's own as system.load. {_CALIBRATE}"
            )
        loads_mw = np.append(
            self.spot.load_mw[spot] + self._added_mw[spot], self._ahead.load_mw[ahead] + self._added_ahead_mw[ahead]
        )
        low_mw, high_mw = NEW_YORK_RANGE_MW
        is_high = loads_mw.max() > high_mw * (1 + _MILD_EXTRAPOLATION)
        is_low = loads_mw.min() < low_mw * (1 - _MILD_EXTRAPOLATION)
        if self.spot.curve[:3] == NEW_YORK[:3] and (is_high or is_low):
            self._setup.notes.warn(
                f"Net load is at times too {'high' if is_high else 'low'} for the default price "
                f"curve, which is New York's, fitted from {low_mw / 1e3:g} to {high_mw / 1e3:g} GW. {_CALIBRATE}"
            )

    def totals(self) -> dict[str, float]:
        ahead, spot = self._counted()
        added_costs = self.spot.added_costs(self._added_mw) - self.spot.added_costs(self._added_without_mw)
        return {
            "system_cost": float(added_costs[spot].sum()),
            "generation_cost": float(self.spot.costs(self._added_mw)[spot].sum()),
            "planned_cost": float(self._ahead.costs(self._added_ahead_mw)[ahead].sum()),
            "load_payment": self._load_payment(),
        }

    def _is_of_no_account(self, added_mw: Floats) -> bool:
        """Whether the curve adds nothing to a small fleet's recorded prices, or next to nothing."""
        size_mw = np.abs(added_mw).max() if self._setup.settings.price_impact else np.abs(added_mw).mean()
        return bool(size_mw < SMALL_FLEET_MW)

    def _vary_by_day(self) -> None:
        """The day's level, as of the price of gas, is known at the gate. It moves both markets alike."""
        setup = self._setup
        factors = daily_factors(setup.settings.daily, setup.clock, setup.seed, "price levels")
        shift = (factors - 1) * self.spot.curve.steady_price(setup.load.forecast_mw - setup.wind.forecast_mw)
        self._ahead = self._ahead.shifted(setup.day_ahead.means(shift))
        self._expected = self._expected.shifted(setup.real_time.means(shift))
        self.spot = self.spot.shifted(setup.real_time.means(shift))

    def _counted(self) -> tuple[slice, slice]:
        """The day-ahead and the real-time intervals."""
        setup = self._setup
        return setup.day_ahead.numbers(setup.clock.counted), setup.real_time.numbers(setup.clock.counted)

    def _load_payment(self) -> float:
        clock, day_ahead, real_time = self._setup.clock, self._setup.day_ahead, self._setup.real_time
        ahead, spot = slice(len(self._bought_mw)), slice(len(self._demand_mw))
        bought_mw = day_ahead.means(self._setup.load.forecast_mw)[ahead] + self._bought_mw
        return two_settlements(
            day_ahead.per_step(bought_mw)[clock.counted],
            day_ahead.per_step(self._ahead.with_load(ahead, self._added_ahead_mw, None)[0])[clock.counted],
            real_time.per_step(self._load_mw[spot] + self._demand_mw)[clock.counted],
            real_time.per_step(self.spot.with_load(spot, self._added_mw, None)[0])[clock.counted],
            clock.step_hours,
        )

    def _everywhere(self, price: Floats) -> Floats:
        return np.broadcast_to(price[:, None], (len(price), self._places))

    def _priced(self, interval: int, added_mw: Floats) -> tuple[float, float]:
        price, ramp_cost = self.spot.price_and_ramp_cost(interval, added_mw[interval], added_mw[max(interval - 1, 0)])
        return float(price), float(ramp_cost)

    def _spill_now_mw(self, interval: int, now_mw: float, added_mw: Floats, of_vehicles: float) -> float:
        """The start of the best path over the next hours, in which forecasts' errors fade and purchases hold."""
        spot, expected, real_time = self.spot, self._expected, self._setup.real_time
        step_hours = self._setup.clock.step_hours
        later = np.unique(np.append([0, 1], np.round(_LOOK_AHEAD_HOURS / (real_time.size * step_hours)))).astype(int)
        at = interval + later[:-1]
        edges = real_time.edges[interval + later]
        ahead_hours = (edges[:-1] - edges[0]) * step_hours
        wind_error_mw = self._wind_mw[interval] - self._wind_forecast_mw[interval]
        wind_mw = np.maximum(self._wind_forecast_mw[at] + wind_error_mw * WIND_ERROR_CORRELATION**ahead_hours, 0.0)
        load_error_mw = self._load_mw[interval] - self._load_forecast_mw[interval]
        net_mw = self._load_forecast_mw[at] + load_error_mw * ERROR_CORRELATION**ahead_hours - wind_mw
        price = (
            expected.steady_price[at] + spot.curve.steady_price(net_mw) - spot.curve.steady_price(expected.load_mw[at])
        )
        price[0] = spot.steady_price[interval]
        cleared = np.minimum(edges[:-1] // self._setup.day_ahead.size, self._last_cleared)
        bought_mw = of_vehicles * self._bought_mw[cleared]
        before_mw = spot.load_mw[interval - 1] + added_mw[interval - 1] if interval else None
        coming_mw = now_mw + bought_mw - bought_mw[0]
        return float(_spill_mw(spot, np.diff(edges) * step_hours, net_mw, price, coming_mw, wind_mw, before_mw)[0])


def _settlement(
    setup: Setup, intervals: Intervals, load_mw: Floats, wind_mw: Floats, recorded: Floats | None
) -> Settlement:
    """From values per step."""
    return Settlement.of(
        PriceCurve(*setup.settings.coefficients),
        setup.settings.price_impact,
        intervals.hours,
        intervals.means(load_mw),
        intervals.means(wind_mw),
        None if recorded is None else intervals.means(recorded),
        prices_ramps=setup.settings.prices_ramps,
    )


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
