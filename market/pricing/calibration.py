"""Fitting the price curve to recorded prices and load."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.instants import pandas_zone, show
from ...core.recording import Recording
from ...core.streams import stream
from ..curve import PriceCurve

_FEWEST_DAYS = 4
_FOLDS = 5
_RESAMPLES = 2000
_DAYS_FOR_WEEKS = 56


class Coefficient(NamedTuple):
    value: float
    low: float
    high: float
    """With `low`, its 95% interval."""


@dataclass(frozen=True)
class Fit:
    coefficients: dict[str, Coefficient]
    """Those that were fitted. The others are 0."""
    r_squared: float
    held_out_rmse: float
    held_out_mae: float

    @property
    def curve(self) -> PriceCurve:
        return _curve({name: coefficient.value for name, coefficient in self.coefficients.items()})


@dataclass(frozen=True)
class Calibration:
    steady: Fit
    with_ramp: Fit
    mean_price_rmse: float
    """On held-out days, of the mean price as a forecast: what a curve has to beat."""
    a3_within_days: float
    """The ramp coefficient when each day has an intercept of its own."""
    block_days: int

    @property
    def supports_ramp(self) -> bool:
        return self.with_ramp.coefficients["a3"].low > 0 and self.with_ramp.held_out_rmse < self.steady.held_out_rmse

    @property
    def chosen(self) -> Fit:
        return self.with_ramp if self.supports_ramp else self.steady


def hourly_points(prices: Recording, load: Recording) -> pd.DataFrame:
    """`time, price, load_mw, previous_mw` for each clock hour that both cover, with the load of the hour before."""
    zone = prices.zone if str(load.zone) == "UTC" else load.zone
    assert zone is not None
    first_s, last_s = max(prices.start_s, load.start_s), min(prices.end_s, load.end_s)
    local = pd.Timestamp(first_s, unit="s", tz=zone)
    first_s += -(60 * local.minute + local.second) % 3600
    if last_s - first_s < 3600:
        spans = [f"{show(one.start_s, zone)} to {show(one.end_s, zone)}" for one in (prices, load)]
        raise InputError(f"the prices span {spans[0]} and the load {spans[1]}, so they share no hour.")
    edges_s = np.arange(first_s, last_s + 1, 3600)
    time = pd.to_datetime(edges_s[:-1], unit="s", utc=True).tz_convert(
        pandas_zone(zone, pd.Timestamp(last_s, unit="s").year)
    )
    points = pd.DataFrame({"time": time, "price": prices.means(edges_s), "load_mw": load.means(edges_s)})
    return points.assign(previous_mw=points.load_mw.shift())


def calibrate(points: pd.DataFrame) -> Calibration:
    """Least squares on hourly means. Hours are far from independent, so intervals resample whole days or weeks."""
    points = points.assign(previous_mw=points.previous_mw.fillna(points.load_mw))
    day, dates = pd.factorize(points.time.dt.tz_localize(None).dt.normalize())
    if len(dates) < _FEWEST_DAYS:
        raise InputError(f"prices and load share {len(dates)} day(s), and a fit needs at least {_FEWEST_DAYS}.")
    if points.load_mw.nunique() < 5 or points.price.nunique() < 2:
        raise InputError("the load or the price hardly changes, so no curve can be fitted.")
    block_days = 7 if len(dates) >= _DAYS_FOR_WEEKS else 1
    load_gw, price, block = points.load_mw.to_numpy() / 1e3, points.price.to_numpy(), day // block_days
    ramp = np.abs(load_gw - points.previous_mw.to_numpy() / 1e3)
    terms = pd.DataFrame({"a0": 1.0, "a1": load_gw, "a2": load_gw**2, "a3": load_gw * ramp})

    def fit(names: list[str]) -> Fit:
        return _fit(terms[list(_rising(terms[names], price))], points, block)

    within = terms.assign(price=price).drop(columns="a0")
    within -= within.groupby(day).transform("mean")
    return Calibration(
        steady=fit(["a0", "a1", "a2"]),
        with_ramp=fit(["a0", "a1", "a2", "a3"]),
        mean_price_rmse=fit(["a0"]).held_out_rmse,
        a3_within_days=_solve(within.drop(columns="price"), within.price.to_numpy())["a3"],
        block_days=block_days,
    )


def predicted(curve: PriceCurve, points: pd.DataFrame) -> Floats:
    """The prices that a run would give, with the curve held flat below its vertex."""
    load_mw = points.load_mw.to_numpy()
    return curve.steady_price(load_mw) + curve.ramp_price(
        load_mw, points.previous_mw.fillna(points.load_mw).to_numpy(), 1.0
    )


def _curve(values: dict[str, float]) -> PriceCurve:
    return PriceCurve(*(values.get(name, 0.0) for name in PriceCurve._fields))


def _solve(terms: pd.DataFrame, price: Floats) -> dict[str, float]:
    return dict(zip(terms, np.linalg.lstsq(terms.to_numpy(), price)[0].tolist(), strict=True))


def _rising(terms: pd.DataFrame, price: Floats) -> dict[str, float]:
    """A price must not fall as load grows large, so the highest power is dropped while it would."""
    values, highest = _solve(terms, price), [name for name in terms if name != "a3"][-1]
    return values if highest == "a0" or values[highest] > 0 else _rising(terms.drop(columns=highest), price)


def _fit(terms: pd.DataFrame, points: pd.DataFrame, block: Ints) -> Fit:
    price = points.price.to_numpy()
    values, errors = _solve(terms, price), np.empty(len(price))
    for fold in np.unique(block % _FOLDS):
        is_out = block % _FOLDS == fold
        errors[is_out] = price[is_out] - predicted(_curve(_rising(terms[~is_out], price[~is_out])), points[is_out])
    lows, highs = _intervals(terms.to_numpy(), price, block)
    residuals = price - terms.to_numpy() @ list(values.values())
    return Fit(
        {
            name: Coefficient(value, low, high)
            for (name, value), low, high in zip(values.items(), lows, highs, strict=True)
        },
        r_squared=float(1 - residuals.var() / price.var()),
        held_out_rmse=math.sqrt(np.mean(errors**2)),
        held_out_mae=float(np.abs(errors).mean()),
    )


def _intervals(terms: Floats, price: Floats, block: Ints) -> list[list[float]]:
    """The 2.5th and 97.5th percentiles of the coefficients, over draws of as many blocks with replacement."""
    blocks = int(block.max()) + 1
    basis, to_basis = np.linalg.qr(terms)  # the powers of load are nearly collinear
    squares, products = np.zeros((blocks, *to_basis.shape)), np.zeros((blocks, terms.shape[1]))
    np.add.at(squares, block, basis[:, :, None] * basis[:, None, :])
    np.add.at(products, block, basis * price[:, None])
    counts = stream(0, "calibration").multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    draws = (
        np.linalg.pinv(to_basis) @ np.linalg.pinv(np.tensordot(counts, squares, 1)) @ (counts @ products)[:, :, None]
    )
    bounds: list[list[float]] = np.percentile(draws[:, :, 0], [2.5, 97.5], axis=0).tolist()
    return bounds
