"""Fitting how days differ, and the real-time price's surprises, to the hours that a price curve was fitted to."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.streams import correlated, stream
from ..curve import PriceCurve
from ..settings import SystemSettings
from ..system.daily_levels import DailyLevels
from ..system.surprises import SurpriseSettings, covariance, heavy_tailed
from .calibration import predicted

_FEWEST_DAYS = 14
_FEWEST_HOURS_A_DAY = 23
_FRIDAY = 4
_MOST_CORRELATION = 0.99
_DRAWS = 20
_GRID = 2000
_PERCENTILES = (1, 2, 5, 10, 25, 50, 75, 90, 95, 98, 99)
GAP_FIGURES = ("Standard deviation", "Lag-one correlation", "1% point", "99% point")


@dataclass(frozen=True)
class Variation:
    load: DailyLevels
    price: DailyLevels | None
    """None where prices are too near 0 on some days for a factor to describe them."""
    surprises: SurpriseSettings


def fit_variation(points: pd.DataFrame, curve: PriceCurve) -> Variation:
    """`points` are hours with `time, load_mw, previous_mw, price, real_time_price`."""
    hours = points.assign(fitted=predicted(curve, points)).groupby(points.time.dt.tz_localize(None).dt.normalize())
    days = hours[["load_mw", "price", "fitted"]].mean()[hours.size() >= _FEWEST_HOURS_A_DAY]
    if len(days) < _FEWEST_DAYS or days.index.dayofweek.nunique() < 7:
        raise InputError(
            f"the files share {len(days)} whole day(s), and a fit of how days differ needs {_FEWEST_DAYS}, with each "
            "day of the week among them."
        )
    if (points.load_mw <= 0).any():
        raise InputError("load is not above 0 in every hour, so surprises cannot be fitted against it.")
    levels = days.price / days.fitted
    has_levels = (days.fitted > 0).all() and levels.between(0.1, 10).all()
    return Variation(_daily(days.load_mw), _daily(levels) if has_levels else None, _surprises(points, curve))


def price_gap(points: pd.DataFrame) -> pd.Series:
    """Real-time less day-ahead prices, by the start of each hour."""
    return (points.real_time_price - points.price).set_axis(pd.DatetimeIndex(points.time))


def gap_figures(gap: pd.Series) -> pd.Series:
    return pd.Series([gap.std(), _lag_one(gap, "h"), *gap.quantile([0.01, 0.99])], GAP_FIGURES)


def simulated_gaps(surprises: SurpriseSettings, points: pd.DataFrame) -> pd.DataFrame:
    """A column for each of some draws of the surprises, at the recorded load."""
    normal = correlated(stream(0, "calibration").standard_normal((len(points), _DRAWS)), surprises.correlation)
    size = surprises.sd_per_mwh * (points.load_mw.to_numpy() / surprises.at_load_mw) ** surprises.load_exponent
    return pd.DataFrame(size[:, None] * heavy_tailed(normal, surprises.tail, surprises.skew), points.time)


def _daily(values: pd.Series) -> DailyLevels:
    """By date. Working days share one factor, which is 1: a season has too few of each to tell them apart."""
    logs = np.log(values)
    kind = np.maximum(values.index.dayofweek, _FRIDAY)
    means = logs.groupby(kind).mean()
    residuals = logs - means[kind].to_numpy()
    factors = np.exp(means[np.maximum(np.arange(7), _FRIDAY)] - means[_FRIDAY])
    return DailyLevels(
        weekdays=tuple(factors.clip(0.1, 10)),
        sd=min(residuals.std(), 1.0),
        correlation=float(np.clip(_lag_one(residuals, "D"), 0.0, _MOST_CORRELATION)),
    )


def _surprises(points: pd.DataFrame, curve: PriceCurve) -> SurpriseSettings:
    """They match the gap's variance and lag-one correlation, and as nearly as they can its percentiles about its mean.

    A run adds a gap of its own, through the error of the load forecast. The size leaves room for the default one.
    """
    gap = price_gap(points)
    if gap.round(6).nunique() < len(gap) / 10:
        raise InputError("real-time and day-ahead prices hardly differ. Name the first with --real-time-location.")
    load_mw = points.load_mw.to_numpy()
    share = load_mw / load_mw.mean()
    exponent = _load_exponent(gap, share)
    root_mean_square = math.sqrt(np.mean(share ** (2 * exponent)))
    tail, skew = _tail_and_skew(((gap - gap.mean()) / gap.std()).to_numpy(), share**exponent / root_mean_square)
    forecast_error = SystemSettings().forecast_error
    variance = max(gap.var() - np.mean((curve.slope(load_mw) * load_mw * forecast_error) ** 2), 0.0)
    return SurpriseSettings(
        sd_per_mwh=math.sqrt(variance) / root_mean_square,
        at_load_mw=load_mw.mean(),
        load_exponent=exponent,
        correlation=_normal_correlation(_lag_one(gap, "h"), tail, skew),
        tail=tail,
        skew=skew,
    )


def _load_exponent(gap: pd.Series, share: Floats) -> float:
    """The slope, in logarithms, of the gap's mean deviation against load, over eighths of the hours."""
    eighth = pd.qcut(share, 8, labels=False, duplicates="drop")
    deviation = (gap - gap.groupby(eighth).transform("median")).abs().groupby(eighth).mean()
    if len(deviation) < 2 or not deviation.all():
        return 0.0
    slope = np.polyfit(np.log(pd.Series(share).groupby(eighth).mean()), np.log(deviation), 1)[0]
    return float(np.clip(slope, 0.0, 10.0))


def _tail_and_skew(gap: Floats, size: Floats) -> tuple[float, float]:
    """Those that bring the percentiles of surprises nearest to the gap's. `size` is each hour's standard deviation."""
    from scipy.optimize import least_squares
    from scipy.special import ndtri

    even = (np.arange(_GRID) + 0.5) / _GRID
    normal, sizes = ndtri(even), np.quantile(size, even[_GRID // 100 :: _GRID // 50])
    recorded = np.percentile(gap, _PERCENTILES)

    def misses(shape: Floats) -> Floats:
        return np.asarray(np.percentile(np.outer(sizes, heavy_tailed(normal, *shape)), _PERCENTILES) - recorded)

    tail, skew = least_squares(misses, [0.7, 0.0], bounds=([0.01, -3], [2, 3])).x.tolist()
    return tail, skew


def _normal_correlation(correlation: float, tail: float, skew: float) -> float:
    """That of the normal series which gives the surprises this one."""
    normal = np.linspace(0.0, _MOST_CORRELATION, 100)
    reached = [covariance(one, tail, skew) / covariance(1.0, tail, skew) for one in normal]
    return float(np.interp(correlation, reached, normal))


def _lag_one(values: pd.Series, period: str) -> float:
    """Gaps in the index are no neighbours. Values that never change have a correlation of 0."""
    pairs = pd.concat([values, values.shift(freq=period)], axis="columns").dropna()
    return float(pairs.corr().iloc[0, 1]) if (pairs.std() > 1e-12).all() else 0.0
