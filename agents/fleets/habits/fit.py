"""Drivers' habits, estimated from a charging log."""

from typing import Any

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints, sums
from ....core.daily import DAY_S
from .calibration import Moments, Sample, calibrated, day_types, odds_power
from .parameters import DAY_TYPES, HALF_HOURS, STAY_BANDS, STAY_LEVELS, DriverKind, Habits, Times
from .plug_ins import PlugIns
from .walk import SATURDAY

_STEEPNESS = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)
_USE_SPREAD = (0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0)
_FIRST_GUESS = (3, 5)
_PATTERN_WEIGHTS = np.array([2.0, 1.0, 2.0])  # holidays, which the model lacks, disturb the gaps most
_PULL = 0.03
_RATE_CLASSES = 5
_ENERGY_CLASSES = 3
_LEAST_IN_KIND = 3  # drivers
_LEAST_POOLED = 30  # sessions, behind any quantile of stays
_USUAL_WEIGHT = 1.0  # sessions in each hour, which draw a kind's times toward everyone's
_CHARGERS = 10
_DIGITS = 3


def fit_habits(log: PlugIns, source: str = "") -> Habits:
    """Times, stays, chargers and energy are read off the log. The rest is found by simulation."""
    kind = _kinds(log)
    sample = _sample(log, kind)
    wanted = Moments.of(sample, kind.max() + 1)
    times, stay_band = _times(log.sessions)
    wanted = wanted._replace(arrivals=np.array([own.arrival_shares for own in times]))
    shares = sums(kind[kind >= 0], log.watched_days()[kind >= 0]) / log.watched_days().sum()
    band = stay_band[log.sessions.is_counted.to_numpy()]
    guess = Habits(
        fleetbid_habits=1,
        source=source,
        plug_ins_a_day=sample.weight.sum(),
        day_starts_hour=log.day_starts_hour,
        steepness=_STEEPNESS[_FIRST_GUESS[0]],
        use_spread=_USE_SPREAD[_FIRST_GUESS[1]],
        weekend_use=(wanted.by_weekday[SATURDAY:].mean() + 0.01) / (wanted.by_weekday[:SATURDAY].mean() + 0.01),
        weekday_odds=tuple(7 * wanted.by_weekday),
        kinds=tuple(_first_guess(number, share, wanted, sample, band) for number, share in enumerate(shares)),
        **dict(zip(DAY_TYPES, times, strict=True)),
    )
    drivers = 1200 // len(shares) // _CHARGERS * _CHARGERS
    habits = _with_best_pattern(calibrated(guess, wanted, each=drivers, rounds=8)[0], wanted, drivers)
    habits = calibrated(habits, wanted, each=drivers, rounds=8)[0]
    return Habits.model_validate(_rounded(calibrated(habits, wanted, each=10 * drivers, rounds=4)[0].model_dump()))


def _with_best_pattern(habits: Habits, wanted: Moments, drivers: int) -> Habits:
    """Go downhill over the grid of steepness and spread, calibrating the rest afresh at each point."""
    if np.isnan(wanted.pattern).any():
        return habits
    tried: dict[tuple[int, int], tuple[float, Habits]] = {}
    best, centre = _FIRST_GUESS, None
    while best != centre:
        centre = best
        for steep, spread in np.ndindex(len(_STEEPNESS), len(_USE_SPREAD)):
            if max(abs(steep - centre[0]), abs(spread - centre[1])) <= 1 and (steep, spread) not in tried:
                tried[steep, spread] = _tried(habits, _STEEPNESS[steep], _USE_SPREAD[spread], wanted, drivers // 2)
        best = min(tried, key=lambda point: tried[point][0])
        habits = tried[best][1]
    return habits


def _tried(habits: Habits, steepness: float, spread: float, wanted: Moments, drivers: int) -> tuple[float, Habits]:
    """The squared error with this shape, and the habits that have it.

    A varied use and a fickle driver look much alike in a log, so a light pull toward a usual spread breaks the tie.
    """
    odds = np.array(habits.weekday_odds) ** (odds_power(steepness) / odds_power(habits.steepness))
    shape = {"steepness": steepness, "use_spread": spread, "weekday_odds": tuple(odds)}
    habits, got = calibrated(habits.model_copy(update=shape), wanted, each=drivers, rounds=4)
    rate_error = got.first.sum() / wanted.first.sum() - 1
    pull = _PULL * np.log(spread / _USE_SPREAD[_FIRST_GUESS[1]])
    errors = np.append(_PATTERN_WEIGHTS * (got.pattern - wanted.pattern), [rate_error, pull])
    return float(np.nan_to_num(errors @ errors, nan=np.inf)), habits


def _kinds(log: PlugIns) -> Ints:
    """Per driver, or -1 for one who is never watched: classes by rate, each split by the energy of a session."""
    counted, days = log.counted, log.watched_days()
    sessions = np.bincount(counted.driver, minlength=len(days))
    kwh = sums(counted.driver.to_numpy(), counted.energy_kwh.to_numpy(), len(days))
    active = np.flatnonzero(sessions)
    most = max(len(active) // _LEAST_IN_KIND, 1)
    rates = min(_RATE_CLASSES, int(np.ceil(np.sqrt(most))))
    by_rate = _classes(sessions[active] / days[active], days[active], rates)
    kind = np.where(days > 0, 0, -1)  # one who is watched but never comes is among the rarest
    for number in range(by_rate.max() + 1):
        own = active[by_rate == number]
        by_energy = _classes(kwh[own] / sessions[own], days[own], _ENERGY_CLASSES)
        kind[own] = number * _ENERGY_CLASSES + by_energy
    kind[kind >= 0] = np.unique(kind[kind >= 0], return_inverse=True)[1]
    return kind


def _classes(values: Floats, weights: Floats, most: int) -> Ints:
    """Of about equal weight, in rising order. None has so few members that it would describe a person."""
    order = values.argsort(kind="stable")
    before = (weights[order].cumsum() - weights[order]) / weights.sum()
    starts = [0]
    for start in before.searchsorted(np.arange(1, most) / most):
        start = max(start, starts[-1] + _LEAST_IN_KIND)
        if start <= len(values) - _LEAST_IN_KIND:
            starts.append(start)
    return np.searchsorted(starts, order.argsort(), side="right") - 1


def _sample(log: PlugIns, kind: Ints) -> Sample:
    counted = log.counted
    driver = counted.driver.to_numpy()
    gap_days = counted.gap_days.to_numpy().copy()
    gap_days[np.append(True, np.diff(driver) != 0)] = np.nan
    return Sample(
        kind=kind[driver],
        day=counted.day.to_numpy(np.int64),
        arrival_s=counted.arrival_s.to_numpy(np.int64),
        stay_s=counted.stay_s.to_numpy(),
        kwh=counted.energy_kwh.to_numpy(),
        max_kw=counted.max_kw.to_numpy(),
        gap_days=gap_days,
        weight=log.weights(counted),
    )


def _times(sessions: pd.DataFrame) -> tuple[list[Times], Ints]:
    """For each type of day. Also the band of each session's stay, among those that arrive at such a time."""
    day, arrival_s = (sessions[name].to_numpy(np.int64) for name in ("day", "arrival_s"))
    hour, stay_hours = arrival_s // 3600 % 24, sessions.stay_s.to_numpy() / 3600
    times, rank = [], np.zeros(len(day))
    tie_break = np.random.default_rng(0).random(len(day))
    for is_own in day_types(day) == np.arange(len(DAY_TYPES))[:, None]:
        rows = np.flatnonzero(is_own) if is_own.sum() >= _LEAST_POOLED else np.arange(len(day))
        quantiles = []
        for own_hour in range(24):
            hours_off = np.abs((hour[rows] - own_hour + 12) % 24 - 12)
            reach = np.sort(hours_off)[:_LEAST_POOLED][-1]
            pooled = np.sort(stay_hours[rows[hours_off <= reach]])
            quantiles.append(tuple(np.quantile(pooled, STAY_LEVELS, method="hazen").clip(*_inner_range(pooled))))
            own = is_own & (hour == own_hour)
            below, up_to = (pooled.searchsorted(stay_hours[own], side) for side in ("left", "right"))
            rank[own] = (below + tie_break[own] * (up_to - below)) / len(pooled)
        shares = np.bincount(arrival_s[rows] % DAY_S * HALF_HOURS // DAY_S, minlength=HALF_HOURS) / len(rows)
        times.append(Times(arrival_shares=tuple(shares), stay_hours=tuple(quantiles)))
    return times, (rank * STAY_BANDS).astype(np.int64)


def _inner_range(rising: Floats) -> tuple[float, float]:
    """Means of the two lowest and the two highest, so that no end is one session's own."""
    return rising[:2].mean(), rising[-2:].mean()


def _first_guess(number: int, share: float, wanted: Moments, sample: Sample, stay_band: Ints) -> DriverKind:
    is_own = sample.kind == number
    sessions = wanted.first[number] + wanted.further[number]
    levels = (np.arange(_CHARGERS) + 0.5) / _CHARGERS
    chargers_kw = np.quantile(sample.max_kw[is_own], levels, method="inverted_cdf")
    hour = sample.arrival_s // 3600 % 24
    usual = np.bincount(hour, minlength=24) * is_own.mean()
    return DriverKind(
        share=share,
        kwh_per_day=wanted.kwh[number] / share,
        even_odds_kwh=wanted.kwh[number] / sessions,
        further_rate=min(2 * wanted.further[number] / wanted.first[number], 50),
        further_kwh=wanted.further_kwh[number] / max(wanted.further[number], 1e-12),
        hour_factors=tuple((np.bincount(hour[is_own], minlength=24) + _USUAL_WEIGHT) / (usual + _USUAL_WEIGHT)),
        stay_shares=tuple(np.bincount(stay_band[is_own], minlength=STAY_BANDS) / is_own.sum()),
        chargers_kw=tuple(float(f"{kw:.2g}") for kw in chargers_kw),
    )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
