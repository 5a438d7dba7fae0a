"""Strategies by name: the built-in ones, and `my_file.py:MyClass`."""

import copy
import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError, located, unknown
from ...core.files import read_bytes
from ...core.settings import explain
from ..strategy import Strategy

BUILT_IN = {
    "uncontrolled": "uncontrolled.Uncontrolled",
    "delayed": "timers.Delayed",
    "staggered": "timers.Staggered",
    "price-ranking": "price_ranking.PriceRanking",
    "price-responsive": "price_responsive.PriceResponsive",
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


def describe_failure(error: BaseException, strategy: type | Path) -> str:
    """What was raised, and at which line of the strategy's own file."""
    file = strategy if isinstance(strategy, Path) else getattr(sys.modules.get(strategy.__module__), "__file__", "")
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
    where = f" ({file}, line {lines[-1]})" if lines else ""
    return f"raised {type(error).__name__}: {error}{where}"


def _from_file(path: Path, class_name: str) -> type[Strategy]:
    """Run the file afresh, so that an edit counts and no state is shared between aggregators or runs."""
    source = read_bytes(path)
    module = ModuleType(f"_fleetbid_strategy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    sys.path.append(str(path.parent))  # for the modules beside it
    known = set(sys.modules)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {path} {describe_failure(error, path)}") from error
    finally:
        sys.path.remove(str(path.parent))
        for name in set(sys.modules) - known:  # another strategy may have its own modules of these names
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            if origin.is_relative_to(path.parent / name.split(".")[0]) or origin == path.with_name(f"{name}.py"):
                del sys.modules[name]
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
