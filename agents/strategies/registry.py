"""Strategies by name: the built-in ones, and `my_file.py:MyClass`."""

import copy
import importlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError, located, unknown
from ...core.settings import explain
from ...core.user_code import describe_failure, run_file
from ..interface.strategy import Strategy

BUILT_IN = {
    "uncontrolled": "uncontrolled.Uncontrolled",
    "delayed": "delayed.Delayed",
    "staggered": "staggered.Staggered",
    "price-ranking": "price_ranking.PriceRanking",
    "price-responsive": "price_responsive.PriceResponsive",
    "earliest-deadline": "earliest_deadline.EarliestDeadline",
    "least-laxity": "least_laxity.LeastLaxity",
    "capacity-aware": "capacity_aware.CapacityAware",
    "valley-fill": "valley_fill.ValleyFill",
    "ramp-aware": "ramp_aware.RampAware",
    "price-maker": "price_maker.PriceMaker",
    "flexible-block": "flexible_block.FlexibleBlock",
    "rolling": "rolling.Rolling",
    "v2g-ancillary": "v2g_ancillary.V2gAncillary",
    "wind-following": "wind_following.WindFollowing",
    "social-optimum": "social_optimum.SocialOptimum",
}


def split_file_strategy(name: str) -> tuple[str, str] | None:
    """The file and the class that a name gives, or None if it gives no file."""
    file, _, class_name = name.rpartition(":")
    return (file, class_name) if file else None


def check_built_in(name: str) -> None:
    if name.endswith(".py"):
        raise InputError(f'"{name}" needs the name of its class, as in "{name}:MyClass".')
    if name not in BUILT_IN:
        raise unknown("strategy", name, BUILT_IN)


def strategy_class(name: str) -> type[Strategy]:
    if in_file := split_file_strategy(name):
        return _from_file(Path(in_file[0]), in_file[1])
    check_built_in(name)
    module, class_name = BUILT_IN[name].split(".")
    found: type[Strategy] = getattr(importlib.import_module(f".{module}", __package__), class_name)
    return found


def option_defaults(strategy: type[Strategy]) -> dict[str, Any]:
    """The constructor's named arguments, with `inspect.Parameter.empty` for those that have no default."""
    parameters = inspect.signature(strategy).parameters.values()
    return {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def takes_option(strategy: type[Strategy], option: str) -> bool:
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(strategy).parameters.values())
    return takes_any or option in option_defaults(strategy)


def create_strategy(name: str, options: Mapping[str, Any], key: str) -> Strategy:
    """A new strategy. `key` is its aggregator's, for error messages."""
    with located(f"{key}.strategy"):
        strategy = strategy_class(name)
    with located(f"{key}.options"):
        for option in options:
            if not takes_option(strategy, option):
                raise unknown("option", option, option_defaults(strategy))
        try:
            return strategy(**copy.deepcopy(dict(options)))
        except ValidationError as error:
            raise explain(error, options) from None
        except Exception as error:
            raise InputError(f"{strategy.__name__}() {describe_failure(error, strategy)}") from error


def _from_file(path: Path, class_name: str) -> type[Strategy]:
    module = run_file(path)
    classes: dict[str, Any] = {
        name: item for name, item in vars(module).items() if inspect.isclass(item) and item is not Strategy
    }
    with located(path):
        if class_name not in classes:
            raise unknown("class", class_name, classes)
        if inspect.isabstract(classes[class_name]) or not callable(getattr(classes[class_name], "dispatch", None)):
            raise InputError(f"{class_name} needs a method dispatch(self, now).")
    found: type[Strategy] = classes[class_name]
    return found
