"""What all settings classes share: unknown keys are refused, and paths and clock times are checked."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .errors import InputError, listing, nearest, unknown


class Settings(BaseModel):
    """One table of a scenario. The docstring under each field is its entry in the manual."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise unknown("key", str(key), cls.model_fields)
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_slips(cls, value: Any, info: ValidationInfo) -> Any:
        expected = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and expected not in (bool, bool | None):
            raise InputError(f"{str(value).lower()} is no value for this key.")
        if get_origin(expected) is Literal and value not in get_args(expected):
            raise unknown("choice", str(value), get_args(expected))
        return value


class Inherited(str):
    """Text from a scenario that another extends. If it is a relative path, it starts at that scenario's folders."""

    folders: Sequence[Path]

    @classmethod
    def of(cls, text: str, folders: Sequence[Path]) -> "Inherited":
        inherited = cls(text)
        inherited.folders = folders
        return inherited


def folders_of(text: Any, info: ValidationInfo) -> Sequence[Path]:
    """Where a relative path in this value starts."""
    return text.folders if isinstance(text, Inherited) else (info.context or {})["folders"]


def find_path(path: Any, info: ValidationInfo, built_in: Collection[str] = ()) -> Any:
    """Make a path absolute, from the first of the context's `folders` that holds it.

    Built-in names pass as they are. So do paths validated with no context: a saved result opens even
    when its inputs are gone.
    """
    if isinstance(path, os.PathLike):
        path = os.fspath(path)
    if not isinstance(path, str) or path in built_in or not info.context:
        return path
    return locate(path, folders_of(path, info), built_in)


def locate(path: str, folders: Iterable[Path], built_in: Collection[str] = ()) -> str:
    """The path made absolute, from the first folder that holds it. `built_in` are names that it may be a slip of."""
    if not path.strip():
        raise InputError("the path is empty.")
    places = dict.fromkeys(Path(folder, Path(path).expanduser()) for folder in folders)
    for place in places:
        if os.path.exists(place):  # noqa: PTH110  (Path.exists raises on a name that is too long)
            return str(place.resolve())
    if close := nearest(path, built_in):
        raise InputError(f'no file or built-in "{path}". Did you mean "{close}"?')
    advice = "" if Path(path).is_absolute() else " Relative paths start at the scenario's folder, or at --data."
    raise InputError(f'no file or folder "{path}". Looked for: {listing(places)}.{advice}')


def as_list(numbers: Any) -> Any:
    """For a key that takes a list, or one number in its place."""
    return [numbers] if isinstance(numbers, int | float) and not isinstance(numbers, bool) else numbers


def _clock_time(value: Any) -> str:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value).strip())
    except ValueError:
        raise InputError(f'"{value}" is no date and time. Write it like "2017-07-18 12:00".') from None
    if moment.tzinfo is not None or moment.second or moment.microsecond:
        raise InputError(f'"{value}" must be a clock time to the minute, with no UTC offset.')
    if not 1900 <= moment.year <= 2200:
        raise InputError(f'"{value}" is not between the years 1900 and 2200.')
    return f"{moment:%Y-%m-%d %H:%M}"


def _zone_name(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(available_timezones())
        by_city = [zone for zone in zones if zone.casefold().endswith(f"/{name.casefold().replace(' ', '_')}")]
        raise unknown("time zone", name, by_city or zones) from None
    return name


def _printable(name: str) -> str:
    if not name.strip() or not re.sub("[\u200c\u200d\u00a0]", " ", name).isprintable():
        raise InputError("a name must be printable text on one line.")
    return name


Name = Annotated[str, AfterValidator(_printable)]
Bus = Annotated[int, Field(ge=0, le=2**31)]
ZoneName = Annotated[str, AfterValidator(_zone_name)]
InputPath = Annotated[str, BeforeValidator(lambda path, info: find_path(path, info))]
ClockTime = Annotated[str, BeforeValidator(_clock_time)]


def explain(error: ValidationError, given: Any) -> InputError:
    """Pydantic's findings as one line each, under the dotted key that `--set` would take."""
    lines = []
    for finding in error.errors():
        if finding["type"] == "value_error":
            problem = str(finding["ctx"]["error"])
        elif finding["type"].startswith("missing"):
            problem = "a value is needed."
        elif finding["type"] in ("model_type", "dict_type"):
            problem = f"should be a table of keys, not {finding['input']!r}."
        else:
            problem = f"{finding['msg'].removeprefix('Input ')}; got {finding['input']!r}."
        key = _dotted_key(finding["loc"], given)
        lines.append(f"{key}: {problem}" if key else problem)
    return InputError("\n".join(lines))


def _dotted_key(location: tuple[int | str, ...], given: Any) -> str:
    """Tables in a list go by their name or bus; other items by their place, counted from 1."""
    key = ""
    for part in location:
        try:
            given = given[part]
        except (LookupError, TypeError):
            given = None
        label = given.get("name", given.get("bus")) if isinstance(given, Mapping) else None
        if isinstance(part, str):
            key += f".{part}"
        else:
            key += f".{label}" if label else f"[{part + 1}]"
    return key.removeprefix(".")
