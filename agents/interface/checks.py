"""Calling users' code and checking its answers, so that every fault is reported with who, when, where and why."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.plugins import is_built_in
from ...core.user_code import describe_failure
from .views import Now

_Answer = TypeVar("_Answer")


class _FaultError(InputError):
    """One that already says who and when, and so passes through any code that wraps the culprit."""


def ask(
    key: str, time: pd.Timestamp | None, owner: object, method: str, check: Callable[[Any], _Answer], *given: Any
) -> _Answer:
    """The checked answer of `owner.method(*given)`. `key` is the scenario's table that names the owner."""
    try:
        answer = getattr(owner, method)(*given)
    except _FaultError:
        raise
    except (Exception, SystemExit) as error:
        never_began = error.__traceback__ is not None and error.__traceback__.tb_next is None  # as with wrong arguments
        where = _defined_at(owner, method) if never_began else ""
        raise _fault(key, time, owner, method, describe_failure(error, type(owner)) + where) from error
    try:
        return check(answer)
    except InputError as error:
        raise _fault(key, time, owner, method, f"{error}{_defined_at(owner, method)}") from None


def _defined_at(owner: object, method: str) -> str:
    code = getattr(getattr(owner, method, None), "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code and not is_built_in(type(owner)) else ""


def read(key: str, time: pd.Timestamp, owner: object, name: str, check: Callable[[Any], _Answer]) -> _Answer:
    """The same for an attribute."""
    try:
        return check(getattr(owner, name))
    except Exception as error:
        raise _fault(key, time, owner, name, describe_failure(error, type(owner))) from error


def _fault(key: str, time: pd.Timestamp | None, owner: object, member: str, what: str) -> InputError:
    when = "" if time is None else f"at {time:%Y-%m-%d %H:%M}, "
    return _FaultError(f"{key}: {when}{type(owner).__name__}.{member} {what}")


def overrides(owner: object, base: type, name: str) -> bool:
    """Whether an object, or a class, has its own version of a member of its base class."""
    kind = owner if isinstance(owner, type) else type(owner)
    return getattr(kind, name, None) is not getattr(base, name) or (kind is not owner and name in vars(owner))


def unchecked(answer: Any) -> None:
    return None


def numbers(answer: Any, wanted: str) -> Floats:
    try:
        values = np.asarray(answer)
        if answer is None or values.dtype.kind not in "biufO":
            raise TypeError
        return values.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"returned {type(answer).__name__}, not numbers. {wanted}") from None


def finite(answer: Any, what: str, shape: tuple[int, ...] = ()) -> Floats:
    """An array of this shape, from one or from a single number."""
    wanted = f"{what} must be one finite number{f', or an array of shape {shape}' if shape else ''}."
    values = numbers(answer, wanted)
    if values.shape not in ((), shape):
        raise InputError(f"returned shape {values.shape}. {wanted}")
    if not np.isfinite(values).all():
        raise InputError(f"returned NaN or infinity. {wanted}")
    return np.broadcast_to(values, shape)


def vehicles_kw(answer: Any, now: Now) -> Floats:
    wanted = f"It must return kW for each of the {len(now.vehicle)} plugged-in vehicles."
    kw = numbers(answer, wanted)
    if kw.shape != now.vehicle.shape:
        got = f"{len(kw)} values" if kw.ndim == 1 else f"shape {kw.shape}" if kw.ndim else "a single number"
        raise InputError(f"returned the wrong length: {got}. {wanted}")
    if np.count_nonzero(is_nan := np.isnan(kw)):
        raise InputError(f'returned NaN for {is_nan.sum()} vehicle(s), the first "{now.vehicle_id[is_nan.argmax()]}".')
    return kw


def by_name(answer: Any, what: str) -> Mapping[str, Any]:
    """None is an empty dict."""
    if answer is None:
        return {}
    if not isinstance(answer, Mapping):
        raise InputError(f"returned {type(answer).__name__}. Return a dict of {what}.")
    for name in answer:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"returned the key {name!r}. Return a dict of {what}.")
    return answer


def figures(answer: Any) -> dict[str, float]:
    try:
        return {str(name): float(value) for name, value in answer.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("must give a number for each name.") from None
