"""The method of simulated moments: change the habits until drivers who follow them give the log's statistics."""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Ints, sums
from ....core.daily import DAY_S
from .daily_tables import drivers_of, fitted_tables, settling_days
from .parameters import DAY_TYPE_OF_WEEKDAY, DAY_TYPES, HALF_HOURS, Habits
from .plug_ins import EPOCH_WEEKDAY
from .walk import SATURDAY, Window, fresh_starts, walk

_KEY = 2021  # every simulation has the same random numbers, so a log has one fit
_MOST_FACTOR = 3.0  # in one round
_LEAST_PAIRS = 30
_TINY = 1e-12


class Sample(NamedTuple):
    """Sessions by driver and arrival, from a log or a simulation."""

    kind: Ints
    day: Ints
    arrival_s: Ints
    stay_s: Floats
    kwh: Floats
    max_kw: Floats
    gap_days: Floats
    """Since its driver's last session: 0 on the same day, and NaN if it is not known."""
    weight: Floats
    """One over the days for which its kind was watched, times that kind's share."""


class Moments(NamedTuple):
    """Amounts are per driver and day, times the share of their kind."""

    first: Floats
    """Per kind: the sessions that are their day's first."""
    further: Floats
    """Per kind: the others."""
    kwh: Floats
    further_kwh: Floats
    by_weekday: Floats
    """The share of sessions, from Monday."""
    weekend_kwh_share: float
    """Saturday to Monday, as energy that is used at the weekend may be charged after it."""
    arrivals: Floats
    """For each type of day: the share in each half hour."""
    pattern: Floats
    """How much a driver's energy and gap change from one day with a plug-in to the next, and how much together."""

    @classmethod
    def of(cls, sample: Sample, kinds: int) -> "Moments":
        weight, is_further = sample.weight, sample.gap_days == 0
        weekday = (sample.day + EPOCH_WEEKDAY) % 7
        kwh_by_weekday = sums(weekday, weight * sample.kwh, 7)
        return cls(
            first=sums(sample.kind, weight * ~is_further, kinds),
            further=sums(sample.kind, weight * is_further, kinds),
            kwh=sums(sample.kind, weight * sample.kwh, kinds),
            further_kwh=sums(sample.kind, weight * sample.kwh * is_further, kinds),
            by_weekday=sums(weekday, weight, 7) / max(weight.sum(), _TINY),
            weekend_kwh_share=kwh_by_weekday[[SATURDAY, SATURDAY + 1, 0]].sum() / max(kwh_by_weekday.sum(), _TINY),
            arrivals=arrival_shares(sample.day, sample.arrival_s, weight),
            pattern=_pattern(sample, ~is_further),
        )


def day_types(day: Ints) -> Ints:
    return np.asarray(np.array(DAY_TYPE_OF_WEEKDAY)[(day + EPOCH_WEEKDAY) % 7])


def arrival_shares(day: Ints, arrival_s: Ints, weight: Floats) -> Floats:
    cell = day_types(day) * HALF_HOURS + arrival_s % DAY_S * HALF_HOURS // DAY_S
    counts = sums(cell, weight, len(DAY_TYPES) * HALF_HOURS).reshape(-1, HALF_HOURS)
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), _TINY))


def _pattern(sample: Sample, is_first: np.ndarray) -> Floats:
    """Contrasts within a driver, (b − a) / (b + a), need no estimate of that driver's mean, and are bounded."""
    kwh = np.add.reduceat(sample.kwh, np.flatnonzero(is_first)) + _TINY if is_first.any() else np.zeros(0)
    gap_days = sample.gap_days[is_first]
    energy, gap = (np.diff(values) / (values[1:] + values[:-1]) for values in (kwh, gap_days))
    is_pair = np.isfinite(gap)
    if is_pair.sum() < _LEAST_PAIRS:
        return np.full(3, np.nan)
    contrasts = np.array([np.abs(energy), np.abs(gap), energy * gap])[:, is_pair]
    return np.asarray(np.average(contrasts, axis=1, weights=sample.weight[is_first][1:][is_pair]))


def simulated(habits: Habits, each: int, key: int = _KEY) -> Sample:
    """So many settled drivers of each kind, watched for whole weeks, and the longer the less often they plug in."""
    kinds, tables = habits.kinds, fitted_tables(habits, EPOCH_WEEKDAY)
    kind = np.arange(len(kinds)).repeat(each)
    max_kw = np.concatenate([np.resize(own.chargers_kw, each) for own in kinds])
    drivers = drivers_of(habits, kind, np.arange(len(kind)), max_kw)
    settling = settling_days(tables, np.array([own.even_odds_kwh / own.kwh_per_day for own in kinds]))
    days = 7 * (settling // 2 + 2)
    starts = fresh_starts(-settling[kind] - np.arange(len(kind)) * 7919 % settling[kind])
    start_s = 3600 * habits.day_starts_hour
    found = walk(tables, drivers, starts, start_s + DAY_S * days[kind], Window(start_s - 1), key)

    driver, day = found["driver"], found["day"].astype(np.int64)
    gap_days = np.append(np.nan, np.diff(day).astype(float))
    is_first_kept = np.append(False, day[:-1] < 0)
    gap_days[is_first_kept] = np.nan  # so that no pair spans two drivers
    rows = np.flatnonzero(day >= 0)
    shares = np.array([own.share for own in kinds])
    weight = shares / shares.sum() / (each * days)
    own, arrives_s = kind[driver[rows]], found["arrives_s"][rows].astype(np.int64)
    stay_s = (found["leaves_s"][rows] - arrives_s).astype(float)
    return Sample(
        own, day[rows], arrives_s, stay_s, found["kwh"][rows], max_kw[driver[rows]], gap_days[rows], weight[own]
    )


def calibrated(habits: Habits, wanted: Moments, *, each: int, rounds: int) -> tuple[Habits, Moments]:
    """Each round scales every parameter by how far its own statistic is off. Also gives the last round's statistics."""
    for _ in range(rounds):
        got = Moments.of(simulated(habits, each), len(habits.kinds))
        habits = _adjusted(habits, wanted, got)
    return habits, got


def _adjusted(habits: Habits, wanted: Moments, got: Moments) -> Habits:
    def column(name: str) -> Floats:
        return np.array([getattr(kind, name) for kind in habits.kinds])

    share = column("share")
    chance = np.minimum(wanted.first / share, 0.99)
    too_ready = _factor(_odds(got.first / share), _odds(chance)) ** (1 - chance + chance / max(habits.steepness, 1))
    # Where long stays leave too few days to plug in on, further sessions make up the number.
    is_at_limit = column("even_odds_kwh") < 0.01 * column("kwh_per_day")
    further = np.maximum(wanted.further + is_at_limit * (wanted.first - got.first), 0.0)
    further_rate = np.maximum(column("further_rate"), 1e-3) * _factor(further, got.further) ** 0.8 * (further > 0)
    each_kwh = wanted.further_kwh / np.maximum(wanted.further, _TINY)
    further_kwh = column("further_kwh") * _factor(each_kwh, got.further_kwh / np.maximum(got.further, _TINY))
    further_kwh = np.clip(further_kwh, 0.1 * each_kwh, 0.9 * wanted.kwh / np.maximum(further, _TINY))
    further_kwh = np.minimum(further_kwh, each_kwh)
    kwh_per_day = (wanted.kwh - further * further_kwh) / share  # so the energy is the log's by construction
    changed = {
        "even_odds_kwh": np.clip(column("even_odds_kwh") * too_ready, 1e-4 * kwh_per_day, 1e5 * kwh_per_day),
        "further_rate": np.minimum(further_rate, 50.0),
        "further_kwh": further_kwh,
        "kwh_per_day": kwh_per_day,
    }
    kinds = [
        kind.model_copy(update={name: float(values[number]) for name, values in changed.items()})
        for number, kind in enumerate(habits.kinds)
    ]

    odds = np.array(habits.weekday_odds) * _factor(wanted.by_weekday, got.by_weekday) ** odds_power(habits.steepness)
    weekend_use = habits.weekend_use * _factor(_odds(wanted.weekend_kwh_share), _odds(got.weekend_kwh_share))
    times = {}
    for name, wanted_shares, got_shares in zip(DAY_TYPES, wanted.arrivals, got.arrivals, strict=True):
        own = getattr(habits, name)
        shares = np.array(own.arrival_shares) * _factor(wanted_shares + 1e-3, got_shares + 1e-3) ** 0.7
        times[name] = own.model_copy(update={"arrival_shares": tuple(shares / shares.sum())})
    overall = {
        "weekday_odds": tuple(odds / (odds @ wanted.by_weekday)),
        "weekend_use": float(np.clip(weekend_use, 0.02, 50.0)),
    }
    return habits.model_copy(update={"kinds": tuple(kinds), **overall, **times})


def odds_power(steepness: float) -> float:
    """The steeper the odds, the larger the factor on them that moves as many plug-ins to another day."""
    return max(steepness / 4, 1.0)


def _odds(chance: Floats | float) -> Floats:
    held = np.minimum(chance, 0.99)
    return np.asarray(held / (1 - held))


def _factor(wanted: Floats, got: Floats) -> Floats:
    return np.asarray(np.clip((wanted + _TINY) / (got + _TINY), 1 / _MOST_FACTOR, _MOST_FACTOR))
