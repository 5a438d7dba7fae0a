"""Forecasts of load and wind, corrected by their latest errors. At a gate those are taken as 0."""

import numpy as np

from ...core.arrays import Floats
from ...market.system.load import ERROR_CORRELATION
from ...market.system.weather import WIND_ERROR_CORRELATION
from ..interface.views import Now


def fading(now: Now, correlation: float = ERROR_CORRELATION) -> Floats:
    """Over the outlook: how much of a present forecast error is expected to last."""
    fades: Floats = correlation ** (np.abs(np.arange(len(now.day.outlook_price)) - now.step + 1) * now.step_hours)
    return fades


def is_off_forecast(now: Now) -> bool:
    return bool(_load_error(now) or _wind_error_mw(now))


def expected_load_mw(now: Now) -> Floats:
    """Over the outlook."""
    return now.day.outlook_load_mw * (1 + _load_error(now) * fading(now))


def expected_wind_mw(now: Now) -> Floats:
    """Over the outlook."""
    if not (error_mw := _wind_error_mw(now)):
        return now.day.outlook_system_wind_mw
    return np.maximum(now.day.outlook_system_wind_mw + error_mw * fading(now, WIND_ERROR_CORRELATION), 0.0)


def _load_error(now: Now) -> float:
    """By what share system load lay above its forecast in the step before."""
    forecast_mw = now.day.load_forecast_mw[now.step - 1]
    return float(now.last_load_mw / forecast_mw - 1) if now.step and forecast_mw else 0.0


def _wind_error_mw(now: Now) -> float:
    return float(now.last_wind_mw - now.day.outlook_system_wind_mw[now.step - 1]) if now.step else 0.0
