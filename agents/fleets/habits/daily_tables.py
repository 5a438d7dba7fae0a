"""The tables from which days are drawn: those of fitted habits, or the travel model's."""

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints, Records, records
from ....core.daily import DAY_S
from ..settings import TravelSettings
from .parameters import DAY_TYPE_OF_WEEKDAY, HALF_HOURS, STAY_LEVELS, DriverKind, Habits, Times
from .walk import SATURDAY, TICK_S, DailyTables

_PLACES = 4096
_ARRIVAL_PLACES = 512
_STAY_PLACES = 250
_SETTLING_GAPS = 3
_SETTLING_DAYS = (7, 2200)  # the least and the most
_LONGEST_GAP_DAYS = 730


def fitted_tables(habits: Habits, first_weekday: int) -> DailyTables:
    from scipy.special import gammaincinv

    use = gammaincinv(habits.use_spread**-2, _levels(_PLACES))
    by_day = np.array([1.0, habits.weekend_use]) * 7 / (5 + 2 * habits.weekend_use)
    arrival_s = np.array(
        [_arrivals_s(own, kind, habits.day_starts_hour) for kind in habits.kinds for own in habits.times]
    )
    stay_place = [_STAY_PLACES * _quantiles(np.array(kind.stay_shares), 4 * _STAY_PLACES) for kind in habits.kinds]
    tolerance, weekday_tolerance = _tolerances(habits, 0.0)
    return DailyTables(
        use=np.outer(by_day, use / use.mean()),
        day_type=np.array(DAY_TYPE_OF_WEEKDAY),
        arrival_s=arrival_s,
        leaving_s=np.zeros((2, 0), np.int64),
        are_joint=False,
        stay_s=_stays_s(np.array([own.stay_hours for own in habits.times])),
        stay_place=np.array(stay_place).astype(np.int64),
        arrived_share=np.array([own.searchsorted(np.arange(0, 2 * DAY_S, TICK_S)) for own in arrival_s])
        / _ARRIVAL_PLACES,
        tolerance=tolerance,
        weekday_tolerance=weekday_tolerance,
        idle_share=0.0,
        first_weekday=first_weekday,
    )


def travel_tables(
    travel: TravelSettings, survey: pd.DataFrame | None, habits: Habits | None, first_weekday: int
) -> DailyTables:
    """The use is in miles. With no habits, drivers plug in whenever they come home."""
    if survey is None:
        miles, home_hour, leaving_hour = (np.array([values, values]) for values in _distributed_days(travel))
    else:
        miles, home_hour, leaving_hour = np.stack([_surveyed_days(survey, weekend) for weekend in (0, 1)], axis=1)
    always = np.zeros(1), np.ones(7)
    tolerance, weekday_tolerance = _tolerances(habits, travel.idle_day_share) if habits else always
    return DailyTables(
        use=np.ascontiguousarray(miles),
        day_type=(np.arange(7) >= SATURDAY).astype(np.int64),
        arrival_s=_whole_s(home_hour),
        leaving_s=_whole_s(leaving_hour),
        are_joint=survey is not None,
        stay_s=np.zeros((2, 24, 0), np.int64),
        stay_place=np.zeros((0, 0), np.int64),
        arrived_share=np.zeros((2, 0)),
        tolerance=tolerance,
        weekday_tolerance=weekday_tolerance,
        idle_share=travel.idle_day_share,
        first_weekday=first_weekday,
    )


def drivers_of(habits: Habits | None, kind: Ints, vehicle: Ints, max_kw: Floats) -> Records:
    """Drivers of these kinds, as `walk` takes them."""

    def per_driver(name: str) -> Floats:
        return np.array([getattr(own, name) for own in habits.kinds] if habits else [0.0])[kind]

    return records(
        vehicle=vehicle,
        kind=kind,
        use_kwh=per_driver("kwh_per_day"),
        even_odds_kwh=per_driver("even_odds_kwh"),
        further_rate=per_driver("further_rate"),
        further_kwh=per_driver("further_kwh"),
        max_kw=max_kw,
        most_lack_kwh=np.full(len(kind), np.inf),
    )


def settling_days(tables: DailyTables, even_odds_days: Floats) -> Ints:
    """How long it takes until it no longer shows that a driver started with no lack: a few gaps between plug-ins.

    `even_odds_days` is each one's `even_odds_kwh` over their `use_kwh`. The gap is worked out for a steady use.
    """
    travel_share = 1 - tables.idle_share
    days = np.arange(1, _LONGEST_GAP_DAYS)
    use = np.outer(days * tables.use.mean() * travel_share, 1 / np.maximum(even_odds_days, 1e-9))
    weekday_tolerance = tables.weekday_tolerance[days % 7, None]
    chance = travel_share * tables.tolerance.searchsorted(use / weekday_tolerance, "right") / len(tables.tolerance)
    gap_days = 1 + np.cumprod(1 - chance, axis=0).sum(axis=0)
    stay_days = tables.stay_s.mean() / DAY_S if tables.stay_s.size else 0.0
    return np.asarray(np.clip(_SETTLING_GAPS * (gap_days + stay_days), *_SETTLING_DAYS), np.int64)


def _tolerances(habits: Habits, idle_share: float) -> tuple[Floats, Floats]:
    """The habits' chance is for any day, with travel or not. So it is that much higher on those with travel."""
    chance = _levels(_PLACES) * (1 - idle_share)
    with np.errstate(divide="ignore", over="ignore"):
        by_weekday = np.array(habits.weekday_odds) ** (-1 / habits.steepness)
    return (chance / (1 - chance)) ** (1 / habits.steepness), by_weekday


def _distributed_days(travel: TravelSettings) -> tuple[Floats, Floats, Floats]:
    from scipy.special import ndtri

    normal = ndtri(_levels(_PLACES))
    return (
        np.exp(travel.log_miles_mean + travel.log_miles_sd * normal),
        travel.home_hour_mean + travel.home_hour_sd * normal,
        travel.mean_leaving_hour + travel.away_hour_sd * normal,
    )


def _surveyed_days(survey: pd.DataFrame, weekend: int) -> Floats:
    """From the survey's days of this kind, if it has any. They are picked in order of miles, to keep the mean."""
    own = survey[survey.weekend == weekend]
    days = (own if own.weight.any() else survey).sort_values(["miles", "home_hour", "away_hour"])
    picked = days.iloc[(_quantiles(days.weight.to_numpy(), 4 * _PLACES) * len(days)).astype(np.int64)]
    return np.array([picked.miles, picked.home_hour, 24 + picked.away_hour], float)


def _arrivals_s(times: Times, kind: DriverKind, day_starts_hour: int) -> Ints:
    shares = np.roll(times.arrival_shares * np.repeat(kind.hour_factors, 2), -day_starts_hour * HALF_HOURS // 24)
    return (3600 * day_starts_hour + DAY_S * _quantiles(shares, _ARRIVAL_PLACES)).astype(np.int64)


def _stays_s(quantile_hours: Floats) -> Ints:
    """Along the last axis, from the quantiles at `STAY_LEVELS`, with their logarithms joined by lines."""
    lower, within = np.divmod(np.interp(_levels(_STAY_PLACES), STAY_LEVELS, range(len(STAY_LEVELS))), 1)
    below = quantile_hours[..., lower.astype(np.int64)]
    above = quantile_hours[..., np.ceil(lower + within).astype(np.int64)]
    return np.maximum(_whole_s(below * (above / below) ** within), 1)


def _quantiles(shares: Floats, count: int) -> Floats:
    """So many equally likely values between 0 and 1, if these are the shares of its equal parts."""
    edges = np.append(0.0, shares.cumsum()) / shares.sum()
    levels = _levels(count)
    part = edges.searchsorted(levels, side="right") - 1
    within = (levels - edges[part]) / np.diff(edges)[part]
    return np.asarray((part + np.minimum(within, 1 - 1e-9)) / len(shares))


def _levels(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _whole_s(hours: Floats) -> Ints:
    return np.ascontiguousarray(np.rint(3600 * hours), np.int64)
