"""Habits that are fitted on one part of a log, beside the part that the fit has not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....core.arrays import Floats, sums
from .calibration import simulated
from .fit import fit_habits
from .plug_ins import EPOCH_WEEKDAY, PlugIns

_LEVELS = np.arange(1, 50) / 50
_DRIVERS = 6000
_KEY = 7  # not the fit's own random numbers


class Split(NamedTuple):
    fitted: PlugIns
    held_out: PlugIns


def every_fourth_week(log: PlugIns) -> Split:
    """A log of fewer than four weeks gives its last seven days."""
    day = np.arange(len(log.days))
    is_held = day // 7 % 4 == 3 if len(day) >= 28 else day >= len(day) - 7
    return Split(log.on_days(~is_held), log.on_days(is_held))


def later_weeks(log: PlugIns) -> Split:
    """The last ones, which hold about a third of the sessions."""
    weeks = max(round((log.days[-1] - log.sessions.day.quantile(2 / 3)) / 7), 1)
    is_held = log.days > log.days[-1] - 7 * weeks
    return Split(log.on_days(~is_held), log.on_days(is_held))


def other_users(log: PlugIns) -> Split:
    """Every second one, in the order in which they came."""
    is_held = np.arange(len(log.first_day)) % 2 == 1
    return Split(log.of_drivers(~is_held), log.of_drivers(is_held))


def compared(split: Split) -> pd.DataFrame:
    """Rows of `statistic`, `at` (an hour, a weekday or a quantile's level), and its values.

    Those are `log` for the held-out part, `model`, and `fitted` for the part that the fit saw.
    """
    habits = fit_habits(split.fitted)
    sample = simulated(habits, _DRIVERS // len(habits.kinds) // 10 * 10, _KEY)
    drawn = pd.DataFrame(sample._asdict()).rename(columns={"kwh": "energy_kwh", "max_kw": "flat_out_kw"})
    model = _statistics(drawn, drawn)
    table = pd.DataFrame({"log": _of_log(split.held_out), "model": model, "fitted": _of_log(split.fitted)})
    return table.rename_axis(["statistic", "at"]).reset_index()


def _of_log(log: PlugIns) -> pd.Series:
    sessions = log.sessions.assign(weight=log.weights(log.sessions))
    return _statistics(sessions, sessions[sessions.is_counted])


def _statistics(sessions: pd.DataFrame, counted: pd.DataFrame) -> pd.Series:
    """Amounts are those of the counted sessions, per driver. Shapes are those of all."""
    weight = sessions.weight.to_numpy()
    hour = sessions.arrival_s.to_numpy() / 3600 % 24
    plug_ins, kwh = counted.weight.sum(), counted.weight @ counted.energy_kwh

    def scaled(amounts: Floats, total: float) -> pd.Series:
        return pd.Series(amounts * total / amounts.sum(), np.arange(len(amounts), dtype=float))

    def quantiles(values: pd.Series) -> pd.Series:
        order = values.to_numpy().argsort()
        return pd.Series(np.interp(_LEVELS, weight[order].cumsum() / weight.sum(), values.iloc[order]), _LEVELS)

    kw = sessions.flat_out_kw.to_numpy()
    weekday = (sessions.day.to_numpy(np.int64) + EPOCH_WEEKDAY) % 7
    statistics = {
        "plug_ins_a_week": pd.Series([7 * plug_ins], [0.0]),
        "kwh_a_day": pd.Series([kwh], [0.0]),
        "arrivals": scaled(sums(hour.astype(np.int64), weight, 24), plug_ins),
        "load_kw": scaled(_by_hour_of_day(hour, hour + sessions.energy_kwh.to_numpy() / kw, weight * kw), kwh),
        "by_weekday": scaled(sums(weekday, weight, 7), 7 * plug_ins),
        "session_kwh": quantiles(sessions.energy_kwh),
        "dwell_hours": quantiles(sessions.stay_s / 3600),
    }
    return pd.concat(statistics)


def _by_hour_of_day(starts_hour: Floats, ends_hour: Floats, kw: Floats) -> Floats:
    """The energy that flows in each hour of the clock."""

    def hours_spent(until_hour: Floats, hour: int) -> Floats:
        return until_hour // 24 + np.clip(until_hour % 24 - hour, 0, 1)

    return np.array([kw @ (hours_spent(ends_hour, hour) - hours_spent(starts_hour, hour)) for hour in range(24)])
