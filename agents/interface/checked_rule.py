"""A rule in a run: whom it holds for, and its every answer checked."""

import re
from collections.abc import Callable, Mapping
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Floats, read_only
from ...core.errors import InputError, listing, nearest
from ...market.ledger import MARKET_ITEMS
from .checks import ask, by_name, figures, finite, numbers, overrides, unchecked, vehicles_kw
from .held_back import HeldBack
from .rule import Rule, Terms
from .rule_views import Interval, Run, Step
from .strategy import Strategy
from .views import Day, Now

HOOKS = tuple(name for name, member in vars(Rule).items() if callable(member) and not name.startswith("_"))
_Answer = TypeVar("_Answer")


class CheckedRule:
    def __init__(self, key: str, rule: Rule, aggregators: tuple[str, ...] | None = None, prefix: str = "") -> None:
        self.key = key
        """The scenario's key or table that asks for it."""
        self.rule = rule
        self.aggregators = aggregators
        """None for all."""
        self.hooks = {hook for hook in HOOKS if overrides(rule, Rule, hook)}
        """The methods that it has. The others need not be called."""
        self._prefix = prefix
        self._held_back = HeldBack()

    def slips(self) -> list[str]:
        """A warning for each method that nothing calls, and whose name is near that of a hook which it lacks."""
        methods = {name: own for name, own in vars(type(self.rule)).items() if isinstance(own, FunctionType)}
        known = {*HOOKS, *(name for own in methods.values() for name in _names_in(own.__code__))}
        return [
            f'{self.key}: {type(self.rule).__name__}.{name} is never called. Did you mean "{hook}"?'
            for name in methods
            if name not in known and not name.startswith("_") and (hook := nearest(name, set(HOOKS) - self.hooks))
        ]

    def start(self, run: Run) -> None:
        self._ask(None, "start", unchecked, run)

    def wrap(self, aggregator: str, strategy: Strategy) -> Strategy:
        return self._ask(None, "wrap", _checked_strategy, aggregator, strategy)

    def open_day(self, gate: pd.Timestamp, start: pd.Timestamp, steps: slice) -> None:
        with self._held_back.until(start, gate, self.rule):
            self._ask(gate, "open_day", unchecked, steps)

    def announce(self, day: Day) -> Terms | None:
        with self._held_back.until(day.time[0], day.gate, self.rule):
            return self._ask(day.gate, "announce", lambda terms: _checked_terms(terms, day), day)

    def start_day(self, start: pd.Timestamp) -> None:
        self._held_back.release(start)

    def adjust(self, now: Now, kw: Floats) -> Floats:
        return self._ask(now.time, "adjust", lambda answer: vehicles_kw(answer, now), now, kw.copy())

    def adjust_all(self, time: pd.Timestamp, step: Step, kw: Mapping[str, Floats]) -> dict[str, Floats]:
        copies = {name: own.copy() for name, own in kw.items()}
        return self._ask(time, "adjust_all", lambda answer: each_aggregators_kw(answer, step.now), step, copies)

    def settle(self, now: Now, kw: Floats) -> dict[str, Floats]:
        return self._ask(now.time, "settle", lambda amounts: _checked_amounts(amounts, ()), now, kw.copy())

    def settle_interval(self, time: pd.Timestamp, interval: Interval) -> dict[str, dict[str, Floats]]:
        def check(answer: Any) -> dict[str, dict[str, Floats]]:
            paid, steps = by_name(answer, "each aggregator's amounts"), (interval.steps.stop - interval.steps.start,)
            _refuse_strangers(paid, interval.price)
            return {name: _checked_amounts(amounts, steps) for name, amounts in paid.items()}

        return self._ask(time, "settle_interval", check, interval)

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._ask(None, "tables", _checked_tables)

    def figures(self) -> dict[str, float]:
        return {self._prefix + name: value for name, value in self._ask(None, "figures", figures).items()}

    def _ask(self, time: pd.Timestamp | None, hook: str, check: Callable[[Any], _Answer], *given: Any) -> _Answer:
        return ask(self.key, time, self.rule, hook, check, *given)


def _names_in(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names_in(part)]
    return [*code.co_names, *inner]


def each_aggregators_kw(answer: Any, views: Mapping[str, Now]) -> dict[str, Floats]:
    kw = by_name(answer, "kW by aggregator")
    _refuse_strangers(kw, views)
    if missing := [name for name in views if name not in kw]:
        raise InputError(f"returned no kW for {listing(missing)}. Return a dict of kW by aggregator.")
    return {name: vehicles_kw(kw[name], now) for name, now in views.items()}


def _refuse_strangers(given: Mapping[str, Any], aggregators: Mapping[str, Any]) -> None:
    for name in given.keys() - aggregators.keys():
        raise InputError(
            f'returned the key "{name}", and the aggregators that it holds for are {listing(aggregators)}.'
        )


def _checked_strategy(strategy: Any) -> Strategy:
    if not isinstance(strategy, Strategy):
        raise InputError(f"returned {type(strategy).__name__}. Return a Strategy.")
    return strategy


def _checked_terms(terms: Any, day: Day) -> Terms | None:
    if terms is None:
        return None
    if not isinstance(terms, Terms):
        raise InputError(f"returned {type(terms).__name__}. Return Terms, or None.")
    limit_kw = None if terms.ramp_limit_kw is None else float(finite(terms.ramp_limit_kw, "ramp_limit_kw"))
    ramp_charge = float(finite(terms.ramp_charge, "ramp_charge"))
    if min(limit_kw or 0.0, ramp_charge) < 0:
        raise InputError("returned a negative ramp_limit_kw or ramp_charge.")
    if terms.meter_charges is not None and not callable(terms.meter_charges):
        raise InputError("returned meter_charges that are no function of (day, vehicle, bus, steps).")
    prices = terms.service_price
    steps = len(day.outlook_time)
    return Terms(
        surcharge_per_mwh=finite(terms.surcharge_per_mwh, "surcharge_per_mwh, over day.outlook_time,", (steps,)),
        ramp_limit_kw=limit_kw,
        ramp_charge=ramp_charge,
        retail_price=float(finite(terms.retail_price, "retail_price")),
        service_price=None if prices is None else read_only(finite(prices, "service_price", (steps, 3))),
        called_share=read_only(finite(terms.called_share, "called_share", (3,))),
        import_limit_kw=_checked_limits(terms.import_limit_kw, "import_limit_kw", day),
        export_limit_kw=_checked_limits(terms.export_limit_kw, "export_limit_kw", day),
        meter_charges=terms.meter_charges,
    )


def _checked_limits(answer: Any, what: str, day: Day) -> Floats | None:
    if answer is None:
        return None
    shape = len(day.time), day.feeders * len(day._feeder.limit_kw)
    wanted = f"{what} must be one number of 0 or more, or an array of shape {shape}, by step of the day and station."
    kw = numbers(answer, wanted)
    if kw.shape not in ((), shape):
        raise InputError(f"returned shape {kw.shape}. {wanted}")
    if not (kw >= 0).all():
        raise InputError(f"returned NaN or a negative limit. {wanted}")
    return read_only(np.broadcast_to(kw, shape)) if kw.size and shape[1] else None


def _checked_amounts(answer: Any, shape: tuple[int, ...]) -> dict[str, Floats]:
    """One number is spread evenly over the steps."""
    amounts = {}
    for item, amount in by_name(answer, "amounts by ledger item").items():
        if item in MARKET_ITEMS:
            raise InputError(f'returned the item "{item}", which is the market\'s own. Give it another name.')
        values = finite(amount, f'"{item}"', shape)
        amounts[item] = values if np.ndim(amount) else values / values.size
    return amounts


def _checked_tables(answer: Any) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, table in by_name(answer, "DataFrames by name").items():
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
            raise InputError(f'returned the name "{name}". It names a file too, so use only a to z, digits and _.')
        if not isinstance(table, pd.DataFrame):
            raise InputError(f'returned {type(table).__name__} as "{name}", not a DataFrame.')
        if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None and "time" not in table:
            table = table.rename_axis("time")
        is_labelled = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
        try:
            tables[name] = table.reset_index(drop=not is_labelled).rename(columns=str)
            tables[name].to_parquet(index=False)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f'returned a table "{name}" that Parquet cannot hold: {error}') from None
    return tables
