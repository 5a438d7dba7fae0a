"""Classes by name: built-in ones, and users' own as `my_file.py:MyClass`."""

import copy
import importlib
import inspect
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Generic, TypeVar

import tomli_w
from pydantic import AfterValidator, ConfigDict, ValidationError, ValidationInfo, validate_call

from .errors import InputError, located, unknown
from .settings import explain, folders_of, locate
from .user_code import describe_failure, run_file

_Kind = TypeVar("_Kind")

checked_options = validate_call(config=ConfigDict(allow_inf_nan=False))
"""Decorates a constructor, whose arguments are then checked against their annotations."""


def _can_be_saved(options: dict[str, Any]) -> dict[str, Any]:
    try:
        return tomllib.loads(tomli_w.dumps(options))
    except TypeError as error:
        raise InputError(f"must be values that TOML can hold, so that the scenario can be saved. {error}.") from None


Options = Annotated[dict[str, Any], AfterValidator(_can_be_saved)]


def split_file_class(name: str) -> tuple[str, str] | None:
    """The file and the class that a name gives, or None if it gives no file."""
    file, _, class_name = name.rpartition(":")
    return (file, class_name) if file else None


def class_in_file(name: Any, info: ValidationInfo) -> str:
    """For a key that names a user's class: that name, with its file's path made absolute."""
    if isinstance(name, type):
        raise InputError(f'give a class by its file, as in "my_file.py:{name.__name__}".')
    if in_file := split_file_class(str(name)):
        return f"{locate(in_file[0], folders_of(name, info))}:{in_file[1]}" if info.context else str(name)
    if str(name).endswith(".py"):
        raise InputError(f'"{name}" needs the name of its class, as in "{name}:MyClass".')
    raise InputError(f'"{name}" needs a file and a class, as in "my_file.py:MyClass".')


def load_class(name: str, run: Callable[[Path], ModuleType] = run_file) -> type:
    file, _, class_name = name.rpartition(":")
    classes = {own: item for own, item in vars(run(Path(file))).items() if inspect.isclass(item)}
    if class_name not in classes:
        with located(file):
            raise unknown("class", class_name, (own for own in classes if not is_built_in(classes[own])))
    return classes[class_name]


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("fleetbid.")


def option_defaults(kind: type) -> dict[str, Any]:
    """The constructor's named arguments, with `inspect.Parameter.empty` for those that have no default."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def takes_option(kind: type, option: str) -> bool:
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(kind).parameters.values())
    return takes_any or option in option_defaults(kind)


@dataclass(frozen=True)
class Registry(Generic[_Kind]):
    key: str
    """The scenario key that holds the name."""
    package: str
    built_in: Mapping[str, str]
    """For each name, `module.Class` within the package. A module is imported only when it is used."""
    check: Callable[[type], None]
    """Refuses a user's class that is not of this kind."""

    def checked_name(self, name: Any, info: ValidationInfo) -> str:
        if isinstance(name, type) or split_file_class(str(name)) or str(name).endswith(".py"):
            return class_in_file(name, info)
        if str(name) not in self.built_in:
            raise unknown(self.key, str(name), self.built_in)
        return str(name)

    def find(self, name: str) -> type[_Kind]:
        if in_file := split_file_class(name):
            found = load_class(name)
            with located(in_file[0]):
                self.check(found)
            return found
        module, class_name = self.built_in[name].rsplit(".", 1)
        kind: type[_Kind] = getattr(importlib.import_module(f".{module}", self.package), class_name)
        return kind

    def create(self, name: str, options: Mapping[str, Any], table: str) -> _Kind:
        """A new instance. `table` is the dotted key of the table that names it, for messages."""
        with located(f"{table}.{self.key}"):
            kind = self.find(name)
        with located(f"{table}.options"):
            for option in options:
                if not takes_option(kind, option):
                    raise unknown("option", option, option_defaults(kind))
            try:
                return kind(**copy.deepcopy(dict(options)))
            except ValidationError as error:
                raise explain(error, options) from None
            except Exception as error:
                if isinstance(error, InputError) and is_built_in(kind):
                    raise
                raise InputError(f"{kind.__name__}() {describe_failure(error, kind)}") from error
