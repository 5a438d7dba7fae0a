"""A fleet of any size as a few numbers, and a few numbers as each vehicle's power. Both come from a strategy's view."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...agents import Now, Strategy
from ...agents.scheduling.planning import known_prices
from ...core.arrays import Floats, Ints, sums
from ...core.errors import InputError

GROUPS, OBSERVED, BOUND = 4, 20, 10.0
_SLACK_HOURS = np.array([0.0, 2.0, 6.0])
_AHEAD_HOURS = (2, 6, 12)
_PRICE_UNIT, _NEED_HOURS = 100.0, 4.0


class Policy(Strategy):
    """A strategy that sees and acts as a learning agent does, and so buys all its energy in real time."""

    @abstractmethod
    def act(self, observation: NDArray[np.float32]) -> ArrayLike:
        """Return the action for an observation, both as in the environments."""

    def dispatch(self, now: Now) -> Floats:
        return action_kw(checked_action(self.act(observe(now))), now)


def action_kw(action: Floats, now: Now) -> Floats:
    shares = action.take(_groups(now))
    if action.min() >= 0:
        return shares * now.max_kw
    return shares * np.where(shares >= 0, now.max_kw, now.battery.discharge_kw)


def checked_action(action: ArrayLike) -> Floats:
    try:
        shares = np.asarray(action, float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != (GROUPS,) or np.isnan(shares).any():
        raise InputError(f"an action is {GROUPS} numbers, a share of full power for each group, and not {action!r}.")
    return np.asarray(shares.clip(-1.0, 1.0))


def observe(now: Now) -> NDArray[np.float32]:
    day, group = now.day, _groups(now)
    turn = 2 * np.pi * (now.time.hour + now.time.minute / 60) / 24
    level, prices = np.abs(now.cleared_price).mean() or 1.0, known_prices(now)[now.step :]
    coming = [prices[: max(round(hours / now.step_hours), 1)] for hours in _AHEAD_HOURS]
    fleet_kw = day.max_kw.sum() or now.max_kw.sum() or 1.0
    step_mwh = day.load_forecast_mw[now.step] * now.step_hours or 1.0
    observation = [
        np.sin(turn),
        np.cos(turn),
        level / _PRICE_UNIT,
        now.day_ahead_price / level,
        now.last_price / level,
        now.last_ramp_cost / step_mwh / level,
        *((now.day_ahead_price - ahead.min()) / level for ahead in coming),
        now.last_load_mw / (day.load_forecast_mw.max() or 1.0),
        now.last_kw / fleet_kw,
        now.last_cut_kw / fleet_kw,
        *(sums(group, np.minimum(now.max_kw, now.remaining_kwh / now.step_hours), GROUPS) / fleet_kw).tolist(),
        *(sums(group, now.remaining_kwh, GROUPS) / (fleet_kw * _NEED_HOURS)).tolist(),
    ]
    return np.array(observation, np.float32).clip(-BOUND, BOUND)


def _groups(now: Now) -> Ints:
    """By how long a vehicle could still wait: not through this step, under 2 hours more, under 6, or longer."""
    slack_hours = (now.steps_left - 1) * now.step_hours - now.remaining_kwh / now.max_kw
    return _SLACK_HOURS.searchsorted(slack_hours, side="right")
