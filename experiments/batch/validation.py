"""Refusing a bad variant before the first run starts."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.rules.registry import RULES
from ...agents.strategies.registry import STRATEGIES
from ...core.notes import Notes
from ...core.plugins import Registry, split_file_class
from ..build import build_model
from ..scenarios.scenario import Scenario

_SIZES = ("seed", "vehicles", "copies", "count", "options")


class _Plugin(NamedTuple):
    registry: Registry[Any]
    table: str
    name: str
    options: dict[str, Any]
    inputs_key: str
    inputs: tuple[str, ...]


def _plugins(scenario: Scenario) -> Iterator[_Plugin]:
    for own in scenario.aggregators:
        table = f"aggregators.{own.name}"
        yield _Plugin(STRATEGIES, table, own.strategy, own.options, "strategy_inputs", own.strategy_inputs)
    for rule in scenario.rules:
        yield _Plugin(RULES, f"rules.{rule.name}", rule.rule, rule.options, "inputs", rule.inputs)


class Validator:
    """Builds each variant's model, which reads and checks all its input.

    Variants that differ only in sizes and amounts, whose ranges the scenario has checked, share one small build.
    """

    def __init__(self) -> None:
        self._seen: set[bytes] = set()

    def check(self, scenario: Scenario) -> None:
        for plugin in _plugins(scenario):
            if self._is_new((plugin.name, plugin.options)):
                plugin.registry.create(plugin.name, plugin.options, plugin.table)
                _warn_of_unlisted_files(plugin)
        if self._is_new(_shape(scenario.model_dump())):
            few = [own.model_copy(update={"vehicles": own.vehicles and 1}) for own in scenario.aggregators]
            feeder = scenario.feeder.model_copy(update={"count": 1})
            build_model(scenario.model_copy(update={"aggregators": tuple(few), "feeder": feeder})).release()

    def _is_new(self, facts: object) -> bool:
        before = len(self._seen)
        self._seen.add(hashlib.sha256(repr(facts).encode()).digest())
        return len(self._seen) > before


def _warn_of_unlisted_files(plugin: _Plugin) -> None:
    if in_file := split_file_class(plugin.name):
        texts = [value for value in plugin.options.values() if isinstance(value, str)]
        for path in (folder / text for text in texts for folder in (Path(), Path(in_file[0]).parent)):
            if os.path.isfile(path) and str(path.resolve()) not in plugin.inputs:  # noqa: PTH113
                Notes().warn(
                    f"{plugin.table}: an option names {path.resolve()}. If the {plugin.registry.key} reads that file, "
                    f"list it in {plugin.inputs_key}, or saved runs will not notice when it changes."
                )


def _shape(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: bool(item) if key in _SIZES else _shape(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_shape, value))
    return bool(value) if isinstance(value, float) else value
